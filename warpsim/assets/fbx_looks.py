"""FBX materials as UsdPreviewSurface inputs."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from warpsim.assets.files import as_normal_map, read_texture
from warpsim.assets.images import lacks_alpha
from warpsim.assets.model import Look, Texture
from warpsim.documents import Json

_INPUTS = {  # with the channels of their textures
    "base_color": ("diffuseColor", "rgb"),
    "emission_color": ("emissiveColor", "rgb"),
    "roughness": ("roughness", "r"),
    "metalness": ("metallic", "r"),
    "ambient_occlusion": ("occlusion", "r"),
    "normal_map": ("normal", "rgb"),
}
_OPACITY_MAPS = ("opacity", "transmission_color", "transmission_factor")  # white or full alpha is opaque in them all


def read_look(path: Path, material: Json, uv_names: dict[str, str]) -> Look:
    look, glow = Look(material["name"], {}), material["values"].get("emission_factor", [1.0])[0]
    for key, (name, channels) in _INPUTS.items():
        if key in material["textures"] and (texture := _texture(path, material["textures"][key], uv_names)):
            look.inputs[name] = as_normal_map(texture) if name == "normal" else replace(texture, channels=channels)
        elif (value := material["values"].get(key)) and name not in ("normal", "occlusion"):
            factor = glow if name == "emissiveColor" else 1.0
            look.inputs[name] = tuple(factor * component for component in value[:3]) if channels == "rgb" else value[0]
    found = next((material["textures"][key] for key in _OPACITY_MAPS if key in material["textures"]), None)
    if found and (texture := _texture(path, found, uv_names)):
        look.inputs["opacity"] = replace(texture, channels="r" if lacks_alpha(texture) else "a")
    elif (opacity := _opacity(material)) < 1.0:
        look.inputs["opacity"] = max(opacity, 0.0)
    return look


def _opacity(material: Json) -> float:
    """Maya puts transparency in a colour and 3ds Max in its factor. Where a file sums them up itself, that counts."""
    values = material["values"]
    if material["stated_opacity"] is not None:
        return float(material["stated_opacity"])
    factor = values.get("transmission_factor", [1.0 * ("transmission_color" in values)])[0]
    color = np.mean(values.get("transmission_color", [0.0])[:3])
    transparency = factor * (color or factor < 1.0)  # a factor of 1 is a default; any other is meant, colour or not
    return float(values.get("opacity", [1.0])[0] * (1.0 - transparency))


def _texture(path: Path, found: Json, uv_names: dict[str, str]) -> Texture | None:
    name, content = re.split(r"[\\/]", found["file"])[-1], found["content"].tobytes()
    texture = Texture(name or "image.png", content) if content else read_texture(path, found["file"])
    across, down = ("clamp" if clamped else "repeat" for clamped in found["clamped"])
    placed: Json = {"tiling": tuple(found["tiling"]), "shift": tuple(found["shift"])}
    return texture and replace(texture, uv_set=uv_names.get(found["uv_set"], "st"), wrap=(across, down), **placed)
