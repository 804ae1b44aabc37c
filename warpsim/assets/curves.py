"""Curves, and the tubes that are drawn for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from warpsim.arrays import Floats, Ints, frame_around, offsets, ranks, unit
from warpsim.assets.model import Asset, CornerValues, Curve, Mesh, Spline, check_points, scalar_primvar
from warpsim.errors import InputError

SIDES, GUIDE_SIDES = 8, 4
RINGS = 96  # along the longest curve; a guide has them only at its own points
THICKNESS = 0.02  # of its length


def curve_asset(
    lines: list[ArrayLike],
    name: str,
    thickness: float | None = None,
    maps: list[dict[str, Floats]] | None = None,
    splines: list[Spline | None] | None = None,
) -> Asset:
    """From the points of polylines, and the painted weights at those. One that ends where it starts is a loop."""
    curves = []
    for line, painted, spline in zip(lines, maps or [{}] * len(lines), splines or [None] * len(lines), strict=True):
        points = np.asarray(line, float)
        check_points(points)
        distinct = np.r_[True, np.diff(points, axis=0).any(axis=1)][: len(points)]
        points = points[distinct]
        if len(points) < 2:
            raise InputError("has a curve of one point; a curve needs two or more at different places")
        if spline:
            spline = replace(spline, from_points=np.add.reduceat(spline.from_points, np.flatnonzero(distinct), axis=1))
        curves.append(Curve(points, 0.0, {name: weights[distinct] for name, weights in painted.items()}, spline))
    return tubes(curves, name, thickness or THICKNESS * max(curve.length for curve in curves))


def with_curves(asset: Asset, curves: list[Curve], thickness: float) -> Asset:
    """The asset of some curves, made again round these."""
    old = asset.meshes[0]
    (mesh,) = (new := tubes(curves, old.name, thickness)).meshes
    colors = old.colors and CornerValues(old.colors.values[:1], np.zeros_like(mesh.corners))
    return replace(new, meshes=(replace(mesh, colors=colors),), source=asset.source)


def as_guides(asset: Asset, thickness: float | None, linear: Floats | None = None, shift: ArrayLike = 0.0) -> Asset:
    """The curves of an asset as guides of hair, under x -> linear x + shift."""
    if not asset.curves:
        raise InputError("hair needs a file of curves alone; export the guides by themselves, as USD BasisCurves")
    linear = np.eye(3) if linear is None else linear
    curves = [
        replace(curve, points=curve.points @ linear.T + np.asarray(shift), is_guide=True) for curve in asset.curves
    ]
    return with_curves(asset, curves, thickness or 2.0 * curves[0].radius * np.cbrt(abs(np.linalg.det(linear))))


def tubes(curves: list[Curve], name: str, thickness: float) -> Asset:
    """One mesh, with a ring of vertices at every point of each curve, and more rings between far points."""
    curves = [replace(curve, radius=thickness / 2.0) for curve in curves]
    rings, step, sides = _rings(curves), _ring_spacing(curves), _sides(curves)
    parts = [_tube(subdivided(curve.points, step), curve.radius, sides) for curve in curves]
    first = offsets([len(part.points) for part in parts])
    corners = np.concatenate([part.corners + start for part, start in zip(parts, first, strict=False)])
    mesh = Mesh(name, np.concatenate([p.points for p in parts]), np.concatenate([p.counts for p in parts]), corners)
    primvars = {}
    for key in dict.fromkeys(key for curve in curves for key in curve.maps):
        at_points = np.concatenate([curve.maps.get(key, np.zeros(len(curve.points))) for curve in curves])
        at_rings = np.interp(np.arange(rings[-1] + 1), rings, at_points)
        primvars[key] = scalar_primvar(np.repeat(at_rings, sides), corners)
    return Asset((replace(mesh, primvars=primvars),), curves=tuple(curves))


def curve_vertices(curves: Sequence[Curve]) -> Ints:
    """(points of all the curves, sides): the tubes' vertices round each point, whose mean is that point."""
    return _sides(curves) * _rings(curves)[:, None] + np.arange(_sides(curves))


def guide_of_vertices(guides: Sequence[Curve]) -> Ints:
    return np.repeat(np.arange(len(guides)), [GUIDE_SIDES * len(guide.points) for guide in guides])


def _sides(curves: Sequence[Curve]) -> int:
    return GUIDE_SIDES if curves[0].is_guide else SIDES


def _ring_spacing(curves: Sequence[Curve]) -> float:
    return np.inf if curves[0].is_guide else max(curve.length for curve in curves) / RINGS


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


def untwisted_sides(tangents: Floats) -> Floats:
    """A unit vector across each of a curve's tangents, which is carried along it without twist."""
    sides = [frame_around(tangents[0])[2]]
    for tangent in tangents[1:]:
        side = sides[-1] - (sides[-1] @ tangent) * tangent
        sides.append(unit(side) if side @ side > 1e-6 else frame_around(tangent)[2])
    return np.array(sides)


def _tube(points: Floats, radius: float, count: int) -> Mesh:
    """With so many sides."""
    spans = unit(np.diff(points, axis=0))
    tangents = unit(np.r_[spans[:1], spans] + 0.999 * np.r_[spans, spans[-1:]])
    sides, angle = untwisted_sides(tangents), np.linspace(0.0, 2.0 * np.pi, count, endpoint=False)[:, None, None]
    rings = (points + radius * (np.cos(angle) * sides + np.sin(angle) * np.cross(tangents, sides))).transpose(1, 0, 2)
    this = np.arange(len(points) * count).reshape(-1, count)
    after = np.roll(this, -1, axis=1)
    quads = np.stack([this[:-1], after[:-1], after[1:], this[1:]], axis=2).reshape(-1, 4)
    counts = np.repeat([4, count], [len(quads), 2])
    return Mesh("tube", rings.reshape(-1, 3), counts, np.r_[quads.ravel(), this[0, ::-1], this[-1]])
