import numpy as np
import pytest
import warp as wp
from scipy import sparse

from warpsim.kernels.core.refactoring import BlockMatrix, add_block
from warpsim.linalg.refactored import RefactoredCholesky, plan_factor
from warpsim.runtime.device import upload


@wp.kernel(enable_backward=False)
def add_blocks(pairs: wp.array[wp.vec2i], blocks: wp.array[wp.mat33d], matrix: BlockMatrix):
    for k in range(pairs.shape[0]):
        add_block(matrix, pairs[k][0], pairs[k][1], blocks[k])


def random_system(size, shift, random):
    """Springs between near points, less `shift` times the identity; and each pair's block, in either order."""
    points = random.uniform(size=(size, 3))
    near = np.linalg.norm(points[:, None] - points, axis=2) < (3 / size) ** (1 / 3)
    whole = np.zeros((size, size, 3, 3))
    for i, j in np.argwhere(np.triu(near, 1)):
        roots = random.normal(size=(6, 3))
        whole[np.ix_([i, j], [i, j])] += (roots @ roots.T).reshape(2, 3, 2, 3).transpose(0, 2, 1, 3)
    pairs = random.permuted(np.argwhere(np.triu(near)), axis=1)
    dense = whole.transpose(0, 2, 1, 3).reshape(3 * size, -1) - shift * np.eye(3 * size)
    return sparse.csr_array(near), dense, pairs, whole[*pairs.T]


def factored(systems, shift, due):
    sizes = [len(dense) // 3 for _, dense, *_ in systems]
    part, first = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes])
    plans = {index: plan_factor(graph) for index, (graph, *_) in enumerate(systems)}
    factor = RefactoredCholesky(plans, np.arange(len(part)), part, part >= 0, upload(due, int), upload(due, int))
    for _ in range(2):  # the second sum starts from nothing again
        factor.clear(wp.full(len(part), -shift, float))
        for (*_, pairs, blocks), start, is_due in zip(systems, first, due, strict=False):
            wp.launch(
                add_blocks, int(is_due), [upload(pairs + start, wp.vec2i), upload(blocks, wp.mat33d), factor.matrix]
            )
        factor.factorise()

    def solve(right):
        solution = wp.zeros(len(part), wp.vec4)
        factor.solve(upload(np.c_[right.reshape(-1, 3), np.zeros(len(part))], wp.vec4), solution)
        return solution.numpy()[:, :3].ravel()

    return factor, solve


@pytest.mark.parametrize("sizes", [[1], [3, 13], [150, 2, 400]])
def test_it_solves_the_systems_that_are_due_as_numpy_does(sizes):
    random = np.random.default_rng(sizes[-1])
    systems, due = [random_system(size, -0.5, random) for size in sizes], np.arange(len(sizes)) != 1
    factor, solve = factored(systems, -0.5, due)
    exact = random.normal(size=3 * sum(sizes))
    found = solve(sparse.block_diag([dense for _, dense, *_ in systems]) @ exact)
    assert found == pytest.approx(exact * np.repeat(due, 3 * np.array(sizes)), abs=1e-4)
    assert np.array_equal(factor.is_definite.numpy(), due)


@pytest.mark.parametrize("excess", [-0.01, 0.01])
@pytest.mark.parametrize("seed", range(3))
def test_it_tells_whether_a_matrix_is_positive_definite(seed, excess):
    system = random_system(60, 0.0, np.random.default_rng(seed))
    factor, _ = factored([system], np.linalg.eigvalsh(system[1])[0] + excess, [True])
    assert factor.is_definite.numpy()[0] == (excess < 0)
