"""Jacobi-preconditioned conjugate gradients, with step lengths and a stopping test of its own for every island."""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.chunks import Chunk
from warpsim.kernels.krylov import Progress
from warpsim.kernels.lanes import fetch

wp.set_module_options(MODULE_OPTIONS)


@wp.struct
class Matrix:
    """A = diag(row_sum) + the graph Laplacian of the off-diagonal entries; differences keep float32 accurate."""

    start: wp.array[int]
    column: wp.array[int]
    value: wp.array[float]
    row_sum: wp.array[float]
    inverse_diagonal: wp.array[float]


@wp.struct
class Krylov:
    residual: wp.array[wp.vec4]
    direction: wp.array[wp.vec4]
    product: wp.array[wp.vec4]
    progress: Progress


@wp.kernel
def begin(
    chunks: wp.array[Chunk], matrix: Matrix, right: wp.array[wp.vec4], krylov: Krylov, solution: wp.array[wp.vec4]
) -> None:
    chunk = chunks[wp.tid()]
    size = wp.float64(0.0)
    for i in range(chunk.start, chunk.stop):
        solution[i] = wp.vec4()
        krylov.direction[i] = wp.vec4()
        krylov.residual[i] = right[i]
        size += wp.float64(wp.length_sq(right[i]) * matrix.inverse_diagonal[i])
    wp.atomic_add(krylov.progress.next_size, chunk.island, size)


@wp.kernel
def turn(chunks: wp.array[Chunk], matrix: Matrix, krylov: Krylov) -> None:
    chunk = chunks[wp.tid()]
    if wp.tid() == 0:
        krylov.progress.steps[0] += 1
        krylov.progress.unfinished[0] = 0
    carry = krylov.progress.carry[chunk.island]
    for i in range(chunk.start, chunk.stop):
        krylov.direction[i] = krylov.residual[i] * matrix.inverse_diagonal[i] + carry * krylov.direction[i]


@wp.kernel
def multiply(chunks: wp.array[Chunk], matrix: Matrix, krylov: Krylov) -> None:
    chunk = chunks[wp.tid()]
    if krylov.progress.size[chunk.island] == wp.float64(0.0):
        return
    curvature = wp.float64(0.0)
    for i in range(chunk.start, chunk.stop):
        own = krylov.direction[i]
        total = own * matrix.row_sum[i]
        k = matrix.start[i]
        stop = matrix.start[i + 1]
        while k < stop:
            total += (fetch(krylov.direction, matrix.column[k]) - own) * matrix.value[k]
            k += 1
        krylov.product[i] = total
        curvature += wp.float64(wp.dot(own, total))
    wp.atomic_add(krylov.progress.curvature, chunk.island, curvature)


@wp.kernel
def descend(chunks: wp.array[Chunk], matrix: Matrix, krylov: Krylov, solution: wp.array[wp.vec4]) -> None:
    chunk = chunks[wp.tid()]
    if not krylov.progress.curvature[chunk.island] > wp.float64(0.0):
        return
    step = float(krylov.progress.size[chunk.island] / krylov.progress.curvature[chunk.island])
    size = wp.float64(0.0)
    for i in range(chunk.start, chunk.stop):
        solution[i] += step * krylov.direction[i]
        residual = krylov.residual[i] - step * krylov.product[i]
        krylov.residual[i] = residual
        size += wp.float64(wp.length_sq(residual) * matrix.inverse_diagonal[i])
    wp.atomic_add(krylov.progress.next_size, chunk.island, size)
