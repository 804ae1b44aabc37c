"""The tetrahedra that stand for an object, and the points that they carry."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints
from warpsim.geometry.proxy import Proxy

OUTSIDE = 0.25  # the negative weight past which a point is not on a tetrahedron


@dataclass(frozen=True)
class Embedding:
    """Points as weighted sums of a few nodes."""

    nodes: Ints
    weights: Floats

    def of(self, values: Floats) -> Floats:
        return np.einsum("pk,pkd->pd", self.weights, values[self.nodes])

    def matrix(self, node_count: int) -> sparse.csr_array:
        rows = np.repeat(np.arange(len(self)), self.nodes.shape[1])
        matrix = sparse.csr_array((self.weights.ravel(), (rows, self.nodes.ravel())), shape=(len(self), node_count))
        matrix.eliminate_zeros()
        return matrix

    def widened(self, width: int) -> "Embedding":
        more = (0, 0), (0, width - self.nodes.shape[1])
        return Embedding(np.pad(self.nodes, more, "edge"), np.pad(self.weights, more))

    def followed_by(self, other: "Embedding") -> "Embedding":
        return Embedding(np.concatenate([self.nodes, other.nodes]), np.concatenate([self.weights, other.weights]))

    def __getitem__(self, which: np.ndarray) -> "Embedding":
        return Embedding(self.nodes[which], self.weights[which])

    def __len__(self) -> int:
        return len(self.nodes)


@dataclass(frozen=True)
class Hexahedra:
    """The cells of a lattice, all of one shape, and where the material is in each.

    With x, y, z from -1/2 to 1/2 in a cell, the moments are those of x, y, z, yz, zx and xy over its material.
    """

    corners: Ints  # corner k is at the bits of k, x highest
    of_tet: Ints
    mean: Floats
    covariance: Floats

    def edges(self, nodes: Floats) -> Floats:
        """[axis of the cell, axis of the world]."""
        return np.array(nodes[self.corners[0, [4, 2, 1]]] - nodes[self.corners[0, 0]])


@dataclass(frozen=True)
class Volume:
    nodes: Floats
    tets: Ints
    fill: Floats  # the share of each tetrahedron that is material, for its stiffness
    corner_volume: Floats  # (t, 4): the material lumped at each corner, for its mass
    regions: Ints
    visible: Embedding  # the asset's own vertices
    proxy: Proxy
    touching: Embedding  # the proxy's points
    spacing: float  # a typical edge length
    cells: Hexahedra | None = None  # which give the elasticity, if there are any

    def by_cells(self, values: Floats) -> Floats:
        """Values of the tetrahedra, averaged over each cell, so that a cut by them splits none."""
        if not self.cells:
            return values
        order = np.argsort(self.cells.of_tet, kind="stable")
        return values[order].reshape(len(self.cells.corners), 6, *values.shape[1:]).mean(axis=1)[self.cells.of_tet]


def tet_volumes(nodes: Floats, tets: Ints) -> Floats:
    edges = nodes[tets[:, 1:]] - nodes[tets[:, :1]]
    return np.einsum("ij,ij->i", edges[:, 0], np.cross(edges[:, 1], edges[:, 2])) / 6.0


def barycentric(points: Floats, corners: Floats) -> Floats:
    """Weights of (..., 3) points in (..., 4, 3) tetrahedra; outside, some are negative."""
    edges = (corners[..., 1:, :] - corners[..., :1, :]).mT
    rest = np.linalg.solve(edges, (points - corners[..., 0, :])[..., None])[..., 0]
    return np.concatenate([1.0 - rest.sum(axis=-1, keepdims=True), rest], axis=-1)


def embed_nearest(points: Floats, nodes: Floats, tets: Ints) -> Embedding:
    """Each point in the nearby tetrahedron that it is least outside of."""
    if not len(points):
        return Embedding(np.zeros((0, 4), np.int64), np.zeros((0, 4)))
    near = KDTree(nodes[tets].mean(axis=1)).query(points, k=min(16, len(tets)))[1]
    candidates = tets[np.reshape(near, (len(points), -1))]
    weights = barycentric(points[:, None], nodes[candidates])
    best = np.arange(len(points)), weights.min(axis=2).argmax(axis=1)
    return Embedding(candidates[best], weights[best])


def embed_at_nodes(nodes: Ints) -> Embedding:
    return Embedding(np.repeat(nodes[:, None], 4, axis=1), np.tile([1.0, 0.0, 0.0, 0.0], (len(nodes), 1)))
