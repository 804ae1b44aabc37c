"""A body's stress, and the nodes that fit given vertices, on the host."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from warpsim.arrays import Floats, Ints
from warpsim.fem.stress import StressField
from warpsim.geometry.graphs import adjacency, ring_links
from warpsim.linalg.factor import HostFactor
from warpsim.methods.projective.body import TetBody
from warpsim.methods.projective.operators import gradient_stencils

SMOOTHNESS = 1e-7  # of nodes that the vertices leave open, against the fit of those
TAUTNESS = 1e-4  # their first differences against their second, which alone would leave a flat mesh free


class FleshReader:
    def __init__(self, flesh: TetBody, stiffness: float) -> None:
        """`stiffness` is the share of its own that the body is stepped with."""
        self._flesh, self._volume, self._stiffness = flesh, flesh.volume, stiffness

    @cached_property
    def field(self) -> StressField:
        flesh, enhanced = self._flesh, self._flesh.body.settings.elements == "enhanced"
        return StressField(self._volume, flesh.materials, flesh.weight, self._stiffness * flesh.soft, enhanced)

    def stress(self, nodes: Floats, plastic: Floats | None, sag: Floats | None) -> Floats:
        """As `StressField.stress`, but `sag` is in the axes of the body's original."""
        return self.field.stress(nodes, plastic, None if sag is None else sag @ self._flesh.body.turn_from_original.T)

    @cached_property
    def _fitting(self) -> tuple[sparse.csr_array, HostFactor]:
        nodes = self._volume.nodes
        shown = self._volume.visible.matrix(len(nodes))
        node, other = sparse.coo_array(adjacency(len(nodes), ring_links(self._volume.tets))).coords
        edges, arms = _differences(other, node, len(nodes)), nodes[other] - nodes[node]
        counts, neighbours, weights = gradient_stencils(nodes, self._volume.tets)
        centres = np.repeat(np.arange(len(nodes)), counts)
        spans = _differences(neighbours, centres, len(nodes))
        bending = edges  # each edge, less what the gradient at its first node makes of it
        for axis in range(3):
            gradient = sparse.csr_array((weights[:, axis], (centres, np.arange(len(centres))))) @ spans
            bending = bending - sparse.diags_array(arms[:, axis]) @ gradient[node]
        roughness = bending.T @ bending + TAUTNESS * (edges.T @ edges + 1e-6 * sparse.eye_array(len(nodes)))
        smoothing = SMOOTHNESS * max(shown.shape[0] / len(nodes), 1.0) * roughness
        return shown, HostFactor(sparse.csr_array(shown.T @ shown + smoothing))

    def fitted(self, nodes: Floats, old: Floats, wanted: Floats) -> Floats:
        """The smoothest change to values at the nodes that gives these at the vertices, and is affine if it can be."""
        shown, factor = self._fitting
        places = np.c_[nodes - nodes.mean(axis=0), np.ones(len(nodes))]
        new = old + places @ np.linalg.lstsq(shown @ places, wanted - shown @ old, rcond=None)[0]
        return np.array(new + factor.solve(shown.T @ (wanted - shown @ new)))

    def fitting_operator(self) -> LinearOperator:
        """`fitted` at rest and from zero, which is linear, with its transpose."""
        (shown, factor), nodes = self._fitting, self._volume.nodes
        places = np.c_[nodes - nodes.mean(axis=0), np.ones(len(nodes))]
        affine = np.linalg.pinv(shown @ places)

        def forward(wanted: Floats) -> Floats:
            return self.fitted(nodes, np.zeros_like(nodes), wanted)

        def transposed(values: Floats) -> Floats:
            smooth = shown @ factor.solve(values)
            return np.array(smooth + affine.T @ (places.T @ (values - shown.T @ smooth)))

        return LinearOperator(shown.shape[::-1], forward, transposed, forward, float, transposed)

    def fitted_velocities(self, nodes: Floats, old: Floats, wanted: Floats) -> Floats:
        """Nodal velocities that give these at the vertices. The fit starts from the old ones if those are nearer than
        rest is, so that a small change keeps the motion inside the body.
        """
        is_nearer = np.linalg.norm(wanted - self._fitting[0] @ old) < 0.5 * np.linalg.norm(wanted)
        return self.fitted(nodes, old * is_nearer, wanted)


def _differences(ends: Ints, starts: Ints, count: int) -> sparse.csr_array:
    signs, first = np.tile([1.0, -1.0], len(ends)), 2 * np.arange(len(ends) + 1)
    return sparse.csr_array((signs, np.c_[ends, starts].ravel(), first), (len(ends), count))
