"""Files of curves for the tests."""

import numpy as np
from pxr import Usd, UsdGeom, Vt


def curves_file(path, lines, width=0.002, basis="linear", wrap="nonperiodic", **maps):
    stage = Usd.Stage.CreateNew(str(path))
    UsdGeom.SetStageMetersPerUnit(stage, 1.0)
    curves = UsdGeom.BasisCurves.Define(stage, "/groom")
    curves.CreateTypeAttr("linear" if basis == "linear" else "cubic")
    curves.CreateBasisAttr("bezier" if basis == "linear" else basis)
    curves.CreateWrapAttr(wrap)
    curves.CreateCurveVertexCountsAttr([len(line) for line in lines])
    curves.CreatePointsAttr(Vt.Vec3fArray.FromNumpy(np.concatenate(lines).astype(np.float32)))
    curves.CreateWidthsAttr([width])
    curves.CreateDisplayColorAttr([(0.3, 0.2, 0.1)])
    for name, weights in maps.items():
        kind = curves.GetWidthsAttr().GetTypeName()
        UsdGeom.PrimvarsAPI(curves).CreatePrimvar(name, kind, "vertex").Set(np.ravel(weights).tolist())
    stage.Save()
    return str(path)


def exported_curves(path):
    """The prim, its stage, and its points as (frames, n, 3)."""
    stage = Usd.Stage.Open(str(path))
    (curves,) = (UsdGeom.BasisCurves(prim) for prim in stage.Traverse() if prim.IsA(UsdGeom.BasisCurves))
    times = range(int(stage.GetStartTimeCode()), int(stage.GetEndTimeCode()) + 1)
    return curves, stage, np.array([curves.GetPointsAttr().Get(time) for time in times])
