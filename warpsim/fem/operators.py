"""Element operators and the sparse matrices assembled from them."""

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, Ints, totals


def inverse_rest_edges(nodes: Floats, tets: Ints) -> Floats:
    """(t, 3, 3): F = [x1 - x0, x2 - x0, x3 - x0] times this."""
    return np.linalg.inv((nodes[tets[:, 1:]] - nodes[tets[:, :1]]).mT)


def shape_gradients(nodes: Floats, tets: Ints) -> Floats:
    """(t, 4, 3): F = sum over corners of x (x) gradient."""
    inverse = inverse_rest_edges(nodes, tets)
    return np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)


def gradient_matrices(nodes: Floats, tets: Ints) -> list[sparse.csr_array]:
    """For each axis, the matrix from nodal values to their derivative in each tetrahedron."""
    count, gradients = len(nodes), shape_gradients(nodes, tets)
    starts = np.arange(0, tets.size + 1, 4)
    return [
        sparse.csr_array((gradients[:, :, axis].ravel(), tets.ravel(), starts), shape=(len(tets), count))
        for axis in range(3)
    ]


def laplacian(nodes: Floats, tets: Ints, weight: Floats) -> sparse.csr_array:
    """The Hessian of sum weight/2 |grad u|^2, for a scalar field u."""
    d = gradient_matrices(nodes, tets)
    w = sparse.diags_array(weight)
    return sparse.csr_array(d[0].T @ w @ d[0] + d[1].T @ w @ d[1] + d[2].T @ w @ d[2])


def stiffness_of(d: list[sparse.csr_array], mu: Floats, lam: Floats) -> list[list[sparse.csr_array]]:
    """The stiffness of linear elasticity, by pairs of axes. `mu` and `lam` include each element's volume.

    K_ij = delta_ij sum_k D_k^T mu D_k + D_j^T mu D_i + D_i^T lambda D_j, with D_k the derivative along axis k.
    """
    shear = [[(d[i].T * mu) @ d[j] for j in range(3)] for i in range(3)]
    blocks = [[shear[j][i] + (d[i].T * lam) @ d[j] for j in range(3)] for i in range(3)]
    for i in range(3):
        blocks[i][i] += shear[0][0] + shear[1][1] + shear[2][2]
    return blocks


def lumped(count: int, tets: Ints, per_corner: Floats) -> Floats:
    return totals(tets.ravel(), per_corner.ravel(), count)


def rigid_motions(arms: Floats) -> Floats:
    """(n, 3, 6): the velocity of each point under three translations and three rotations."""
    turns = np.cross(np.eye(3)[None], arms[:, None]).mT
    return np.concatenate([np.broadcast_to(np.eye(3), turns.shape), turns], axis=2)
