"""Ties in small steps: impulses that hold a weighted sum of points at a goal, solved beside the contacts'.

As with those, the iterations act as a spring, and only the gap that its force does not explain is closed.
"""

import warp as wp

from warpsim.kernels.contact.ripping import Bundles, is_ripped
from warpsim.kernels.core.geometry import area_vector
from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.sparse import Rows
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.impulses import CARRIED, CLOTH_RECOVERY, Impulses
from warpsim.kernels.explicit.parts import PartMotions, origin_now
from warpsim.kernels.explicit.points import CarriedPoints, mobility_of, motion_of, position_of, push, velocity_of


@wp.struct
class TieImpulse:
    sides: wp.vec2i  # the part that is tied, and the one that it is tied to or -1
    track: int  # of the collider that carries `place`, or -1
    place: wp.vec3d
    height: float  # over the next three points of its row, if they are flat
    tolerance: float
    goal: wp.vec3d  # when the step begins: where that collider has it, or how far open a seam is while it is sewn
    goal_velocity: wp.vec3
    gap: wp.vec3
    carried: wp.vec3  # the relative velocity that is not in the points' own
    mobility: float
    applied: wp.vec3
    pending: wp.vec4  # the impulse that has yet to be applied, and the load


@wp.struct
class TieImpulses:
    rows: Rows  # the first point of each is the one that is tied
    tie: wp.array[TieImpulse]
    bundles: Bundles
    force: wp.array[wp.vec3]  # that the next substep starts from
    mean_force: wp.array[wp.vec3]  # over this step


@wp.kernel
def place_points(part: wp.array[int], parts: PartMotions, points: CarriedPoints, places: wp.array[wp.vec3d]) -> None:
    places[wp.tid()] = parts.origin[part[wp.tid()]] + wp.vec3d(position_of(wp.tid(), points))


@wp.kernel
def aim(tracks: Tracks, time: wp.array[wp.float64], dt: wp.float64, ties: TieImpulses) -> None:
    """When a step begins."""
    tie = ties.tie[wp.tid()]
    ties.mean_force[wp.tid()] = wp.vec3()
    if tie.track >= 0:
        goal = carry(tracks, tie.track, time[0] - dt, tie.place)
        ties.tie[wp.tid()].goal = goal
        ties.tie[wp.tid()].goal_velocity = wp.vec3((carry(tracks, tie.track, time[0], tie.place) - goal) / dt)


@wp.kernel
def begin(clocks: Clocks, parts: PartMotions, points: CarriedPoints, changed: wp.array[int], ties: TieImpulses) -> None:
    """Measure each tie's gap, and post the impulse that it starts from, once the substep is planned."""
    tie = ties.tie[wp.tid()]
    world = parts.world[tie.sides[0]]
    clock = clocks.clock[world]
    if clock.solving == 0:
        return
    clock.elapsed -= clock.drift
    far = tie.goal + wp.vec3d(clock.elapsed * tie.goal_velocity)
    far_velocity = wp.vec3d(tie.goal_velocity)
    if tie.sides[1] >= 0:
        far += origin_now(tie.sides[1], parts, clock)
        far_velocity += parts.velocity[tie.sides[1]]
    tie.gap = wp.vec3(origin_now(tie.sides[0], parts, clock) - far)
    tie.carried = wp.vec3(parts.velocity[tie.sides[0]] - far_velocity)
    face = wp.mat33()
    first = ties.rows.start[wp.tid()]
    for k in range(first, ties.rows.start[wp.tid() + 1]):
        position = motion_of(ties.rows.column[k], points)[0]
        tie.gap += ties.rows.value[k] * position
        if k > first and k <= first + 3:
            face[k - first - 1] = position
    tie.gap -= tie.height * wp.normalize(area_vector(face))
    ripped = is_ripped(wp.tid(), ties.bundles)
    if clock.kick == 0.0 or ripped:
        ties.force[wp.tid()] = wp.vec3()
    tie.applied = clock.kick * ties.force[wp.tid()]
    tie.pending = padded(tie.applied, float(not ripped))
    ties.tie[wp.tid()] = tie
    wp.atomic_max(changed, world, 1)


@wp.kernel
def apply(points: CarriedPoints, ties: TieImpulses) -> None:
    pending = ties.tie[wp.tid()].pending
    if wp.length_sq(pending) != 0.0:
        for k in range(ties.rows.start[wp.tid()], ties.rows.start[wp.tid() + 1]):
            weight = ties.rows.value[k]
            push(ties.rows.column[k], padded(weight * xyz(pending), wp.abs(weight) * pending[3]), points)
        ties.tie[wp.tid()].pending = wp.vec4()


@wp.kernel
def relax(
    reused: bool, clocks: Clocks, world_of: wp.array[int], points: CarriedPoints, impulses: Impulses, ties: TieImpulses
) -> None:
    tie = ties.tie[wp.tid()]
    world = world_of[tie.sides[0]]
    if impulses.unsettled[world] == 0 or is_ripped(wp.tid(), ties.bundles):
        return
    done = impulses.iterations[world]
    measuring = done == 0 and not reused  # only then do the nodes hold the loads of all contacts
    error = tie.carried
    mobility = wp.mat33()
    for k in range(ties.rows.start[wp.tid()], ties.rows.start[wp.tid() + 1]):
        velocity = velocity_of(ties.rows.column[k], points)
        error += ties.rows.value[k] * xyz(velocity)
        if measuring:
            mobility += wp.abs(ties.rows.value[k]) * mobility_of(ties.rows.column[k], velocity[3], points)
    if measuring:  # Gershgorin's bound on its largest eigenvalue
        tie.mobility = wp.max(wp.abs(mobility[0]) + wp.abs(mobility[1]) + wp.abs(mobility[2]))
    if tie.mobility == 0.0:
        return
    horizon = clocks.clock[world].horizon
    sag = tie.mobility * wp.length(ties.force[wp.tid()]) * horizon * horizon / CARRIED
    unexplained = wp.max(wp.length(tie.gap) - sag, 0.0) * wp.normalize(tie.gap)
    change = -(error + unexplained / wp.max(CLOTH_RECOVERY, 4.0 * horizon)) / tie.mobility
    tie.applied += change
    tie.pending = padded(change, 0.0)
    ties.tie[wp.tid()] = tie
    if done + 1 < impulses.usual_iterations:
        wp.atomic_max(impulses.changed, world, 1)


@wp.kernel
def carry_forces(clocks: Clocks, parts: PartMotions, ties: TieImpulses) -> None:
    """After the iterations, store each tie's force for the next substep. A tie between two bodies also shortens the
    substep, so that it stretches by at most its tolerance.
    """
    tie = ties.tie[wp.tid()]
    world = parts.world[tie.sides[0]]
    clock = clocks.clock[world]
    if clock.solving != 0 and clock.kick > 0.0:
        force = wp.lerp(ties.force[wp.tid()], tie.applied / clock.kick, CARRIED)
        ties.force[wp.tid()] = force
        ties.mean_force[wp.tid()] = ties.mean_force[wp.tid()] + tie.applied / clocks.dt
        if tie.sides[1] >= 0 and tie.sides[1] < parts.dynamic:
            wp.atomic_max(clocks.rate, world, wp.sqrt(tie.mobility * wp.length(force) / tie.tolerance))
