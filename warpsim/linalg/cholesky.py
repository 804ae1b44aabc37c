"""The prefactored solve, as a CPU kernel."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.device import assemble, upload
from warpsim.kernels import cholesky
from warpsim.kernels.cholesky import PANEL
from warpsim.linalg.factor import HostFactor

# Entries of L this far below their row's diagonal change nothing in float32, and would breed slow subnormal numbers.
NEGLIGIBLE = 1e-9


class Cholesky:
    """On the CPU the solve is part of the step's graph. From a GPU it is a hop to the CPU and back."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.capturable = wp.get_device().is_cpu
        lower, order = HostFactor(matrix).lower()
        size = len(order)
        padded = -(-size // PANEL) * PANEL
        entries = sparse.coo_array(sparse.block_diag([lower, sparse.eye_array(padded - size)]))
        row, column, value = entries.row, entries.col, entries.data

        own = row // PANEL == column // PANEL
        blocks = np.zeros((padded // PANEL, PANEL, PANEL))
        blocks[row[own] // PANEL, row[own] % PANEL, column[own] % PANEL] = value[own]
        below = ~own & (np.abs(value) > NEGLIGIBLE * np.abs(entries.diagonal())[row])
        panels = sparse.csr_array((value[below], (column[below], row[below])), shape=entries.shape).tobsr((PANEL, 1))
        panels.sort_indices()
        with wp.ScopedDevice("cpu"):
            self._factor = assemble(
                cholesky.Factor,
                order=upload(order, int),
                inverse_diagonal=upload(np.linalg.inv(blocks), wp.mat44),
                start=upload(panels.indptr, int),
                row=upload(panels.indices, int),
                value=upload(panels.data[:, :, 0], wp.vec4),
            )
            self._work = wp.zeros(padded, wp.vec4)
            self._staging = wp.zeros(0 if self.capturable else size, wp.vec4)

    def solve(self, right: wp.array, solution: wp.array) -> None:
        if self.capturable:
            wp.launch(cholesky.substitute, 1, [self._factor, right, self._work, solution], device="cpu")
            return
        wp.copy(self._staging, right)
        wp.synchronize_device(right.device)
        wp.launch(cholesky.substitute, 1, [self._factor, self._staging, self._work, self._staging], device="cpu")
        wp.copy(solution, self._staging)
