"""Graphs given as (m, 2) arrays of node pairs."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from warpsim.arrays import Floats, Ints, distinct_rows


def adjacency(count: int, links: Ints) -> sparse.csr_array:
    """Symmetric, with ones."""
    both = np.concatenate([links, links[:, ::-1]])
    matrix = sparse.csr_array((np.ones(len(both), np.float32), (both[:, 0], both[:, 1])), shape=(count, count))
    matrix.data[:] = 1.0
    return matrix


def components(count: int, links: Ints) -> Ints:
    """The connected component of each node, numbered from 0."""
    matrix = sparse.csr_array((np.ones(len(links), bool), (links[:, 0], links[:, 1])), shape=(count, count))
    return csgraph.connected_components(matrix, directed=False)[1].astype(np.int64)


def ring_links(cells: Ints) -> Ints:
    """Each corner of a cell with the next: the three edges of a triangle, or a cycle through a tetrahedron."""
    return np.stack([cells, np.roll(cells, -1, axis=1)], axis=2).reshape(-1, 2)


def border_links(triangles: Ints) -> Ints:
    """The edges that only one triangle has."""
    links = np.sort(ring_links(triangles), axis=1)
    edge = distinct_rows(links)[1]
    return links[np.bincount(edge)[edge] == 1]


def sharing_pairs(rows: Ints) -> Ints:
    """Pairs of indices of equal rows: each with the next one like it."""
    kind = distinct_rows(rows)[1]
    order = np.argsort(kind, kind="stable")
    return np.c_[order[:-1], order[1:]][np.diff(kind[order]) == 0]


def distance_graph(points: Floats, links: Ints) -> sparse.csr_array:
    """Symmetric, with the lengths of the links."""
    graph = sparse.coo_array(adjacency(len(points), links))
    graph.data = np.linalg.norm(points[graph.row] - points[graph.col], axis=1) + 1e-12 * np.ptp(points)
    return sparse.csr_array(graph)
