"""The derivatives of a weighted sum of the stresses or the strains of fem.stress. The weights are called cotangents.

That sum is also one over the elements, and each of its terms depends only on that element's corners. So moving one
corner of every element at once gives that corner's derivative in all of them, as a difference in float64.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from warpsim.arrays import Floats, sum_by
from warpsim.fem.stress import StressField, deviators, von_mises

STRAIN_STEP = 1e-7  # its rounding and its curvature each leave about as much of the derivative


class StressAdjoint(StressField):
    """For a body with no plastic strain and no sag. Each cotangent is (vertices, 3, 3)."""

    def strain_slopes(self, nodes: Floats, cotangents: Floats) -> Floats:
        """By the nodes."""
        of_corners = self._at_corners(cotangents)
        return self._slopes(nodes, lambda corners: _summed(of_corners, self._corner_strain(corners)))

    def stress_slopes(self, nodes: Floats, cotangents: Floats) -> Floats:
        """By the nodes."""

        def terms(corners: Floats) -> Floats:
            stress, swelling = self._corner_stress(corners)
            return _summed(of_corners, stress) + of_swelling * swelling

        of_corners, patches = self._at_corners(cotangents), self._elasticity.swelling
        of_swelling = patches.T @ (patches @ self._of_tension(of_corners))
        return self._slopes(nodes, terms)

    def stiffness_slopes(self, nodes: Floats, cotangents: Floats) -> Floats:
        """Of the stresses, by the logarithm of the stiffness of each element that has any.

        An element's own stress is in proportion to that. A patch adds (w . a) (w . b) to the sum, where a and b are its
        members' cotangents and swellings, and each w is a member's bulk stiffness over the root of the patch's.
        """
        of_corners, patches = self._at_corners(cotangents), self._elasticity.swelling
        (stress, swelling), of_tension = self._corner_stress(self._corners(nodes)), self._of_tension(of_corners)
        a, b = patches @ of_tension, patches @ swelling
        shared = of_tension * (patches.T @ b) + swelling * (patches.T @ a) - patches.T @ (a * b / patches.sum(axis=1))
        return np.array((_summed(of_corners, stress) + shared)[self._elasticity.mu > 0])

    def _at_corners(self, cotangents: Floats) -> Floats:
        return np.array(self._at_vertices.T @ cotangents.reshape(-1, 9)).reshape(len(self._size), -1, 3, 3)

    def _of_tension(self, of_corners: Floats) -> Floats:
        return np.array(np.einsum("ekii->e", of_corners) / self._size)

    def _slopes(self, nodes: Floats, terms: Callable[[Floats], Floats]) -> Floats:
        corners = self._corners(nodes)
        steps = STRAIN_STEP / np.linalg.norm(self._elasticity.gradients, axis=(1, 2))
        present, slopes = terms(corners), np.zeros_like(corners)
        for corner, axis in product(range(1, corners.shape[1]), range(3)):
            nudged = corners.copy()
            nudged[:, corner, axis] += steps
            slopes[:, corner, axis] = (terms(nudged) - present) / steps
        slopes[:, 0] = -slopes.sum(axis=1)  # moving all corners alike changes nothing
        return sum_by(self._elasticity.corners.ravel(), slopes.reshape(-1, 3), len(nodes))


def von_mises_slopes(stress: Floats) -> Floats:
    """By the tensor. They are 0 where there is no shear, at which von Mises's stress has a kink."""
    return 1.5 * deviators(stress) / np.maximum(von_mises(stress), 1e-300)[..., None, None]


def _summed(of_corners: Floats, values: Floats) -> Floats:
    return np.array((of_corners * values).sum(axis=(1, 2, 3)))
