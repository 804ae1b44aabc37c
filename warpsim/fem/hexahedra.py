"""Trilinear cells that are integrated over their material, with enhanced strains (Simo and Armero's Q1E12).

    u = ... + q0 yz + q1 zx + q2 xy + q3 xyz

The energy is that of the mean deformation gradient, plus a quadratic in the hourglass modes q, for how the strain
varies over the material. Twelve more modes of strain are condensed out of it, so that neither bending nor a Poisson
ratio near 1/2 locks.
"""

from collections.abc import Iterator

import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.geometry.cells import CORNERS
from warpsim.geometry.moments import monomials
from warpsim.geometry.volume import Hexahedra

_SIGNS = 2.0 * CORNERS - 1.0
HOURGLASS = np.c_[0.5 * _SIGNS[:, [1, 2, 0]] * _SIGNS[:, [2, 0, 1]], _SIGNS.prod(axis=1)]  # from corners to q
# [mode, axis, monomial]: the derivative of each hourglass mode along each axis
_DERIVATIVES = np.zeros((4, 3, 6))
_DERIVATIVES[[0, 0, 1, 1, 2, 2, 3, 3, 3], [1, 2, 0, 2, 0, 1, 0, 1, 2], [2, 1, 2, 0, 1, 0, 3, 4, 5]] = 1.0
BATCH = 20_000  # cells whose dense matrices are held at once


def _inverse_edges(nodes: Floats, cells: Hexahedra) -> Floats:
    """[axis of the cell, axis of the world]."""
    return np.linalg.inv(cells.edges(nodes)).T


def mean_gradients(nodes: Floats, cells: Hexahedra, moments: Floats | None = None) -> Floats:
    """(c, 8, 3): the mean F over the material, or a part with those moments, is the sum of x (x) gradient."""
    mean = cells.mean if moments is None else moments
    local = _SIGNS / 4.0 + np.einsum("nm,mka,ca->cnk", HOURGLASS, _DERIVATIVES, mean, optimize=True)
    return local @ _inverse_edges(nodes, cells)


def hourglass_moments(nodes: Floats, cells: Hexahedra) -> tuple[Floats, Floats]:
    """The means over each cell's material of |g|^2, as (c, 4), and of g x g, as (c, 4, 4, 3). g is an hourglass mode's
    gradient less its mean.
    """
    gradients = np.einsum("mka,kj->mja", _DERIVATIVES, _inverse_edges(nodes, cells))
    products = np.einsum("mja,cab,nkb->cmnjk", gradients, cells.covariance, gradients, optimize=True)
    crosses = products[..., [1, 2, 0], [2, 0, 1]] - products[..., [2, 0, 1], [1, 2, 0]]
    return np.einsum("cmmjj->cm", products), crosses


def _strain_modes(nodes: Floats, cells: Hexahedra) -> Floats:
    """[mode, monomial, 3, 3]: the twelve hourglass modes, and then the twelve enhanced ones."""
    inverse, eye = _inverse_edges(nodes, cells), np.eye(3)
    modes = np.concatenate([_DERIVATIVES, np.einsum("mk,ka->mka", eye, np.eye(3, 6))])  # then x^2, y^2, z^2
    gradients = np.einsum("mka,kj,di->mdaij", modes, inverse, eye).reshape(21, 6, 3, 3)
    swelling = np.einsum("ma,ij->maij", np.eye(3, 6, 3), eye) * np.linalg.norm(inverse)
    return np.concatenate([0.5 * (gradients + gradients.mT), swelling])


def _stiffness_batches(nodes: Floats, cells: Hexahedra, mu: Floats, lam: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Some cells, and their stiffness in all modes over mu."""
    strains = _strain_modes(nodes, cells)
    shear, bulk = 2.0 * np.einsum("paij,qbij->abpq", strains, strains), np.einsum("paii,qbjj->abpq", strains, strains)
    for batch in np.array_split(np.flatnonzero(mu), 1 + len(mu) // BATCH):
        covariance, ratio = cells.covariance[batch], (lam[batch] / mu[batch])[:, None, None]
        yield batch, np.tensordot(covariance, shear) + ratio * np.tensordot(covariance, bulk)


def hourglass_stiffness(nodes: Floats, cells: Hexahedra, mu: Floats, lam: Floats) -> Floats:
    """(c, 12, 12), by mode and then axis. The moduli include each cell's volume of material."""
    condensed = np.zeros((len(mu), 12, 12))
    for batch, whole in _stiffness_batches(nodes, cells, mu, lam):
        relief = whole[:, :12, 12:] @ np.linalg.solve(whole[:, 12:, 12:], whole[:, 12:, :12])
        condensed[batch] = mu[batch, None, None] * (whole[:, :12, :12] - relief)
    return condensed


class CornerStrains:
    """How far the strain at a cell's corners is from its mean. The moduli are as in `hourglass_stiffness`."""

    def __init__(self, nodes: Floats, cells: Hexahedra, mu: Floats, lam: Floats) -> None:
        self._strains, self._enhancing = _strain_modes(nodes, cells), np.zeros((len(mu), 12, 12))
        self._arms = monomials(0.5 * _SIGNS) - cells.mean[:, None]
        for batch, whole in _stiffness_batches(nodes, cells, mu, lam):
            self._enhancing[batch] = -np.linalg.solve(whole[:, 12:, 12:], whole[:, 12:, :12])

    def of(self, modes: Floats) -> Floats:
        """(c, 8, 3, 3), from the (c, 4, 3) hourglass modes in the material's axes."""
        modes = modes.reshape(-1, 12)
        every = np.c_[modes, (self._enhancing @ modes[..., None])[..., 0]]
        return (self._arms @ (every @ self._strains.reshape(24, -1)).reshape(-1, 6, 9)).reshape(-1, 8, 3, 3)
