"""Things to fall into and down."""

import numpy as np
from numpy.typing import ArrayLike

from warpsim.arrays import euler_matrix
from warpsim.assets.model import Asset, Mesh
from warpsim.assets.primitives import box_mesh, capsule_mesh, joined_meshes, revolved, tet_block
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


def pegs() -> Asset:
    """Staggered rows of pegs along Z, before a board that is 2 m wide and 2.2 m high."""
    places = [
        (x + 0.25 * (row % 2), 0.55 + 0.4 * row)
        for row in range(4)
        for x in np.arange(-0.75, 0.8 - 0.3 * (row % 2), 0.5)
    ]
    parts = [capsule_mesh(0.035, 0.17, around=8).transformed(euler_matrix((90, 0, 0)), (x, y, 0.0)) for x, y in places]
    colors = [np.tile(rgb("#b5502f"), (len(part.points), 1)) for part in parts]
    board = box_mesh((1.0, 1.1, 0.02)).transformed(np.eye(3), (0.0, 1.1, -0.22))
    return Asset((joined_meshes("pegs", [*parts, board], [*colors, np.tile(rgb(WOOD[0]), (8, 1))]),))


def station() -> Asset:
    """A hub along Z with a boom to each side along X, and sixteen like solar panels. It is 24 m across."""

    def group(name: str, color: str, parts: list[Mesh]) -> Mesh:
        return joined_meshes(name, parts, [np.tile(rgb(color), (len(part.points), 1)) for part in parts])

    def strip(length: float, width: float, thickness: float) -> Mesh:
        return (
            tet_block((length, thickness, width), (8, 1, 2))
            .meshes[0]
            .transformed(np.eye(3), (0.0, -thickness / 2, -width / 2))
        )

    hub = [capsule_mesh(1.0, 3.0, around=16).transformed(euler_matrix((90, 0, 0)))]
    booms = [
        strip(11.0, 0.4, 0.4).transformed(euler_matrix((0, turn, 0)), (side, 0, 0))
        for side, turn in ((0.95, 0), (-0.95, 180))
    ]
    places = [(side * x, z) for side in (1, -1) for x in (4.0, 6.4, 8.8, 11.2) for z in (1, -1)]
    panels = [strip(6.0, 1.9, 0.05).transformed(euler_matrix((0, -90 * z, 0)), (x, 0, 0.19 * z)) for x, z in places]
    return Asset((group("hub", "#e8e6e0", hub), group("booms", "#9a9da8", booms), group("panels", "#2f5fb5", panels)))
