"""What acts at single points of domains: springs to keyframed goals, actuators, and the frames that are driven."""

import warp as wp

from warpsim.kernels.core.dense import dot
from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.core.lanes import xyz
from warpsim.kernels.core.polar import decompose
from warpsim.kernels.reduced.domains import Domains, Pose


@wp.struct
class Anchor:
    domain: int
    row: int  # in the basis
    jacobian: int  # its place in the store for three rows: its move from its domain's unknowns


@wp.struct
class Spring:
    anchor: Anchor
    track: int  # or -1 for the grab's
    rest: wp.vec3d
    stiffness: wp.float64
    damping: wp.float64


@wp.struct
class Lever:
    """It pushes its middle anchor sideways, and the outer two the other way as the ends of a lever."""

    first: Anchor
    middle: Anchor
    last: Anchor
    force: wp.vec3d  # in the middle's frame
    frequency: wp.float64
    phase: wp.float64


@wp.struct
class DrivenRoot:
    domain: int
    track: int  # or -1
    node: int  # of the clip, or -1
    rest: wp.mat44d  # its frame at rest, or in that node's


@wp.func(inline=False)
def locate(anchor: Anchor, basis: wp.array[wp.vec4], reduced: wp.ref[Domains]) -> tuple[wp.vec3d, wp.vec3d]:
    """An anchor's position and velocity in the trial motion."""
    domain = reduced.domains[anchor.domain]
    pose = reduced.trial.pose[anchor.domain]
    local = wp.mat33d()
    for a in range(domain.modes + 1):
        local += wp.outer(reduced.trial.modes[domain.first_mode + a], wp.vec3d(xyz(basis[anchor.row + a])))
    arm = domain.scale * wp.quat_rotate(pose.turn, local[0])
    carried = wp.spatial_top(pose.velocity) + wp.cross(wp.spatial_bottom(pose.velocity), arm)
    return pose.position + arm, carried + domain.scale * wp.quat_rotate(pose.turn, local[1])


@wp.func(inline=False)
def linearise(anchor: Anchor, place: wp.vec3d, basis: wp.array[wp.vec4], reduced: wp.ref[Domains]) -> None:
    domain = reduced.domains[anchor.domain]
    pose = reduced.trial.pose[anchor.domain]
    size = domain.modes + 6
    axes = wp.identity(3, dtype=wp.float64)
    turning = -wp.skew(place - pose.position)
    for a in range(domain.modes):
        move = domain.scale * wp.quat_rotate(pose.turn, wp.vec3d(xyz(basis[anchor.row + 1 + a])))
        for i in range(3):
            reduced.store[anchor.jacobian + i * size + a] = move[i]
    for i in range(3):
        for j in range(3):
            reduced.store[anchor.jacobian + i * size + domain.modes + j] = axes[i, j]
            reduced.store[anchor.jacobian + i * size + domain.modes + 3 + j] = turning[i, j]


@wp.func(inline=False)
def push(anchor: Anchor, force: wp.vec3d, reduced: wp.ref[Domains]) -> None:
    size = reduced.domains[anchor.domain].modes + 6
    for k in range(size):
        load = wp.float64(0.0)
        for i in range(3):
            load += force[i] * reduced.store[anchor.jacobian + i * size + k]
        wp.atomic_add(reduced.store, reduced.domains[anchor.domain].vector + k, load)


@wp.func
def step_stiffness(spring: Spring, h: wp.float64) -> wp.float64:
    return spring.stiffness + spring.damping / h


@wp.kernel
def add_springs(
    springs: wp.array[Spring],
    tracks: Tracks,
    time: wp.array[wp.float64],
    grab_goal: wp.array[wp.vec3d],
    h: wp.float64,
    basis: wp.array[wp.vec4],
    reduced: Domains,
) -> None:
    spring = springs[wp.tid()]
    if spring.stiffness == wp.float64(0.0):
        return
    place, velocity = locate(spring.anchor, basis, reduced)
    linearise(spring.anchor, place, basis, reduced)
    goal = grab_goal[0]
    if spring.track >= 0:
        goal = carry(tracks, spring.track, time[0], spring.rest)
    push(spring.anchor, h * h * (spring.stiffness * (goal - place) - spring.damping * velocity), reduced)
    size = reduced.domains[spring.anchor.domain].modes + 6
    for k in range(size):
        for j in range(k + 1):
            entry = wp.float64(0.0)
            for i in range(3):
                entry += (
                    reduced.store[spring.anchor.jacobian + i * size + k]
                    * reduced.store[spring.anchor.jacobian + i * size + j]
                )
            wp.atomic_add(
                reduced.store,
                reduced.domains[spring.anchor.domain].matrix + k * size + j,
                h * h * step_stiffness(spring, h) * entry,
            )


@wp.kernel
def stretch_springs(springs: wp.array[Spring], reduced: Domains, stretch: wp.array[wp.vec3d]) -> None:
    """How far the present solution stretches each spring."""
    anchor = springs[wp.tid()].anchor
    size = reduced.domains[anchor.domain].modes + 6
    move = wp.vec3d()
    for i in range(3):
        move[i] = dot(reduced.store, anchor.jacobian + i * size, reduced.domains[anchor.domain].vector, size)
    stretch[wp.tid()] = move


@wp.kernel
def resist_stretch(
    springs: wp.array[Spring], stretch: wp.array[wp.vec3d], reduced: Domains, gradient: wp.array[wp.vec4]
) -> None:
    spring = springs[wp.tid()]
    force = spring.stiffness * stretch[wp.tid()]
    push(spring.anchor, force, reduced)
    wp.atomic_add(gradient, spring.anchor.domain, wp.vec4(0.0, 0.0, 0.0, 0.5 * float(wp.dot(force, stretch[wp.tid()]))))


@wp.func(inline=True)
def lever_force(
    lever: Lever, turn: wp.quatd, middle: wp.vec3d, last: wp.vec3d, time: wp.float64
) -> tuple[wp.vec3d, wp.float64]:
    """An actuator's force on its middle anchor, and the share of it that the last anchor bears. Both places are
    measured from the first anchor.
    """
    chord = last / wp.length_sq(last)
    force = wp.quat_rotate(turn, lever.force)
    force -= wp.dot(force, chord) * last
    return force * wp.sin(wp.float64(wp.tau) * lever.frequency * time + lever.phase), wp.dot(middle, chord)


@wp.kernel
def actuate(
    actuators: wp.array[Lever], time: wp.array[wp.float64], h: wp.float64, basis: wp.array[wp.vec4], reduced: Domains
) -> None:
    actuator = actuators[wp.tid()]
    first, _first_velocity = locate(actuator.first, basis, reduced)
    middle, _middle_velocity = locate(actuator.middle, basis, reduced)
    last, _last_velocity = locate(actuator.last, basis, reduced)
    linearise(actuator.first, first, basis, reduced)
    linearise(actuator.middle, middle, basis, reduced)
    linearise(actuator.last, last, basis, reduced)
    force, share = lever_force(
        actuator, reduced.trial.pose[actuator.middle.domain].turn, middle - first, last - first, time[0]
    )
    force *= h * h
    push(actuator.middle, force, reduced)
    push(actuator.first, (share - wp.float64(1.0)) * force, reduced)
    push(actuator.last, -share * force, reduced)


@wp.kernel
def drive(
    drives: wp.array[DrivenRoot],
    tracks: Tracks,
    time: wp.array[wp.float64],
    clip: wp.array2d[wp.mat44d],
    reduced: Domains,
) -> None:
    drive = drives[wp.tid()]
    columns = wp.transpose(drive.rest)
    if drive.node >= 0:
        columns = wp.transpose(clip[0, drive.node] * drive.rest)
    goal = Pose()
    origin = wp.vec3d(columns[3, 0], columns[3, 1], columns[3, 2])
    goal.position = origin
    if drive.track >= 0:
        goal.position = carry(tracks, drive.track, time[0], origin)
    axes = wp.mat33d()
    for i in range(3):
        axis = wp.vec3d(columns[i, 0], columns[i, 1], columns[i, 2])
        if drive.track >= 0:
            axis = carry(tracks, drive.track, time[0], origin + axis) - goal.position
        axes[i] = axis
    goal.turn = wp.quat_from_matrix(decompose(wp.transpose(axes)).turn)
    reduced.goal[drive.domain] = goal
