"""glTF materials as UsdPreviewSurface inputs."""

from dataclasses import replace
from urllib.parse import unquote

import numpy as np

from warpsim.arrays import Floats
from warpsim.assets.files import as_normal_map, read_texture
from warpsim.assets.gltf_document import Document
from warpsim.assets.images import image_suffix
from warpsim.assets.model import Look, Texture
from warpsim.documents import Json

FLIP_V = np.array([[1.0, 0.0, 0.0], [0.0, -1.0, 1.0], [0.0, 0.0, 1.0]])  # between glTF's UVs and USD's
WRAPS = {10497: "repeat", 33071: "clamp", 33648: "mirror"}


def uv_set_name(index: int) -> str:
    return f"st{index or ''}"


def read_looks(document: Document) -> tuple[Look, ...]:
    images = [_image(document, index) for index in range(len(document.json.get("images", [])))]
    materials = document.json.get("materials", [])
    return tuple(_look(document, images, material, index) for index, material in enumerate(materials))


def baked_transform(material: Json, uv_set: int) -> Floats:
    """What goes into the UVs themselves, as quantised files need: that of the first texture which uses them."""
    pbr, extensions = material.get("pbrMetallicRoughness", {}), material.get("extensions", {})
    tables = pbr, extensions.get("KHR_materials_pbrSpecularGlossiness", {}), material
    references = [value for table in tables for key, value in sorted(table.items()) if key.endswith("Texture")]
    return next((_transform(reference) for reference in references if _uv_set(reference) == uv_set), np.eye(3))


def _stated_transform(reference: Json) -> Json:
    return dict(reference.get("extensions", {}).get("KHR_texture_transform", {}))


def _uv_set(reference: Json) -> int:
    return int(({"texCoord": 0} | reference | _stated_transform(reference))["texCoord"])


def _transform(reference: Json) -> Floats:
    """(3, 3)."""
    stated, matrix = _stated_transform(reference), np.eye(3)
    cos, sin = np.cos(stated.get("rotation", 0.0)), np.sin(stated.get("rotation", 0.0))
    matrix[:2, :2] = np.array([[cos, sin], [-sin, cos]]) * stated.get("scale", 1.0)
    matrix[:2, 2] = stated.get("offset", [0.0, 0.0])
    return matrix


def _placed(texture: Texture, reference: Json, material: Json) -> Texture:
    """By what is left of its transform."""
    transform, baked = _transform(reference), baked_transform(material, _uv_set(reference))
    if np.array_equal(transform, baked):
        return texture
    left = FLIP_V @ transform @ np.linalg.pinv(baked) @ FLIP_V
    width = float(np.hypot(*left[:2, 0])) or 1.0
    tiling, turn = (width, float(np.linalg.det(left)) / width), float(np.degrees(np.arctan2(left[1, 0], left[0, 0])))
    return replace(texture, tiling=tiling, turn=turn, shift=tuple(left[:2, 2].tolist()))


def _image(document: Document, index: int) -> Texture | None:
    image = document.json["images"][index]
    if "uri" in image and not image["uri"].startswith("data:"):
        return read_texture(document.path, unquote(image["uri"]))
    data = document.fetch(image["uri"]) if "uri" in image else bytes(document.view(image["bufferView"]))
    suffix = image_suffix(data) or ".png"
    return Texture((image.get("name") or f"image{index}").removesuffix(suffix) + suffix, data)


def _look(document: Document, images: list[Texture | None], material: Json, index: int) -> Look:
    def textured(reference: Json | None, channels: str, scale: tuple[float, ...]) -> Texture | None:
        if reference is None:
            return None
        texture = document.json["textures"][reference["index"]]
        sources = [table["source"] for table in (texture, *texture.get("extensions", {}).values()) if "source" in table]
        image = images[sources[0]] if sources else None
        sampler = document.json["samplers"][texture["sampler"]] if "sampler" in texture else {}
        wrap = (WRAPS[sampler.get("wrapS", 10497)], WRAPS[sampler.get("wrapT", 10497)])
        uv_set, filters = uv_set_name(_uv_set(reference)), (sampler.get("magFilter"), sampler.get("minFilter"))
        image = image and replace(image, channels=channels, uv_set=uv_set, wrap=wrap, scale=scale, filters=filters)
        return image and _placed(image, reference, material)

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
    if normal := textured(material.get("normalTexture"), "rgb", (1.0, 1.0, 1.0, 1.0)):
        inputs["normal"] = as_normal_map(normal, float(material["normalTexture"].get("scale", 1.0)))
    if occlusion := textured(material.get("occlusionTexture"), "r", (1.0, 1.0, 1.0, 1.0)):
        strength = float(material["occlusionTexture"].get("strength", 1.0))  # 1 + strength (texel - 1)
        inputs["occlusion"] = replace(occlusion, scale=(*[strength] * 3, 1.0), bias=(*[1.0 - strength] * 3, 0.0))
    return Look(material.get("name") or f"material{index}", inputs)
