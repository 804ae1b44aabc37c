"""Bringing finer functions in where the strain is high, and dropping them where it is low again
(Capell et al., 4.6)."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import offsets
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.lattice import lattice_extras
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.methods.lattice.character import Character
from warpsim.methods.lattice.skinned import SkinnedLattice
from warpsim.runtime.device import upload

DROPPED = 0.5  # of the coarsening strain times an edge: the largest coefficient that may vanish in one step


class Adaptation:
    """A vertex's strain is the greatest among its edges. A finer function looks at the vertices it lies between."""

    def __init__(self, characters: list[Character], lattice: SkinnedLattice) -> None:
        self._lattice = lattice
        first_node, first_vertex = offsets([len(character.space.nodes) for character in characters]), 0
        ends, lengths, parents, thresholds = [], [], [], []
        for prepared, first in zip(characters, first_node, strict=False):
            space, settings = prepared.space, prepared.body.settings.lattice
            coarsen = settings.refine / 2.0 if settings.coarsen is None else settings.coarsen
            blocks, largest = [sparse.csr_array((space.coarse, 0))], [np.zeros(space.coarse)]
            for cells, averaging in zip(space.levels[: settings.levels], space.averagings, strict=False):
                edges = cells.edges()
                length = np.linalg.norm(cells.nodes[edges[:, 0]] - cells.nodes[edges[:, 1]], axis=1)
                ends.append(np.c_[edges + first, edges + first_vertex])
                lengths.append(np.maximum(length, np.median(length) / 2.0))
                first_vertex += len(cells.nodes)
                blocks.append(averaging[len(cells.nodes) :])
                largest.append(np.full(blocks[-1].shape[0], DROPPED * coarsen * np.median(length)))
            parents.append(sparse.csr_array(sparse.block_diag(blocks))[space.node])
            thresholds += [(settings.refine, coarsen, size) for size in np.concatenate(largest)[space.node]]
        self._basis = DeviceMatrix(sparse.block_diag([character.space.basis for character in characters]))
        self._parents, self._thresholds = DeviceMatrix(sparse.block_diag(parents)), upload(thresholds, wp.vec3)
        self._edges = upload(np.concatenate(ends), wp.vec4i), upload(np.concatenate(lengths), float)
        self._nodal, self._strain = wp.zeros(self._basis.height, wp.vec4), wp.zeros(first_vertex, float)

    def adapt(self, iterate: Iterate) -> None:
        functions = self._lattice.functions
        self._basis.multiply(functions.offset, self._nodal)
        self._strain.zero_()
        launch(lattice_extras.measure_edges, len(self._edges[0]), [*self._edges, self._nodal, self._strain])
        arguments = [self._parents.rows, self._strain, self._thresholds, functions, iterate]
        launch(lattice_extras.adapt, self._lattice.count, arguments)
