"""The iterations of kernels.explicit.ties run backward."""

import warp as wp

from warpsim.kernels.adjoint.cotangents import ContactCotangents, Cotangents, add_to_point, add_to_track, point_value
from warpsim.kernels.adjoint.leapfrog import Mobilities, push_cotangent, weigh_mobility
from warpsim.kernels.adjoint.touches import normal_cotangents
from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.core.lanes import xyz
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.impulses import CARRIED, CLOTH_RECOVERY
from warpsim.kernels.explicit.ties import TieImpulses


@wp.struct
class TieCotangents:
    mean_force: wp.vec3
    force: wp.vec3
    applied: wp.vec3
    error: wp.vec3  # in the iteration at hand
    # sums over the substep
    velocity: wp.vec3
    gap: wp.vec3
    log_mobility: float


@wp.func(inline=True)
def apply_cotangent(
    tie: int, impulse: wp.vec3, ties: TieImpulses, mobilities: Mobilities, cotangents: Cotangents
) -> wp.vec3:
    total = wp.vec3()
    for k in range(ties.rows.start[tie], ties.rows.start[tie + 1]):
        weight = ties.rows.value[k]
        total += weight * push_cotangent(ties.rows.column[k], weight * impulse, mobilities, cotangents)
    return total


@wp.kernel
def take_mean_forces(
    ties: TieImpulses, mobilities: Mobilities, of_contacts: ContactCotangents, each: wp.array[TieCotangents]
) -> None:
    total = of_contacts.ties[wp.tid()]
    for k in range(ties.rows.start[wp.tid()], ties.rows.start[wp.tid() + 1]):
        total += ties.rows.value[k] * point_value(mobilities.node_weights, ties.rows.column[k], of_contacts.pushes)
    each[wp.tid()].mean_force = total


@wp.kernel
def carry_forces(clocks: Clocks, worlds: wp.array[int], ties: TieImpulses, each: wp.array[TieCotangents]) -> None:
    clock = clocks.clock[worlds[ties.tie[wp.tid()].sides[0]]]
    found = TieCotangents()
    found.mean_force = each[wp.tid()].mean_force
    found.force = each[wp.tid()].force
    if clock.solving != 0 and clock.kick > 0.0:
        found.applied = (CARRIED / clock.kick) * found.force + found.mean_force / clocks.dt
        found.force *= 1.0 - CARRIED
    each[wp.tid()] = found


@wp.kernel
def relax(
    clocks: Clocks,
    worlds: wp.array[int],
    unsettled: wp.array[int],
    ties: TieImpulses,
    mobilities: Mobilities,
    cotangents: Cotangents,
    each: wp.array[TieCotangents],
) -> None:
    tie = ties.tie[wp.tid()]
    found = each[wp.tid()]
    found.error = wp.vec3()
    if unsettled[worlds[tie.sides[0]]] != 0 and tie.mobility > 0.0:
        change = xyz(tie.pending)
        force = ties.force[wp.tid()]
        of_change = found.applied + apply_cotangent(wp.tid(), change, ties, mobilities, cotangents)
        found.error = -of_change / tie.mobility
        found.velocity += found.error
        found.log_mobility -= wp.dot(of_change, change)
        horizon = clocks.clock[worlds[tie.sides[0]]].horizon
        sag, length = tie.mobility * wp.length(force) * horizon * horizon / CARRIED, wp.length(tie.gap)
        if length >= sag:
            of_unexplained, along = found.error / wp.max(CLOTH_RECOVERY, 4.0 * horizon), wp.normalize(tie.gap)
            of_length = wp.dot(of_unexplained, along)
            found.gap += of_unexplained - (sag / wp.max(length, 1.0e-30)) * (of_unexplained - of_length * along)
            found.force -= (of_length * sag / wp.max(wp.length(force), 1.0e-30)) * wp.normalize(force)
            found.log_mobility -= of_length * sag
    each[wp.tid()] = found


@wp.kernel
def gather(ties: TieImpulses, mobilities: Mobilities, each: wp.array[TieCotangents], cotangents: Cotangents) -> None:
    for k in range(ties.rows.start[wp.tid()], ties.rows.start[wp.tid() + 1]):
        of_point = ties.rows.value[k] * each[wp.tid()].error
        add_to_point(mobilities.node_weights, ties.rows.column[k], of_point, cotangents.velocity)


@wp.kernel
def begin(
    clocks: Clocks,
    worlds: wp.array[int],
    tracks: Tracks,
    time: wp.array[wp.float64],
    position: wp.array[wp.vec4],
    ties: TieImpulses,
    mobilities: Mobilities,
    cotangents: Cotangents,
    each: wp.array[TieCotangents],
) -> None:
    """The impulse that each tie started from, its gap and its goal."""
    tie = ties.tie[wp.tid()]
    found = each[wp.tid()]
    clock = clocks.clock[worlds[tie.sides[0]]]
    if clock.solving == 0:
        return
    of_start = found.applied + apply_cotangent(
        wp.tid(), clock.kick * ties.force[wp.tid()], ties, mobilities, cotangents
    )
    each[wp.tid()].force = wp.where(clock.kick > 0.0, found.force + clock.kick * of_start, wp.vec3())
    rows = ties.rows
    node_weights = mobilities.node_weights
    first = rows.start[wp.tid()]
    stop = rows.start[wp.tid() + 1]
    mobility = float(1.0e-30)
    for k in range(first, stop):
        add_to_point(node_weights, rows.column[k], rows.value[k] * found.gap, cotangents.position)
        mobility += wp.abs(rows.value[k]) * weigh_mobility(rows.column[k], 0.0, mobilities, cotangents)
    for k in range(first, stop):
        weigh_mobility(rows.column[k], wp.abs(rows.value[k]) * found.log_mobility / mobility, mobilities, cotangents)
    if tie.height != 0.0:
        face = wp.mat33()
        for corner in range(3):
            face[corner] = point_value(node_weights, rows.column[first + 1 + corner], position)
        of_face = normal_cotangents(face, -tie.height * found.gap)
        for corner in range(3):
            add_to_point(node_weights, rows.column[first + 1 + corner], of_face[corner], cotangents.position)
    if tie.track >= 0:  # its goal goes straight from where the track has it at one end of the step to the other
        of_travel = -(found.velocity + (clock.elapsed - clock.drift) * found.gap) / clocks.dt
        for at_end in range(2):
            when = time[0] - wp.float64(wp.where(at_end == 1, 0.0, clocks.dt))
            of_goal = wp.where(at_end == 1, of_travel, -found.gap - of_travel)
            add_to_track(
                tracks,
                tie.track,
                when,
                carry(tracks, tie.track, when, tie.place),
                of_goal,
                wp.vec3(),
                cotangents.commands,
            )
