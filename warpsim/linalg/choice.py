"""The linear solver that a scene asks for."""

import warp as wp
from scipy import sparse

from warpsim.linalg import LinearSolver
from warpsim.linalg.cholesky import Cholesky
from warpsim.linalg.conjugate_gradient import ConjugateGradient
from warpsim.linalg.islands import Islands


def linear_solver(matrix: sparse.csr_array, islands: Islands, choice: str | None) -> LinearSolver:
    on_cpu = wp.get_device().is_cpu
    return Cholesky(matrix) if choice == "cholesky" or (on_cpu and not choice) else ConjugateGradient(matrix, islands)
