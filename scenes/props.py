"""Sweets and test pieces."""

from dataclasses import replace

import numpy as np

from warpsim.arrays import Floats
from warpsim.assets.model import Asset, CornerValues
from warpsim.assets.primitives import capsule_mesh, joined_meshes, quad_grid, tet_block
from warpsim.scenes.sculpting import Sculpture, rgb


def jelly() -> Asset:
    """A fluted mould in three tiers, standing on y = 0."""
    clay = Sculpture(0.008)
    for bottom, top, radius, color in (
        (0, 0.11, 0.17, "#e5304f"),
        (0.08, 0.2, 0.13, "#ff8c42"),
        (0.17, 0.28, 0.09, "#ffd24d"),
    ):

        def tier(points: Floats, bottom: float = bottom, top: float = top, radius: float = radius) -> Floats:
            x, y, z = points.T
            wall = radius * (1.0 + 0.09 * np.abs(np.cos(5.0 * np.arctan2(x, z)))) - 0.15 * (y - bottom)
            beyond = np.c_[np.hypot(x, z) - wall, y - top] + 0.025
            rounded = np.linalg.norm(np.maximum(beyond, 0.0), axis=1) + np.minimum(beyond.max(axis=1), 0.0) - 0.025
            return np.maximum(rounded, bottom - y)

        clay.shape(tier, (-0.2, bottom, -0.2), (0.2, top, 0.2), color, blend=0.005)
    clay.blob((0, 0.285, 0), (0.048, 0.022, 0.048), "#fff6e8", blend=0.005)
    clay.blob((0, 0.325, 0), 0.028, "#b3122e", blend=0.004)
    clay.limb([(0, 0.345, 0, 0.007), (0.008, 0.38, 0, 0.007), (0.03, 0.405, 0, 0.007)], "#4c8a36", blend=0.003)
    return clay.asset("jelly")


def doughnut(coarseness: float = 1.0) -> Asset:
    """Iced and sprinkled, lying round the origin."""
    ring, tube = 0.125, 0.058

    def dough(points: Floats) -> Floats:
        return np.hypot(np.hypot(points[:, 0], points[:, 2]) - ring, points[:, 1]) - tube

    def icing(points: Floats) -> Floats:
        angle = np.arctan2(points[:, 0], points[:, 2])
        return np.maximum(dough(points) - 0.006, 0.004 + 0.009 * np.sin(9.0 * angle) - points[:, 1])

    clay = Sculpture(0.008 * coarseness)
    clay.shape(dough, (-0.19, -0.06, -0.19), (0.19, 0.06, 0.19), "#dfa25c")
    clay.shape(icing, (-0.19, -0.01, -0.19), (0.19, 0.07, 0.19), "#f76fa8", blend=0.003)
    random = np.random.default_rng(3)
    for index, angle in enumerate(np.linspace(0.0, 2.0 * np.pi, 36, endpoint=False)):
        tilt = 0.8 * (index % 3 - 0.8) + random.uniform(-0.2, 0.2)
        reach = ring + (tube + 0.005) * np.sin(tilt)
        centre = reach * np.sin(angle), (tube + 0.005) * np.cos(tilt), reach * np.cos(angle)
        color = ("#fffdf8", "#59c9f2", "#ffe14d", "#7fdc6a")[index % 4]
        clay.bead(centre, (0.014, 0.005, 0.005), color, turn=(0, np.degrees(angle) + random.uniform(-35, 35), 0))
    return clay.asset("doughnut")


def beam() -> Asset:
    """1 x 0.2 x 0.2 m from the origin, as 6,480 tetrahedra, with stripes that show a twist."""
    block = tet_block((1.0, 0.2, 0.2), (30, 6, 6), "beam")
    mesh = block.meshes[0]
    middles = mesh.points[mesh.triangles()].mean(axis=1)
    stripe = np.floor(middles[:, 1:].clip(0.001, 0.199) * 15.0).sum(axis=1).astype(np.int64) % 2
    colors = CornerValues(np.array([rgb("#2f9fb5"), rgb("#fff3dc")]), np.repeat(stripe, 3))
    return replace(block, meshes=(replace(mesh, colors=colors),))


def cube() -> Asset:
    """1 m, round the origin, as 384 tetrahedra."""
    block = tet_block((1.0, 1.0, 1.0), (4, 4, 4), "cube")
    return replace(block, meshes=(block.meshes[0].transformed(np.eye(3), -0.5),))


def bracelet() -> Asset:
    """Twelve beads on a level circle of radius 0.2 m."""
    angles, colors = np.radians(30.0 * np.arange(12)), ("#e5304f", "#ffd24d", "#2f9fb5")
    beads = [
        capsule_mesh(0.044, around=20).transformed(np.eye(3), 0.2 * np.array([np.cos(a), 0, np.sin(a)])) for a in angles
    ]
    return Asset(
        (
            joined_meshes(
                "bracelet", beads, [np.tile(rgb(colors[i % 3]), (len(b.points), 1)) for i, b in enumerate(beads)]
            ),
        )
    )


def nunchuck() -> Asset:
    """Two sticks end to end along +X, from the origin to 0.8 m, with a gap between them."""
    lying = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
    sticks = [capsule_mesh(0.03, 0.16, around=24).transformed(lying, (x, 0, 0)) for x in (0.19, 0.61)]
    colors = [np.tile(rgb(color), (len(sticks[0].points), 1)) for color in ("#b5502f", "#3b3f58")]
    return Asset((joined_meshes("nunchuck", sticks, colors),))


def bar() -> Asset:
    """1 x 0.1 x 0.1 m from the origin along +X, with a colour for each side."""
    block = tet_block((1.0, 0.1, 0.1), (80, 4, 4), "bar")
    mesh = block.meshes[0].transformed(np.eye(3), (0.0, -0.05, -0.05))
    side = np.abs(mesh.points[mesh.triangles()].mean(axis=1)[:, 1:]).argmax(axis=1)
    colors = CornerValues(np.array([rgb("#2f9fb5"), rgb("#fff3dc")]), np.repeat(side, 3))
    return replace(block, meshes=(replace(mesh, colors=colors),))


def sheet() -> Asset:
    """A level gingham cloth of 1 x 1 m round the origin."""
    x, z = np.mgrid[-0.5:0.5:49j, -0.5:0.5:49j]
    checks = (np.indices((48, 48)) // 4 % 2).sum(axis=0)
    colors = np.array([rgb("#fff6e8"), rgb("#f2a09a"), rgb("#d9453d")])[checks]
    return Asset((quad_grid("sheet", np.stack([x, 0.0 * x, z], axis=2), colors),))


def flag() -> Asset:
    """0.9 m along +X and 0.6 m up from the origin, in chevrons."""
    x, y = np.mgrid[0.0:0.9:37j, 0.0:0.6:25j]
    along, up = np.indices((36, 24))
    colors = np.array([rgb("#2f9fb5"), rgb("#fff3dc"), rgb("#ff8c42")])[
        (along + np.abs(up - 11.5)).astype(int) // 8 % 3
    ]
    return Asset((quad_grid("flag", np.stack([x, y, 0.0 * x], axis=2), colors),))


def links() -> Asset:
    """A bar of 1.8 m along X, round the origin, in nine regions that are `rigid` and `soft` by turns."""
    block = tet_block((1.8, 0.1, 0.1), (54, 3, 3), "links")
    assert block.tets is not None
    mesh = block.meshes[0]
    soft = (mesh.points[mesh.triangles()].mean(axis=1)[:, 0] / 0.2001).astype(np.int64) % 2
    colors = CornerValues(np.array([rgb("#3b3f58"), rgb("#ff8c42")]), np.repeat(soft, 3))
    regions = (mesh.points[block.tets].mean(axis=1)[:, 0] / 0.2).astype(np.int64) % 2
    placed = replace(mesh, colors=colors).transformed(np.eye(3), (-0.9, -0.05, -0.05))
    return Asset((placed,), block.tets, regions, {"rigid": 0, "soft": 1})
