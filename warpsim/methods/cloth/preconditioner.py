"""The matrices that L-BFGS starts from. A Laplacian resists folding as it does stretching, so the answer of a plate
along the normals is added to its own:    (M / h^2 + L)^-1 + n (M / h^2 + B + TENSION L)^-1 n^T
"""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints
from warpsim.kernels.cloth import sheets as kernels
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.linalg.choice import scalar_solver
from warpsim.linalg.matrix import held_apart
from warpsim.methods.cloth.shell import Shell
from warpsim.runtime.device import upload

# A usual strain; and how much n is shortened where the faces round a node spread. Both are the quickest found.
TENSION, CREASING = 0.003, 10.0
BRACING = 3.0, 300.0  # an attachment's spring, in a node's stiffness and in its inertia


class ClothPreconditioner:
    def __init__(
        self, shells: list[Shell], inertia: Floats, free: Flags, part: Ints, awake: wp.array, linear: str | None
    ) -> None:
        stretching = sparse.csr_array(sparse.block_diag([shell.stretching for shell in shells]))
        folding = sparse.csr_array(sparse.block_diag([shell.bending for shell in shells]))
        self.stiffness = stretching.diagonal() + folding.diagonal()
        scaling = sparse.diags_array(np.sqrt(np.concatenate([_stiffening(shell) for shell in shells])))
        self._matrices = scaling @ stretching @ scaling, folding + TENSION * stretching
        self._inertia, self._free, self._solver_keys = inertia, free, (part, awake, linear)
        self._factor(inertia)
        self._hardness = upload(CREASING * stretching.diagonal() / (inertia + folding.diagonal()), float)
        self._sums, self._pushes, self._lifts = (wp.zeros(len(part), wp.vec4) for _ in range(3))
        self._normals = wp.zeros(len(part), wp.vec3)

    def _factor(self, diagonal: Floats) -> None:
        self._in_plane, self._out_of_plane = (
            scalar_solver(held_apart(sparse.csr_array(matrix), diagonal, self._free), *self._solver_keys)
            for matrix in self._matrices
        )

    def brace(self, nodes: Ints) -> Floats:
        springs = bracing_springs(self.stiffness[nodes], self._inertia[nodes])
        self._factor(self._inertia + np.bincount(nodes, springs, len(self._inertia)))
        return springs

    def find_normals(self, panels: wp.array, iterate: Iterate) -> None:
        launch(kernels.add_normals, len(panels), [panels, iterate.start, iterate.delta, self._sums])
        launch(kernels.scale_normals, len(self._normals), [self._hardness, self._sums, self._normals])

    def solve(self, force: wp.array, move: wp.array) -> None:
        launch(kernels.take_normal, len(move), [self._normals, force, self._pushes])
        self._in_plane.solve(force, move)
        self._out_of_plane.solve(self._pushes, self._lifts)
        launch(kernels.add_normal, len(move), [self._normals, self._lifts, move])


def bracing_springs(stiffness: Floats, inertia: Floats) -> Floats:
    return BRACING[0] * stiffness + BRACING[1] * inertia


def _stiffening(shell: Shell) -> Floats:
    """The factor on the Laplacian L by which it also covers the bending. It is the same at each node."""
    ratios = shell.bending.diagonal() / shell.stretching.diagonal()
    return np.full(len(ratios), 1.0 + ratios.mean())
