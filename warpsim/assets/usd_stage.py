"""Opening a USD stage, and finding what it shows and where."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pxr import Sdf, Tf, Usd, UsdGeom

from warpsim.arrays import Floats
from warpsim.assets.files import decode, read_bytes, stated_encoding, truncated
from warpsim.assets.model import Z_UP_TO_Y_UP
from warpsim.errors import InputError, native_errors_captured, notice
from warpsim.runtime.limits import MOST_SAMPLES, check_count, check_nesting


def open_stage(path: Path) -> Usd.Stage:
    try:
        with native_errors_captured() as warnings:
            layers: dict[Path, Sdf.Layer] = {}  # held, since a layer that nothing holds is read again
            stage = Usd.Stage.Open(_open_layer(path.resolve(), layers))
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path and its permissions") from None
    except (Tf.ErrorException, AttributeError):
        raise truncated("USD cannot open it") from None
    for warning in filter(None, warnings):
        notice(f"{path}: {warning.rpartition(' -- ')[2]}")
    return stage


def _open_layer(path: Path, layers: dict[Path, Sdf.Layer]) -> Sdf.Layer:
    """And those that it refers to. USD itself reads text only as UTF-8 without a mark."""
    with path.open("rb") as file:
        is_text = path.suffix.lower() in (".usda", ".usd") and not file.read(8).startswith(b"PXR-USDC")
    data = read_bytes(path) if is_text else b""
    check_nesting(text := decode(data))
    if stated_encoding(data):
        layer = Sdf.Layer.Find(str(path)) or Sdf.Layer.New(Sdf.FileFormat.FindByExtension("usda"), str(path))
        layer.ImportFromString(text)
    else:
        layer = Sdf.Layer.FindOrOpen(str(path))
        layer.Reload()
    layers[path] = layer
    for name in layer.GetCompositionAssetDependencies() if path.suffix.lower() != ".usdz" else ():
        if name and (other := (path.parent / name).resolve()) not in layers and other.is_file():
            with suppress(Tf.ErrorException, AttributeError):  # the stage warns of it
                _open_layer(other, layers)
    return layer


def key_times(stage: Usd.Stage, times: list[float], every_frame: bool) -> list[float]:
    """Those within the stage's range, and its ends where keys lie beyond them."""
    if times and stage.HasAuthoredTimeCodeRange() and stage.GetEndTimeCode() > stage.GetStartTimeCode():
        times = np.unique(np.clip(times, stage.GetStartTimeCode(), stage.GetEndTimeCode())).tolist()
    if not (times and every_frame):
        return times
    check_count(max(times) - min(times), MOST_SAMPLES, "frames of animation", "delete its far keys, or give it a range")
    return np.union1d(times, np.arange(np.ceil(min(times)), max(times))).tolist()


def shown_prims(stage: Usd.Stage, time: Usd.TimeCode, schema: Any) -> list[Any]:
    """The prims of a schema that a final render shows."""
    found = [schema(prim) for prim in stage.Traverse(Usd.TraverseInstanceProxies()) if prim.IsA(schema)]
    visible = [prim for prim in found if prim.ComputeVisibility(time) != "invisible"]
    return [prim for prim in visible if prim.ComputePurpose() in ("default", "render")]


def start_time(stage: Usd.Stage) -> Usd.TimeCode:
    return Usd.TimeCode(stage.GetStartTimeCode()) if stage.HasAuthoredTimeCodeRange() else Usd.TimeCode.EarliestTime()


def stage_axes(stage: Usd.Stage) -> Floats:
    """From the stage's space to metres with Y up."""
    return UsdGeom.GetStageMetersPerUnit(stage) * (Z_UP_TO_Y_UP if UsdGeom.GetStageUpAxis(stage) == "Z" else np.eye(3))


def world_matrix(prim: UsdGeom.Xformable, time: Usd.TimeCode) -> Floats:
    """(3, 4): from the prim's space to metres with Y up."""
    return stage_axes(prim.GetPrim().GetStage()) @ np.array(prim.ComputeLocalToWorldTransform(time)).T[:3]
