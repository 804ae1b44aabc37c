"""Memory access that the CPU compiler can vectorise and a GPU can coalesce.

Per-element data lives in blocks of LANES elements, [block][row][lane], in one flat float array. A CPU thread walks a
whole block: rows are a constant distance apart, so LLVM turns that loop into vector code without alias checks.
A CUDA thread takes one lane. The loop must be a `while`, and every array argument one-dimensional, or it stays scalar.
"""

import numpy as np
import warp as wp

from warpsim.kernels.options import IF_GPU

LANES = 16  # floats in 512 bits

# Starts a snippet: a vec4, a vec4d and a mat44 as whole vectors, where the CPU compiler would split Warp's own.
FOUR = IF_GPU + """
    typedef wp::vec4 four;
    typedef wp::vec4d four_doubles;
    typedef wp::mat44 sixteen;
#else
    typedef float four __attribute__((vector_size(16), aligned(4)));
    typedef double four_doubles __attribute__((vector_size(32), aligned(8)));
    typedef float sixteen __attribute__((vector_size(64), aligned(4)));
#endif
"""  # fmt: skip


def padded_count(elements: int) -> int:
    return -(-elements // LANES) * LANES


def in_blocks(table: np.ndarray) -> np.ndarray:
    """(elements, rows) as the kernels read it, filled up with zeros."""
    filled = np.zeros((padded_count(len(table)), table.shape[1]), np.float32)
    filled[: len(table)] = table
    return filled.reshape(-1, LANES, table.shape[1]).mT.ravel()


def from_blocks(blocks: np.ndarray, rows: int) -> np.ndarray:
    """The inverse of `in_blocks`, which keeps the elements that fill up the last block."""
    return blocks.reshape(-1, rows, LANES).mT.reshape(-1, rows)


@wp.func_native(f"""
{IF_GPU}
    return 1;
#else
    return {LANES};
#endif
""")
def lanes_per_thread() -> int: ...


@wp.func_native(f"""
{IF_GPU}
    return (long long)(thread / {LANES}) * rows * {LANES} + thread % {LANES};
#else
    return (long long)thread * rows * {LANES} + lane;
#endif
""")
def lane_slot(thread: int, lane: int, rows: int) -> wp.int64:
    """Where row 0 is for the `lane`-th element of a thread."""


@wp.func_native(f"return (long long)((unsigned)element / {LANES}) * rows * {LANES} + (unsigned)element % {LANES};")
def element_slot(element: int, rows: int) -> wp.int64:
    """Where row 0 is for one element."""


@wp.func_native(f"return blocks.data[slot + row * {LANES}];")
def load(blocks: wp.array[float], slot: wp.int64, row: int) -> float: ...


@wp.func_native(f"blocks.data[slot + row * {LANES}] = value;")
def store(blocks: wp.array[float], slot: wp.int64, row: int, value: float) -> None: ...


@wp.func_native("return values.data[index];")
def fetch(values: wp.array[wp.vec4], index: int) -> wp.vec4:
    """`values[index]` for a contiguous array, without Warp's stride and negative-index arithmetic."""


@wp.func_native("values.data[index] = value;")
def put(values: wp.array[wp.vec4], index: int, value: wp.vec4) -> None: ...


@wp.func_native(FOUR + IF_GPU + """
    wp::atomic_add(values.data + index, value);
#else
    ((four*)values.data)[index] += four{value[0], value[1], value[2], value[3]};
#endif
""")  # fmt: skip
def accumulate(values: wp.array[wp.vec4], index: int, value: wp.vec4) -> None:
    """`wp.atomic_add` for a contiguous array."""


@wp.func(inline=True)
def load_vector(blocks: wp.array[float], slot: wp.int64, row: int) -> wp.vec4:
    """Four rows from `row` on."""
    return wp.vec4(
        load(blocks, slot, row), load(blocks, slot, row + 1), load(blocks, slot, row + 2), load(blocks, slot, row + 3)
    )


@wp.func(inline=True)
def store_vector(blocks: wp.array[float], slot: wp.int64, row: int, vector: wp.vec4) -> None:
    for i in range(4):
        store(blocks, slot, row + i, vector[i])


@wp.func(inline=True)
def load_triple(blocks: wp.array[float], slot: wp.int64, row: int) -> wp.vec3:
    return wp.vec3(load(blocks, slot, row), load(blocks, slot, row + 1), load(blocks, slot, row + 2))


@wp.func(inline=True)
def store_triple(blocks: wp.array[float], slot: wp.int64, row: int, vector: wp.vec3) -> None:
    for i in range(3):
        store(blocks, slot, row + i, vector[i])


@wp.func(inline=True)
def load_matrix(blocks: wp.array[float], slot: wp.int64, row: int) -> wp.mat33:
    """Nine rows from `row` on."""
    matrix = wp.mat33()
    for i in range(3):
        for j in range(3):
            matrix[i, j] = load(blocks, slot, row + 3 * i + j)
    return matrix


@wp.func(inline=True)
def store_matrix(blocks: wp.array[float], slot: wp.int64, row: int, matrix: wp.mat33) -> None:
    for i in range(3):
        for j in range(3):
            store(blocks, slot, row + 3 * i + j, matrix[i, j])


@wp.func(inline=True)
def load_symmetric(blocks: wp.array[float], slot: wp.int64, row: int) -> wp.mat33:
    """Six rows from `row` on: xx, yy, zz, xy, xz, yz."""
    xy = load(blocks, slot, row + 3)
    xz = load(blocks, slot, row + 4)
    yz = load(blocks, slot, row + 5)
    return wp.mat33(
        load(blocks, slot, row), xy, xz, xy, load(blocks, slot, row + 1), yz, xz, yz, load(blocks, slot, row + 2)
    )


@wp.func(inline=True)
def store_symmetric(blocks: wp.array[float], slot: wp.int64, row: int, matrix: wp.mat33) -> None:
    for i in range(3):
        store(blocks, slot, row + i, matrix[i, i])
    store(blocks, slot, row + 3, matrix[0, 1])
    store(blocks, slot, row + 4, matrix[0, 2])
    store(blocks, slot, row + 5, matrix[1, 2])


@wp.func(inline=True)
def xyz(value: wp.vec4) -> wp.vec3:
    return wp.vec3(value[0], value[1], value[2])


@wp.func(inline=True)
def padded(value: wp.vec3, last: float) -> wp.vec4:
    return wp.vec4(value[0], value[1], value[2], last)


@wp.func(inline=True)
def edge_rows(corners: wp.vec4i, values: wp.array[wp.vec4]) -> wp.mat33:
    """The edges from the first corner to each of the others, as rows."""
    origin = fetch(values, corners[0])
    return wp.matrix_from_rows(
        xyz(fetch(values, corners[1]) - origin),
        xyz(fetch(values, corners[2]) - origin),
        xyz(fetch(values, corners[3]) - origin),
    )
