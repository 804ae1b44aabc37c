"""Semi-conjugate gradients (Yuan, Golub, Plemmons and Cecilio 2004), for a system A that need not be symmetric.

Each iteration takes the preconditioned residual as its direction p, and removes from it enough of the earlier ones
that  earlier . A p = 0.  A step along p then leaves the residual square to all of them. For a symmetric A this is the
flexible conjugate gradient method, which needs only the last direction.

The rows of different worlds never meet, and each world is solved on its own.
"""

import warp as wp

from warpsim.kernels.core.lanes import fetch, put
from warpsim.kernels.core.runs import add_rows, dot_rows

STARTING, ITERATING, CHECKING = range(3)
# An unsymmetric solve can pass through huge residuals, whose rounding the one that it sums then hides. So the true
# one is found at the end, and if that is over DRIFTED times the tolerance there is another round.
DRIFTED, MOST_ROUNDS, MOST_ITERATIONS = 2.0, 4, 800
SYMMETRIC = 2  # the length of the ring for such a system
NEGLIGIBLE = 1.0e-25  # of residual . preconditioned residual, whose last millionths float32 could not square


@wp.struct
class SolveProgress:
    """One world's."""

    first: wp.float64  # residual . preconditioned residual, at the start
    left: float  # the residual, over the right side
    rounds: int
    running: int


@wp.struct
class SolveSpace:
    capacity: int  # of a vector
    # per row
    world: wp.array[int]
    right_side: wp.array[wp.vec4]
    solution: wp.array[wp.vec4]
    residual: wp.array[wp.vec4]
    direction: wp.array[wp.vec4]
    image: wp.array[wp.vec4]  # A times the direction
    directions: wp.array[wp.vec4]  # the earlier ones, end to end in a ring
    images: wp.array[wp.vec4]
    # per world
    progress: wp.array[SolveProgress]
    shares: wp.array2d[wp.float64]  # earlier . image, and then how much of each earlier one is removed
    products: wp.array3d[wp.float64]  # direction . image, for each pair in the ring with the later first
    shortfall: wp.array[float]  # the largest residual that a solve has left, over its right side
    # one value each
    length: wp.array[int]  # of a vector
    memory: wp.array[int]  # the length of the ring
    iterations: wp.array[int]
    running: wp.array[int]


@wp.func(inline=True)
def rows_of(thread: int, threads: int, space: SolveSpace) -> wp.vec2i:
    each = (space.length[0] + threads - 1) // threads
    return wp.vec2i(thread * each, wp.min((thread + 1) * each, space.length[0]))


@wp.func(inline=True)
def end_of_world(row: int, stop: int, space: SolveSpace) -> int:
    """Where the run of rows ends that are in the same world as this one."""
    end = wp.where(space.progress.shape[0] == 1, stop, row + 1)
    while end < stop and space.world[wp.min(end, stop - 1)] == space.world[row]:
        end += 1
    return end


@wp.func(inline=True)
def remembered(world: int, space: SolveSpace) -> int:
    """The number of earlier directions. Once the ring is full, an unsymmetric solve starts afresh from its residual:
    to forget only the oldest would let it diverge.
    """
    count = wp.where(
        space.memory[0] == SYMMETRIC, wp.min(space.iterations[0], 1), space.iterations[0] % space.memory[0]
    )
    return count * space.progress[world].running


@wp.func(inline=True)
def slot_of(ago: int, space: SolveSpace) -> int:
    return (space.iterations[0] - ago) % space.memory[0]


@wp.kernel
def measure(threads: int, space: SolveSpace, sums: wp.array[wp.float64]) -> None:
    """Once `direction` is the preconditioned residual."""
    rows = rows_of(wp.tid(), threads, space)
    row = int(rows[0])
    while row < rows[1]:
        end = end_of_world(row, rows[1], space)
        wp.atomic_add(sums, space.world[row], dot_rows(space.direction, 0, space.residual, row, end))
        row = end


@wp.kernel
def judge(stage: int, tolerance: float, sums: wp.array[wp.float64], space: SolveSpace) -> None:
    world = wp.tid()
    progress = space.progress[world]
    squared = wp.abs(sums[world])
    sums[world] = wp.float64(0.0)
    if stage == STARTING:
        progress.first = squared
        progress.rounds = 0
    if stage != ITERATING:
        progress.running = int(progress.first > wp.float64(NEGLIGIBLE))
        progress.rounds += 1
    if progress.running != 0:
        progress.left = float(wp.sqrt(squared / progress.first))
        enough = wp.where(stage == CHECKING, DRIFTED * tolerance, tolerance)
        progress.running = int(progress.left > enough and space.iterations[0] < MOST_ITERATIONS)
        progress.running *= int(progress.rounds <= MOST_ROUNDS)
    space.progress[world] = progress
    wp.atomic_max(space.running, 0, progress.running)


@wp.kernel
def find_residual(threads: int, space: SolveSpace) -> None:
    """Once `image` is A times the solution."""
    rows = rows_of(wp.tid(), threads, space)
    for i in range(rows[0], rows[1]):
        put(space.residual, i, fetch(space.right_side, i) - fetch(space.image, i))
    if wp.tid() == 0:
        space.iterations[0] = 0


@wp.kernel
def end(space: SolveSpace) -> None:
    space.shortfall[wp.tid()] = wp.max(space.shortfall[wp.tid()], space.progress[wp.tid()].left)
    space.progress[wp.tid()].left = 0.0


@wp.kernel
def find_overlaps(threads: int, space: SolveSpace) -> None:
    rows = rows_of(wp.tid(), threads, space)
    row = int(rows[0])
    while row < rows[1]:
        end = end_of_world(row, rows[1], space)
        world = space.world[row]
        for ago in range(1, remembered(world, space) + 1):
            slot = slot_of(ago, space)
            wp.atomic_add(
                space.shares, world, slot, dot_rows(space.directions, slot * space.capacity, space.image, row, end)
            )
        row = end


@wp.kernel
def find_shares(space: SolveSpace) -> None:
    """By forward substitution, from the oldest."""
    world = wp.tid()
    count = remembered(world, space)
    for k in range(count):
        slot = slot_of(count - k, space)
        share = wp.float64(space.shares[world, slot])
        for older in range(k):  # there are several only in a ring that starts at 0
            share -= space.products[world, slot, older] * space.shares[world, older]
        space.shares[world, slot] = share / space.products[world, slot, slot]
    for slot in range(space.memory[0]):
        space.products[world, slot_of(0, space), slot] = wp.float64(0.0)


@wp.kernel
def conjugate(threads: int, space: SolveSpace, sums: wp.array[wp.float64]) -> None:
    """`sums` gain direction . residual."""
    rows = rows_of(wp.tid(), threads, space)
    row = int(rows[0])
    newest = slot_of(0, space)
    while row < rows[1]:
        end = end_of_world(row, rows[1], space)
        world = space.world[row]
        for ago in range(1, remembered(world, space) + 1):
            share = float(space.shares[world, slot_of(ago, space)])
            first = slot_of(ago, space) * space.capacity
            add_rows(-share, space.images, first, space.image, row, end)
            add_rows(-share, space.directions, first, space.direction, row, end)
        for ago in range(1, remembered(world, space) + 1):
            slot = slot_of(ago, space)
            wp.atomic_add(
                space.products,
                world,
                newest,
                slot,
                dot_rows(space.images, slot * space.capacity, space.direction, row, end),
            )
        wp.atomic_add(space.products, world, newest, newest, dot_rows(space.image, 0, space.direction, row, end))
        wp.atomic_add(sums, world, dot_rows(space.residual, 0, space.direction, row, end))
        row = end


@wp.kernel
def advance(threads: int, sums: wp.array[wp.float64], space: SolveSpace) -> None:
    rows = rows_of(wp.tid(), threads, space)
    row = int(rows[0])
    newest = slot_of(0, space)
    while row < rows[1]:
        end = end_of_world(row, rows[1], space)
        world = space.world[row]
        step = float(sums[world] / space.products[world, newest, newest])
        for i in range(row, wp.where(space.progress[world].running != 0, end, row)):
            put(space.images, newest * space.capacity + i, fetch(space.image, i))
            put(space.directions, newest * space.capacity + i, fetch(space.direction, i))
            put(space.solution, i, fetch(space.solution, i) + step * fetch(space.direction, i))
            put(space.residual, i, fetch(space.residual, i) - step * fetch(space.image, i))
        row = end


@wp.kernel
def end_iteration(sums: wp.array[wp.float64], space: SolveSpace) -> None:
    world = wp.tid()
    sums[world] = wp.float64(0.0)
    for slot in range(space.memory[0]):
        space.shares[world, slot] = wp.float64(0.0)
    if world == 0:
        space.iterations[0] += 1
        space.running[0] = 0


@wp.kernel
def begin(threads: int, symmetric_rows: int, space: SolveSpace) -> None:
    """The system is symmetric if it has no more than so many rows."""
    rows = rows_of(wp.tid(), threads, space)
    for i in range(rows[0], rows[1]):
        put(space.solution, i, wp.vec4())
        put(space.right_side, i, fetch(space.residual, i))
    if wp.tid() == 0:
        space.iterations[0] = 0
        space.memory[0] = wp.where(space.length[0] > symmetric_rows, space.shares.shape[1], SYMMETRIC)
