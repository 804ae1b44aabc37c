"""The linear solver that a scene asks for."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Ints, offsets
from warpsim.cache import cached
from warpsim.kernels.core.launches import is_serial
from warpsim.linalg import LinearSolver
from warpsim.linalg.cholesky import BlockCholesky, ScalarCholesky
from warpsim.linalg.multifrontal import BlockFactor, factorise, find_supernodes, node_graph

# Rows of one part. A factor grows as their 4/3 power, and its inverse for a GPU is several times as large.
MOST_DIRECT, MOST_INVERTED = 250_000, 30_000


def scalar_solver(matrix: sparse.csr_array, part: Ints, awake: wp.array, choice: str | None) -> LinearSolver:
    """With a row for each node, which acts on every axis alike. Parts that are not `awake` have no load."""
    return _solver([matrix], 1, part, awake, choice)


def block_solver(matrices: list[sparse.csr_array], part: Ints, awake: wp.array, choice: str | None) -> LinearSolver:
    """With three rows for each node, for bodies end to end. Copies give the same matrix."""
    return _solver(matrices, 3, part, awake, choice)


def _solver(
    matrices: list[sparse.csr_array], axes: int, part: Ints, awake: wp.array, choice: str | None
) -> LinearSolver:
    """Imports are late, since defining kernels takes time."""
    is_large = axes * np.bincount(part).max() > (MOST_DIRECT if is_serial() else MOST_INVERTED)
    if choice == "cg" or (is_large and not choice):
        from warpsim.linalg.conjugate_gradient import ConjugateGradient

        whole = sparse.csr_array(sparse.block_diag(matrices))
        return ConjugateGradient(whole, part, lambda coarse, parts: _solver([coarse], axes, parts, awake, "cholesky"))
    if not is_serial():
        from warpsim.linalg.inverse import PartitionedInverse

        return PartitionedInverse(matrices, part, awake)
    if axes == 1:
        return ScalarCholesky(matrices[0], part, awake)
    made = {key: _factor(matrix) for key, matrix in {id(matrix): matrix for matrix in matrices}.items()}
    first_nodes = offsets([matrix.shape[0] // 3 for matrix in matrices])[:-1]
    return BlockCholesky([made[id(matrix)] for matrix in matrices], first_nodes, part, awake)


@cached
def _factor(matrix: sparse.csr_array) -> BlockFactor:
    return factorise(matrix, find_supernodes(node_graph(matrix)))
