"""UsdGeom.BasisCurves as polylines."""

from dataclasses import replace

import numpy as np
from pxr import Sdf, Usd, UsdGeom

from warpsim.arrays import Floats, offsets
from warpsim.assets.curves import curve_asset
from warpsim.assets.files import truncated
from warpsim.assets.model import Asset, CornerValues, Mesh, Spline
from warpsim.assets.usd_stage import world_matrix

SAMPLES = 8  # per cubic segment
MOST_CONTROLS = 256  # of a curve that is written back by them
# For each basis, the points from one segment to the next, and the weights of its four by powers of t
_BASES = {
    "bezier": (3, np.array([[1, 0, 0, 0], [-3, 3, 0, 0], [3, -6, 3, 0], [-1, 3, -3, 1]])),
    "bspline": (1, np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6.0),
    "catmullRom": (1, np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2.0),
}


def read_curves(prims: list[UsdGeom.BasisCurves], time: Usd.TimeCode) -> Asset:
    """All get the mean width, and the first one's colour."""
    lines, widths, maps, splines = [], [], [], []
    for prim in prims:
        matrix = world_matrix(prim, time)
        points = np.array(prim.GetPointsAttr().Get(time) or [], float).reshape(-1, 3) @ matrix[:, :3].T + matrix[:, 3]
        first = offsets(list(prim.GetCurveVertexCountsAttr().Get(time) or []))
        if first[-1] != len(points) or not len(points):
            raise truncated(f"{prim.GetPath()} announces {first[-1]} points but holds {len(points)}")
        painted = _painted(prim, time, len(points))
        of_count = {count: _spline(prim, count) for count in set(np.diff(first).tolist())}
        splines += [of_count[count] for count in np.diff(first)]
        for columns in np.split(np.column_stack([points, *painted.values()]), first[1:-1]):
            line = _polyline(prim, columns)
            lines.append(line[:, :3])
            maps.append(dict(zip(painted, line[:, 3:].T.clip(0.0), strict=True)))  # a spline may overshoot
        widths += [width * np.cbrt(abs(np.linalg.det(matrix[:, :3]))) for width in prim.GetWidthsAttr().Get(time) or []]
    thickness = float(np.mean(widths)) if widths else None
    asset = curve_asset(list(lines), prims[0].GetPrim().GetName(), thickness, maps, splines)
    return replace(asset, meshes=(replace(asset.meshes[0], colors=display_color(prims[0], time, asset.meshes[0])),))


def display_color(prim: UsdGeom.Gprim, time: Usd.TimeCode, mesh: Mesh) -> CornerValues | None:
    """A prim's first, for all of a mesh that stands for it."""
    color = np.array(prim.GetDisplayColorAttr().Get(time) or [], float).reshape(-1, 3)[:1]
    return CornerValues(color, np.zeros_like(mesh.corners)) if len(color) else None


def _spline(prim: UsdGeom.BasisCurves, count: int) -> Spline | None:
    """Of a curve with so many control points. None if its polyline does not tell them all."""
    if not 1 < count <= MOST_CONTROLS or np.linalg.matrix_rank(weights := _polyline(prim, np.eye(count))) < count:
        return None
    basis = "linear" if prim.GetTypeAttr().Get() == "linear" else prim.GetBasisAttr().Get()
    return Spline(basis, prim.GetWrapAttr().Get(), np.linalg.pinv(weights))


def _painted(prim: UsdGeom.BasisCurves, time: Usd.TimeCode, count: int) -> dict[str, Floats]:
    """Its primvars that have one number for each control point."""
    authored = UsdGeom.PrimvarsAPI(prim).GetPrimvarsWithAuthoredValues()
    floats = [primvar for primvar in authored if primvar.GetTypeName() == Sdf.ValueTypeNames.FloatArray]
    values = {primvar.GetPrimvarName(): np.array(primvar.ComputeFlattened(time) or [], float) for primvar in floats}
    return {name: weights for name, weights in values.items() if len(weights) == count and name != "widths"}


def _polyline(prim: UsdGeom.BasisCurves, points: Floats) -> Floats:
    """Columns after the first three are painted weights, which follow the same spline."""
    wrap, (stride, basis) = prim.GetWrapAttr().Get(), _BASES[prim.GetBasisAttr().Get()]
    closed = np.concatenate([points, points[:1]]) if wrap == "periodic" else points
    if prim.GetTypeAttr().Get() == "linear" or len(points) < 2:
        return closed
    if wrap == "periodic":
        points = np.resize(points, (len(points) + 4 - stride, points.shape[1]))
    elif wrap == "pinned" and stride == 1:
        points = np.concatenate([2.0 * points[:1] - points[1:2], points, 2.0 * points[-1:] - points[-2:-1]])
    if len(points) < 4:
        return closed
    segments = points[np.arange(0, len(points) - 3, stride)[:, None] + np.arange(4)]
    along = (np.linspace(0.0, 1.0, SAMPLES + 1)[:, None] ** np.arange(4)) @ basis @ segments
    return np.concatenate([along[:, :-1].reshape(-1, points.shape[1]), along[-1, -1:]])
