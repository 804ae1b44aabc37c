"""Choi and Lee's energies by quadrature over the ellipsoids, and their local/global step, in plain NumPy."""

import numpy as np


def ball_rule():
    """Points of the unit ball and weights that sum to 1, exact for quadratics."""
    (radius, by_radius), (height, by_height) = (np.polynomial.legendre.leggauss(n) for n in (4, 3))
    r, z, angle = np.meshgrid((radius + 1) / 2, height, np.arange(5) * 2 * np.pi / 5, indexing="ij")
    weights = (by_radius[:, None, None] * by_height[:, None] * r**2).ravel()
    ring = np.sqrt(1 - z**2)
    points = r[..., None] * np.stack([ring * np.cos(angle), ring * np.sin(angle), z], axis=-1)
    return points.reshape(-1, 3), weights / weights.sum()


class Ellipsoids:
    def __init__(self, centre, spread, volume, mass, pairs, k):
        self.centre, self.volume, self.mass, self.k = centre, volume, mass, k
        self.edges = np.r_[pairs, pairs[:, ::-1]]
        points, self.weights = ball_rule()
        self.arms = points @ np.linalg.cholesky(5 * spread).mT  # (particles, points, 3)

    def elastic(self, x, turns):
        """How far each neighbour's material is from where a particle's own rigid motion would have it."""
        a, b = self.edges.T
        rigid = x[a, None] + ((self.centre[b] - self.centre[a])[:, None] + self.arms[b]) @ turns[a].mT
        actual = x[b, None] + self.arms[b] @ turns[b].mT
        return self.k / 2 * self.volume[b] @ np.square(rigid - actual).sum(axis=2) @ self.weights

    def kinetic(self, velocity, spin, turns):
        speeds = velocity[:, None] + np.cross(spin[:, None], self.arms @ turns.mT)
        return self.mass @ np.square(speeds).sum(axis=2) @ self.weights / 2

    def step_from_rest(self, start, h, gravity, rounds=300):
        """Backward Euler, with all particles unturned at the start."""
        (a, b), count = self.edges.T, len(start)
        second = np.einsum("q,nqi,nqj->nij", self.weights, self.arms, self.arms)
        weight, span = self.k * self.volume[b], self.centre[b] - self.centre[a]
        shared = self.k * (self.volume[a, None, None] * second[a] + self.volume[b, None, None] * second[b])
        spans = np.eye(count)[b] - np.eye(count)[a]
        matrix = np.diag(self.mass / h**2) + spans.T * weight @ spans
        x, turns = start, np.tile(np.eye(3), (count, 1, 1))
        for _ in range(rounds):
            for i in range(count):
                own = a == i
                pull = self.mass[i] / h**2 * second[i] + (turns[b[own]] @ shared[own]).sum(axis=0)
                u, _, vt = np.linalg.svd(pull + (x[b[own]] - x[i]).T * weight[own] @ span[own])
                turns[i] = u * [1, 1, np.linalg.det(u @ vt)] @ vt
            goals = np.einsum("eij,ej->ei", turns[a], span)
            x = np.linalg.solve(matrix, self.mass[:, None] * (start / h**2 + gravity) + spans.T * weight @ goals)
        return x, turns
