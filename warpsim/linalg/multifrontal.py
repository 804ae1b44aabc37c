"""Cholesky factorisation of a matrix of 3 x 3 blocks, in dense supernodes (Duff and Reid's multifrontal method)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from warpsim.arrays import Floats, Ints, coordinate_rows, offsets
from warpsim.kernels.core.supernodes import WIDTH
from warpsim.linalg.factor import nested_dissection

PADDING, FREE_BLOCKS = 1.15, 30  # zeros that a supernode may hold, since a wide one streams faster than two narrow ones
NEGLIGIBLE = 1e-12  # of a supernode's largest entry; smaller ones would breed slow subnormal numbers


@dataclass(frozen=True)
class Supernodes:
    """Nodes are counted in the order of elimination."""

    order: Ints
    first: Ints  # each one's range of nodes
    below: list[Ints]  # the later nodes that it is coupled to

    @property
    def entries(self) -> int:
        widths, heights = np.diff(self.first), np.array([len(rows) for rows in self.below])
        return int(9 * widths @ (heights + (widths + 1) // 2))


@dataclass(frozen=True)
class BlockFactor:
    """As kernels.core.supernodes has it."""

    order: Ints
    first: Ints
    row_start: Ints
    rows: Ints
    value_start: Ints
    values: np.ndarray


def node_graph(matrix: sparse.csr_array) -> sparse.csr_array:
    blocks = sparse.bsr_array(matrix, blocksize=(3, 3))
    return sparse.csr_array((np.ones(len(blocks.indices)), blocks.indices, blocks.indptr))


def eliminate(graph: sparse.csr_array, first: Ints) -> tuple[list[Ints], Ints]:
    """What is below each supernode, and its parent, or -1."""
    below: list[Ints] = []
    handed: list[list[Ints]] = [[] for _ in first[1:]]
    owner, parent = np.repeat(np.arange(len(handed)), np.diff(first)), np.full(len(handed), -1)
    for index, (start, stop) in enumerate(zip(first[:-1].tolist(), first[1:].tolist(), strict=True)):
        rows = np.unique(np.concatenate([graph.indices[graph.indptr[start] : graph.indptr[stop]], *handed[index]]))
        below.append(rows[np.searchsorted(rows, stop) :])
        if len(below[-1]):
            parent[index] = owner[below[-1][0]]
            handed[parent[index]].append(below[-1])
    return below, parent


def find_supernodes(graph: sparse.csr_array, widest: float = np.inf) -> Supernodes:
    order, count = nested_dissection(graph), graph.shape[0]
    below, parent = eliminate(sparse.csr_array(graph[order][:, order]), np.arange(count + 1))
    tree = sparse.csr_array((np.ones(count), (np.where(parent < 0, count, parent), np.arange(count))), (count + 1,) * 2)
    post = sparse.csgraph.depth_first_order(tree, count, return_predecessors=False)[:0:-1]
    first, blocks = [0], 0
    for place, node in enumerate(post.tolist()):
        width, blocks = place + 1 - first[-1], blocks + len(below[node]) + 1
        related = parent[post[place - 1]] in (node, parent[node])
        is_dense = width * (len(below[node]) + (width + 1) / 2) <= PADDING * blocks + FREE_BLOCKS
        if width > 1 and not (related and is_dense and width <= widest):
            first, blocks = [*first, place], len(below[node]) + 1
    order, bounds = order[post], np.array([*first, count])
    return Supernodes(order, bounds, eliminate(sparse.csr_array(graph[order][:, order]), bounds)[0])


def factorise(matrix: sparse.csr_array, plan: Supernodes) -> BlockFactor:
    unknowns = coordinate_rows(plan.order)
    ordered, values = sparse.csr_array(sparse.triu(matrix[unknowns][:, unknowns])), []
    owner = np.repeat(np.arange(len(plan.below)), np.diff(plan.first))
    updates: list[list[tuple[Ints, Floats]]] = [[] for _ in plan.below]
    for index, below in enumerate(plan.below):
        start, stop = 3 * plan.first[index : index + 2]
        width, rows = stop - start, np.r_[start:stop, coordinate_rows(below)]
        front = np.zeros((len(rows), len(rows)))  # only its lower triangle counts
        entries = slice(ordered.indptr[start], ordered.indptr[stop])
        columns = np.repeat(np.arange(width), np.diff(ordered.indptr[start : stop + 1]))
        front[np.searchsorted(rows, ordered.indices[entries]), columns] = ordered.data[entries]
        while updates[index]:
            theirs, update = updates[index].pop()
            places = np.searchsorted(rows, theirs)
            front[np.ix_(places, places)] += update
        inverse = lapack.dtrtri(lapack.dpotrf(front[:width, :width], lower=1)[0], lower=1)[0]
        coupling = blas.dgemm(1.0, front[width:, :width], inverse, trans_b=1)
        if len(below):
            update = blas.dsyrk(-1.0, coupling, 1.0, front[width:, width:].T).T
            updates[owner[below[0]]].append((rows[width:], update))
        panel = np.zeros((-(-len(rows) // WIDTH) * WIDTH, width), np.float32)
        panel[:width], panel[width : len(rows)] = inverse, blas.dgemm(-1.0, coupling, inverse)
        panel[np.abs(panel) < NEGLIGIBLE * np.abs(inverse).max()] = 0.0
        values.append(np.concatenate([_triple(panel, node) for node in range(width // 3)]))
    row_start, value_start = offsets([len(rows) for rows in plan.below]), offsets([len(block) for block in values])
    return BlockFactor(
        plan.order, plan.first, row_start, np.concatenate(plan.below), value_start, np.concatenate(values)
    )


def _triple(panel: np.ndarray, node: int) -> np.ndarray:
    """A node's three columns from the diagonal down, interleaved in runs of WIDTH."""
    return panel[3 * node // WIDTH * WIDTH :, 3 * node : 3 * node + 3].reshape(-1, WIDTH, 3).mT.ravel()
