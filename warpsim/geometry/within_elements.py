"""Places within a mesh's elements: the cell that carries a point of the surface, and the part that a shape selects."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats
from warpsim.geometry.cells import trilinear
from warpsim.geometry.moments import monomials
from warpsim.geometry.volume import Embedding, Hexahedra, Volume

NEAR_CELLS = 12
BEHIND = 1e-3  # how much a cell gains by having its material behind the surface, against lying off the point
# A lattice rule: points in the unit cube that are spread evenly through it, and along each axis
_SPREAD = (np.outer(np.arange(127), [1, 24, 68]) % 127 + 0.5) / 127
BATCH = 5000  # elements whose points are held at once


def embed_on_surface(points: Floats, inward: Floats, nodes: Floats, cells: Hexahedra) -> Embedding:
    """Two sides of a slit have their own copies of a cell, so `inward` says on which side each point's material is."""
    edges, middles = cells.edges(nodes), nodes[cells.corners].mean(axis=1)
    count, inverse = min(NEAR_CELLS, len(middles)), np.linalg.inv(edges)
    near = np.reshape(KDTree(middles).query(points, count)[1], (len(points), count))
    local = (points[:, None] - middles[near]) @ inverse
    behind = np.einsum("pki,ij,pj->pk", cells.mean[near, :3] - local, edges, inward) / np.linalg.norm(edges)
    best = np.arange(len(points)), (np.abs(local).max(axis=2).clip(0.5) - BEHIND * behind).argmin(axis=1)
    return Embedding(cells.corners[near[best]], trilinear(local[best] + 0.5))


def selected_shares(volume: Volume, contains: Callable[[Floats], Flags]) -> tuple[Floats, Floats | None]:
    """Of each tetrahedron's material, or that of its cell. For cells also the `mean` moments of what is selected."""
    nodes, cells = volume.nodes, volume.cells
    if not cells:
        weights = np.diff(np.sort(_SPREAD, axis=1), axis=1, prepend=0.0, append=1.0)
        batches = np.array_split(volume.tets, 1 + len(volume.tets) // BATCH)
        inside = np.concatenate([contains((weights @ nodes[tets]).reshape(-1, 3)) for tets in batches])
        return inside.reshape(-1, len(_SPREAD)).mean(axis=1), None
    shares, moments = np.zeros(len(cells.corners)), cells.mean.copy()
    for batch in np.array_split(np.arange(len(shares)), 1 + len(shares) // BATCH):
        sides = np.sqrt(12.0 * np.einsum("cii->ci", cells.covariance[batch, :3, :3]))  # of a box like its material
        local = cells.mean[batch, None, :3] + sides[:, None] * (_SPREAD - 0.5)
        points = nodes[cells.corners[batch]].mean(axis=1, keepdims=True) + local @ cells.edges(nodes)
        inside = contains(points.reshape(-1, 3)).reshape(len(batch), -1)
        shares[batch], values = inside.mean(axis=1), monomials(local.reshape(-1, 3)).reshape(len(batch), -1, 6)
        moments[batch] += np.einsum("cp,cpa->ca", inside / inside.sum(axis=1, keepdims=True).clip(1), values)
        moments[batch] -= values.mean(axis=1)
    return shares[cells.of_tet], moments
