"""The iterative solve, wholly on the device."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.device import assemble, upload
from warpsim.kernels import conjugate_gradient as kernels
from warpsim.linalg.islands import Islands
from warpsim.linalg.krylov import KrylovLoop

TOLERANCE = 1e-3  # of the preconditioned residual
MOST_STEPS = 1000


class ConjugateGradient:
    capturable = True

    def __init__(self, matrix: sparse.csr_array, islands: Islands, tolerance: float = TOLERANCE) -> None:
        self._islands, self._loop = islands, KrylovLoop(islands.count, tolerance, MOST_STEPS)
        between = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
        between.eliminate_zeros()
        self._matrix = assemble(
            kernels.Matrix,
            start=upload(between.indptr, int),
            column=upload(between.indices, int),
            value=upload(between.data, float),
            row_sum=upload(matrix @ np.ones(matrix.shape[0]), float),
            inverse_diagonal=upload(1.0 / matrix.diagonal(), float),
        )
        self._krylov = assemble(
            kernels.Krylov,
            **{name: wp.zeros(islands.node_count, wp.vec4) for name in ("residual", "direction", "product")},
            progress=self._loop.progress,
        )

    def solve(self, right: wp.array, solution: wp.array) -> None:
        islands, matrix, krylov = self._islands, self._matrix, self._krylov

        def step() -> None:
            islands.per_chunk(kernels.turn, matrix, krylov)
            islands.per_chunk(kernels.multiply, matrix, krylov)
            islands.per_chunk(kernels.descend, matrix, krylov, solution)

        islands.per_chunk(kernels.begin, matrix, right, krylov, solution)
        self._loop.run(step)
