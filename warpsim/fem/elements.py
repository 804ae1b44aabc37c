"""The local step on the device."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints
from warpsim.device import upload
from warpsim.fem.operators import inverse_rest_edges
from warpsim.kernels import elasticity as kernels
from warpsim.kernels.lanes import LANES, lane_threads, padded_count


class Elements:
    def __init__(self, nodes: Floats, tets: Ints, coefficients: Floats, rest_volume: Floats) -> None:
        """`coefficients` are a, b, c, d, p and q of kernels.elasticity."""
        self._count = len(tets)
        self._threads, room = lane_threads(self._count), padded_count(self._count)
        self._tets = upload(tets, wp.vec4i)
        rows = np.zeros((room, kernels.MODEL_ROWS))
        rows[: self._count, :9] = inverse_rest_edges(nodes, tets).reshape(-1, 9)
        rows[: self._count, 9:] = coefficients
        self._model = upload(rows.reshape(-1, LANES, kernels.MODEL_ROWS).mT.ravel(), float)
        self._work = wp.zeros(room * kernels.WORK_ROWS, float)
        self._rest_volume = upload(rest_volume, float)
        self.strain = wp.zeros(room * kernels.STRAIN_ROWS, float)

    def add_gradient(self, position: wp.array, gradient: wp.array, viscous: bool = True) -> None:
        """The fourth components of `gradient` gain the energy."""
        model, strain, work = self._model, self.strain, self._work
        self._gather(position)
        wp.launch(kernels.evaluate_blocks, self._threads, [model, strain, float(viscous), work])
        wp.launch(
            kernels.scatter_gradient, self._count, [self._tets, model, strain, float(viscous), position, work, gradient]
        )

    def remember_strain(self, position: wp.array, blend: float) -> None:
        self._gather(position)
        wp.launch(kernels.remember_strain, self._threads, [self._model, self._work, blend, self.strain])

    def energy(self, position: wp.array) -> float:
        gradient = wp.zeros_like(position)
        self.add_gradient(position, gradient, viscous=False)
        return float(gradient.numpy()[:, 3].sum(dtype=float))

    def volume(self, position: wp.array) -> float:
        volumes = wp.zeros(self._count, float)
        self._gather(position)
        wp.launch(kernels.measure_volumes, self._count, [self._model, self._rest_volume, self._work, volumes])
        return float(volumes.numpy().sum(dtype=float))

    def strain_norms(self) -> Floats:
        """|C - I| / 2 of each element."""
        c = self.strain.numpy().reshape(-1, kernels.STRAIN_ROWS, LANES).mT.reshape(-1, kernels.STRAIN_ROWS)
        c = c[: self._count, 6:]
        return 0.5 * np.sqrt(np.square(c[:, :3] - 1.0).sum(axis=1) + 2.0 * np.square(c[:, 3:]).sum(axis=1))

    def _gather(self, position: wp.array) -> None:
        wp.launch(kernels.gather_edges, self._count, [self._tets, position, self._work])
