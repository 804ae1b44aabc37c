"""Modelling in clay: blobs and limbs melt into one distance field, whose surface becomes a coloured quad mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from warpsim.arrays import Floats, Ints, euler_matrix, sum_by
from warpsim.assets.model import Asset, Mesh, linear_color
from warpsim.assets.primitives import capsule_mesh, joined_meshes

Field = Callable[[Floats], Floats]
Point = Sequence[float]

INK, WHITE = "#1c1a22", "#fffdf8"


def rgb(code: str) -> Floats:
    return linear_color(np.array(list(bytes.fromhex(code[1:]))) / 255.0)


@dataclass(frozen=True)
class _Stroke:
    distance: Field
    low: Floats
    high: Floats
    blend: float  # the width over which it melts into what is there, m
    color: str | None
    sign: float  # 1 adds clay, -1 takes it away, 0 only paints


class Sculpture:
    """Lengths are in metres and colours are sRGB hex codes. `step` is the mesh's edge length."""

    def __init__(self, step: float) -> None:
        self._step = step
        self._strokes: list[_Stroke] = []
        self._beads: list[tuple[Mesh, str]] = []

    def shape(self, distance: Field, low: ArrayLike, high: ArrayLike, color: str, blend: float = 0.01) -> None:
        """Any signed distance that is positive outside the box from `low` to `high`."""
        self._strokes.append(_Stroke(distance, np.array(low), np.array(high), blend, color, 1.0))

    def blob(self, centre: Point, radii: ArrayLike, color: str, blend: float = 0.03, turn: Point = (0, 0, 0)) -> None:
        self._strokes.append(_Stroke(*_ellipsoid(centre, radii, turn), blend, color, 1.0))

    def carve(self, centre: Point, radii: ArrayLike, blend: float = 0.01, turn: Point = (0, 0, 0)) -> None:
        self._strokes.append(_Stroke(*_ellipsoid(centre, radii, turn), blend, None, -1.0))

    def paint(self, centre: Point, radii: ArrayLike, color: str, blend: float = 0.01) -> None:
        self._strokes.append(_Stroke(*_ellipsoid(centre, radii, (0, 0, 0)), blend, color, 0.0))

    def limb(self, path: ArrayLike, color: str, blend: float = 0.03, sign: float = 1.0) -> None:
        """A smooth tube through rows of x, y, z and radius."""
        knots = np.array(path, float)
        samples = CubicSpline(np.arange(len(knots)), knots)(np.linspace(0, len(knots) - 1, 3 * len(knots) - 4))

        def distance(points: Floats) -> Floats:
            least = np.full(len(points), np.inf)
            for a, b in pairwise(samples):
                along = ((points - a[:3]) @ (b - a)[:3] / np.square((b - a)[:3]).sum()).clip(0.0, 1.0)
                nearest = a + along[:, None] * (b - a)
                least = np.minimum(least, np.linalg.norm(points - nearest[:, :3], axis=1) - nearest[:, 3])
            return least

        low, high = (samples[:, :3] - samples[:, 3:]).min(axis=0), (samples[:, :3] + samples[:, 3:]).max(axis=0)
        self._strokes.append(_Stroke(distance, low, high, blend, color, sign))

    def bead(self, centre: ArrayLike, radii: ArrayLike, color: str, turn: Point = (0, 0, 0)) -> None:
        """A crisp ellipsoid that does not melt."""
        linear = euler_matrix(turn) * np.asarray(radii)
        self._beads.append(
            (capsule_mesh(1.0, around=12 if np.min(radii) > 0.006 else 8).transformed(linear, centre), color)
        )

    def eye(self, centre: Point, radius: float, gaze: Point) -> None:
        forward = np.array(gaze) / np.linalg.norm(gaze)
        self.bead(centre, radius, WHITE)
        self.bead(centre + 0.52 * radius * forward, 0.62 * radius, INK)
        self.bead(centre + radius * (0.95 * forward + [0.1, 0.25, 0.1]), 0.16 * radius, WHITE)

    def asset(self, name: str) -> Asset:
        added = [stroke for stroke in self._strokes if stroke.sign > 0]
        low = np.min([stroke.low - stroke.blend for stroke in added], axis=0) - self._step
        high = np.max([stroke.high + stroke.blend for stroke in added], axis=0) + 2.0 * self._step
        shape = tuple(np.ceil((high - low) / self._step).astype(int))
        grid = low + self._step * np.argwhere(np.ones(shape))
        cell_points, quads = _surface_nets(self._field(grid)[0].reshape(shape))
        points = self._onto_surface(low + self._step * cell_points)
        parts = [Mesh(name, points, np.full(len(quads), 4), quads.ravel()), *(bead for bead, _ in self._beads)]
        colors = [self._field(points, colored=True)[1]]
        colors += [np.tile(rgb(color), (len(bead.points), 1)) for bead, color in self._beads]
        return Asset((joined_meshes(name, parts, colors),))

    def _field(self, points: Floats, colored: bool = False) -> tuple[Floats, Floats]:
        distance, color = np.full(len(points), 1.0), np.zeros((len(points) * colored, 3))
        x, y, z = np.ascontiguousarray(points.T)
        for stroke in self._strokes:
            if not (stroke.sign or colored):
                continue
            low, high = stroke.low - stroke.blend - 2.0 * self._step, stroke.high + stroke.blend + 2.0 * self._step
            near = np.flatnonzero(
                (x > low[0]) & (x < high[0]) & (y > low[1]) & (y < high[1]) & (z > low[2]) & (z < high[2])
            )
            new, old = stroke.distance(points[near]), stroke.sign * distance[near]
            share = (0.5 + 0.5 * (old - new) / stroke.blend).clip(0.0, 1.0)
            if stroke.sign:  # the polynomial smooth minimum
                distance[near] = stroke.sign * (old + share * (new - old) - stroke.blend * share * (1.0 - share))
            if colored and stroke.color:
                color[near] += (share * share * (3.0 - 2.0 * share))[:, None] * (rgb(stroke.color) - color[near])
        return distance, color

    def _onto_surface(self, points: Floats) -> Floats:
        """One Newton step, of at most half an edge."""
        nudge = 1e-3 * self._step
        distance = self._field(points)[0]
        slope = np.stack([self._field(points + nudge * axis)[0] - distance for axis in np.eye(3)], axis=1) / nudge
        move = slope * (distance / np.maximum(np.square(slope).sum(axis=1), 0.1))[:, None]
        return points - move.clip(-0.5 * self._step, 0.5 * self._step)


def _ellipsoid(centre: Point, radii: ArrayLike, turn: Point) -> tuple[Field, Floats, Floats]:
    axes, size = euler_matrix(turn), np.ones(3) * np.asarray(radii)

    def distance(points: Floats) -> Floats:
        scaled = (points - centre) @ axes / size + 1e-9
        level = np.linalg.norm(scaled, axis=1)
        return level * (level - 1.0) / np.linalg.norm(scaled / size, axis=1)

    reach = np.linalg.norm(axes * size, axis=1)
    return distance, np.array(centre) - reach, np.array(centre) + reach


def _surface_nets(field: Floats) -> tuple[Floats, Ints]:
    """A quad round every grid edge that changes sign; a cell's vertex is the mean of its edges' crossings."""
    crossings, quads = [], []
    for axis, step in enumerate(np.eye(3, dtype=np.int64)):
        start = np.argwhere(np.diff(field < 0, axis=axis))
        before, after = field[tuple(start.T)], field[tuple((start + step).T)]
        u, v = np.roll(step, 1), np.roll(step, 2)
        ring = np.ravel_multi_index(tuple((start[:, None] - [u + v, v, 0 * u, u]).T), field.shape).T
        quads.append(np.where(before[:, None] < 0, ring, ring[:, ::-1]))
        crossings.append(start + step * (before / (before - after))[:, None])
    corners = np.unique(np.concatenate(quads), return_inverse=True)[1].ravel()
    summed = sum_by(corners, np.repeat(np.concatenate(crossings), 4, axis=0), corners.max() + 1)
    return summed / np.bincount(corners)[:, None], corners.reshape(-1, 4)
