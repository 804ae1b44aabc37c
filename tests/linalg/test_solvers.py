import numpy as np
import pytest
import warp as wp
from scipy import sparse

from warpsim.linalg.choice import block_solver, scalar_solver
from warpsim.linalg.conjugate_gradient import ConjugateGradient
from warpsim.runtime.device import upload


def random_block(size, random):
    links = sparse.random_array((size, size), density=min(3 / size, 1), rng=random)
    links = links + links.T
    return sparse.diags_array(links.sum(axis=1) + 0.1) - links


@pytest.mark.parametrize("sizes", [[1], [5], [37, 2, 400], [4000]])
@pytest.mark.parametrize("kind", ["cholesky", "cg"])
def test_a_solver_matches_numpy(device, kind, sizes):
    random = np.random.default_rng(len(sizes))
    matrix = sparse.csr_array(
        sparse.block_diag([10.0 ** (3 * i) * random_block(n, random) for i, n in enumerate(sizes)])
    )
    exact = np.c_[random.normal(size=(sum(sizes), 3)), np.zeros(sum(sizes))]
    part = np.repeat(np.arange(len(sizes)), sizes)
    awake = wp.ones(len(sizes), int)
    solver = scalar_solver(matrix, part, awake, kind)
    if kind == "cg":
        solver = ConjugateGradient(matrix, part, lambda *coarse: scalar_solver(*coarse, awake, None), tolerance=1e-6)
    solution = wp.zeros(sum(sizes), wp.vec4)
    solver.solve(upload(matrix @ exact, wp.vec4), solution)
    assert solution.numpy() == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("sizes", [[1], [7, 7], [150, 2, 300], [1200, 30]])
@pytest.mark.parametrize("kind", ["cholesky", "cg"])
def test_a_block_solver_matches_numpy(device, kind, sizes):
    random, matrices = np.random.default_rng(sizes[0]), []
    for size in sizes:
        mixing = sparse.block_diag(np.eye(3) + 0.2 * random.normal(size=(size, 3, 3)))
        matrices.append(sparse.csr_array(mixing.T @ sparse.kron(random_block(size, random), np.eye(3)) @ mixing))
    part, exact = np.repeat(np.arange(len(sizes)), sizes), random.normal(size=(sum(sizes), 3))
    whole, solution = sparse.block_diag(matrices), wp.zeros(sum(sizes), wp.vec4)
    right = np.c_[(whole @ exact.ravel()).reshape(-1, 3), np.zeros(len(part))]
    block_solver(matrices, part, wp.ones(len(sizes), int), kind).solve(upload(right, wp.vec4), solution)
    error = (solution.numpy()[:, :3] - exact).ravel()
    assert error @ whole @ error < (1e-9 if kind == "cholesky" else 1e-2) * np.vdot(exact, right[:, :3])
