"""Things to fall into and down."""

import numpy as np
from numpy.typing import ArrayLike

from warpsim.assets.model import Asset
from warpsim.assets.primitives import box_mesh, joined_meshes, revolved
from warpsim.scenes.sculpting import rgb

WOOD = ("#deb887", "#cfa06a")


def _boards(name: str, *corner_pairs: tuple[ArrayLike, ArrayLike]) -> Asset:
    boards = [box_mesh(np.subtract(b, a) / 2).transformed(np.eye(3), np.add(a, b) / 2) for a, b in corner_pairs]
    return Asset((joined_meshes(name, boards, [np.tile(rgb(WOOD[i % 2]), (8, 1)) for i in range(len(boards))]),))


def stairs() -> Asset:
    """Six steps that lead down along +X, from a landing 1.2 m high."""
    fronts = -0.95 + 0.26 * np.arange(6)
    return _boards("stairs", *(((-1.4, 1.0 - 0.2 * i, -0.7), (x, 1.2 - 0.2 * i, 0.7)) for i, x in enumerate(fronts)))


def crate() -> Asset:
    """1 m across inside, round the origin, open toward +Z."""
    walls = [((-0.54, y, -0.27), (0.54, y + 0.04, 0.27)) for y in (-0.54, 0.5)]
    sides = [((x, -0.5, -0.27), (x + 0.04, 0.5, 0.27)) for x in (-0.54, 0.5)]
    return _boards("crate", walls[0], sides[0], walls[1], sides[1], ((-0.54, -0.54, -0.3), (0.54, 0.54, -0.27)))


def bowl() -> Asset:
    """1.7 m across, standing on y = 0."""
    angle = np.radians(np.linspace(0.0, 66.0, 9))
    inner, outer = (np.c_[r * np.sin(angle), 0.94 - r * np.cos(angle)] for r in (0.89, 0.94))
    lip = (inner[-1] + outer[-1]) / 2 + [0.008, 0.02]
    mesh = revolved(np.concatenate([inner, [lip], outer[::-1]]), around=40)
    return Asset((joined_meshes("bowl", [mesh], [np.tile(rgb("#8fc7d6"), (len(mesh.points), 1))]),))
