"""glTF materials as UsdPreviewSurface inputs."""

from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import numpy as np

from warpsim.arrays import Floats
from warpsim.assets.files import read_texture
from warpsim.assets.gltf_document import Document
from warpsim.assets.model import Look, Texture

_WRAPS = {10497: "repeat", 33071: "clamp", 33648: "mirror"}


def uv_set_name(index: int) -> str:
    return f"st{index or ''}"


def read_looks(document: Document) -> tuple[Look, ...]:
    images = [_image(document, index) for index in range(len(document.json.get("images", [])))]
    materials = document.json.get("materials", [])
    return tuple(_look(document, images, material, index) for index, material in enumerate(materials))


def uv_transform(material: dict[str, Any]) -> Floats:
    """The (2, 3) affine map of KHR_texture_transform on the base colour, which quantised files need for their UVs."""
    reference = material.get("pbrMetallicRoughness", {}).get("baseColorTexture", {})
    stated = reference.get("extensions", {}).get("KHR_texture_transform", {})
    cos, sin = np.cos(stated.get("rotation", 0.0)), np.sin(stated.get("rotation", 0.0))
    linear = np.array([[cos, sin], [-sin, cos]]) * stated.get("scale", 1.0)
    return np.column_stack([linear, stated.get("offset", [0.0, 0.0])])


def _image(document: Document, index: int) -> Texture | None:
    image = document.json["images"][index]
    if "uri" in image and not image["uri"].startswith("data:"):
        return read_texture(document.path, unquote(image["uri"]))
    data = document.fetch(image["uri"]) if "uri" in image else bytes(document.view(image["bufferView"]))
    suffix = ".jpg" if data.startswith(b"\xff\xd8") else ".webp" if data.startswith(b"RIFF") else ".png"
    return Texture((image.get("name") or f"image{index}").removesuffix(suffix) + suffix, data)


def _look(document: Document, images: list[Texture | None], material: dict[str, Any], index: int) -> Look:
    def textured(reference: dict[str, Any] | None, channels: str, scale: tuple[float, ...]) -> Texture | None:
        if reference is None:
            return None
        texture = document.json["textures"][reference["index"]]
        image = images[texture["source"]] if "source" in texture else None
        sampler = document.json["samplers"][texture["sampler"]] if "sampler" in texture else {}
        wrap = (_WRAPS[sampler.get("wrapS", 10497)], _WRAPS[sampler.get("wrapT", 10497)])
        uv_set = uv_set_name(reference.get("texCoord", 0))
        return image and replace(image, channels=channels, uv_set=uv_set, wrap=wrap, scale=scale)

    pbr = material.get("pbrMetallicRoughness", {})
    if glossy := material.get("extensions", {}).get("KHR_materials_pbrSpecularGlossiness"):
        pbr = {
            "baseColorFactor": glossy.get("diffuseFactor", [1.0] * 4),
            "baseColorTexture": glossy.get("diffuseTexture"),
            "metallicFactor": 0.0,
            "roughnessFactor": 1.0 - glossy.get("glossinessFactor", 1.0),
        }
    color = tuple(map(float, pbr.get("baseColorFactor", [1.0] * 4)))
    glow = tuple(map(float, material.get("emissiveFactor", [0.0] * 3)))
    roughness, metallic = float(pbr.get("roughnessFactor", 1.0)), float(pbr.get("metallicFactor", 1.0))
    packed, packed_scale = pbr.get("metallicRoughnessTexture"), (1.0, roughness, metallic, 1.0)
    inputs: dict[str, float | tuple[float, ...] | Texture] = {
        "diffuseColor": textured(pbr.get("baseColorTexture"), "rgb", color) or color[:3],
        "emissiveColor": textured(material.get("emissiveTexture"), "rgb", (*glow, 1.0)) or glow,
        "roughness": textured(packed, "g", packed_scale) or roughness,
        "metallic": textured(packed, "b", packed_scale) or metallic,
    }
    if material.get("alphaMode", "OPAQUE") != "OPAQUE":
        inputs["opacity"] = textured(pbr.get("baseColorTexture"), "a", color) or color[3]
    if material.get("alphaMode") == "MASK":
        inputs["opacityThreshold"] = float(material.get("alphaCutoff", 0.5))
    if normal := textured(material.get("normalTexture"), "rgb", (2.0, 2.0, 2.0, 1.0)):
        inputs["normal"] = replace(normal, bias=(-1.0, -1.0, -1.0, 0.0))
    if occlusion := textured(material.get("occlusionTexture"), "r", (1.0, 1.0, 1.0, 1.0)):
        inputs["occlusion"] = occlusion
    return Look(material.get("name") or f"material{index}", inputs)
