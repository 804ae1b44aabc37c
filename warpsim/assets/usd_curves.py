"""UsdGeom.BasisCurves as polylines."""

import numpy as np
from pxr import Sdf, Usd, UsdGeom

from warpsim.arrays import Floats, offsets
from warpsim.assets.curves import curve_asset
from warpsim.assets.files import truncated
from warpsim.assets.model import Asset
from warpsim.assets.usd_stage import world_matrix

SAMPLES = 8  # per cubic segment
# For each basis, the points from one segment to the next, and the weights of its four by powers of t
_BASES = {
    "bezier": (3, np.array([[1, 0, 0, 0], [-3, 3, 0, 0], [3, -6, 3, 0], [-1, 3, -3, 1]])),
    "bspline": (1, np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6.0),
    "catmullRom": (1, np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2.0),
}


def read_curves(prims: list[UsdGeom.BasisCurves], time: Usd.TimeCode) -> Asset:
    """All get the mean width."""
    lines, widths, maps = [], [], []
    for prim in prims:
        matrix = world_matrix(prim, time)
        points = np.array(prim.GetPointsAttr().Get(time) or [], float).reshape(-1, 3) @ matrix[:, :3].T + matrix[:, 3]
        first = offsets(list(prim.GetCurveVertexCountsAttr().Get(time) or []))
        if first[-1] != len(points) or not len(points):
            raise truncated(f"{prim.GetPath()} announces {first[-1]} points but holds {len(points)}")
        painted = _painted(prim, time, len(points))
        for columns in np.split(np.column_stack([points, *painted.values()]), first[1:-1]):
            line = _polyline(prim, columns)
            lines.append(line[:, :3])
            maps.append(dict(zip(painted, line[:, 3:].T.clip(0.0), strict=True)))  # a spline may overshoot
        widths += [width * np.cbrt(abs(np.linalg.det(matrix[:, :3]))) for width in prim.GetWidthsAttr().Get(time) or []]
    return curve_asset(list(lines), prims[0].GetPrim().GetName(), float(np.mean(widths)) if widths else None, maps)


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
