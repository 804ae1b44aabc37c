"""The iterative solve, wholly on the device."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.device import assemble, upload
from warpsim.kernels import conjugate_gradient as kernels
from warpsim.linalg.islands import Islands

TOLERANCE = 1e-3  # of the preconditioned residual
MOST_STEPS = 1000


class ConjugateGradient:
    capturable = True

    def __init__(self, matrix: sparse.csr_array, islands: Islands, tolerance: float = TOLERANCE) -> None:
        self._islands, self._tolerance = islands, tolerance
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
            **{name: wp.zeros(islands.count, wp.float64) for name in ("curvature", "size", "next_size", "goal")},
            carry=wp.zeros(islands.count, float),
            steps=wp.zeros(1, int),
            unfinished=wp.zeros(1, int),
        )

    def solve(self, right: wp.array, solution: wp.array) -> None:
        islands, matrix, krylov = self._islands, self._matrix, self._krylov

        def step() -> None:
            islands.per_chunk(kernels.turn, matrix, krylov)
            islands.per_chunk(kernels.multiply, matrix, krylov)
            islands.per_chunk(kernels.descend, matrix, krylov, solution)
            islands.per_island(kernels.judge, self._tolerance, MOST_STEPS, krylov)

        krylov.steps.zero_()
        islands.per_chunk(kernels.begin, matrix, right, krylov, solution)
        islands.per_island(kernels.judge, self._tolerance, MOST_STEPS, krylov)
        wp.capture_while(krylov.unfinished, step)
