"""A spring from one visible vertex to the mouse."""

from typing import Any

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats
from warpsim.kernels import lattice
from warpsim.methods.lattice.drive import Drive, Riders

FIRMNESS = 5.0  # over the flesh's own response within a step


class Grab:
    """Its arrays have room for any vertex, so that the recorded step never changes."""

    def __init__(self, drive: Drive, diagonal: Floats) -> None:
        self._drive, self._diagonal = drive, diagonal
        self._room = int(np.diff(drive.visible.indptr).max())
        placeholder = sparse.csr_array((np.ones(self._room), np.arange(self._room), [0, self._room]), (1, drive.count))
        self._rider = Riders(drive, np.zeros(1, np.int64), placeholder, np.ones(1), np.array([drive.is_raw.any()]))
        self._stiffness, self.target, self._start = wp.zeros(1, float), wp.zeros(1, wp.vec3d), wp.zeros(1, wp.vec3d)

    def hold(self, vertex: int, point: Floats) -> None:
        row = self._drive.visible[[vertex]].sorted_indices()
        for matrix, amount in ((self._rider.values, 1.0), (self._rider.matrix, self._drive.amount[vertex])):
            matrix.rows.column.assign(np.resize(row.indices, self._room).astype(np.int32))
            matrix.rows.value.assign(np.pad(amount * row.data, (0, self._room - row.nnz)).astype(np.float32))
        self._rider.vertices.fill_(int(vertex))
        self._rider.raw.fill_(int(self._drive.is_raw[vertex]))
        self._stiffness.fill_(FIRMNESS * float(row.data @ self._diagonal[row.indices] / row.data.sum()))
        self.target.assign(np.array([point], float))

    def release(self) -> None:
        self._stiffness.zero_()

    def begin(self) -> None:
        self._rider.place(self._start)

    def add_gradient(self, iterate: Any) -> None:
        wp.launch(lattice.add_grab, 1, [self._rider.matrix.rows, self._stiffness, self.target, self._start, iterate])
