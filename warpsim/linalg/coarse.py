"""The coarse level of a two-level Schwarz preconditioner, by smoothed aggregation (Vanek, Mandel and Brezina)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from warpsim.arrays import Ints
from warpsim.cache import cached


@dataclass(frozen=True)
class CoarseLevel:
    prolongation: sparse.csr_array  # P, nodes by aggregates; it acts on each axis alike
    matrix: sparse.csr_array  # P^T A P
    seeds: Ints  # a node of each aggregate, in order


@cached
def coarse_level(matrix: sparse.csr_array, axes: int) -> CoarseLevel:
    """`axes` is the rows for each node."""
    scalar = sparse.csr_array(sum((matrix[k::axes, k::axes] for k in range(1, axes)), matrix[::axes, ::axes]))
    aggregate, seeds = _aggregates(scalar)
    members = np.flatnonzero(aggregate >= 0)
    plain = sparse.csr_array((np.ones(len(members)), (members, aggregate[members])), (len(aggregate), len(seeds)))
    jacobi = sparse.diags_array(1.0 / scalar.diagonal()) @ scalar
    radius = np.asarray(abs(jacobi) @ np.ones(len(aggregate))).max()  # by Gershgorin
    smoothed = sparse.csr_array(plain - (4.0 / 3.0) / radius * (jacobi @ plain))
    whole = sparse.csr_array(sparse.kron(smoothed, sparse.eye_array(axes)))
    return CoarseLevel(smoothed, sparse.csr_array(whole.T @ (matrix @ whole)), seeds)


def _aggregates(graph: sparse.csr_array) -> tuple[Ints, Ints]:
    """Nodes in turn take their neighbours, if all are free. The rest join a neighbour; a held node has none."""
    aggregate, seeds = np.full(graph.shape[0], -1), list[int]()
    stars = np.split(graph.indices, graph.indptr[1:-1])
    for node, star in enumerate(stars):
        if len(star) > 1 and aggregate[star].max() < 0:
            aggregate[star] = len(seeds)
            seeds.append(node)
    return np.where(
        aggregate < 0, np.maximum.reduceat(aggregate[graph.indices], graph.indptr[:-1]), aggregate
    ), np.array(seeds, np.int64)
