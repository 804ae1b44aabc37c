"""A spring from one visible vertex to the mouse."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats
from warpsim.forces.grab import Release
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.lattice import lattice_step
from warpsim.methods.lattice.skinned import Riders, SkinnedLattice

FIRMNESS = 5.0  # over the flesh's own response within a step


class VertexSpring:
    """The spring of a grab. Its arrays are long enough for any vertex, so that the recorded step never changes."""

    def __init__(self, lattice: SkinnedLattice, diagonal: Floats, goal: wp.array) -> None:
        self._lattice, self._diagonal = lattice, diagonal
        self._capacity = int(np.diff(lattice.visible.indptr).max())
        placeholder = sparse.csr_array(
            (np.ones(self._capacity), np.arange(self._capacity), [0, self._capacity]), (1, lattice.count)
        )
        self._rider = Riders(lattice, np.zeros(1, np.int64), placeholder, np.ones(1), np.array([lattice.is_raw.any()]))
        self._stiffness, self._goal, self._start = wp.zeros(1, float), goal, wp.zeros(1, wp.vec3d)

    def hold(self, vertex: int) -> Release:
        row = self._lattice.visible[[vertex]].sorted_indices()
        for matrix, amount in ((self._rider.values, 1.0), (self._rider.matrix, self._lattice.amount[vertex])):
            matrix.rows.column.assign(np.resize(row.indices, self._capacity).astype(np.int32))
            matrix.rows.value.assign(np.pad(amount * row.data, (0, self._capacity - row.nnz)).astype(np.float32))
        self._rider.vertices.fill_(int(vertex))
        self._rider.raw.fill_(int(self._lattice.is_raw[vertex]))
        self._stiffness.fill_(FIRMNESS * float(row.data @ self._diagonal[row.indices] / row.data.sum()))
        return self._stiffness.zero_

    def begin(self) -> None:
        self._rider.place(self._start)

    def add_gradient(self, iterate: Iterate) -> None:
        launch(lattice_step.add_grab, 1, [self._rider.matrix.rows, self._stiffness, self._goal, self._start, iterate])
