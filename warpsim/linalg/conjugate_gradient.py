"""The iterative solve, wholly on the device."""

from collections.abc import Callable

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Ints, offsets, sum_by
from warpsim.kernels.core.launches import launch
from warpsim.kernels.linalg import conjugate_gradient as kernels
from warpsim.linalg import LinearSolver
from warpsim.linalg.coarse import coarse_level
from warpsim.linalg.components import Components
from warpsim.linalg.krylov import KrylovLoop
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.runtime.device import assemble, upload, zeros

TOLERANCE = 1e-3  # of the preconditioned residual
MOST_STEPS = 1000  # only so that the loop ends


class ConjugateGradient:
    """For a matrix with one row for each node, or three. `direct` makes the solver of the coarse level."""

    def __init__(
        self,
        matrix: sparse.csr_array,
        part: Ints,
        direct: Callable[[sparse.csr_array, Ints], LinearSolver],
        tolerance: float = TOLERANCE,
    ) -> None:
        components = Components(np.unique(part, return_inverse=True)[1])
        self._components, self._loop = components, KrylovLoop(components.count, tolerance, MOST_STEPS)
        count = components.node_count
        size = matrix.shape[0] // count
        blocks = sparse.bsr_array(matrix, blocksize=(size, size))
        row = np.repeat(np.arange(count), np.diff(blocks.indptr))
        between = (blocks.indices != row) & blocks.data.any(axis=(1, 2))
        values, sums = blocks.data[between], sum_by(row, blocks.data.reshape(len(row), -1), count)
        diagonal = np.broadcast_to(matrix.diagonal().reshape(count, size), (count, 3))
        self._matrix = assemble(
            kernels.Matrix,
            start=upload(offsets(np.bincount(row[between], minlength=count)), int),
            column=upload(blocks.indices[between], int),
            value=upload(values.ravel() if size == 1 else [], float),
            row_sum=upload(sums.ravel() if size == 1 else [], float),
            block=upload(values if size == 3 else np.zeros((0, 3, 3)), wp.mat33),
            block_sum=upload(sums.reshape(-1, 3, 3) if size == 3 else np.zeros((0, 3, 3)), wp.mat33),
            inverse_diagonal=upload(np.c_[1.0 / diagonal, np.zeros(count)], wp.vec4),
        )
        coarse = coarse_level(matrix, size)
        self._coarse = direct(coarse.matrix, part[coarse.seeds]) if len(coarse.seeds) else None
        self._restriction, self._prolongation = DeviceMatrix(coarse.prolongation.T), DeviceMatrix(coarse.prolongation)
        self._coarse_load, self._correction = (wp.zeros(len(coarse.seeds), wp.vec4) for _ in range(2))
        self._krylov = assemble(
            kernels.Krylov,
            **zeros(count, wp.vec4, "residual", "solved", "direction", "product"),
            progress=self._loop.progress,
        )

    def solve(self, right: wp.array, solution: wp.array) -> None:
        components, matrix, krylov = self._components, self._matrix, self._krylov

        def precondition() -> None:
            if self._coarse:
                self._restriction.multiply(krylov.residual, self._coarse_load)
                self._coarse.solve(self._coarse_load, self._correction)
            components.per_chunk(kernels.precondition, matrix, self._prolongation.rows, self._correction, krylov)

        def step() -> None:
            components.per_chunk(kernels.turn, krylov)
            components.per_chunk(kernels.multiply, matrix, krylov)
            components.per_chunk(kernels.descend, krylov, solution)
            precondition()

        launch(kernels.begin, components.node_count, [right, krylov, solution])
        precondition()
        self._loop.run(step)
