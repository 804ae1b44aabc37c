"""Sparse Cholesky factorisation on the host."""

import numpy as np
import pymetis
from scipy import sparse
from scipy.sparse.linalg import splu

from warpsim.arrays import Floats, Ints


def nested_dissection(matrix: sparse.csr_array) -> Ints:
    """An order of elimination that fills a symmetric matrix little."""
    graph = sparse.csr_array(sparse.triu(matrix, 1) != 0)
    graph = sparse.csr_array(graph + graph.T)
    if not graph.nnz:
        return np.arange(matrix.shape[0])
    return np.array(pymetis.nested_dissection(adjacency=pymetis.CSRAdjacency(graph.indptr, graph.indices))[0])


class HostFactor:
    """A[order][:, order] = L L^T, ordered by nested dissection. SuperLU without pivoting does the elimination."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.order = nested_dissection(matrix)
        ordered = sparse.csc_array(matrix[self.order][:, self.order])
        self._lu = splu(ordered, permc_spec="NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})

    def solve(self, right: Floats) -> Floats:
        solution = np.empty_like(right)
        solution[self.order] = self._lu.solve(right[self.order])
        return solution

    def lower(self) -> tuple[sparse.csc_array, np.ndarray]:
        """L, and the order that it is in."""
        scaled = sparse.csc_array(self._lu.L) @ sparse.diags_array(np.sqrt(np.abs(self._lu.U.diagonal())))
        return sparse.csc_array(scaled), self.order[np.argsort(self._lu.perm_c)]
