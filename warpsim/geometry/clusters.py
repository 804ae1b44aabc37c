"""Cutting a graph into compact, connected clusters. Distances follow the links, so no cluster spans a gap."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from warpsim.arrays import Floats, Ints, best_by, sum_by, totals
from warpsim.geometry.graphs import components, distance_graph

ROUNDS = 10  # of Lloyd's iteration, which only evens the sizes out
BATCHES = 60  # past this many seeds they are added in batches, since each batch searches the whole graph


def cluster(points: Floats, weight: Floats, links: Ints, count: int) -> Ints:
    """Each point's cluster: `count` of them, or one for each connected piece if those are more."""
    graph, piece = distance_graph(points, links), components(len(points), links)
    seeds = _middles(points, weight, piece)
    while len(seeds) < min(count, len(points)):  # the furthest points come next, at most one from each cluster
        distance, _, source = dijkstra(graph, indices=seeds, min_only=True, return_predecessors=True)
        far = best_by(source, distance)
        far = far[np.argsort(-distance[far], kind="stable")][: min(1 + len(seeds) // BATCHES * 6, count - len(seeds))]
        seeds = np.r_[seeds, far[distance[far] > 0]]
    for _ in range(ROUNDS):  # Lloyd's
        source = dijkstra(graph, indices=seeds, min_only=True, return_predecessors=True)[2]
        label = np.searchsorted(np.sort(seeds), source)
        seeds = _middles(points, weight, label)
    return label


def _middles(points: Floats, weight: Floats, label: Ints) -> Ints:
    centres = sum_by(label, weight[:, None] * points, label.max() + 1) / totals(label, weight)[:, None]
    return best_by(label, -np.linalg.norm(points - centres[label], axis=1))
