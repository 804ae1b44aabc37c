"""The true elastic energy, evaluated on the fine tetrahedra in every iteration (Capell et al., Eq. 12)."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import offsets
from warpsim.fem.elasticity import Elasticity
from warpsim.fem.elements import Elements, ElementTable
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.lattice import lattice_extras
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.lattice.character import Character
from warpsim.methods.lattice.matrices import FleshMatrices
from warpsim.methods.lattice.skinned import SkinnedLattice
from warpsim.methods.lattice.space import Space
from warpsim.runtime.device import upload


class Nonlinear:
    def __init__(self, characters: list[Character], fleshes: list[FleshMatrices], lattice: SkinnedLattice) -> None:
        self._lattice, spaces = lattice, [character.space for character in characters]
        settings, first = (
            [character.body.settings.lattice for character in characters],
            offsets([len(s.nodes) for s in spaces]),
        )
        chosen = [index for index, keys in enumerate(settings) if keys.elasticity == "nonlinear"]
        tables = [(_table(spaces[index], fleshes[index]), int(first[index])) for index in chosen]
        self._elements = Elements(tables, np.zeros(first[-1], np.int64), wp.ones(1, int))
        basis = sparse.csr_array(sparse.block_diag([space.basis for space in spaces]))
        layered = np.array([not keys.raw for keys in settings])[lattice.character]
        self._basis, self._transposed = DeviceMatrix(basis), DeviceMatrix(basis.T)
        self._relief = DeviceMatrix(sparse.diags_array(1.0 * layered) @ basis.T) if layered.any() else None
        self._origin, self._skinned = upload(lattice.first[lattice.character], int), wp.zeros(lattice.count, wp.vec4)
        self._start, self._position, self._gradient = (wp.zeros(basis.shape[0], wp.vec4) for _ in range(3))

    def begin(self) -> None:
        """Layered, the skinned pose is to be at rest, so its own elastic force is taken off."""
        functions = self._lattice.functions
        launch(lattice_extras.local_coefficients, self._lattice.count, [functions, self._origin, self._skinned])
        self._basis.multiply(self._skinned, self._start)
        if self._relief:
            self._evaluate(self._start)
            self._relief.multiply(self._gradient, functions.residual, keep=1.0, scale=-1.0)
        self._basis.multiply(functions.offset, self._start, keep=1.0)

    def add_gradient(self, iterate: Iterate) -> None:
        wp.copy(self._position, self._start)
        self._basis.multiply(iterate.delta, self._position, keep=1.0)
        self._evaluate(self._position)
        arguments = [self._transposed.rows, self._gradient, self._lattice.functions, iterate.gradient]
        launch(lattice_extras.gather_gradient, self._lattice.count, arguments)

    def _evaluate(self, position: wp.array) -> None:
        self._gradient.zero_()
        self._elements.add_gradient(position, self._gradient, viscous=False, everywhere=True)


def _table(space: Space, flesh: FleshMatrices) -> ElementTable:
    mu, lam = (space.volume * modulus for modulus in flesh.materials.lame())
    coefficients = np.c_[space.volume[:, None] * flesh.materials.energy_coefficients(), np.zeros((len(mu), 2))]
    return ElementTable.of(Elasticity.of(space.nodes, space.tets, None, mu, lam, False), coefficients, 0.0 * mu)
