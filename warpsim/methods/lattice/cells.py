"""A complex of tetrahedra, prisms and hexahedra, and its subdivision into hexahedra."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, Ints, distinct_rows

# By corner count, in VTK's order of corners.
_FACES = {
    4: [{0, 1, 2}, {0, 1, 3}, {0, 2, 3}, {1, 2, 3}],
    6: [{0, 1, 2}, {3, 4, 5}, {0, 1, 4, 3}, {1, 2, 5, 4}, {0, 2, 5, 3}],
    8: [{0, 1, 2, 3}, {4, 5, 6, 7}, {0, 1, 5, 4}, {1, 2, 6, 5}, {2, 3, 7, 6}, {0, 3, 7, 4}],
}
# A corner's hexahedron runs from the corner, 0, to the cell's middle, 6. Six tetrahedra round that diagonal fit
# those of every neighbour.
_BY_BITS = np.array([0, 1, 3, 2, 4, 5, 7, 6])
_TETS_OF_HEXAHEDRON = _BY_BITS[[np.cumsum([0, *order]) for order in permutations((1, 2, 4))]]


@dataclass(frozen=True)
class CellComplex:
    nodes: Floats
    corners: Ints  # (c, 8), filled up with -1

    @property
    def sizes(self) -> Ints:
        return (self.corners >= 0).sum(axis=1)

    def edges(self) -> Ints:
        pairs = [self.corners[self.sizes == size][:, _edges(size)].reshape(-1, 2) for size in _FACES]
        edges = np.sort(np.concatenate(pairs), axis=1)
        return edges[distinct_rows(edges)[0]]

    def subdivided(self) -> tuple["CellComplex", sparse.csr_array]:
        """A hexahedron at each corner of each cell, in order; and the averaging that gives the nodes, old first."""
        first, count = np.cumsum(self.sizes) - self.sizes, len(self.nodes)
        averaged = np.full((self.sizes.sum(), 8, 8), -1)
        for size in _FACES:
            of_size = np.flatnonzero(self.sizes == size)
            padded = np.c_[self.corners[of_size], np.full(len(of_size), -1)]
            averaged[first[of_size, None] + np.arange(size)] = padded[:, _corner_sets(size)]
        alone = np.c_[np.full((count, 7), -1), np.arange(count)]
        sets = np.concatenate([alone, np.sort(averaged.reshape(-1, 8), axis=1)])
        distinct, node = distinct_rows(sets)  # sorted, which puts the sets of one node first
        rows, places = np.nonzero(sets[distinct] >= 0)
        averaging = sparse.csr_array((1.0 / np.bincount(rows)[rows], (rows, sets[distinct][rows, places])))
        return CellComplex(averaging @ self.nodes, node[count:].reshape(-1, 8)), averaging

    def tetrahedra(self) -> Ints:
        """Six for each cell of a subdivided complex, of either winding."""
        return self.corners[:, _TETS_OF_HEXAHEDRON].reshape(-1, 4)


def _edges(size: int) -> list[list[int]]:
    return [sorted(a & b) for a, b in combinations(_FACES[size], 2) if len(a & b) == 2]


@cache
def _corner_sets(size: int) -> Ints:
    """(size, 8, 8): for each corner's hexahedron, the cell's corners that each of its own averages."""
    sets = np.full((size, 8, 8), -1)
    for corner in range(size):
        neighbours = [sum(edge) - corner for edge in _edges(size) if corner in edge]
        for bits, place in enumerate(_BY_BITS):
            span = {corner} | {neighbour for k, neighbour in enumerate(neighbours) if bits >> k & 1}
            if len(span) > 2:
                span = next((face for face in _FACES[size] if span <= face), set(range(size)))
            sets[corner, place, : len(span)] = sorted(span)
    return sets
