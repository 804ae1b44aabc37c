"""Points blended from domains, the spheres of BD-trees over them, and how they carry contact.

A point's shape in a domain is r + 1 rows of `basis`: its rest place, and its move in each mode. A sphere's rows hold
the same for its centre, and in their fourth components the most that any of its points departs from that.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.domains import Motion, Reduced, Systems
from warpsim.kernels.lanes import FOUR, padded, xyz
from warpsim.kernels.proxies import Chosen, Flow, deliver

wp.set_module_options(MODULE_OPTIONS)


@wp.struct
class Frame:
    rows: wp.mat44  # the images of the three axes, and the origin from its part's centre
    first_mode: int
    count: int  # of its rows
    part: int


@wp.struct
class Frames:
    frame: wp.array[Frame]
    coordinate: wp.array[float]
    centre: wp.array[wp.vec3d]  # per part
    root: wp.array[int]  # and the domain at whose origin that is


@wp.struct
class Influence:
    domain: int
    row: int
    weight: float


@wp.struct
class Blend:
    start: wp.array[int]
    influences: wp.array[Influence]
    basis: wp.array[wp.vec4]


@wp.kernel
def find_centres(motion: Motion, frames: Frames) -> None:
    frames.centre[wp.tid()] = motion.pose[frames.root[wp.tid()]].position


@wp.kernel
def set_frames(reduced: Reduced, motion: Motion, frames: Frames) -> None:
    index = wp.tid()
    first = reduced.domains[index].first_mode
    count = reduced.domains[index].modes + 1
    part = reduced.domains[index].part
    axes = wp.mat33(reduced.domains[index].scale * wp.transpose(wp.quat_to_matrix(motion.pose[index].turn)))
    origin = wp.vec3(motion.pose[index].position - frames.centre[part])
    rows = wp.matrix_from_rows(padded(axes[0], 0.0), padded(axes[1], 0.0), padded(axes[2], 0.0), padded(origin, 0.0))
    frames.frame[index] = Frame(rows, first, count, part)
    for a in range(first, first + count):
        frames.coordinate[a] = float(motion.modes[a][0])


@wp.func_native(FOUR + """
    const auto& frame = frames.frame.data[domain];
    const four *shape = (const four*)basis.data + row, *axes = (const four*)&frame.rows;
    const float* q = frames.coordinate.data + frame.first_mode;
    four local = shape[0], other = local * 0.0f;
    int a = 1;
    for (; a + 1 < frame.count; a += 2) { local = local + shape[a] * q[a]; other = other + shape[a + 1] * q[a + 1]; }
    if (a < frame.count) other = other + shape[a] * q[a];
    local = local + other;
    const four arm = axes[0] * local[0] + axes[1] * local[1] + axes[2] * local[2];
    return wp::vec3(arm[0], arm[1], arm[2]);
""")  # fmt: skip
def arm_of(frames: Frames, basis: wp.array[wp.vec4], domain: int, row: int) -> wp.vec3:
    """From the frame's origin, in world axes."""


@wp.func(inline=True)
def blended(frames: Frames, blend: Blend, point: int) -> wp.vec3:
    total = wp.vec3()
    for k in range(blend.start[point], blend.start[point + 1]):
        own = blend.influences[k]
        total += own.weight * (xyz(frames.frame[own.domain].rows[3]) + arm_of(frames, blend.basis, own.domain, own.row))
    return total


@wp.kernel
def skin(frames: Frames, blend: Blend, points: wp.array[wp.vec3d]) -> None:
    part = frames.frame[blend.influences[blend.start[wp.tid()]].domain].part
    points[wp.tid()] = frames.centre[part] + wp.vec3d(blended(frames, blend, wp.tid()))


@wp.kernel
def expose_start(frames: Frames, blend: Blend, position: wp.array[wp.vec3]) -> None:
    position[wp.tid()] = blended(frames, blend, wp.tid())


@wp.kernel
def expose_move(
    frames: Frames, blend: Blend, position: wp.array[wp.vec3], arms: wp.array[wp.vec3], carried: wp.array[wp.vec3]
) -> None:
    """It keeps each influence's arm."""
    total = -position[wp.tid()]
    for k in range(blend.start[wp.tid()], blend.start[wp.tid() + 1]):
        own = blend.influences[k]
        arms[k] = arm_of(frames, blend.basis, own.domain, own.row)
        total += own.weight * (xyz(frames.frame[own.domain].rows[3]) + arms[k])
    carried[wp.tid()] = total


@wp.kernel
def bound(frames: Frames, blend: Blend, spheres: wp.array[wp.vec4]) -> None:
    """A skinned point is a convex blend of its places on its bones, so a sphere round each bone's sphere holds it."""
    centre = wp.vec3()
    radius = float(-1.0)
    for k in range(blend.start[wp.tid()], blend.start[wp.tid() + 1]):
        own = blend.influences[k]
        frame = frames.frame[own.domain]
        reach = float(0.0)
        for a in range(frame.count):
            reach += wp.abs(frames.coordinate[frame.first_mode + a]) * blend.basis[own.row + a][3]
        reach *= wp.length(frame.rows[0])
        offset = xyz(frame.rows[3]) + arm_of(frames, blend.basis, own.domain, own.row) - centre
        apart = wp.length(offset)
        if radius < 0.0 or reach >= apart + radius:
            centre += offset
            radius = reach
        elif apart + reach > radius:
            centre += offset * (0.5 * (apart + reach - radius) / apart)
            radius = 0.5 * (apart + reach + radius)
    spheres[wp.tid()] = padded(centre, 1.00001 * radius)


@wp.func_native(FOUR + """
    const auto& frame = frames.frame.data[own.domain];
    const double* move = systems.store.data + systems.domains.data[own.domain].vector;
    const four *shape = (const four*)basis.data + own.row + 1, *axes = (const four*)&frame.rows;
    const int count = frame.count - 1;
    four local = {0.0f, 0.0f, 0.0f, 0.0f};
    int a = 0;
    for (; a + 4 <= count; a += 4) {
        const four q = {(float)move[a], (float)move[a + 1], (float)move[a + 2], (float)move[a + 3]};
        local = local + (shape[a] * q[0] + shape[a + 1] * q[1] + shape[a + 2] * q[2] + shape[a + 3] * q[3]);
    }
    for (; a < count; ++a) local = local + shape[a] * (float)move[a];
    const four inner = axes[0] * local[0] + axes[1] * local[1] + axes[2] * local[2];
    const wp::vec3 shift(move[a], move[a + 1], move[a + 2]), turn(move[a + 3], move[a + 4], move[a + 5]);
    return own.weight * (shift + wp::cross(turn, arm) + wp::vec3(inner[0], inner[1], inner[2]));
""")  # fmt: skip
def move_of(systems: Systems, frames: Frames, basis: wp.array[wp.vec4], own: Influence, arm: wp.vec3) -> wp.vec3:
    """Under the solution: the modes in world axes, and the twist at `arm`."""


@wp.func(inline=True)
def add_load(
    systems: Systems, frames: Frames, basis: wp.array[wp.vec4], own: Influence, arm: wp.vec3, force: wp.vec3
) -> None:
    vector = systems.domains[own.domain].vector
    count = systems.domains[own.domain].modes
    share = own.weight * force
    local = padded(xyz(frames.frame[own.domain].rows * padded(share, 0.0)), 0.0)
    torque = wp.cross(arm, share)
    for a in range(count):
        wp.atomic_add(systems.store, vector + a, wp.float64(wp.dot(basis[own.row + 1 + a], local)))
    for i in range(3):
        wp.atomic_add(systems.store, vector + count + i, wp.float64(share[i]))
        wp.atomic_add(systems.store, vector + count + 3 + i, wp.float64(torque[i]))


@wp.kernel
def follow(
    systems: Systems, frames: Frames, blend: Blend, arms: wp.array[wp.vec3], chosen: Chosen, aim: int, flow: Flow
) -> None:
    for index in range(wp.tid(), chosen.count[0], chosen.threads):
        row = chosen.rows[index]
        total = wp.vec3()
        for k in range(blend.start[row], blend.start[row + 1]):
            total += move_of(systems, frames, blend.basis, blend.influences[k], arms[k])
        deliver(flow, chosen.first + row, aim, total)


@wp.kernel
def spread(
    systems: Systems, frames: Frames, blend: Blend, arms: wp.array[wp.vec3], chosen: Chosen, forces: wp.array[wp.vec3]
) -> None:
    for index in range(wp.tid(), chosen.count[0], chosen.threads):
        row = chosen.rows[index]
        force = forces[chosen.first + row]
        if wp.length_sq(force) != 0.0:
            for k in range(blend.start[row], blend.start[row + 1]):
                add_load(systems, frames, blend.basis, blend.influences[k], arms[k], force)


@wp.kernel
def load_velocities(reduced: Reduced) -> None:
    """As the solution, so that `follow_all` gives the points' velocities."""
    domain = reduced.domains[wp.tid()]
    for a in range(domain.modes):
        reduced.store[domain.vector + a] = reduced.now.modes[domain.first_mode + 1 + a][1]
    for i in range(6):
        reduced.store[domain.vector + domain.modes + i] = reduced.now.pose[wp.tid()].velocity[i]


@wp.kernel
def follow_all(systems: Systems, frames: Frames, blend: Blend, first: int, moves: wp.array[wp.vec3d]) -> None:
    total = wp.vec3()
    for k in range(blend.start[first + wp.tid()], blend.start[first + wp.tid() + 1]):
        own = blend.influences[k]
        total += move_of(systems, frames, blend.basis, own, arm_of(frames, blend.basis, own.domain, own.row))
    moves[wp.tid()] = wp.vec3d(total)


@wp.kernel
def strike(systems: Systems, frames: Frames, blend: Blend, point: int, impulse: wp.vec3) -> None:
    """Its bones share the impulse by their weights."""
    for k in range(blend.start[point], blend.start[point + 1]):
        own = blend.influences[k]
        add_load(systems, frames, blend.basis, own, arm_of(frames, blend.basis, own.domain, own.row), impulse)
