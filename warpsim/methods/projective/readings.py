"""A body's stress, and the nodes that fit given vertices, on the host."""

from functools import cached_property

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, totals
from warpsim.assets.posing import nearest_turns
from warpsim.fem.elasticity import OWN_BULK, Elasticity
from warpsim.geometry.graphs import adjacency, ring_links
from warpsim.linalg.factor import HostFactor
from warpsim.methods.projective.body import TetBody

SMOOTHNESS = 1e-7  # of nodes that the vertices leave open, against the fit of those


class FleshReader:
    def __init__(self, flesh: TetBody, stiffness: float) -> None:
        """`stiffness` is the share of its own that the body is stepped with."""
        self._flesh, self._volume, self._stiffness = flesh, flesh.volume, stiffness

    @cached_property
    def _elements(self) -> tuple[Elasticity, Floats, sparse.csr_array]:
        """With the coefficients of kernels.fem.material per volume, and the averages at the visible vertices."""
        flesh, volume = self._flesh, self._volume
        elements = Elasticity.of(volume.nodes, volume.tets, volume.cells, flesh.weight, 0.0 * flesh.weight, False)
        element = volume.cells.of_tet if volume.cells else np.arange(len(volume.tets))
        each = self._stiffness * flesh.materials.energy_coefficients(np.inf if volume.cells else OWN_BULK)
        coefficients = np.array([totals(element, flesh.weight * flesh.soft * own) for own in each.T]) / elements.mu
        count, corners = elements.corners.shape
        places = elements.corners.ravel(), np.repeat(np.arange(count), corners)
        around = sparse.csr_array((np.repeat(elements.mu, corners), places), (len(volume.nodes), count))
        at_nodes = sparse.diags_array(1.0 / around.sum(axis=1).clip(1e-300)) @ around
        return (
            elements,
            coefficients[:, :, None, None],
            sparse.csr_array(volume.visible.matrix(len(volume.nodes)) @ at_nodes),
        )

    def stress(self, nodes: Floats) -> Floats:
        """Von Mises's measure of Cauchy's elastic stress, which no pressure changes."""
        elements, (a, b, _, d), at_vertices = self._elements
        f = nodes[elements.corners].mT @ elements.gradients
        turn = nearest_turns(f)
        stretch = np.einsum("eij,eij->e", turn, f)[:, None, None] - 3.0
        cauchy = (
            (2.0 * a * (f - turn) + (b * stretch + d) * turn)
            @ f.mT
            / np.abs(np.linalg.det(f)).clip(1e-3)[:, None, None]
        )
        cauchy = (at_vertices @ cauchy.reshape(-1, 9)).reshape(-1, 3, 3)
        return np.sqrt(1.5) * np.linalg.norm(
            cauchy - np.einsum("vii->v", cauchy)[:, None, None] * np.eye(3) / 3.0, axis=(1, 2)
        )

    @cached_property
    def _fitting(self) -> tuple[sparse.csr_array, HostFactor]:
        count = len(self._volume.nodes)
        shown, links = self._volume.visible.matrix(count), adjacency(count, ring_links(self._volume.tets)).astype(float)
        smoothing = (
            SMOOTHNESS * max(shown.shape[0] / count, 1.0) * (sparse.diags_array(links.sum(axis=1) + 1e-6) - links)
        )
        return shown, HostFactor(sparse.csr_array(shown.T @ shown + smoothing))

    def fitted(self, nodes: Floats, old: Floats, wanted: Floats) -> Floats:
        """The least change to values at the nodes that gives these at the vertices, and is affine if it can be."""
        shown, factor = self._fitting
        places = np.c_[nodes - nodes.mean(axis=0), np.ones(len(nodes))]
        new = old + places @ np.linalg.lstsq(shown @ places, wanted - shown @ old, rcond=None)[0]
        return np.array(new + factor.solve(shown.T @ (wanted - shown @ new)))
