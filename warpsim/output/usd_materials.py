"""Looks as UsdPreviewSurface networks, and the image files that they need."""

from pathlib import PurePosixPath

import numpy as np
from pxr import Sdf, Usd, UsdGeom, UsdShade, Vt

from warpsim.assets.images import as_one_of, image_suffix
from warpsim.assets.model import Look, Mesh, Texture
from warpsim.output.usd_names import Names, identifier, keep_display_name

TYPES = Sdf.ValueTypeNames
COLOR_INPUTS = ("diffuseColor", "emissiveColor", "specularColor")
PAINT_ROUGHNESS = 0.55
PACKAGED_IMAGES = (".png", ".jpg", ".exr", ".avif")  # all that a USDZ may hold


class MaterialWriter:
    def __init__(self, stage: Usd.Stage, scope: Sdf.Path) -> None:
        self._stage, self._scope = stage, scope
        self._names = Names()
        self._materials: dict[object, UsdShade.Material] = {}
        self._images: dict[bytes, tuple[Texture, list[UsdShade.Input]]] = {}  # with the inputs that name it

    def bind(self, prim: Usd.Prim, mesh: Mesh) -> None:
        """A mesh with colours and no look gets a material that shows them, since renderers ignore displayColor."""
        if mesh.face_looks is None or not mesh.looks:
            if mesh.colors is not None:
                _bind(prim, self._paint(mesh.colors.values))
            return
        used = np.unique(mesh.face_looks)
        if len(used) == 1 and used[0] >= 0:
            _bind(prim, self._material(mesh.looks[used[0]]))
            return
        names = Names()
        for index in used[used >= 0]:
            faces = Vt.IntArray.FromNumpy(np.flatnonzero(mesh.face_looks == index).astype(np.int32))
            name = names.claim(mesh.looks[index].name)
            subset = UsdShade.MaterialBindingAPI.Apply(prim).CreateMaterialBindSubset(name, faces, UsdGeom.Tokens.face)
            _bind(subset.GetPrim(), self._material(mesh.looks[index]))

    def images_in(self, folder: str, packaged: bool = False) -> dict[str, bytes]:
        """Point the textures into a folder beside the USD file, and return the files to put there."""
        names, files = Names(), {}
        for texture, inputs in self._images.values():
            path = ""
            if image := _packaged(texture) if packaged else texture:
                file = PurePosixPath(image.name)
                suffix = "".join(filter(str.isalnum, file.suffix.lower()))
                files[path := f"{folder}/{names.claim(file.stem.lower())}.{suffix}"] = image.data
            for source in inputs:
                source.Set(path and f"./{path}")
        return files

    def _paint(self, colors: np.ndarray) -> UsdShade.Material:
        color = tuple(colors[0].tolist()) if len(colors) == 1 else None
        if color not in self._materials:
            material, surface = self._define("paint" if color else "vertex_colors")
            surface.CreateInput("roughness", TYPES.Float).Set(PAINT_ROUGHNESS)
            diffuse = surface.CreateInput("diffuseColor", TYPES.Color3f)
            if color:
                diffuse.Set(color)
            else:
                diffuse.ConnectToSource(self._primvar(material, "displayColor", "float3"))
            self._materials[color] = material
        return self._materials[color]

    def _material(self, look: Look) -> UsdShade.Material:
        if look not in self._materials:
            material, surface = self._define(look.name)
            for name, value in look.inputs.items():
                kind = TYPES.Color3f if name in COLOR_INPUTS else TYPES.Normal3f if name == "normal" else TYPES.Float
                if name == "useSpecularWorkflow":
                    surface.CreateInput(name, TYPES.Int).Set(int(bool(value)))
                elif isinstance(value, Texture):
                    surface.CreateInput(name, kind).ConnectToSource(self._texture(material, name, value))
                elif kind == TYPES.Float:
                    surface.CreateInput(name, kind).Set(float(np.ravel(value)[0]))
                else:
                    surface.CreateInput(name, kind).Set(tuple(np.resize(value, 3).tolist()))
            self._materials[look] = material
        return self._materials[look]

    def _define(self, name: str) -> tuple[UsdShade.Material, UsdShade.Shader]:
        UsdGeom.Scope.Define(self._stage, self._scope)
        material = UsdShade.Material.Define(self._stage, self._scope.AppendChild(self._names.claim(name)))
        keep_display_name(material.GetPrim(), name)
        surface = self._shader(material, "surface", "UsdPreviewSurface")
        material.CreateSurfaceOutput().ConnectToSource(surface.CreateOutput("surface", TYPES.Token))
        return material, surface

    def _shader(self, material: UsdShade.Material, name: str, kind: str) -> UsdShade.Shader:
        shader = UsdShade.Shader.Define(self._stage, material.GetPath().AppendChild(name))
        shader.CreateIdAttr(kind)
        return shader

    def _primvar(self, material: UsdShade.Material, name: str, kind: str) -> UsdShade.Output:
        reader = self._shader(material, f"read_{name}", f"UsdPrimvarReader_{kind}")
        reader.CreateInput("varname", TYPES.String).Set(name)
        return reader.CreateOutput("result", TYPES.Find(kind))

    def _texture(self, material: UsdShade.Material, name: str, texture: Texture) -> UsdShade.Output:
        shader = self._shader(material, f"{identifier(name)}_texture", "UsdUVTexture")
        self._images.setdefault(texture.data, (texture, []))[1].append(shader.CreateInput("file", TYPES.Asset))
        uvs = self._primvar(material, identifier(texture.uv_set), "float2")
        if texture.is_placed:
            placing = self._shader(material, f"{identifier(name)}_placing", "UsdTransform2d")
            placing.CreateInput("in", TYPES.Float2).ConnectToSource(uvs)
            placing.CreateInput("scale", TYPES.Float2).Set(texture.tiling)
            placing.CreateInput("rotation", TYPES.Float).Set(texture.turn)
            placing.CreateInput("translation", TYPES.Float2).Set(texture.shift)
            uvs = placing.CreateOutput("result", TYPES.Float2)
        shader.CreateInput("st", TYPES.Float2).ConnectToSource(uvs)
        shader.CreateInput("wrapS", TYPES.Token).Set(texture.wrap[0])
        shader.CreateInput("wrapT", TYPES.Token).Set(texture.wrap[1])
        shader.CreateInput("scale", TYPES.Float4).Set(texture.scale)
        shader.CreateInput("bias", TYPES.Float4).Set(texture.bias)
        is_color = name in COLOR_INPUTS or texture.channels == "a"  # alpha shares its image with a colour
        shader.CreateInput("sourceColorSpace", TYPES.Token).Set("sRGB" if is_color else "raw")
        return shader.CreateOutput(texture.channels, TYPES.Float3 if texture.channels == "rgb" else TYPES.Float)


def _packaged(texture: Texture) -> Texture | None:
    """An image whose bytes tell nothing is taken at its name."""
    if not image_suffix(texture.data) and texture.name.lower().endswith(PACKAGED_IMAGES):
        return texture
    return as_one_of(PACKAGED_IMAGES, texture, "USDZ")


def _bind(prim: Usd.Prim, material: UsdShade.Material) -> None:
    UsdShade.MaterialBindingAPI.Apply(prim).Bind(material)
