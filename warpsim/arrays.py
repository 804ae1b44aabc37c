"""Small NumPy idioms used throughout the host code."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Flags = NDArray[np.bool_]
Thing = TypeVar("Thing")
Made = TypeVar("Made")


def offsets(counts: ArrayLike) -> Ints:
    """0, then the running sums: item i spans offsets[i] to offsets[i + 1]."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def ranks(counts: Ints) -> Ints:
    """0 .. counts[0] - 1, 0 .. counts[1] - 1, and so on."""
    return np.arange(counts.sum()) - np.repeat(offsets(counts)[:-1], counts)


def coordinate_rows(points: Ints) -> Ints:
    """Where x, y and z of each of these points lie in a flat list of coordinates."""
    return (3 * points[:, None] + np.arange(3)).ravel()


def distinct_rows(rows: np.ndarray) -> tuple[Ints, Ints]:
    """The first occurrence of each distinct row, in sorted order, and each row's index among them."""
    order = np.lexsort(rows.T[::-1])
    fresh = np.ones(len(rows), bool)
    fresh[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    index = np.empty(len(rows), np.int64)
    index[order] = np.cumsum(fresh) - 1
    return order[fresh], index


def once_each(make: Callable[[Thing], Made], things: Sequence[Thing]) -> list[Made]:
    """An object that is listed many times, as for copies of a body, is made something of only once."""
    made = {key: make(distinct) for key, distinct in {id(thing): thing for thing in things}.items()}
    return [made[id(thing)] for thing in things]


def totals(group: Ints, values: ArrayLike, count: int = 0) -> Floats:
    """Sums of `values` within each group."""
    return np.bincount(group, np.asarray(values, float), count).astype(float)


def sum_by(group: Ints, values: Floats, count: int) -> Floats:
    """Row sums of the (n, d) `values` within each of `count` groups."""
    return np.stack([np.bincount(group, column, count) for column in values.T], axis=1)


def best_by(group: Ints, score: Floats) -> Ints:
    """The index of the highest score in each group that occurs, by ascending group."""
    order = np.lexsort((-score, group))
    return order[np.diff(group[order], prepend=-1) != 0]


def spread_out(points: Floats, among: Ints, count: int) -> Ints:
    """Up to `count` of some points, each the furthest from those before it."""
    chosen, distance = list[int](), np.linalg.norm(points[among] - points[among].mean(axis=0), axis=1) + 1e-300
    while len(chosen) < count and distance.any():
        chosen.append(among[distance.argmax()])
        new = np.linalg.norm(points[among] - points[chosen[-1]], axis=1)
        distance = np.minimum(distance, new) if len(chosen) > 1 else new
    return np.array(chosen)


def unit(vectors: Floats) -> Floats:
    """Normalised along the last axis; zero stays zero."""
    return vectors / np.maximum(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)), 1e-300)[..., None]


def outer(vectors: Floats) -> Floats:
    """v v^T of each."""
    return vectors[..., :, None] * vectors[..., None, :]


def trace_less(moments: Floats) -> Floats:
    """tr(M) I - M of each: the inertia tensor that goes with a second moment."""
    return np.einsum("...ii", moments)[..., None, None] * np.eye(3) - moments


def skew(vectors: Floats) -> Floats:
    """The matrices of v x."""
    return np.cross(np.eye(3), vectors[..., None, :])


def euler_matrix(degrees: ArrayLike) -> Floats:
    """About X, then Y, then Z."""
    return Rotation.from_euler("xyz", np.asarray(degrees, float), degrees=True).as_matrix()


def frame_around(direction: Floats) -> Floats:
    """A right-handed frame whose second row is along `direction`."""
    if not direction.any():
        return np.eye(3)
    y = unit(direction)
    z = unit(np.cross(np.eye(3)[np.abs(y).argmin()], y))
    return np.array([np.cross(y, z), y, z])
