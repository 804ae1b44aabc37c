"""Guides of hair as one BasisCurves prim, and its time samples."""

import numpy as np
from pxr import Sdf, Usd, UsdGeom, Vt
from scipy import sparse

from warpsim.arrays import Floats
from warpsim.assets.curves import curve_vertices
from warpsim.output.usd_meshes import DEFAULT, vectors
from warpsim.output.usd_names import identifier
from warpsim.scene.resolved import PlacedBody


class CurvesPrim:
    """It has the control points, the basis and the wrap of the file, if all the file's curves had the same. Else it has
    the polylines that they were read as. `to_stage` is the stage's units per metre.
    """

    def __init__(self, stage: Usd.Stage, path: Sdf.Path, body: PlacedBody, to_stage: float) -> None:
        curves = body.asset.curves
        splines = [curve.spline for curve in curves if curve.spline]
        kinds = {(spline.basis, spline.wrap) for spline in splines}
        as_given = len(splines) == len(curves) and len(kinds) == 1
        basis, wrap = kinds.pop() if as_given else ("linear", "nonperiodic")
        blocks = [s.from_points for s in splines] if as_given else [sparse.eye_array(len(c.points)) for c in curves]
        self._rings, self._controls = curve_vertices(curves), sparse.csr_array(sparse.block_diag(blocks))
        self._width = 2.0 * to_stage * curves[0].radius * float(np.cbrt(np.prod(body.settings.scale)))
        self.count, self.schema = self._controls.shape[0], UsdGeom.BasisCurves.Define(stage, path)
        self.schema.CreateCurveVertexCountsAttr([block.shape[0] for block in blocks])
        self.schema.CreateTypeAttr("linear" if basis == "linear" else "cubic")
        if basis != "linear":
            self.schema.CreateBasisAttr(basis)
        self.schema.CreateWrapAttr(wrap)
        self.schema.CreateWidthsAttr([self._width])
        self.schema.SetWidthsInterpolation(UsdGeom.Tokens.constant)
        if colors := body.meshes[0].colors:
            self.schema.CreateDisplayColorPrimvar(UsdGeom.Tokens.constant).Set(vectors(colors.values[:1]))
        for name, painted in body.meshes[0].primvars.items():
            weights = self._controls @ painted.data.values[self._rings[:, 0], 0]
            primvar = UsdGeom.PrimvarsAPI(self.schema).CreatePrimvar(
                identifier(name), Sdf.ValueTypeNames.FloatArray, "vertex"
            )
            primvar.Set(Vt.FloatArray.FromNumpy(weights.astype(np.float32)))

    def set_points(self, points: Floats, velocities: Floats | None, time: Usd.TimeCode = DEFAULT) -> None:
        """From those of the tubes' vertices."""
        controls = vectors(self._at_controls(points))
        self.schema.CreatePointsAttr().Set(controls, time)
        self.schema.CreateExtentAttr().Set(UsdGeom.Curves.ComputeExtent(controls, [self._width]), time)
        if velocities is not None:
            self.schema.CreateVelocitiesAttr().Set(vectors(self._at_controls(velocities)), time)

    def _at_controls(self, values: Floats) -> Floats:
        return np.asarray(self._controls @ values[self._rings].mean(axis=1))
