"""Places as weighted sums of the points of a cloud, which hold under any affine map of it."""

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints, unit
from warpsim.errors import InputError

NEIGHBOURS = 10, 30, 90
MOST_LEVERAGE = 4.0  # the sum of the weights' sizes, past which more points are tried
FLAT = 1e-3  # of a cloud's extent


def affine_weights(place: Floats, cloud: KDTree, flat: bool) -> tuple[Ints, Floats, float]:
    """The points, their weights, and for a flat cloud the height that is left over the three of them."""
    nearest = np.atleast_1d(cloud.query(place, min(NEIGHBOURS[-1], cloud.n))[1])
    spread = np.r_[nearest[: NEIGHBOURS[0]], np.linspace(0, cloud.n - 1, NEIGHBOURS[1]).astype(np.int64)]
    found = []
    for chosen in () if flat else (*(nearest[:count] for count in NEIGHBOURS), np.unique(spread)):
        arms = cloud.data[chosen] - place
        squares = np.square(arms).sum(axis=1)
        basis, near = (
            np.c_[arms / np.sqrt(squares.mean() + 1e-300), np.ones(len(arms))],
            1.0 / (squares + 0.1 * squares.mean() + 1e-300),
        )
        moments = (near * basis.T) @ basis
        if np.linalg.cond(moments) < FLAT**-2:
            found.append((chosen, near * (basis @ np.linalg.solve(moments, [0.0, 0.0, 0.0, 1.0]))))
            if np.abs(found[-1][1]).sum() < MOST_LEVERAGE:
                break
    if found:
        return *min(found, key=lambda candidate: np.abs(candidate[1]).sum()), 0.0
    arms = cloud.data[nearest] - cloud.data[nearest[0]]
    aside = np.flatnonzero(np.linalg.norm(np.cross(unit(arms), unit(arms[min(1, len(arms) - 1)])), axis=1) > 0.3)
    if not len(aside):
        raise InputError("its second body is a line there, and can hold nothing beside it; name that one first")
    frame = np.c_[arms[1], arms[aside[0]], unit(np.cross(arms[1], arms[aside[0]]))]
    u, v, height = np.linalg.solve(frame, place - cloud.data[nearest[0]])
    return nearest[[0, 1, aside[0]]], np.array([1.0 - u - v, u, v]), float(height)
