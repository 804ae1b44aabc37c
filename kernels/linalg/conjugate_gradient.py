"""Conjugate gradients, with step lengths and a stopping test of its own for every component.

The preconditioner is additive: the inverse of the diagonal, plus the answer of warpsim.linalg.coarse.
"""

import warp as wp

from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.lanes import fetch, padded, xyz
from warpsim.kernels.core.sparse import Rows, row_times
from warpsim.kernels.linalg.krylov import Progress


@wp.struct
class Matrix:
    """A = diag(row_sum) + the graph Laplacian of the off-diagonal entries; differences keep float32 accurate."""

    start: wp.array[int]
    column: wp.array[int]
    value: wp.array[float]
    row_sum: wp.array[float]
    inverse_diagonal: wp.array[wp.vec4]
    # in place of `value` and `row_sum`, for a matrix that couples the axes
    block: wp.array[wp.mat33]
    block_sum: wp.array[wp.mat33]


@wp.struct
class Krylov:
    residual: wp.array[wp.vec4]
    solved: wp.array[wp.vec4]
    direction: wp.array[wp.vec4]
    product: wp.array[wp.vec4]
    progress: Progress


@wp.kernel
def begin(right: wp.array[wp.vec4], krylov: Krylov, solution: wp.array[wp.vec4]) -> None:
    if wp.tid() == 0:
        krylov.progress.steps[0] = 0
    solution[wp.tid()] = wp.vec4()
    krylov.direction[wp.tid()] = wp.vec4()
    krylov.residual[wp.tid()] = right[wp.tid()]


@wp.kernel
def precondition(
    chunks: wp.array[Chunk], matrix: Matrix, prolongation: Rows, correction: wp.array[wp.vec4], krylov: Krylov
) -> None:
    chunk = chunks[wp.tid()]
    size = float(0.0)
    for i in range(chunk.start, chunk.stop):
        residual = krylov.residual[i]
        solved = wp.cw_mul(residual, matrix.inverse_diagonal[i]) + row_times(prolongation, i, correction)
        krylov.solved[i] = solved
        size += wp.dot(residual, solved)
    wp.atomic_add(krylov.progress.next_size, chunk.component, wp.float64(size))


@wp.kernel
def turn(chunks: wp.array[Chunk], krylov: Krylov) -> None:
    chunk = chunks[wp.tid()]
    if wp.tid() == 0:
        krylov.progress.steps[0] += 1
        krylov.progress.unfinished[0] = 0
    carry = krylov.progress.carry[chunk.component]
    for i in range(chunk.start, chunk.stop):
        krylov.direction[i] = krylov.solved[i] + carry * krylov.direction[i]


@wp.kernel
def multiply(chunks: wp.array[Chunk], matrix: Matrix, krylov: Krylov) -> None:
    chunk = chunks[wp.tid()]
    if krylov.progress.size[chunk.component] == wp.float64(0.0):
        return
    curvature = float(0.0)
    for i in range(chunk.start, chunk.stop):
        at_node = krylov.direction[i]
        total = wp.vec4()
        if matrix.block_sum.shape[0] > 0:
            total = padded(matrix.block_sum[i] * xyz(at_node), 0.0)
            for k in range(matrix.start[i], matrix.start[i + 1]):
                total += padded(matrix.block[k] * xyz(fetch(krylov.direction, matrix.column[k]) - at_node), 0.0)
        else:
            total = at_node * matrix.row_sum[i]
            for k in range(matrix.start[i], matrix.start[i + 1]):
                total += (fetch(krylov.direction, matrix.column[k]) - at_node) * matrix.value[k]
        krylov.product[i] = total
        curvature += wp.dot(at_node, total)
    wp.atomic_add(krylov.progress.curvature, chunk.component, wp.float64(curvature))


@wp.kernel
def descend(chunks: wp.array[Chunk], krylov: Krylov, solution: wp.array[wp.vec4]) -> None:
    chunk = chunks[wp.tid()]
    curvature = krylov.progress.curvature[chunk.component]
    step = float(
        wp.where(curvature > wp.float64(0.0), krylov.progress.size[chunk.component] / curvature, wp.float64(0.0))
    )
    for i in range(chunk.start, chunk.stop):
        solution[i] = solution[i] + step * krylov.direction[i]
        krylov.residual[i] = wp.where(step == 0.0, wp.vec4(), krylov.residual[i] - step * krylov.product[i])
