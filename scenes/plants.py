"""Things that grow. Each stands on y = 0."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, euler_matrix, frame_around
from warpsim.assets.model import Asset, Mesh
from warpsim.assets.primitives import joined_meshes, quad_grid, revolved
from warpsim.scenes.sculpting import Sculpture, rgb

FORKS = ((5, 0.6), (3, 0.62), (4 / 3, 0.7))  # on each branch of a level: its children, and their scale
LEAVES = 1394


def flower() -> Asset:
    """A daisy 0.65 m tall, with two leaves and a bud."""
    green, clay = "#5aa040", Sculpture(0.005)
    clay.limb(
        [(0, 0.012, 0, 0.013), (0.008, 0.2, 0, 0.012), (-0.004, 0.4, 0, 0.011), (0, 0.56, 0.02, 0.011)], green, 0.01
    )
    clay.limb([(0.004, 0.27, 0, 0.009), (-0.06, 0.35, 0, 0.009), (-0.1, 0.44, 0.01, 0.009)], green, 0.008)
    clay.blob((-0.104, 0.46, 0.012), (0.022, 0.03, 0.022), "#f0709a", blend=0.006)
    for side, height in ((1, 0.2), (-1, 0.13)):
        clay.blob((0.085 * side, height, 0), (0.085, 0.009, 0.032), "#74b84e", blend=0.01, turn=(25, 0, 28 * side))
    head, facing = np.array([0.0, 0.575, 0.03]), euler_matrix((50, 0, 0))
    for angle in range(0, 360, 40):
        turn = facing @ euler_matrix((0, angle, 8))
        angles = Rotation.from_matrix(turn).as_euler("xyz", degrees=True).tolist()
        clay.blob((head + 0.058 * turn[:, 0]).tolist(), (0.042, 0.008, 0.018), "#f0709a", blend=0.004, turn=angles)
    clay.blob((head + 0.006 * facing[:, 1]).tolist(), (0.032, 0.018, 0.032), "#ffc830", blend=0.004, turn=(50, 0, 0))
    return clay.asset("flower")


def _middle_line(share: Floats, bow: float) -> Floats:
    return np.c_[bow * share**2, share, 0.0 * share]


def _branch(bow: float, detailed: bool) -> Mesh:
    """1 long, from the origin up +Y."""
    share = np.linspace(1.0, 0.0, 25 if detailed else 9)
    tube = revolved(np.r_[[[0.0, 1.01]], np.c_[_radius(share), share], [[0.0, -0.005]]], around=22 if detailed else 6)
    return Mesh(
        "branch", tube.points * [1.0, 0.0, 1.0] + _middle_line(tube.points[:, 1], bow), tube.counts, tube.corners
    )


def _radius(share: Floats) -> Floats:
    return 0.055 - 0.04 * share


def _sprouts(
    count: int, lowest: float, bow: float, degrees: float, random: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Places on the bark of a branch, and a frame at each whose +Y leans outward."""
    shares = np.linspace(0.97, lowest, count)
    for share, middle, angle in zip(
        shares, _middle_line(shares, bow), random.uniform(0, 7) + 2.4 * np.arange(count), strict=True
    ):
        outward = np.array([np.cos(angle), 0.0, np.sin(angle)])
        lean = np.radians(degrees * (1.6 - share) * random.uniform(0.8, 1.2))
        along = np.sin(lean) * outward + [0.0, np.cos(lean), 0.0]
        yield (
            middle + 0.8 * _radius(share) * outward,
            frame_around(along).T @ euler_matrix((0, random.uniform(0, 360), 0)),
        )


def _leaf(detailed: bool) -> Mesh:
    """1 long, from the origin up +Y; with lobes, of 399 vertices."""
    if not detailed:
        half = np.array([[0.24, 0.35, 0.05], [0.22, 0.72, 0.04]])
        outline = np.r_[[[0, 0, 0]], half, [[0, 1, -0.05]], half[::-1] * [-1, 1, 1]]
        return Mesh("leaf", outline, np.array([4, 4]), np.array([0, 1, 2, 3, 0, 3, 4, 5]))
    along, across = np.meshgrid(np.linspace(0, 1, 57), np.linspace(-1, 1, 7), indexing="ij")
    width = 0.012 + 0.25 * np.sin(np.pi * along**1.3).clip(0) ** 0.7 * (
        0.55 + 0.45 * np.abs(np.sin(4.5 * np.pi * along))
    )
    points = np.stack([across * width, along, 0.12 * np.abs(across) * width - 0.05 * along**2], axis=2)
    return quad_grid("leaf", points, np.zeros((56, 6, 3)))


def oak(leaves: int = LEAVES, detailed: bool = False) -> Asset:
    """About 6 m tall: 41 branches of five shapes, and leaves of one."""
    random, bows = np.random.default_rng(5), (0.04, 0.14, 0.2, 0.1, 0.26)
    levels = [[(np.zeros(3), 3.2 * np.eye(3), bows[0])]]
    for depth, (children, scale) in enumerate(FORKS):
        levels.append([])
        for index, (origin, frame, bow) in enumerate(levels[-2]):
            count = round(children * (index + 1)) - round(children * index)
            for place, turn in _sprouts(count, 0.55 if depth else 0.6, bow, 52.0, random):
                levels[-1].append(
                    (origin + frame @ place, scale * frame @ turn, bows[1 + min(depth + len(levels[-1]) % 2, 3)])
                )
    wood = [_branch(bow, detailed).transformed(frame, origin) for level in levels for origin, frame, bow in level]
    leaf = _leaf(detailed)
    twigs, foliage = levels[2] + levels[3], []
    for index, (origin, frame, bow) in enumerate(twigs):
        count = leaves * (index + 1) // len(twigs) - leaves * index // len(twigs)
        for place, turn in _sprouts(count, 0.25, bow, 62.0, random):
            size = random.uniform(0.24, 0.34) / np.linalg.norm(frame[0])
            foliage.append(leaf.transformed(size * frame @ turn, origin + frame @ place))
    greens = [rgb(code) for code in ("#4f9a3a", "#6db445", "#8cc552", "#3f8434")]
    bark = joined_meshes("wood", wood, [np.tile(rgb("#7a5638"), (len(part.points), 1)) for part in wood])
    crown = joined_meshes(
        "leaves", foliage, [np.tile(greens[random.integers(4)], (len(leaf.points), 1)) for _ in foliage]
    )
    return Asset((bark, replace(crown, double_sided=True)))
