"""Hair and files of curves for the tests."""

import numpy as np
from pxr import Usd, UsdGeom, Vt

from warpsim import Body, Material
from warpsim.assets.curves import curve_asset
from warpsim.scenes import builtin_asset

THICKNESS = 0.002


def hair(*lines, **keys):
    material = {key: keys.pop(key) for key in Material.model_fields if key in keys}
    return Body(
        name="hair", mesh=curve_asset(list(lines), "groom", THICKNESS), method="hair", material=material, **keys
    )


def mane():
    """Along the top of the pup's head and neck."""
    points = builtin_asset("pup").points
    roots = [points[np.linalg.norm(points - (0, 0.6, z), axis=1).argmin()] for z in np.linspace(0.05, 0.33, 12)]
    return [root + np.linspace(0, 1, 7)[:, None] ** [1, 0.7, 1.5] * (0, 0.08, -0.1) for root in roots]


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


def centres(points):
    """Of the rings of the tubes that guides are shown as."""
    return points.reshape(*points.shape[:-2], -1, 4, 3).mean(axis=-2)
