"""The generalised conjugate residual method (Eisenstat, Elman and Schultz), for a system that need not be symmetric.

Each iteration takes a direction p and its image q = A p, makes q orthogonal to the last few, and steps so that the
residual is least. The rows of different worlds never meet, and each world is solved on its own.
"""

import warp as wp

from warpsim.kernels.core.lanes import fetch, put

# An iteration that leaves more than this share of the squared residual has stalled. The next direction then comes from
# its image and not from the residual, as in GMRES (Jiranek and Rozloznik 2010).
STALLED = 0.8


@wp.struct
class ResidualProgress:
    """One world's."""

    goal: wp.float64  # for the squared residual
    squared: wp.float64
    running: int


@wp.struct
class ResidualSpace:
    capacity: int  # of a vector
    memory: int  # the earlier directions that are kept
    most_iterations: int
    # per row
    world: wp.array[int]
    solution: wp.array[wp.vec4]
    residual: wp.array[wp.vec4]
    seed: wp.array[wp.vec4]  # from which the caller makes the next direction
    direction: wp.array[wp.vec4]
    image: wp.array[wp.vec4]
    directions: wp.array[wp.vec4]  # the earlier ones, end to end in a ring, scaled so that each image has length 1
    images: wp.array[wp.vec4]
    # per world
    progress: wp.array[ResidualProgress]
    overlaps: wp.array2d[wp.float64]  # of the image with each earlier one
    sums: wp.array[wp.vec2d]  # image . image and image . residual
    squares: wp.array[wp.float64]  # residual . residual
    shortfall: wp.array[float]  # the largest residual that a solve has left, over its right side
    # one value each
    length: wp.array[int]  # of a vector
    iterations: wp.array[int]
    running: wp.array[int]


@wp.func(inline=True)
def end_of_world(row: int, stop: int, space: ResidualSpace) -> int:
    """Where the run of rows ends that are in the same world as this one."""
    end = wp.where(space.progress.shape[0] == 1, stop, row + 1)
    while end < stop and space.world[wp.min(end, stop - 1)] == space.world[row]:
        end += 1
    return end


@wp.func(inline=True)
def rows_of(thread: int, threads: int, space: ResidualSpace) -> wp.vec2i:
    each = (space.length[0] + threads - 1) // threads
    return wp.vec2i(thread * each, wp.min((thread + 1) * each, space.length[0]))


@wp.func(inline=True)
def dot_rows(first: wp.array[wp.vec4], offset: int, second: wp.array[wp.vec4], start: int, stop: int) -> wp.float64:
    total = wp.vec4d()
    for row in range(start, stop):
        total += wp.cw_mul(wp.vec4d(fetch(first, offset + row)), wp.vec4d(fetch(second, row)))
    return total[0] + total[1] + total[2]


@wp.kernel
def measure(threads: int, space: ResidualSpace) -> None:
    rows = rows_of(wp.tid(), threads, space)
    row = int(rows[0])
    while row < rows[1]:
        end = end_of_world(row, rows[1], space)
        wp.atomic_add(space.squares, space.world[row], dot_rows(space.residual, 0, space.residual, row, end))
        row = end


@wp.kernel
def begin(tolerance: float, space: ResidualSpace) -> None:
    """Once the right side is in `residual`, and is measured."""
    squared = space.squares[wp.tid()]
    space.squares[wp.tid()] = wp.float64(0.0)
    running = int(squared > wp.float64(1.0e-60))
    space.progress[wp.tid()] = ResidualProgress(
        wp.float64(tolerance * tolerance) * squared, squared, running
    )
    wp.atomic_max(space.running, 0, running)
    if wp.tid() == 0:
        space.iterations[0] = 0


@wp.kernel
def first_seed(threads: int, space: ResidualSpace) -> None:
    """Every seed has a length near 1, so that float32 can hold its square."""
    rows = rows_of(wp.tid(), threads, space)
    row = int(rows[0])
    while row < rows[1]:
        end = end_of_world(row, rows[1], space)
        progress = space.progress[space.world[row]]
        factor = wp.where(progress.running != 0, float(wp.float64(1.0) / wp.sqrt(progress.squared)), 0.0)
        for i in range(row, end):
            put(space.seed, i, factor * fetch(space.residual, i))
            put(space.solution, i, wp.vec4())
        row = end


@wp.kernel
def find_overlaps(threads: int, space: ResidualSpace) -> None:
    rows = rows_of(wp.tid(), threads, space)
    row = int(rows[0])
    while row < rows[1]:
        end = end_of_world(row, rows[1], space)
        world = space.world[row]
        for earlier in range(wp.min(space.iterations[0], space.memory) * space.progress[world].running):
            wp.atomic_add(
                space.overlaps, world, earlier, dot_rows(space.images, earlier * space.capacity, space.image, row, end)
            )
        row = end


@wp.kernel
def orthogonalise(threads: int, space: ResidualSpace) -> None:
    rows = rows_of(wp.tid(), threads, space)
    row = int(rows[0])
    while row < rows[1]:
        end = end_of_world(row, rows[1], space)
        world = space.world[row]
        for earlier in range(wp.min(space.iterations[0], space.memory) * space.progress[world].running):
            overlap, first = float(space.overlaps[world, earlier]), earlier * space.capacity
            for i in range(row, end):
                put(space.image, i, fetch(space.image, i) - overlap * fetch(space.images, first + i))
                put(space.direction, i, fetch(space.direction, i) - overlap * fetch(space.directions, first + i))
        sums = wp.vec2d(
            dot_rows(space.image, 0, space.image, row, end), dot_rows(space.image, 0, space.residual, row, end)
        )
        wp.atomic_add(space.sums, world, sums)
        row = end


@wp.kernel
def advance(threads: int, space: ResidualSpace) -> None:
    rows = rows_of(wp.tid(), threads, space)
    first = space.iterations[0] % space.memory * space.capacity
    row = int(rows[0])
    while row < rows[1]:
        end = end_of_world(row, rows[1], space)
        world = space.world[row]
        progress = space.progress[world]
        sums = space.sums[world]
        if progress.running != 0 and sums[0] > wp.float64(0.0):
            factor = float(wp.float64(1.0) / wp.sqrt(sums[0]))
            step, left = factor * float(sums[1]), progress.squared - sums[1] * sums[1] / sums[0]
            stalled = left > wp.float64(STALLED) * progress.squared
            over_left = float(wp.float64(1.0) / wp.sqrt(wp.max(left, progress.goal)))
            for i in range(row, end):
                image, direction = factor * fetch(space.image, i), factor * fetch(space.direction, i)
                residual = fetch(space.residual, i) - step * image
                put(space.images, first + i, image)
                put(space.directions, first + i, direction)
                put(space.solution, i, fetch(space.solution, i) + step * direction)
                put(space.residual, i, residual)
                put(space.seed, i, wp.where(stalled, image, over_left * residual))
        row = end


@wp.kernel
def judge(tolerance: float, space: ResidualSpace) -> None:
    world = wp.tid()
    progress = space.progress[world]
    squared = space.squares[world]
    space.sums[world] = wp.vec2d()
    space.squares[world] = wp.float64(0.0)
    for earlier in range(space.memory):
        space.overlaps[world, earlier] = wp.float64(0.0)
    if progress.running != 0:
        progress.squared = squared
        progress.running = int(progress.squared > progress.goal and space.iterations[0] + 1 < space.most_iterations)
        if progress.running == 0:
            left = tolerance * float(wp.sqrt(squared / progress.goal))
            space.shortfall[world] = wp.max(space.shortfall[world], left)
    space.progress[world] = progress
    wp.atomic_max(space.running, 0, progress.running)


@wp.kernel
def count_iteration(space: ResidualSpace) -> None:
    space.iterations[0] += 1
