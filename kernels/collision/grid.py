"""The parts whose boxes overlap, from a hashed grid of their low corners. Parts larger than a cell are listed apart."""

import warp as wp

from warpsim.kernels.core.extremes import greater, greatest

CELL = 2.0  # over the geometric mean of the boxes' sizes
AROUND = 27  # cells


@wp.struct
class PartGrid:
    """A hashed grid of the parts' boxes, which are measured from the centre of their world's first part."""

    low: wp.array[wp.vec3]
    high: wp.array[wp.vec3]
    log_sizes: wp.array[float]  # their sum
    head: wp.array[int]  # of each bucket, whose number is a power of two; then of each world's large parts
    next: wp.array[int]
    world: wp.array[int]
    members: wp.array2d[int]  # the parts of each world


@wp.func(inline=True)
def overlapping(low: wp.vec3, high: wp.vec3, other_low: wp.vec3, other_high: wp.vec3) -> bool:
    return greater(greatest(low - other_high), greatest(other_low - high)) <= 0.0


@wp.func(inline=True)
def enclose(part: int, low: wp.vec3, high: wp.vec3, grid: PartGrid) -> None:
    grid.low[part] = low
    grid.high[part] = high
    if wp.isfinite(high - low):
        wp.atomic_add(grid.log_sizes, 0, wp.log(wp.clamp(wp.max(high - low), 1.0e-10, 1.0e10)))


@wp.func(inline=True)
def cell_side(grid: PartGrid) -> float:
    return CELL * wp.exp(grid.log_sizes[0] / float(grid.next.shape[0]))


@wp.func(inline=True)
def cell_of(part: int, side: float, grid: PartGrid) -> wp.vec3i:
    cell = wp.vec3i()
    for axis in range(3):
        cell[axis] = int(wp.floor(wp.clamp(grid.low[part][axis] / side, -1.0e9, 1.0e9)))
    return cell


@wp.func(inline=True)
def bucket_of(cell: wp.vec3i, large: bool, world: int, grid: PartGrid) -> int:
    """Teschner et al.'s hash."""
    buckets = grid.head.shape[0] - grid.members.shape[0]
    mixed = (wp.uint32(cell[0]) * wp.uint32(73856093)) ^ (wp.uint32(cell[1]) * wp.uint32(19349663))
    mixed ^= (wp.uint32(cell[2]) * wp.uint32(83492791)) ^ (wp.uint32(world) * wp.uint32(49979687))
    return wp.where(large, buckets + world, int(mixed & wp.uint32(buckets - 1)))


@wp.func(inline=True)
def is_large(part: int, side: float, grid: PartGrid) -> bool:
    return not wp.max(grid.high[part] - grid.low[part]) < side


@wp.kernel
def fill(grid: PartGrid) -> None:
    """Put each part in its bucket, once every part has its box."""
    part = wp.tid()
    side = cell_side(grid)
    bucket = bucket_of(cell_of(part, side, grid), is_large(part, side, grid), grid.world[part], grid)
    grid.next[part] = wp.atomic_exch(grid.head, bucket, part)


@wp.func(inline=True)
def meets(part: int, other: int, grid: PartGrid) -> bool:
    in_world = grid.world[other] == grid.world[part]
    return in_world and overlapping(grid.low[part], grid.high[part], grid.low[other], grid.high[other])


@wp.func(inline=True)
def next_near(part: int, after: wp.vec2i, grid: PartGrid) -> wp.vec2i:
    """Where the walk is, and the next part that meets this one. It starts from (-1, -1), and ends on part -1."""
    side = cell_side(grid)
    world = grid.world[part]
    if is_large(part, side, grid):
        for nth in range(after[0] + 1, grid.members.shape[1]):
            if meets(part, grid.members[world, nth], grid):
                return wp.vec2i(nth, grid.members[world, nth])
        return wp.vec2i(-1)
    home = cell_of(part, side, grid)
    around = wp.max(after[0], 0)
    other = after[1]
    while around <= AROUND:  # the cells round its own, then the large parts
        cell = home + wp.vec3i(around % 3 - 1, around // 3 % 3 - 1, around // 9 - 1)
        if other < 0:
            other = grid.head[bucket_of(cell, around == AROUND, world, grid)]
        else:
            other = grid.next[other]
        if other < 0:
            around += 1
        elif meets(part, other, grid) and (around == AROUND or cell_of(other, side, grid) == cell):
            return wp.vec2i(around, other)
    return wp.vec2i(-1)
