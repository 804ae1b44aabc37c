"""Curves, and the tubes that are drawn for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from warpsim.arrays import Floats, Ints, frame_around, offsets, ranks, unit
from warpsim.assets.model import Asset, Curve, Mesh, check_points, scalar_primvar
from warpsim.errors import InputError

SIDES = 8
RINGS = 96  # along the longest curve
THICKNESS = 0.02  # of its length


def curve_asset(
    lines: list[ArrayLike], name: str, thickness: float | None = None, maps: list[dict[str, Floats]] | None = None
) -> Asset:
    """From the points of polylines, and the painted weights at those. One that ends where it starts is a loop."""
    curves = []
    for line, painted in zip(lines, maps or [{}] * len(lines), strict=True):
        points = np.asarray(line, float)
        check_points(points)
        distinct = np.r_[True, np.diff(points, axis=0).any(axis=1)][: len(points)]
        points = points[distinct]
        if len(points) < 2:
            raise InputError("has a curve of one point; a curve needs two or more at different places")
        curves.append(Curve(points, 0.0, {name: weights[distinct] for name, weights in painted.items()}))
    return tubes(curves, name, thickness or THICKNESS * max(curve.length for curve in curves))


def tubes(curves: list[Curve], name: str, thickness: float) -> Asset:
    """One mesh, with a ring of SIDES vertices at every point of each curve, and more rings between far points."""
    curves = [replace(curve, radius=thickness / 2.0) for curve in curves]
    rings, step = _rings(curves), _ring_spacing(curves)
    parts = [_tube(subdivided(curve.points, step), curve.radius) for curve in curves]
    first = offsets([len(part.points) for part in parts])
    corners = np.concatenate([part.corners + start for part, start in zip(parts, first, strict=False)])
    mesh = Mesh(name, np.concatenate([p.points for p in parts]), np.concatenate([p.counts for p in parts]), corners)
    primvars = {}
    for key in dict.fromkeys(key for curve in curves for key in curve.maps):
        at_points = np.concatenate([curve.maps.get(key, np.zeros(len(curve.points))) for curve in curves])
        at_rings = np.interp(np.arange(rings[-1] + 1), rings, at_points)
        primvars[key] = scalar_primvar(np.repeat(at_rings, SIDES), corners)
    return Asset((replace(mesh, primvars=primvars),), curves=tuple(curves))


def curve_vertices(curves: Sequence[Curve]) -> Ints:
    """(points of all the curves, SIDES): the tubes' vertices round each point, whose mean is that point."""
    return SIDES * _rings(curves)[:, None] + np.arange(SIDES)


def _ring_spacing(curves: Sequence[Curve]) -> float:
    return max(curve.length for curve in curves) / RINGS


def _rings(curves: Sequence[Curve]) -> Ints:
    """The number of the ring at each point of all the curves."""
    step = _ring_spacing(curves)
    return np.cumsum(np.concatenate([np.r_[1, _pieces(curve.points, step)] for curve in curves])) - 1


def _pieces(points: Floats, step: float) -> Ints:
    """Into which each span of a polyline is cut."""
    return np.ceil(np.linalg.norm(np.diff(points, axis=0), axis=1) / step - 1e-6).astype(np.int64).clip(1)


def subdivided(points: Floats, step: float) -> Floats:
    spans, pieces = np.diff(points, axis=0), _pieces(points, step)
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
