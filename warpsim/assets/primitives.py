"""Simple meshes made in code."""

from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from warpsim.arrays import Floats, offsets
from warpsim.assets.model import Asset, CornerValues, Mesh

_BOX_FACES = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])


def box_mesh(half_size: ArrayLike) -> Mesh:
    points = (2.0 * np.argwhere(np.ones((2, 2, 2))) - 1.0) * np.asarray(half_size)
    return Mesh("box", points, np.full(6, 4), _BOX_FACES.ravel())


def capsule_mesh(radius: float, half_length: float = 0.0, around: int = 48) -> Mesh:
    """Along Y."""
    polar = np.linspace(0.0, np.pi / 2, around // 4 + 1)
    upper = np.c_[radius * np.sin(polar), radius * np.cos(polar) + half_length]
    return revolved(np.concatenate([upper, upper[::-1][int(half_length == 0) :] * [1.0, -1.0]]), around)


def revolved(profile: Floats, around: int = 48) -> Mesh:
    """Rings of quads round Y. `profile` is rows of radius and height, from the top's pole to the bottom's."""
    width, height = profile[1:-1].T[:, :, None]
    angle = np.linspace(0.0, 2.0 * np.pi, around, endpoint=False)
    rings = np.stack(np.broadcast_arrays(width * np.sin(angle), height, width * np.cos(angle)), axis=2)
    points = np.concatenate([rings.reshape(-1, 3), profile[[0, -1], 1:] * [0.0, 1.0, 0.0]])
    this = np.arange(len(points) - 2).reshape(-1, around)
    after = np.roll(this, -1, axis=1)
    quads = np.stack([this[:-1], this[1:], after[1:], after[:-1]], axis=2).reshape(-1, 4)
    top, bottom = np.full(around, len(points) - 2), np.full(around, len(points) - 1)
    caps = np.concatenate([np.c_[top, this[0], after[0]], np.c_[bottom, after[-1], this[-1]]])
    return Mesh("revolved", points, np.repeat([4, 3], [len(quads), len(caps)]), np.r_[quads.ravel(), caps.ravel()])


def joined_meshes(name: str, parts: list[Mesh], colors: list[Floats]) -> Mesh:
    """One mesh of the parts' polygons, with a linear colour for each point of each part."""
    starts = offsets([len(part.points) for part in parts])
    corners = np.concatenate([part.corners + start for part, start in zip(parts, starts, strict=False)])
    points, counts = np.concatenate([p.points for p in parts]), np.concatenate([p.counts for p in parts])
    return Mesh(name, points, counts, corners, colors=CornerValues(np.concatenate(colors), corners))


def tet_block(size: ArrayLike, cells: tuple[int, int, int], name: str = "block") -> Asset:
    """From the origin to `size`, in cubes of six tetrahedra around the main diagonal."""
    shape = np.array(cells) + 1
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    tets = (np.argwhere(np.ones(cells)) @ strides)[:, None, None] + paths
    return Asset.from_tets(np.argwhere(np.ones(shape)) / cells * np.asarray(size), tets.reshape(-1, 4), name=name)


def quad_grid(name: str, points: Floats, cell_colors: Floats) -> Mesh:
    """A sheet of (rows + 1, columns + 1, 3) points, with a linear colour for each of its (rows, columns) cells."""
    cells, width = np.argwhere(np.ones(cell_colors.shape[:2])), points.shape[1]
    quads = np.add.outer(cells @ np.array([width, 1]), np.array([0, 1, width + 1, width]))
    palette, index = np.unique(cell_colors.reshape(-1, 3), axis=0, return_inverse=True)
    colors = CornerValues(palette, np.repeat(index, 4))
    return Mesh(name, points.reshape(-1, 3), np.full(len(quads), 4), quads.ravel(), colors=colors, double_sided=True)
