"""Attachments, as terms of the objective beside the contacts. A tie holds a weighted sum of proxy points at a goal:

    new force = kept force - k (sum - goal)

The weights sum to 0 and make the sum 0 at rest, so the forces keep both momenta. With `kept` near 1 it is the
multiplier of an augmented Lagrangian, and with 0 a plain spring.
"""

import warp as wp

from warpsim.kernels.contact.broad_phase import make_pair
from warpsim.kernels.contact.contact_energy import island_of
from warpsim.kernels.contact.proxies import Flow, Proxies
from warpsim.kernels.contact.ripping import Bundles, is_ripped
from warpsim.kernels.core.geometry import area_vector, at_corners
from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.core.lanes import padded
from warpsim.kernels.core.sparse import Rows
from warpsim.kernels.solver.parts import KNOWN, Pairs, Parts, rigid_stiffness, wrench_at
from warpsim.kernels.solver.stopping import Shortfalls


@wp.struct
class Tie:
    pair: int
    track: int  # of the collider that carries `place`, or -1
    place: wp.vec3d
    height: float  # over the next three points of its row, if they are flat
    stiffness: float
    kept: float
    tolerance: float


@wp.struct
class Ties:
    rows: Rows  # the first point of each is the one that is tied
    tie: wp.array[Tie]
    bundles: Bundles
    gap: wp.array[wp.vec3]  # sum - goal, without the moves
    force: wp.array[wp.vec3]  # on the first point


@wp.func(inline=True)
def row_sum(rows: Rows, row: int, values: wp.array[wp.vec3]) -> wp.vec3:
    total = wp.vec3()
    for k in range(rows.start[row], rows.start[row + 1]):
        total += rows.value[k] * values[rows.column[k]]
    return total


@wp.func(inline=True)
def trial_force(index: int, ties: Ties, flow: Flow) -> wp.vec3:
    if is_ripped(index, ties.bundles):
        return wp.vec3()
    miss = ties.gap[index] + row_sum(ties.rows, index, flow.move)
    return ties.tie[index].kept * ties.force[index] - ties.tie[index].stiffness * miss


@wp.kernel
def list_pairs(tied: wp.array[wp.vec2i], parts: Parts, proxies: Proxies, pairs: Pairs) -> None:
    """They come after the pairs with the collider shapes."""
    index = proxies.centre.shape[0] + wp.tid()
    pairs.pair[index] = make_pair(tied[wp.tid()][0], tied[wp.tid()][1], parts, proxies)
    pairs.touching[index] = KNOWN
    wp.atomic_max(pairs.count, 0, index + 1)


@wp.kernel
def aim(tracks: Tracks, time: wp.array[wp.float64], proxies: Proxies, pairs: Pairs, ties: Ties) -> None:
    tie = ties.tie[wp.tid()]
    first = ties.rows.start[wp.tid()]
    for k in range(first, ties.rows.start[wp.tid() + 1]):
        wp.atomic_max(proxies.touched, ties.rows.column[k], 1)
    gap = pairs.pair[tie.pair].offset
    if tie.track >= 0:
        gap = wp.vec3(proxies.centre[pairs.pair[tie.pair].a] - carry(tracks, tie.track, time[0], tie.place))
    if tie.height != 0.0:
        face = wp.vec3i(ties.rows.column[first + 1], ties.rows.column[first + 2], ties.rows.column[first + 3])
        gap -= tie.height * wp.normalize(area_vector(at_corners(face, proxies.position)))
    ties.gap[wp.tid()] = gap + row_sum(ties.rows, wp.tid(), proxies.position)


@wp.kernel
def add_forces(ties: Ties, pairs: Pairs, flow: Flow, islands: wp.array[int], energies: wp.array[wp.float64]) -> None:
    tie = ties.tie[wp.tid()]
    force = trial_force(wp.tid(), ties, flow)
    for k in range(ties.rows.start[wp.tid()], ties.rows.start[wp.tid() + 1]):
        wp.atomic_sub(flow.force, ties.rows.column[k], ties.rows.value[k] * force)
    energy = 0.5 * wp.length_sq(force) / tie.stiffness
    wp.atomic_add(energies, island_of(pairs.pair[tie.pair], islands), wp.float64(energy))


@wp.kernel
def add_stiffness(ties: Ties, flow: Flow, loaded: bool, pairs: Pairs, parts: Parts) -> None:
    """Add each tie's stiffness against rigid moves, as `contact_energy.add_stiffness` does for a contact."""
    tie = ties.tie[wp.tid()]
    pair = pairs.pair[tie.pair]
    if pair.near >= 0 and not is_ripped(wp.tid(), ties.bundles):
        point = ties.rows.column[ties.rows.start[wp.tid()]]
        tied = flow.position[point] + flow.move[point]
        other = tied - row_sum(ties.rows, wp.tid(), flow.position) - row_sum(ties.rows, wp.tid(), flow.move)
        arm = wp.where(pair.near == pair.a, tied, other)
        far_arm = wp.where(pair.near == pair.a, other, tied)
        stiffness = tie.stiffness
        wp.atomic_add(pairs.stiffness, tie.pair, rigid_stiffness(arm, wp.diag(wp.vec3(stiffness))))
        wp.atomic_add(pairs.shift, tie.pair, stiffness * padded(far_arm - arm, 1.0))
        if loaded:
            force = wp.where(pair.near == pair.a, stiffness, -stiffness) * row_sum(ties.rows, wp.tid(), flow.direction)
            wp.atomic_add(parts.load, pair.near, wrench_at(arm, force))
            if pair.far >= 0:
                wp.atomic_sub(parts.load, pair.far, wrench_at(far_arm, force))


@wp.kernel
def renew_forces(flow: Flow, pairs: Pairs, islands: wp.array[int], ties: Ties, shortfalls: Shortfalls) -> None:
    tie = ties.tie[wp.tid()]
    island = island_of(pairs.pair[tie.pair], islands)
    if shortfalls.due[island] != 0:
        force = trial_force(wp.tid(), ties, flow)
        change = tie.kept * wp.length(force - ties.force[wp.tid()])
        ties.force[wp.tid()] = force
        wp.atomic_add(shortfalls.sums, island, wp.vec3(change * change / tie.stiffness, 0.0, 0.0))
        wp.atomic_max(shortfalls.violation, island, change / (tie.stiffness * tie.tolerance))
