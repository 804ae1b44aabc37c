"""The UsdPreviewSurface networks bound to USD meshes."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pxr import Ar, UsdGeom, UsdShade

from warpsim.arrays import Ints
from warpsim.assets.files import left_out, read_texture
from warpsim.assets.model import Look, Texture
from warpsim.errors import notice


class LookReader:
    """Reads each material of one file once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._looks: dict[str, Look] = {}

    def of_mesh(self, mesh: UsdGeom.Gprim, face_count: int) -> tuple[tuple[Look, ...], Ints]:
        """The mesh's looks, and the index of each face's."""
        looks: list[Look] = []
        face_looks = np.full(face_count, -1)
        for prim in (mesh, *UsdShade.MaterialBindingAPI(mesh).GetMaterialBindSubsets()):
            material = UsdShade.MaterialBindingAPI(prim).ComputeBoundMaterial()[0]
            if material:
                faces = slice(None) if prim is mesh else np.array(prim.GetIndicesAttr().Get() or [], np.int64)
                face_looks[faces] = len(looks)
                looks.append(self._look(material))
        return tuple(looks), face_looks

    def _look(self, material: UsdShade.Material) -> Look:
        key = str(material.GetPath())
        if key not in self._looks:
            look = self._looks[key] = Look(material.GetPrim().GetDisplayName() or material.GetPrim().GetName(), {})
            shader = material.ComputeSurfaceSource()[0]
            if not shader or shader.GetShaderId() != "UsdPreviewSurface":
                notice(f"{self.path}: material {key} is no UsdPreviewSurface and is left plain")
                return look
            for source in shader.GetInputs():
                value = self._input(source)
                if value is not None:
                    look.inputs[source.GetBaseName()] = value
        return self._looks[key]

    def _input(self, source: UsdShade.Input) -> float | tuple[float, ...] | Texture | None:
        for attribute in source.GetValueProducingAttributes():
            if UsdShade.Output.IsOutput(attribute):
                return self._texture(UsdShade.Shader(attribute.GetPrim()), attribute.GetBaseName())
            value = attribute.Get()
            if isinstance(value, int | float):
                return float(value)
            if value is not None and not isinstance(value, str):
                return tuple(map(float, value))
        return None

    def _texture(self, shader: UsdShade.Shader, channels: str) -> Texture | None:
        file = _value(shader, "file", None)
        if shader.GetShaderId() != "UsdUVTexture" or not file:
            left_out(
                self.path, [f"the shader {shader.GetPath()}"] * (not shader.GetShaderId().startswith("UsdPrimvar"))
            )
            return None
        if file.resolvedPath:  # through the resolver, since it may be inside a .usdz
            stored = Ar.GetResolver().OpenAsset(Ar.ResolvedPath(file.resolvedPath))
            name = re.split(r"[\\/\[]", file.resolvedPath.rstrip("]"))[-1]
            texture: Texture | None = Texture(name, bytes(stored.GetBuffer()))
        else:
            texture = read_texture(self.path, file.path)
        wrap_s, wrap_t = (str(_value(shader, key, "repeat")) for key in ("wrapS", "wrapT"))
        placing = _source(shader, "st")
        return texture and replace(
            texture,
            channels=channels if channels in ("r", "g", "b", "a") else "rgb",
            uv_set=_uv_set(shader),
            wrap=(wrap_s, wrap_t),
            scale=tuple(_value(shader, "scale", texture.scale)),
            bias=tuple(_value(shader, "bias", texture.bias)),
            tiling=tuple(_value(placing, "scale", texture.tiling)),
            turn=float(_value(placing, "rotation", texture.turn)),
            shift=tuple(_value(placing, "translation", texture.shift)),
        )


def _value(shader: UsdShade.Shader, name: str, fallback: object) -> Any:
    source = shader and shader.GetInput(name)
    values = [attribute.Get() for attribute in source.GetValueProducingAttributes()] if source else []
    return values[0] if values and values[0] is not None else fallback


def _source(shader: UsdShade.Shader, name: str) -> UsdShade.Shader:
    """What feeds an input, or else a shader that has no inputs."""
    producers = source.GetValueProducingAttributes() if shader and (source := shader.GetInput(name)) else []
    fed = producers and UsdShade.Output.IsOutput(producers[0])
    return UsdShade.Shader(producers[0].GetPrim()) if fed else UsdShade.Shader()


def _uv_set(shader: UsdShade.Shader) -> str:
    """The primvar that feeds a texture, through a UsdTransform2d if there is one."""
    source = _source(shader, "st")
    return str(_value(_source(source, "in") or source, "varname", "st"))
