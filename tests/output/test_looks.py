"""What an export keeps of how a surface looks."""

import io

import numpy as np
import pytest
from PIL import Image
from pxr import Usd, UsdGeom, UsdShade, UsdValidation

import warpsim
from helpers import obj_text
from oracles.gltf import Glb
from rigs import POINTS, about_z, animate, gltf_arm
from sheets import cloth, grid
from warpsim import Body, Scene

NEAREST, ALPHA = 9728, np.linspace(0.1, 0.9, len(POINTS))


def image(kind):
    Image.new("RGB", (2, 2), (10, 200, 30)).save(file := io.BytesIO(), kind)
    return file.getvalue()


@pytest.fixture
def detailed(folder):
    file = animate(gltf_arm(), "wave", 2, "rotation", [0, 1], about_z([0, 70]).as_quat())
    primitive, normals = file.json["meshes"][0]["primitives"][0], POINTS * [0, 10, 10] + [1e-3, 0, 0]
    primitive["attributes"] |= {
        "TEXCOORD_0": file.accessor(POINTS[:, :2]),
        "NORMAL": file.accessor(normals / np.linalg.norm(normals, axis=1, keepdims=True)),
        "TANGENT": file.accessor(np.tile([1, 0, 0, -1], (len(POINTS), 1))),
        "COLOR_0": file.accessor(np.c_[np.full((len(POINTS), 3), 0.5), ALPHA]),
    }
    source = file.add("images", {"bufferView": file.view(np.frombuffer(image("PNG"), "u1"))})
    sharp = {"source": source, "sampler": file.add("samplers", {"magFilter": NEAREST, "minFilter": NEAREST})}
    textures = {
        "normalTexture": {"index": file.add("textures", sharp), "scale": 0.3},
        "occlusionTexture": {"index": file.add("textures", {"source": source}), "strength": 0.6},
    }
    primitive["material"] = file.add("materials", textures)
    (folder / "a.glb").write_bytes(file.binary())
    return Scene(body=[Body(mesh="a.glb", method="skin", rotation=(0, 90, 0))], frames=2)


def test_a_glb_keeps_strengths_filters_alpha_and_tangents(folder, detailed, caplog):
    warpsim.run(detailed, "out.glb")
    glb = Glb(folder / "out.glb")
    (material,), attributes = glb.json["materials"], glb.json["meshes"][0]["primitives"][0]["attributes"]
    assert (material["normalTexture"]["scale"], material["occlusionTexture"]["strength"]) == (0.3, 0.6)
    samplers = [
        glb.json["samplers"][glb.json["textures"][material[key]["index"]]["sampler"]]
        for key in ("normalTexture", "occlusionTexture")
    ]
    assert [(own.get("magFilter"), own.get("minFilter")) for own in samplers] == [(NEAREST, NEAREST), (None, None)]
    assert glb.read(attributes["COLOR_0"]) == pytest.approx(np.c_[np.full((len(POINTS), 3), 0.5), ALPHA])
    assert glb.read(attributes["TANGENT"]) == pytest.approx(np.tile([0, 0, -1, -1], (len(POINTS), 1)), abs=1e-6)
    assert not caplog.text


def test_usd_keeps_the_strengths_and_the_alpha(detailed):
    warpsim.run(detailed, "out.usda")
    stage = Usd.Stage.Open("out.usda")
    shaders = {own.GetName(): UsdShade.Shader(own) for own in stage.Traverse()}
    for name, texel, value in (
        ("normal", 1.0, 0.3),
        ("normal", 0.5, 0.0),
        ("occlusion", 0.0, 0.4),
        ("occlusion", 1, 1),
    ):
        scale, bias = (shaders[f"{name}_texture"].GetInput(key).Get()[0] for key in ("scale", "bias"))
        assert scale * texel + bias == pytest.approx(value)
    mesh = UsdGeom.Mesh(stage.GetPrimAtPath("/World/a"))
    corners = np.array(mesh.GetFaceVertexIndicesAttr().Get())
    assert np.array(mesh.GetDisplayOpacityPrimvar().ComputeFlattened()) == pytest.approx(ALPHA[corners])


@pytest.mark.parametrize(
    ("body", "both"),
    [
        (cloth(grid(cells=(3, 3))), True),
        (Body(mesh=grid(cells=(3, 3)), particles=9), True),
        (Body(mesh="builtin:cube", particles=9), False),
    ],
)
def test_a_sheet_is_seen_from_both_sides(folder, body, both):
    for name in ("a.glb", "a.usda"):
        warpsim.run(Scene(body=[body], frames=0), name)
    stage = Usd.Stage.Open("a.usda")
    assert [UsdGeom.Mesh(own).GetDoubleSidedAttr().Get() for own in stage.Traverse() if own.IsA(UsdGeom.Mesh)] == [both]
    assert [own.get("doubleSided", False) for own in Glb(folder / "a.glb").json["materials"]] == [both]


@pytest.mark.parametrize(("name", "kind"), [("a.tga", "TGA"), ("a.bmp", "BMP"), ("a.png", "WEBP"), ("a", "JPEG")])
def test_a_usdz_holds_only_images_that_it_may(folder, name, kind):
    (folder / name).write_bytes(image(kind))
    (folder / "a.mtl").write_text(f"newmtl green\nmap_Kd {name}\n")
    (folder / "a.obj").write_text("mtllib a.mtl\nusemtl green\n" + obj_text())
    warpsim.run(Scene(body=[Body(mesh="a.obj", modes=0, resolution=2)], frames=0), "a.usdz")
    validators = UsdValidation.ValidationContext(keywords=["UsdUtilsValidators", "UsdzValidators"])
    assert [own.GetMessage() for own in validators.Validate(Usd.Stage.Open("a.usdz"))] == []
    kept = Image.open(io.BytesIO(warpsim.load_asset("a.usdz").meshes[0].looks[0].inputs["diffuseColor"].data))
    assert kept.format == ("JPEG" if kind == "JPEG" else "PNG")
    assert kept.getpixel((0, 0))[:3] == pytest.approx((10, 200, 30), abs=4)
