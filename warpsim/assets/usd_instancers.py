"""The instances of a PointInstancer."""

import numpy as np
from pxr import Usd, UsdGeom

from warpsim.arrays import Floats
from warpsim.assets.usd_stage import shown_prims
from warpsim.errors import InputError


def is_prototype(prim: Usd.Prim) -> bool:
    """What lies under an instancer is drawn only through it."""
    parent = prim.GetParent()
    return bool(parent) and (parent.IsA(UsdGeom.PointInstancer) or is_prototype(parent))


def shown_instancers(stage: Usd.Stage, time: Usd.TimeCode) -> list[UsdGeom.PointInstancer]:
    return [
        instancer
        for instancer in shown_prims(stage, time, UsdGeom.PointInstancer)
        if not is_prototype(instancer.GetPrim())
    ]


def instanced_prims(instancer: UsdGeom.PointInstancer, time: Usd.TimeCode) -> list[tuple[Usd.Prim, Floats]]:
    """Each prim of each prototype in use, with the (instances, 3, 4) transforms from its space to the instancer's."""
    stage, kinds = instancer.GetPrim().GetStage(), np.array(instancer.GetProtoIndicesAttr().Get(time) or [], np.int64)
    if len(mask := instancer.ComputeMaskAtTime(time)):
        kinds = kinds[np.array(mask)]
    placed = np.array(instancer.ComputeInstanceTransformsAtTime(time, time)).reshape(-1, 4, 4)
    if len(placed) != len(kinds):
        raise InputError(f"{instancer.GetPath()}: its instances' arrays do not match; export it again")
    found, cache = [], UsdGeom.XformCache(time)
    for kind, path in enumerate(instancer.GetPrototypesRel().GetTargets()):
        root = stage.GetPrimAtPath(path)
        for prim in Usd.PrimRange(root, Usd.TraverseInstanceProxies(Usd.PrimIsActive)) if kind in kinds else ():
            if prim.IsA(UsdGeom.Gprim):
                within = np.array(cache.ComputeRelativeTransform(prim, root)[0])
                found.append((prim, (within @ placed[kinds == kind]).mT[:, :3]))
    return found
