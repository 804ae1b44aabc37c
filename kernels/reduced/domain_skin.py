"""Points skinned to domains, the spheres of BD-trees over them, and how they carry contact.

A point's shape in a domain is r + 1 rows of `basis`: its rest place, and its move in each mode. A sphere's rows hold
the same for its centre, and in their fourth components the most that any of its points departs from that.
"""

import warp as wp

from warpsim.kernels.contact.proxies import Chosen, Flow, deliver
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.modes import Frame, modal_arm, modal_move
from warpsim.kernels.core.team import Share, span_of
from warpsim.kernels.reduced.domains import Domains, Motion, Systems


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
class Influences:
    start: wp.array[int]
    influences: wp.array[Influence]
    basis: wp.array[wp.vec4]


@wp.kernel
def find_centres(motion: Motion, frames: Frames) -> None:
    frames.centre[wp.tid()] = motion.pose[frames.root[wp.tid()]].position


@wp.kernel
def set_frames(reduced: Domains, motion: Motion, frames: Frames) -> None:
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


@wp.func(inline=True)
def skinned_point(frames: Frames, skin: Influences, point: int) -> wp.vec3:
    total = wp.vec3()
    for k in range(skin.start[point], skin.start[point + 1]):
        influence = skin.influences[k]
        total += influence.weight * (
            xyz(frames.frame[influence.domain].rows[3])
            + modal_arm(frames.frame, frames.coordinate, skin.basis, influence.domain, influence.row)
        )
    return total


@wp.kernel
def skin_points(frames: Frames, skin: Influences, points: wp.array[wp.vec3d]) -> None:
    part = frames.frame[skin.influences[skin.start[wp.tid()]].domain].part
    points[wp.tid()] = frames.centre[part] + wp.vec3d(skinned_point(frames, skin, wp.tid()))


@wp.kernel
def proxy_start(share: Share, frames: Frames, skin: Influences, position: wp.array[wp.vec3]) -> None:
    position[share.first + wp.tid()] = skinned_point(frames, skin, share.first + wp.tid())


@wp.kernel
def proxy_move(
    share: Share,
    frames: Frames,
    skin: Influences,
    position: wp.array[wp.vec3],
    arms: wp.array[wp.vec3],
    carried: wp.array[wp.vec3],
) -> None:
    """It keeps each influence's arm."""
    total = -position[share.first + wp.tid()]
    for k in range(skin.start[share.first + wp.tid()], skin.start[share.first + wp.tid() + 1]):
        influence = skin.influences[k]
        arms[k] = modal_arm(frames.frame, frames.coordinate, skin.basis, influence.domain, influence.row)
        total += influence.weight * (xyz(frames.frame[influence.domain].rows[3]) + arms[k])
    carried[share.first + wp.tid()] = total


@wp.kernel
def rectify(share: Share, threads: int, frames: Frames, skin: Influences, chosen: Chosen, flow: Flow) -> None:
    span = span_of(share.first + wp.tid(), threads, chosen.count[0])
    for index in range(span[0], span[1], span[2]):
        point = chosen.first + chosen.rows[index]
        move = skinned_point(frames, skin, chosen.rows[index]) - flow.position[point]
        flow.carried[point] = flow.carried[point] + move - flow.move[point]
        flow.move[point] = move


@wp.kernel
def bound(frames: Frames, skin: Influences, spheres: wp.array[wp.vec4]) -> None:
    """A skinned point is in the hull of its places on its bones, so a sphere round each bone's sphere holds it."""
    centre = wp.vec3()
    radius = float(-1.0)
    for k in range(skin.start[wp.tid()], skin.start[wp.tid() + 1]):
        influence = skin.influences[k]
        frame = frames.frame[influence.domain]
        reach = float(0.0)
        for a in range(frame.count):
            reach += wp.abs(frames.coordinate[frame.first_mode + a]) * skin.basis[influence.row + a][3]
        reach *= wp.length(frame.rows[0])
        offset = (
            xyz(frame.rows[3])
            + modal_arm(frames.frame, frames.coordinate, skin.basis, influence.domain, influence.row)
            - centre
        )
        apart = wp.length(offset)
        if radius < 0.0 or reach >= apart + radius:
            centre += offset
            radius = reach
        elif apart + reach > radius:
            centre += offset * (0.5 * (apart + reach - radius) / apart)
            radius = 0.5 * (apart + reach + radius)
    spheres[wp.tid()] = padded(centre, 1.00001 * radius)


@wp.func(inline=True)
def move_of(systems: Systems, frames: Frames, basis: wp.array[wp.vec4], influence: Influence, arm: wp.vec3) -> wp.vec3:
    vector = systems.domains[influence.domain].vector
    return modal_move(
        frames.frame, basis, systems.store, influence.domain, influence.row, vector, influence.weight, arm
    )


@wp.func(inline=True)
def add_load(
    systems: Systems, frames: Frames, basis: wp.array[wp.vec4], influence: Influence, arm: wp.vec3, force: wp.vec3
) -> None:
    vector = systems.domains[influence.domain].vector
    count = systems.domains[influence.domain].modes
    share = influence.weight * force
    local = padded(xyz(frames.frame[influence.domain].rows * padded(share, 0.0)), 0.0)
    torque = wp.cross(arm, share)
    for a in range(count):
        wp.atomic_add(systems.store, vector + a, wp.float64(wp.dot(basis[influence.row + 1 + a], local)))
    for i in range(3):
        wp.atomic_add(systems.store, vector + count + i, wp.float64(share[i]))
        wp.atomic_add(systems.store, vector + count + 3 + i, wp.float64(torque[i]))


@wp.kernel
def follow(
    share: Share,
    threads: int,
    systems: Systems,
    frames: Frames,
    skin: Influences,
    arms: wp.array[wp.vec3],
    chosen: Chosen,
    aim: int,
    flow: Flow,
) -> None:
    span = span_of(share.first + wp.tid(), threads, chosen.count[0])
    for index in range(span[0], span[1], span[2]):
        row = chosen.rows[index]
        total = wp.vec3()
        for k in range(skin.start[row], skin.start[row + 1]):
            total += move_of(systems, frames, skin.basis, skin.influences[k], arms[k])
        deliver(flow, chosen.first + row, aim, total)


@wp.kernel
def spread(
    systems: Systems,
    frames: Frames,
    skin: Influences,
    arms: wp.array[wp.vec3],
    chosen: Chosen,
    forces: wp.array[wp.vec3],
) -> None:
    for index in range(wp.tid(), chosen.count[0], chosen.threads):
        row = chosen.rows[index]
        force = forces[chosen.first + row]
        if wp.length_sq(force) != 0.0:
            for k in range(skin.start[row], skin.start[row + 1]):
                add_load(systems, frames, skin.basis, skin.influences[k], arms[k], force)


@wp.kernel
def load_velocities(reduced: Domains) -> None:
    """Write the velocities in place of the solution, so that `follow_all` gives the points' velocities."""
    domain = reduced.domains[wp.tid()]
    for a in range(domain.modes):
        reduced.store[domain.vector + a] = reduced.now.modes[domain.first_mode + 1 + a][1]
    for i in range(6):
        reduced.store[domain.vector + domain.modes + i] = reduced.now.pose[wp.tid()].velocity[i]


@wp.kernel
def follow_all(systems: Systems, frames: Frames, skin: Influences, first: int, moves: wp.array[wp.vec3d]) -> None:
    total = wp.vec3()
    for k in range(skin.start[first + wp.tid()], skin.start[first + wp.tid() + 1]):
        influence = skin.influences[k]
        arm = modal_arm(frames.frame, frames.coordinate, skin.basis, influence.domain, influence.row)
        total += move_of(systems, frames, skin.basis, influence, arm)
    moves[wp.tid()] = wp.vec3d(total)


@wp.kernel
def strike(
    systems: Systems, frames: Frames, skin: Influences, points: wp.array[int], impulses: wp.array[wp.vec3]
) -> None:
    """A point's bones share its impulse by their weights."""
    point = points[wp.tid()]
    for k in range(skin.start[point], skin.start[point + 1]):
        influence = skin.influences[k]
        arm = modal_arm(frames.frame, frames.coordinate, skin.basis, influence.domain, influence.row)
        add_load(systems, frames, skin.basis, influence, arm, impulses[wp.tid()])
