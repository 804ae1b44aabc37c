"""Meshes of cloth for the tests."""

import numpy as np
from scipy.spatial import Delaunay

from warpsim import Asset, Body, Seam

WIDTH = 0.4  # of each half of a cut strip


def grid(size=(1.0, 1.0), cells=(20, 20), jitter=0.0, kept=0):
    """Level, from the origin. With `jitter` its triangles are irregular, but for the first `kept` + 1 rows."""
    places = np.argwhere(np.ones(np.add(cells, 1))).astype(float)
    if jitter:
        loose = (places > 0) & (places < cells) & (places[:, :1] > kept)
        places += jitter * loose * np.random.default_rng(1).uniform(-1, 1, places.shape)
        faces = Delaunay(places).simplices
    else:
        width = cells[1] + 1
        faces = np.add.outer(np.argwhere(np.ones(cells)) @ [width, 1], [0, 1, width + 1, width])
    return Asset.from_surface(np.insert(places / cells * size, 1, 0.0, axis=1), faces)


def joined(*meshes):
    first = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    faces = [mesh.triangles + start for mesh, start in zip(meshes, first, strict=False)]
    return Asset.from_surface(np.concatenate([mesh.points for mesh in meshes]), np.concatenate(faces))


def moved(mesh, shift):
    return Asset.from_surface(mesh.points + shift, mesh.triangles)


def two_panels(side, cells, gap):
    """Two squares, one over the other, and the seam all round them."""
    square = grid((side, side), (cells, cells))
    rim = np.flatnonzero((np.abs(square.points[:, ::2] - side / 2) > 0.499 * side).any(axis=1))
    return joined(square, moved(square, (0, gap, 0))), Seam(pairs=np.c_[rim, rim + len(square.points)])


def cloth(mesh=None, name="cloth", **keys):
    return Body(name=name, mesh=mesh or grid(), method="cloth", **keys)


def settle(world, rounds):
    """Stop it again and again, since nothing else damps a swing."""
    for _ in range(rounds):
        world.step(3)
        world.set_state("cloth", velocities=0 * world.positions("cloth"))
    return world.positions("cloth")


def cut_strip(cells=(10, 10), gap=0.0, strength=None, **keys):
    """Two squares side by side along X, pinned at their far ends, and the vertices on each side of the cut."""
    half = grid((WIDTH, WIDTH), cells)
    count, across = len(half.points), np.arange(cells[1] + 1)
    pairs = np.c_[count - len(across) + across, count + across]
    seam = Seam(name="cut", pairs=pairs, strength=strength)
    return cloth(joined(half, moved(half, (WIDTH + gap, 0, 0))), seam=[seam], **keys), pairs
