"""Opening a USD stage, and finding what it shows and where."""

from pathlib import Path
from typing import Any

import numpy as np
from pxr import Sdf, Tf, Usd, UsdGeom

from warpsim.arrays import Floats
from warpsim.assets.files import decode, read_bytes, stated_encoding, truncated
from warpsim.assets.model import Z_UP_TO_Y_UP
from warpsim.device import native_errors_captured
from warpsim.errors import notice
from warpsim.limits import check_nesting


def open_stage(path: Path) -> Usd.Stage:
    data = read_bytes(path) if path.suffix.lower() == ".usda" else b""
    check_nesting(decode(data))
    try:
        with native_errors_captured() as warnings:
            if stated_encoding(data):  # USD itself reads only UTF-8 without a mark
                layer = Sdf.Layer.CreateAnonymous(".usda")
                layer.ImportFromString(decode(data))
            else:
                layer = Sdf.Layer.FindOrOpen(str(path))
                layer.Reload()
            stage = Usd.Stage.Open(layer)
    except (Tf.ErrorException, AttributeError):
        raise truncated("USD cannot open it") from None
    for warning in filter(None, warnings):
        notice(f"{path}: {warning.rpartition(' -- ')[2]}")
    return stage


def shown_prims(stage: Usd.Stage, time: Usd.TimeCode, schema: Any) -> list[Any]:
    """The prims of a schema that a final render shows."""
    found = [schema(prim) for prim in stage.Traverse(Usd.TraverseInstanceProxies()) if prim.IsA(schema)]
    return [
        prim
        for prim in found
        if prim.ComputeVisibility(time) != "invisible" and prim.ComputePurpose() in ("default", "render")
    ]


def start_time(stage: Usd.Stage) -> Usd.TimeCode:
    return Usd.TimeCode(stage.GetStartTimeCode()) if stage.HasAuthoredTimeCodeRange() else Usd.TimeCode.EarliestTime()


def stage_axes(stage: Usd.Stage) -> Floats:
    """From the stage's space to metres with Y up."""
    return UsdGeom.GetStageMetersPerUnit(stage) * (Z_UP_TO_Y_UP if UsdGeom.GetStageUpAxis(stage) == "Z" else np.eye(3))


def world_matrix(prim: UsdGeom.Xformable, time: Usd.TimeCode) -> Floats:
    """(3, 4): from the prim's space to metres with Y up."""
    return stage_axes(prim.GetPrim().GetStage()) @ np.array(prim.ComputeLocalToWorldTransform(time)).T[:3]
