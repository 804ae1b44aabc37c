"""The hexahedral cells that an object occupies.

A grid cell that several unconnected pieces of the object pass through is copied once for each. Two cells share
nodes only where a link between samples crosses from one to the other, so limbs stay separate however coarse the grid.
"""

from dataclasses import dataclass

import numpy as np

from warpsim.arrays import Floats, Ints, distinct_rows
from warpsim.geometry.graphs import components
from warpsim.geometry.grid import CellGrid

CORNERS = np.argwhere(np.ones((2, 2, 2)))  # corner k is at the bits of k, x highest


@dataclass(frozen=True)
class Cells:
    grid: CellGrid
    place: Ints  # (c, 3) grid coordinates
    corners: Ints  # (c, 8) nodes
    nodes: Floats
    cell_of: Ints  # for each sample

    def local(self, points: Floats, cell: Ints) -> Floats:
        """Coordinates from 0 to 1 within each point's cell."""
        return (points - self.grid.origin) / self.grid.spacing - self.place[cell]


def trilinear(local: Floats) -> Floats:
    """(n, 8) weights of a cell's corners."""
    x, y, z = np.stack([1.0 - local.T, local.T], axis=2)
    return (x[:, :, None, None] * y[:, None, :, None] * z[:, None, None, :]).reshape(-1, 8)


def occupied_cells(grid: CellGrid, points: Floats, links: Ints) -> Cells:
    sample_place = grid.cell_of(points)
    key = grid.key(sample_place)
    within = key[links[:, 0]] == key[links[:, 1]]
    copy_of = components(len(points), links[within])
    place = np.zeros((copy_of.max() + 1, 3), np.int64)
    place[copy_of] = sample_place
    joints = np.sort(copy_of[links[~within]], axis=1)
    place, joints = _bridge(place, joints[distinct_rows(joints)[0]])

    # Corner k of copy a is corner m of copy b where they are the same grid point.
    offset = place[joints[:, 1]] - place[joints[:, 0]]
    joint, k, m = np.nonzero((CORNERS[None, :, None] == offset[:, None, None] + CORNERS[None, None]).all(axis=3))
    corners = components(8 * len(place), np.c_[8 * joints[joint, 0] + k, 8 * joints[joint, 1] + m]).reshape(-1, 8)
    corners = _absorb_slivers(corners, grid.key(place))
    nodes = np.zeros((corners.max() + 1, 3))
    nodes[corners] = grid.origin + (place[:, None] + CORNERS) * grid.spacing
    first, cell = distinct_rows(corners)
    return Cells(grid, place[first], corners[first], nodes, cell[copy_of])


def _absorb_slivers(corners: Ints, key: Ints) -> Ints:
    """Merge copies of a cell that share more than a face's nodes: they could not move apart anyway."""
    order = np.argsort(key, kind="stable")
    merges = [np.zeros((0, 2), np.int64)]
    for apart in range(1, int(np.bincount(np.unique(key, return_inverse=True)[1]).max())):
        a, b = corners[order[:-apart]], corners[order[apart:]]
        alike = (a == b).sum(axis=1) > 4
        merges.append(np.c_[a[alike].ravel(), b[alike].ravel()])
    return components(corners.max() + 1, np.concatenate(merges))[corners]


def _bridge(place: Ints, joints: Ints) -> tuple[Ints, Ints]:
    """Cells joined only along an edge, at a corner or from afar would hinge; join them through new, empty cells."""
    by_face = np.abs(place[joints[:, 0]] - place[joints[:, 1]]).sum(axis=1) == 1
    piece = components(len(place), joints[by_face])
    gaps = joints[piece[joints[:, 0]] != piece[joints[:, 1]]]
    gaps = gaps[np.argsort(np.abs(place[gaps[:, 0]] - place[gaps[:, 1]]).sum(axis=1), kind="stable")]
    places, added = list(place), []
    for start, end in gaps[distinct_rows(np.sort(piece[gaps], axis=1))[0]]:
        last, rest = start, place[end] - place[start]
        while np.abs(rest).sum() > 1:
            axis = np.abs(rest).argmax()
            step = np.eye(3, dtype=np.int64)[axis] * np.sign(rest[axis])
            places.append(places[last] + step)
            added.append((last, len(places) - 1))
            last, rest = len(places) - 1, rest - step
        added.append((last, end))
    return np.array(places), np.concatenate([joints, np.array(added, np.int64).reshape(-1, 2)])
