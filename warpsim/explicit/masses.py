"""Lumped masses that allow long explicit steps.

A cell that holds only a sliver of material leaves its far corners almost no mass, and those few nodes would set the
step. They borrow from their neighbours, so that a thin limb does not get heavier. The body keeps its mass, its centre
and its inertia exactly.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from warpsim.arrays import Flags, Floats, Ints

MOST_MOVED = 0.01  # of a part's mass
BISECTIONS, LENDING_ROUNDS = 12, 3


def row_sums(stiffness: sparse.csr_array) -> Floats:
    """Gershgorin's bound on each node's mass times omega^2."""
    return np.array(abs(stiffness).sum(axis=1)).reshape(-1, 3).max(axis=1)


def evened_masses(nodes: Floats, mass: Floats, bounds: Floats, links: sparse.csr_array, part: Ints) -> Floats:
    """`bounds` are `row_sums`, and 0 at nodes that are held. `links` joins the nodes of each element."""
    if not bounds.any():
        return mass
    low, high = np.log(bounds.sum() / mass[bounds > 0].sum()), np.log((bounds / mass).max())
    for _ in range(BISECTIONS):
        middle = 0.5 * (low + high)
        lacking = np.bincount(part, np.maximum(bounds / np.exp(middle) - mass, 0.0))
        low, high = (middle, high) if (lacking > MOST_MOVED * np.bincount(part, mass)).any() else (low, middle)
    wanted, evened = np.where(bounds > 0, bounds / np.exp(high), mass), mass.copy()
    for _ in range(LENDING_ROUNDS):
        lack, spare = np.maximum(wanted - evened, 0.0), np.maximum(evened - wanted, 0.0)
        nearby = links @ spare
        asked = lack / np.where(nearby > 0.0, nearby, np.inf)  # the share of its neighbours' spare mass that it needs
        granted = spare / np.maximum(links @ asked, 1.0)
        evened += asked * (links @ granted) - granted * (links @ asked)
    evened = np.maximum(evened, wanted)  # where no neighbour has any to spare, the whole part lends it
    for of_part in np.split(np.arange(len(mass)), np.flatnonzero(np.diff(part)) + 1):
        evened[of_part] = _with_moments_of(nodes[of_part], evened[of_part], mass[of_part])
    return evened


def _with_moments_of(nodes: Floats, evened: Floats, mass: Floats) -> Floats:
    """Scaled by the quadratic of the place that restores the moments up to the second, if that is a small change."""
    arms = (nodes - nodes.mean(axis=0)) / np.ptp(nodes, axis=0).max()
    monomials = np.c_[np.ones(len(arms)), arms, arms**2, arms * np.roll(arms, 1, axis=1)]
    weights = np.linalg.lstsq(monomials.T * evened @ monomials, monomials.T @ (mass - evened), rcond=1e-10)[0]
    change = monomials @ weights
    return evened * (1.0 + change) if np.abs(change).max() < 0.5 else mass


def highest_frequency(scaled: sparse.csr_array, moving: Flags) -> float:
    """rad/s, of M^-1/2 K M^-1/2 among the unknowns that are `moving`."""
    unknowns = np.flatnonzero(moving)
    matrix = sparse.csr_array(scaled[unknowns][:, unknowns])
    if not abs(matrix).sum():
        return 0.0
    if len(unknowns) <= 100:
        return float(np.sqrt(np.linalg.eigvalsh(matrix.toarray())[-1]))
    start = np.random.default_rng(0).normal(size=len(unknowns))
    return float(np.sqrt(eigsh(matrix, 1, which="LA", v0=start, tol=1e-3, return_eigenvectors=False)[0]))
