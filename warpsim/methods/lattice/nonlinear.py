"""The true elastic energy, evaluated on the fine tetrahedra in every iteration."""

from typing import Any

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import offsets
from warpsim.device import upload
from warpsim.fem.elements import Elements
from warpsim.kernels import lattice_extras
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.lattice.character import Character
from warpsim.methods.lattice.drive import Drive
from warpsim.methods.lattice.tissue import Tissue


class Nonlinear:
    def __init__(self, characters: list[Character], tissues: list[Tissue], drive: Drive) -> None:
        self._drive, spaces = drive, [own.space for own in characters]
        settings, first = [own.body.settings.lattice for own in characters], offsets([len(s.nodes) for s in spaces])
        chosen = [index for index, own in enumerate(settings) if own.elasticity == "nonlinear"]
        volume = np.concatenate([spaces[index].volume for index in chosen])
        coefficients = np.concatenate([tissues[index].materials.energy_coefficients() for index in chosen])
        self._elements = Elements(
            nodes=np.concatenate([space.nodes for space in spaces]),
            tets=np.concatenate([spaces[index].tets + first[index] for index in chosen]),
            coefficients=np.c_[volume[:, None] * coefficients, np.zeros((len(volume), 2))],
            rest_volume=volume,
        )
        basis = sparse.csr_array(sparse.block_diag([space.basis for space in spaces]))
        layered = np.array([not own.raw for own in settings])[drive.character]
        self._basis, self._transposed = DeviceMatrix(basis), DeviceMatrix(basis.T)
        self._relief = DeviceMatrix(sparse.diags_array(1.0 * layered) @ basis.T) if layered.any() else None
        self._origin, self._skinned = upload(drive.first[drive.character], int), wp.zeros(drive.count, wp.vec4)
        self._start, self._position, self._gradient = (wp.zeros(basis.shape[0], wp.vec4) for _ in range(3))

    def begin(self) -> None:
        """Layered, the skinned pose is to be at rest, so its own elastic force is taken off."""
        functions = self._drive.functions
        wp.launch(lattice_extras.local_coefficients, self._drive.count, [functions, self._origin, self._skinned])
        self._basis.multiply(self._skinned, self._start)
        if self._relief:
            self._evaluate(self._start)
            self._relief.multiply(self._gradient, functions.residual, keep=1.0, scale=-1.0)
        self._basis.multiply(functions.offset, self._start, keep=1.0)

    def add_gradient(self, iterate: Any) -> None:
        wp.copy(self._position, self._start)
        self._basis.multiply(iterate.delta, self._position, keep=1.0)
        self._evaluate(self._position)
        arguments = [self._transposed.rows, self._gradient, self._drive.functions, iterate.gradient]
        wp.launch(lattice_extras.gather_gradient, self._drive.count, arguments)

    def _evaluate(self, position: wp.array) -> None:
        self._gradient.zero_()
        self._elements.add_gradient(position, self._gradient, viscous=False)
