"""Curves, and the tubes that are drawn for them."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from warpsim.arrays import Floats, frame_around, offsets, ranks, unit
from warpsim.assets.model import Asset, Curve, Mesh, check_points
from warpsim.errors import InputError

SIDES = 8
RINGS = 96  # along the longest curve
THICKNESS = 0.02  # of its length


def curve_asset(lines: list[ArrayLike], name: str, thickness: float | None = None) -> Asset:
    """From the points of polylines; one that ends where it starts is a loop."""
    curves = []
    for line in lines:
        points = np.asarray(line, float)
        check_points(points)
        points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)][: len(points)]]
        if len(points) < 2:
            raise InputError("has a curve of one point; a curve needs two or more at different places")
        curves.append(Curve(points, 0.0))
    return tubes(curves, name, thickness or THICKNESS * max(curve.length for curve in curves))


def tubes(curves: list[Curve], name: str, thickness: float) -> Asset:
    """One mesh, with a ring of SIDES vertices at every point of each curve, and more rings between far points."""
    curves = [replace(curve, radius=thickness / 2.0) for curve in curves]
    step = max(curve.length for curve in curves) / RINGS
    parts = [_tube(subdivided(curve.points, step), curve.radius) for curve in curves]
    first = offsets([len(part.points) for part in parts])
    corners = np.concatenate([part.corners + start for part, start in zip(parts, first, strict=False)])
    mesh = Mesh(name, np.concatenate([p.points for p in parts]), np.concatenate([p.counts for p in parts]), corners)
    return Asset((mesh,), curves=tuple(curves))


def subdivided(points: Floats, step: float) -> Floats:
    spans = np.diff(points, axis=0)
    pieces = np.ceil(np.linalg.norm(spans, axis=1) / step - 1e-6).astype(np.int64).clip(1)
    span = np.repeat(np.arange(len(spans)), pieces)
    return np.concatenate([points[span] + (ranks(pieces) / pieces[span])[:, None] * spans[span], points[-1:]])


def _tube(points: Floats, radius: float) -> Mesh:
    spans = unit(np.diff(points, axis=0))
    tangents = unit(np.r_[spans[:1], spans] + 0.999 * np.r_[spans, spans[-1:]])
    sides = [frame_around(tangents[0])[2]]
    for tangent in tangents[1:]:  # carried along without twist
        side = sides[-1] - (sides[-1] @ tangent) * tangent
        sides.append(unit(side) if side @ side > 1e-6 else frame_around(tangent)[2])
    angle = np.linspace(0.0, 2.0 * np.pi, SIDES, endpoint=False)[:, None, None]
    rings = (points + radius * (np.cos(angle) * sides + np.sin(angle) * np.cross(tangents, sides))).transpose(1, 0, 2)
    this = np.arange(len(points) * SIDES).reshape(-1, SIDES)
    after = np.roll(this, -1, axis=1)
    quads = np.stack([this[:-1], after[:-1], after[1:], this[1:]], axis=2).reshape(-1, 4)
    counts = np.repeat([4, SIDES], [len(quads), 2])
    return Mesh("tube", rings.reshape(-1, 3), counts, np.r_[quads.ravel(), this[0, ::-1], this[-1]])
