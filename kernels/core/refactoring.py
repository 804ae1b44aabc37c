"""A sparse symmetric matrix of 3 x 3 blocks, summed and factored in place into the panels of kernels.core.supernodes.

Each supernode has a dense table of blocks: a column for each of its nodes, and a row for each of those and then for
each node below it. With A its square top and B the rest, eliminating it adds -B A^-1 B^T to the tables of later
supernodes. After its tables a system has a row of blocks that takes unwanted sums, and then a spare table.

One thread does a whole system, so this is for the CPU.
"""

import warp as wp

from warpsim.kernels.core.lanes import FOUR
from warpsim.kernels.core.supernodes import WIDTH, BlockSystem, Panels
from warpsim.kernels.core.team import Share

WIDEST = 12  # nodes in a supernode; the top of its table is inverted without vector instructions
ROWS_AT_ONCE = 4  # their twelve sums fill the registers
NEGLIGIBLE = 1.0e-12  # a smaller multiplier would breed slow subnormal numbers

Block = wp.types.matrix((3, 4), wp.float64)  # its columns, each padded to a whole vector


@wp.struct
class Place:
    """Where a node is in the matrix."""

    supernode: int  # or -1 if it is held, or in no system
    rank: int  # in its system's order of elimination


@wp.struct
class BlockMatrix:
    panels: Panels
    place: wp.array[Place]
    first_block: wp.array[int]  # of each supernode's table
    blocks: wp.array[Block]


@wp.func_native(FOUR + f"""
    four_doubles* all = (four_doubles*)blocks.data;
    const four_doubles* a = all + 3 * (long long)rows;
    const double* b = (const double*)(all + 3 * (long long)other);
    four_doubles sums[{ROWS_AT_ONCE}][3] = {{}};
    for (int k = 0; k < 3 * width; ++k)
        for (int r = 0; r < {ROWS_AT_ONCE}; ++r)
            for (int c = 0; c < 3; ++c) sums[r][c] = sums[r][c] + a[3 * width * r + k] * b[4 * k + c];
    for (int r = 0; r < {ROWS_AT_ONCE}; ++r)
        for (int c = 0; c < 3; ++c) all[3 * (long long)targets[r] + c] += sums[r][c];
""")  # fmt: skip
def add_products(blocks: wp.array[Block], rows: int, other: int, width: int, targets: wp.vec4i) -> None:
    """Add to each target one of the rows that follow `rows`, times the transpose of the row at `other`."""


@wp.func(inline=True)
def get(blocks: wp.array[Block], index: int) -> wp.mat33d:
    block = blocks[index]
    value = wp.mat33d()
    for row in range(3):
        for column in range(3):
            value[row, column] = block[column, row]
    return value


@wp.func(inline=True)
def as_block(value: wp.mat33d) -> Block:
    block = Block()
    for row in range(3):
        for column in range(3):
            block[column, row] = value[row, column]
    return block


@wp.func
def add_block(matrix: wp.ref[BlockMatrix], node: int, other: int, value: wp.mat33d) -> None:
    """Add to the block of a pair of nodes, which stands for its mirror image too. The pair must be in the pattern."""
    row = matrix.place[node]
    column = matrix.place[other]
    if row.supernode < 0 or column.supernode < 0:
        return
    lower = value
    if row.rank < column.rank:
        row, column, lower = column, row, wp.transpose(value)
    nodes = matrix.panels.nodes[column.supernode]
    place = row.rank - nodes[0]
    if place >= nodes[1]:
        start = matrix.panels.row_start[column.supernode]
        stop = matrix.panels.row_start[column.supernode + 1]
        place = nodes[1] + wp.lower_bound(matrix.panels.rows, start, stop, row.rank) - start
    index = matrix.first_block[column.supernode] + place * nodes[1] + column.rank - nodes[0]
    matrix.blocks[index] = matrix.blocks[index] + as_block(lower)


@wp.kernel
def clear(
    systems: wp.array[BlockSystem], tables: wp.array[wp.vec2i], due: wp.array[int], listed: wp.array[int],
    diagonal: wp.array[float], matrix: BlockMatrix,
) -> None:  # fmt: skip
    """Begin the sum of each system that is `due` with each node's entry of `diagonal`, times the identity. `listed`
    has the node of each row of a right side.
    """
    system = systems[wp.tid()]
    if due[system.parts[0]] == 0:
        return
    for index in range(tables[wp.tid()][0], tables[wp.tid()][1] + WIDEST):
        matrix.blocks[index] = Block()
    for supernode in range(system.supernodes[0], system.supernodes[1]):
        nodes = matrix.panels.nodes[supernode]
        for k in range(nodes[1]):
            entry = diagonal[listed[system.nodes[0] + matrix.panels.order[system.first_order + nodes[0] + k]]]
            matrix.blocks[matrix.first_block[supernode] + k * nodes[1] + k] = as_block(
                wp.diag(wp.vec3d(wp.float64(entry)))
            )


@wp.func
def inverse_root(pivot: wp.mat33d) -> wp.mat33d:
    """The lower triangular W for which W pivot W^T = I. It is not finite unless the pivot is positive definite."""
    w = wp.mat33d()
    for i in range(3):
        row = wp.vec3d()
        row[i] = wp.float64(1.0)
        for j in range(wp.static(i)):
            row -= wp.dot(pivot[i], w[j]) * w[j]
        w[i] = row / wp.sqrt(wp.dot(row, pivot * row))
    return w


@wp.func(inline=True)
def write(values: wp.array[float], start: wp.int64, runs: int, row: int, column: int, block: wp.mat33d) -> None:
    """Put a block into the panel at `start`, whose first columns are so many `runs` long."""
    whole = 3 * column // WIDTH  # a node's columns skip the runs above the diagonal, and so did those before them
    skipped = whole * (column + 1)
    for k in range(1, whole + 1):
        skipped -= (k * WIDTH + 2) // 3
    for i in range(3):
        run = column * runs - skipped + (3 * row + i) // WIDTH
        for j in range(3):
            values[start + wp.int64((3 * run + j) * WIDTH + (3 * row + i) % WIDTH)] = float(block[i, j])


@wp.func
def invert_top(matrix: wp.ref[BlockMatrix], supernode: int, spare: int, runs: int) -> bool:
    """Replace A by -A^-1, a node at a time, and write the top of the panel. Returns whether A is positive definite.

    With a the new node's row left of its diagonal block d, its multipliers are y = -a A^-1, and its pivot is d + y a^T.
    """
    blocks, values = matrix.blocks, matrix.panels.values
    top, start = matrix.first_block[supernode], matrix.panels.value_start[supernode]
    width = matrix.panels.nodes[supernode][1]
    for j in range(width):
        pivot = get(blocks, top + j * width + j)
        for k in range(j):
            y = wp.mat33d()
            for m in range(j):
                y += get(blocks, top + j * width + m) * get(blocks, top + m * width + k)
            blocks[spare + k] = as_block(y)
            pivot += y * wp.transpose(get(blocks, top + j * width + k))
        w = inverse_root(wp.float64(0.5) * (pivot + wp.transpose(pivot)))
        if not wp.isfinite(wp.trace(w)):
            return False
        blocks[spare + j] = as_block(wp.identity(3, wp.float64))
        inverse = -wp.transpose(w) * w
        for k in range(j + 1):
            write(values, start, runs, j, k, w * get(blocks, spare + k))
            left = wp.transpose(get(blocks, spare + k)) * inverse
            for m in range(k + 1):
                entry = left * get(blocks, spare + m)
                if k < j:
                    entry += get(blocks, top + k * width + m)
                blocks[top + k * width + m] = as_block(entry)
                blocks[top + m * width + k] = as_block(wp.transpose(entry))
    return True


@wp.func
def find_multipliers(matrix: wp.ref[BlockMatrix], supernode: int, spare: int, runs: int) -> None:
    """Put -B A^-1 into the table at `spare`, and into the panel."""
    blocks, values = matrix.blocks, matrix.panels.values
    top, start = matrix.first_block[supernode], matrix.panels.value_start[supernode]
    width = matrix.panels.nodes[supernode][1]
    height = matrix.panels.row_start[supernode + 1] - matrix.panels.row_start[supernode]
    for index in range(spare, spare + (height + ROWS_AT_ONCE) * width):
        blocks[index] = Block()
    for i in range(0, height, ROWS_AT_ONCE):
        for j in range(width):
            targets = wp.vec4i(spare + i * width + j) + width * wp.vec4i(0, 1, 2, 3)
            add_products(blocks, top + (width + i) * width, top + j * width, width, targets)
    for j in range(width):
        for i in range(height):
            block = get(blocks, spare + i * width + j)
            if wp.ddot(block, block) < wp.float64(NEGLIGIBLE * NEGLIGIBLE):
                block = wp.mat33d()
            write(values, start, runs, width + i, j, block)


@wp.func
def update_later(matrix: wp.ref[BlockMatrix], supernode: int, spare: int) -> None:
    """Add -B A^-1 B^T to the supernodes that own the rows of B. What falls above a diagonal is never read."""
    blocks, rows = matrix.blocks, matrix.panels.rows
    width, start = matrix.panels.nodes[supernode][1], matrix.panels.row_start[supernode]
    height = matrix.panels.row_start[supernode + 1] - start
    left = matrix.first_block[supernode] + width * width
    owner = int(supernode)
    first = int(0)  # of the rows that this owner has as columns
    while first < height:
        owner += 1
        nodes = matrix.panels.nodes[owner]
        stop = first
        while stop < height and rows[start + wp.min(stop, height - 1)] < nodes[0] + nodes[1]:
            stop += 1
        below = int(0)
        for i in range(first, wp.where(stop > first, height, 0), ROWS_AT_ONCE):
            targets = wp.vec4i()
            for r in range(ROWS_AT_ONCE):
                row = rows[start + wp.min(i + r, height - 1)]
                place = row - nodes[0]
                if place >= nodes[1]:
                    while rows[matrix.panels.row_start[owner] + below] < row:
                        below += 1
                    place = nodes[1] + below
                targets[r] = wp.where(i + r < height, matrix.first_block[owner] + place * nodes[1], spare - WIDEST)
            for j in range(first, wp.min(stop, i + ROWS_AT_ONCE)):
                column = wp.vec4i(rows[start + j] - nodes[0])
                add_products(blocks, spare + i * width, left + j * width, width, targets + column)
        first = stop


@wp.kernel
def factorise(
    share: Share, systems: wp.array[BlockSystem], tables: wp.array[wp.vec2i], due: wp.array[int], matrix: BlockMatrix,
    is_definite: wp.array[int],
) -> None:  # fmt: skip
    """Of each system that is `due`, as far as it is positive definite."""
    system = systems[share.first + wp.tid()]
    if due[system.parts[0]] == 0:
        return
    is_definite[system.parts[0]] = 0
    spare = tables[share.first + wp.tid()][1] + WIDEST
    for supernode in range(system.supernodes[0], system.supernodes[1]):
        height = matrix.panels.row_start[supernode + 1] - matrix.panels.row_start[supernode]
        runs = (3 * (matrix.panels.nodes[supernode][1] + height) + WIDTH - 1) // WIDTH
        if not invert_top(matrix, supernode, spare, runs):
            return
        find_multipliers(matrix, supernode, spare, runs)
        update_later(matrix, supernode, spare)
    is_definite[system.parts[0]] = 1
