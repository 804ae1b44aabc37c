"""Islands merge and split within a step, as contacts are found. Each new island takes over the largest iteration count
and residual among the old islands of its parts.
"""

import warp as wp

from warpsim.kernels.solver.objective import Search
from warpsim.kernels.solver.parts import FRESH, Pairs, Parts
from warpsim.kernels.solver.stopping import Goals

ROUGH = 4.0  # a smooth step that a contact solve will follow stops at this many tolerances

# What is being solved for
SMOOTH = 0  # the step with only the persistent contacts
IMPACT = 1  # the answer to the first check for new contacts
LATE_IMPACT = 2  # the answer to a later check


Tally = wp.types.vector(5, float)


@wp.struct
class Tallies:
    """Five numbers that pass from old islands to new ones: the iterations, the residual, whether the solve failed,
    whether there is contact (2 if with something that is held), and whether it is `stirred`.
    """

    of_part: wp.array[Tally]
    of_island: wp.array[Tally]


@wp.kernel
def hand_over(stage: wp.array[int], parts: Parts, search: Search, tallies: Tallies) -> None:
    """Give each part the tally of its old island. One that had contacts in the smooth step is solved again, even if it
    has none now.
    """
    part = wp.tid()
    line = search.lines[parts.island[part]]
    touched = search.touched[parts.island[part]]
    residual = wp.where(stage[0] == IMPACT and touched != 0, wp.inf, line.residual)
    contact = touched * (1 + search.held[parts.island[part]])
    tally = Tally(float(line.iterations), residual, float(line.failed), float(contact), float(line.stirred))
    tallies.of_part[part] = wp.where(stage[0] == SMOOTH, Tally(0.0, wp.inf, 0.0, 0.0, 0.0), tally)
    if parts.asleep[part] != 0:  # as if solved, on something held
        tallies.of_part[part] = Tally(0.0, 0.0, 0.0, 2.0, 0.0)
    tallies.of_island[part] = Tally()


@wp.kernel
def clear(parts: Parts, search: Search) -> None:
    part = wp.tid()
    parts.inertia[part] = wp.spatial_matrix()
    parts.brake[part] = 0.0
    search.held[part] = 0
    search.tolerances[part] = wp.vec2()
    if part == 0:
        search.unfinished[0] = 0


@wp.kernel
def sum_islands(tolerances: wp.array[wp.vec2], parts: Parts, search: Search, tallies: Tallies) -> None:
    part = wp.tid()
    island = parts.island[part]
    wp.atomic_add(search.tolerances, island, tolerances[part])
    wp.atomic_max(tallies.of_island, island, tallies.of_part[part])
    if parts.compliance[part] == 0.0:
        wp.atomic_max(search.held, island, 1)


@wp.kernel
def find_touched(threads: int, pairs: Pairs, islands: wp.array[int], tallies: Tallies) -> None:
    """Mark the islands that have contacts. A new contact makes the residual infinite, so the island is solved again."""
    for index in range(wp.tid(), pairs.count[0], threads):
        if pairs.touching[index] != 0:
            pair = pairs.pair[index]
            tally = Tally(0.0, wp.where(pairs.touching[index] == FRESH, wp.inf, 0.0), 0.0, 1.0, 0.0)
            wp.atomic_max(tallies.of_island, islands[wp.where(pair.a < islands.shape[0], pair.a, pair.b)], tally)


@wp.kernel
def take_over(stage: wp.array[int], goals: Goals, tallies: Tallies, search: Search) -> None:
    """Start each new island from its tally. The smooth step may use half of the iterations, and the first answer to a
    contact gets at least one.
    """
    island = wp.tid()
    tally = tallies.of_island[island]
    search.touched[island] = int(tally[3] > 0.0)
    search.held[island] = wp.max(search.held[island], int(tally[3] > 1.0))
    search.lines[island].iterations = int(tally[0])
    search.lines[island].residual = tally[1]
    search.lines[island].failed = int(tally[2])
    search.lines[island].stirred = int(tally[4])
    budget = wp.max(goals.iterations, int(tally[0]) + int(stage[0] == IMPACT and tally[1] == wp.inf))
    rough = stage[0] == SMOOTH and tally[3] != 0.0
    search.lines[island].budget = wp.where(rough, (budget + 1) // 2, budget)
    search.lines[island].enough = wp.where(rough, ROUGH, 1.0) * goals.tolerance[0]
    wp.atomic_max(search.unfinished, 0, int(tally[1] == wp.inf))


@wp.kernel
def tell_touched(first_part: int, islands: wp.array[int], search: Search, touched: wp.array[int]) -> None:
    touched[wp.tid()] = search.touched[islands[first_part + wp.tid()]]
