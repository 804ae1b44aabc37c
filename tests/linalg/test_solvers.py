import numpy as np
import pytest
import warp as wp
from scipy import sparse

from warpsim.device import upload
from warpsim.linalg.cholesky import Cholesky
from warpsim.linalg.conjugate_gradient import ConjugateGradient
from warpsim.linalg.islands import Islands


def random_block(size, random):
    links = sparse.random_array((size, size), density=min(3 / size, 1), rng=random)
    links = links + links.T
    return sparse.diags_array(links.sum(axis=1) + 0.1) - links


@pytest.mark.parametrize("sizes", [[1], [5], [37, 2, 400]])
@pytest.mark.parametrize("kind", ["cholesky", "cg"])
def test_a_solver_matches_numpy(device, kind, sizes):
    random = np.random.default_rng(len(sizes))
    matrix = sparse.csr_array(
        sparse.block_diag([10.0 ** (3 * i) * random_block(n, random) for i, n in enumerate(sizes)])
    )
    exact = np.c_[random.normal(size=(sum(sizes), 3)), np.zeros(sum(sizes))]
    islands = Islands(np.repeat(np.arange(len(sizes)), sizes))
    solver = Cholesky(matrix) if kind == "cholesky" else ConjugateGradient(matrix, islands, tolerance=1e-6)
    solution = wp.zeros(sum(sizes), wp.vec4)
    solver.solve(upload(matrix @ exact, wp.vec4), solution)
    assert solution.numpy() == pytest.approx(exact, abs=1e-3)
