"""Looks as glTF materials."""

from pathlib import PurePosixPath

import numpy as np

from warpsim.assets.gltf_looks import FLIP_V, WRAPS
from warpsim.assets.images import as_one_of
from warpsim.assets.model import Look, Texture
from warpsim.documents import Json
from warpsim.errors import notice
from warpsim.output.glb_file import GlbFile
from warpsim.output.usd_materials import PAINT_ROUGHNESS

PAINT = Look("paint", {"diffuseColor": (1.0, 1.0, 1.0), "roughness": PAINT_ROUGHNESS})
_MIME_TYPES = {".png": "image/png", ".jpg": "image/jpeg", ".webp": "image/webp"}
_FALLBACKS = {"diffuseColor": 0.8, "emissiveColor": 0.0, "roughness": 0.5, "metallic": 0.0, "opacity": 1.0}


class GlbMaterials:
    def __init__(self, file: GlbFile) -> None:
        self._file = file
        self._materials: dict[tuple[object, ...], int] = {}
        self._textures: dict[tuple[object, ...], int | None] = {}
        self._sources: dict[bytes, Json | None] = {}

    def material(self, look: Look, uv_sets: list[str], double_sided: bool) -> int:
        key = look, tuple(uv_sets), double_sided
        if key not in self._materials:
            self._materials[key] = self._file.add(
                "materials", self._material(look, uv_sets) | {"doubleSided": double_sided or None}
            )
        return self._materials[key]

    def _material(self, look: Look, uv_sets: list[str]) -> Json:
        textures = {name: source for name, source in look.inputs.items() if isinstance(source, Texture)}
        placed = {"diffuseColor", "emissiveColor", "normal", "occlusion"} & textures.keys()
        # glTF has these three only in set channels of other images.
        packed = next(
            (
                texture_input
                for name, channel in (("roughness", "g"), ("metallic", "b"))
                if (texture_input := textures.get(name)) and texture_input.channels == channel
            ),
            None,
        )
        for name, channel, image in (
            ("roughness", "g", packed),
            ("metallic", "b", packed),
            ("opacity", "a", textures.get("diffuseColor")),
        ):
            if (
                image
                and (texture_input := textures.get(name))
                and (texture_input.channels, texture_input.data) == (channel, image.data)
            ):
                placed.add(name)
        for name in sorted(textures.keys() - (placed if uv_sets else set())):
            notice(f"material '{look.name}': its {name} texture has no place in a GLB, and is left out")

        def factor(name: str, width: int) -> list[float]:
            value = look.inputs.get(name, _FALLBACKS[name])
            if isinstance(value, Texture):
                scales = [value.scale["rgba".index(channel)] for channel in value.channels]
                value = tuple(scales) if name in placed else _FALLBACKS[name]
            return list(np.resize(value, width).clip(0.0, 1.0).tolist())

        def reference(texture: Texture | None) -> Json | None:
            return self._reference(texture, uv_sets) if texture and uv_sets else None

        def with_strength(name: str, key: str) -> Json | None:
            if not (found := reference(textures.get(name))):
                return None
            scale, bias = textures[name].scale[0], textures[name].bias[0]
            strength = -bias if name == "normal" else min(max(scale, 0.0), 1.0)
            return found if strength == 1.0 or (scale, bias) == (1.0, 0.0) else found | {key: strength}

        pbr = {
            "baseColorFactor": factor("diffuseColor", 3) + factor("opacity", 1),
            "baseColorTexture": reference(textures.get("diffuseColor")),
            "metallicFactor": factor("metallic", 1)[0],
            "roughnessFactor": factor("roughness", 1)[0],
            "metallicRoughnessTexture": reference(packed),
        }
        cutoff = look.inputs.get("opacityThreshold")
        masked, blended = isinstance(cutoff, float) and cutoff > 0, "opacity" in placed or factor("opacity", 1) != [1.0]
        return {
            "name": look.name,
            "pbrMetallicRoughness": {key: value for key, value in pbr.items() if value is not None},
            "emissiveFactor": factor("emissiveColor", 3),
            "emissiveTexture": reference(textures.get("emissiveColor")),
            "normalTexture": with_strength("normal", "scale"),
            "occlusionTexture": with_strength("occlusion", "strength"),
            "alphaMode": "MASK" if masked else "BLEND" if blended else None,
            "alphaCutoff": cutoff if masked else None,
        }

    def _reference(self, texture: Texture, uv_sets: list[str]) -> Json | None:
        key = texture.data, texture.wrap, texture.filters
        if key not in self._textures:
            self._textures[key] = self._texture(texture)
        if self._textures[key] is None:
            return None
        reference: Json = {
            "index": self._textures[key],
            "texCoord": uv_sets.index(texture.uv_set) if texture.uv_set in uv_sets else 0,
        }
        if texture.is_placed:
            self._file.use("KHR_texture_transform")
            turn, matrix = np.radians(texture.turn), np.eye(3)
            matrix[:2] = np.c_[
                np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]) * texture.tiling, texture.shift
            ]
            transform = {
                "offset": (FLIP_V @ matrix @ FLIP_V)[:2, 2].tolist(),
                "rotation": turn,
                "scale": list(texture.tiling),
            }
            reference["extensions"] = {"KHR_texture_transform": transform}
        return reference

    def _texture(self, texture: Texture) -> int | None:
        if texture.data not in self._sources:
            self._sources[texture.data] = self._source(texture)
        if not (source := self._sources[texture.data]):
            return None
        codes = {name: code for code, name in WRAPS.items()} | {"black": 33071}
        stated = (*map(codes.get, texture.wrap), *texture.filters)
        sampler = dict(zip(("wrapS", "wrapT", "magFilter", "minFilter"), stated, strict=True))
        return self._file.add("textures", source | {"sampler": self._file.add("samplers", sampler)})

    def _source(self, texture: Texture) -> Json | None:
        if not (allowed := as_one_of(_MIME_TYPES, texture, "GLB")):
            return None
        kind = _MIME_TYPES[PurePosixPath(allowed.name).suffix]
        image = {"name": texture.name, "mimeType": kind, "bufferView": self._file.view(allowed.data)}
        source = {"source": self._file.add("images", image)}
        if kind != "image/webp":
            return source
        self._file.use("EXT_texture_webp", required=True)
        return {"extensions": {"EXT_texture_webp": source}}
