"""Cloth that is closed or cut."""

import numpy as np

from warpsim.assets.model import Asset, Mesh
from warpsim.assets.primitives import joined_meshes, quad_grid, tet_block
from warpsim.scenes.sculpting import rgb


def pillow() -> Asset:
    """0.7 by 0.5 m, and plump. It lies on y = 0, and its two sides meet at their rims."""
    u, v = np.sin(0.35 * np.pi * np.mgrid[-1.0:1.0:25j, -1.0:1.0:19j]) / np.sin(0.35 * np.pi)
    half = 0.1 * ((1.0 - u**4).clip(0.0) * (1.0 - v**4).clip(0.0)) ** 0.6
    x, z = 0.35 * u * (0.92 + 0.08 * v**2), 0.25 * v * (0.9 + 0.1 * u**2)
    colors = np.where(np.mgrid[0:24, 0:18][0, ..., None] // 3 % 2, rgb("#4f86c6"), rgb("#f4f1e8"))
    top, bottom = (
        quad_grid(name, np.stack([x, 0.1 + y, z], axis=2), colors) for name, y in (("top", half), ("bottom", -half))
    )
    return Asset((top, bottom.reversed()))


def banner() -> Asset:
    """1.6 by 0.6 m, upright from y = 0, and cut down its middle. Each half has 21 columns of 16 vertices."""
    column, row = np.mgrid[0:21, 0:16]
    jag = 0.035 * (np.abs(row % 4 - 2) - 1)
    halves = []
    for name, first in (("left", 0), ("right", 20)):
        x = 0.04 * (column + first - 20)
        points = np.stack([x + jag * np.exp(-np.abs(x) / 0.15), 0.04 * row, 0.0 * x], axis=2)
        checks = ((column + first) // 3 + row // 3)[:-1, :-1, None] % 2
        halves.append(quad_grid(name, points, np.where(checks, rgb("#20222a"), rgb("#f7f5ef"))))
    return Asset(tuple(halves))


def can() -> Asset:
    """A tin of paint, 0.2 m across and 0.26 m high, round the origin along Y."""
    box = tet_block((2.0, 2.0, 2.0), (8, 13, 8))
    used, triangles = np.unique(box.triangles, return_inverse=True)
    u, y, v = (box.points[used] - 1.0).T
    rings = np.maximum(np.abs(u), np.abs(v))  # each square ring of an end becomes a circle
    flat = np.c_[u, v] * (rings / np.maximum(np.hypot(u, v), 1e-9))[:, None]
    mesh = Mesh("can", np.insert(0.1 * flat, 1, 0.13 * y, axis=1), np.full(triangles.size // 3, 3), triangles.ravel())
    return Asset((joined_meshes("can", [mesh], [np.where(np.abs(y)[:, None] < 0.7, rgb("#d9482f"), rgb("#c9ccd2"))]),))
