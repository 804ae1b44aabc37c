"""Mass, damping, stiffness and springs in the hierarchical basis; the last two once for each region
(Capell et al., Eq. 8 to 12, 25)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, Ints
from warpsim.fem.operators import gradient_matrices, stiffness_of
from warpsim.methods.lattice.space import Space


@dataclass(frozen=True)
class Pieces:
    """Each region's share of each 3 x 3 block."""

    row: Ints
    column: Ints
    region: Ints
    stiffness: Floats
    spring: Floats

    def summed(self, count: int) -> sparse.csr_array:
        """The matrix in the rest pose."""
        blocks = self.stiffness + self.spring[:, None, None] * np.eye(3)
        rows, columns = np.broadcast_arrays(
            3 * self.row[:, None, None] + np.c_[:3], 3 * self.column[:, None, None] + np.r_[:3]
        )
        return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(3 * count,) * 2)


class Integrals:
    """A weight is given for each fine tetrahedron, and includes its volume."""

    def __init__(self, space: Space, regions: sparse.csr_array) -> None:
        """`regions` is each tetrahedron's share in each."""
        self._count, self._regions = len(space.node), sparse.coo_array(regions)
        self._gradients = [_pruned(d @ space.basis) for d in gradient_matrices(space.nodes, space.tets)]
        self._corners = [sparse.csr_array(space.basis[corner]) for corner in space.tets.T]
        self._corners.append(sparse.csr_array(sum(self._corners[1:], self._corners[0])))

    def products(self, weight: Floats) -> sparse.csr_array:
        """The integral of weight phi_a phi_b."""
        return _products(self._corners, weight)

    def shares(self, volume: Floats) -> sparse.csr_array:
        """The share of each region in each function. They sum to 1."""
        shares = self._regions.T @ sparse.diags_array(volume) @ self._corners[-1]
        return sparse.csr_array(shares @ sparse.diags_array(1.0 / shares.sum(axis=0)))

    def laplacian(self, weight: Floats) -> sparse.csr_array:
        return _products(self._gradients, 20.0 * weight)

    def pieces(self, mu: Floats, lam: Floats, springs: list[Floats]) -> tuple[Pieces, list[Floats]]:
        """With no springs, and then each kind of spring on its own. A function has a column for each region."""
        tet, region, share = self._regions.row, self._regions.col, self._regions.data
        copied = [sparse.csr_array(matrix[tet]) for matrix in (*self._gradients, *self._corners)]
        keys = [np.repeat(region, np.diff(m.indptr)).astype(np.int64) * self._count + m.indices for m in copied]
        used = np.flatnonzero(np.bincount(keys[-1]))
        renumbered = [
            sparse.csr_array((m.data, np.searchsorted(used, key), m.indptr), shape=(len(tet), len(used)))
            for m, key in zip(copied, keys, strict=True)
        ]
        pattern = sparse.coo_array(renumbered[-1].T @ renumbered[-1])
        a, b = pattern.row, pattern.col
        stiffness = stiffness_of(renumbered[:3], share * mu[tet], share * lam[tet])
        blocks = np.array([[sparse.csr_array(block)[a, b] for block in row] for row in stiffness]).transpose(2, 0, 1)
        pieces = Pieces(used[a] % self._count, used[b] % self._count, used[a] // self._count, blocks, np.zeros(len(a)))
        return pieces, [_products(renumbered[3:], share * spring[tet])[a, b] for spring in springs]


def _products(factors: list[sparse.csr_array], weight: Floats) -> sparse.csr_array:
    """For corner values and their sum this is exact: the mean of f g is (sum f_i g_i + sum f_i sum g_i) / 20."""
    stacked = sparse.csr_array(sparse.vstack(factors))
    product = sparse.csr_array(stacked.T @ sparse.diags_array(np.tile(weight / 20.0, len(factors))) @ stacked)
    product.sort_indices()
    return product


def _pruned(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.data[np.abs(matrix.data) < 1e-12 * np.abs(matrix.data).max()] = 0.0
    matrix.eliminate_zeros()
    return matrix
