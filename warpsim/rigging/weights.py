"""Skin weights by diffusion through the body, so that they never jump a gap."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from warpsim.arrays import Floats, Ints, unit
from warpsim.fem.operators import laplacian, lumped
from warpsim.geometry.graphs import adjacency, components, ring_links
from warpsim.geometry.segments import distance_to_segments
from warpsim.geometry.volume import Embedding, Volume, tet_volumes
from warpsim.linalg.factor import HostFactor

SPREAD = 0.02  # how freely weights spread from the surface, against how well they fit it
GRIP = 4.0  # how firmly a node takes its nearest bone's heat; more makes joints sharper


def automatic_weights(volume: Volume, joints: Floats, parents: Ints) -> Floats:
    """(nodes, joints). A joint owns the bones to its children; a last joint owns what lies beyond it."""
    nodes, children = volume.nodes, np.flatnonzero(parents >= 0)
    tips = np.setdiff1d(np.arange(len(joints)), parents)
    onward = unit(joints[tips] - joints[parents[tips]]) * (parents[tips, None] >= 0) * 1.5 * volume.spacing
    owner = np.r_[parents[children], tips]
    distances = distance_to_segments(nodes, joints[owner], np.r_[joints[children], joints[tips] + onward])

    # The nodes on a bone, and the nearest of each loose part, are sources; the others find theirs through the body.
    links = ring_links(volume.tets)
    component, nearest = components(len(nodes), links), distances.min(axis=1)
    least = np.full(component.max() + 1, np.inf)
    np.minimum.at(least, component, nearest)
    sources = np.flatnonzero(nearest <= least[component] + 0.75 * volume.spacing)
    graph = sparse.coo_array(adjacency(len(nodes), links))
    graph.data = np.linalg.norm(nodes[graph.row] - nodes[graph.col], axis=1)
    source = dijkstra(graph.tocsr(), indices=sources, min_only=True, return_predecessors=True)[2]
    # Of the bones about as near to its source as the nearest, a node takes the one nearest to itself.
    allowed = distances[source] <= nearest[source, None] + 2.0 * volume.spacing
    bone = np.where(allowed, distances, np.inf).argmin(axis=1)

    sizes = tet_volumes(nodes, volume.tets) * volume.fill
    reach = np.maximum(distances[np.arange(len(nodes)), bone], volume.spacing)
    grip = GRIP * lumped(len(nodes), volume.tets, np.repeat(sizes / 4.0, 4)) / reach**2
    factor = HostFactor(sparse.csr_array(laplacian(nodes, volume.tets, sizes) + sparse.diags_array(grip)))
    return factor.solve(grip[:, None] * np.eye(len(joints))[owner[bone]]).clip(0.0)


def spread_weights(points: Embedding, area: Floats, weights: sparse.csr_array, links: Ints, nodes: int) -> Floats:
    """The weights at points of the surface, carried smoothly to all nodes."""
    at_points = abs(points.matrix(nodes)).T @ sparse.diags_array(area + 1e-6 * area.mean())
    graph, fit = adjacency(nodes, links).astype(float), at_points.sum(axis=1)
    smoothing = SPREAD * fit[fit > 0].mean() * (sparse.diags_array(graph.sum(axis=1) + 1e-9) - graph)
    spread = HostFactor(sparse.csr_array(sparse.diags_array(fit) + smoothing)).solve((at_points @ weights).toarray())
    return (spread + 1e-12) / (spread + 1e-12).sum(axis=1, keepdims=True)
