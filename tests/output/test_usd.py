from dataclasses import replace

import numpy as np
import pytest
from pxr import Usd, UsdGeom, UsdValidation

import warpsim
from helpers import CUBE_POINTS, WEIGHTLESS, ball, block
from warpsim import Asset, Body, Box, Capsule, Export, Plane, Scene, load_asset
from warpsim.assets.model import CornerValues, Look, Texture
from warpsim.assets.primitives import box_mesh
from warpsim.output.files import replacing


def export(path, *bodies, **keys):
    warpsim.run(Scene(body=bodies, **({"frames": 3} | keys)), path)
    stage = Usd.Stage.Open(str(path))
    assert [
        e.GetMessage()
        for e in UsdValidation.ValidationContext(UsdValidation.ValidationRegistry().GetOrLoadAllValidators()).Validate(
            stage
        )
    ] == []
    return stage


def at(stage, path, attribute, time):
    return np.array(stage.GetPrimAtPath(path).GetAttribute(attribute).Get(time))


def painted_crate():
    uvs = {
        name: CornerValues(np.random.default_rng(i).random((24, 2)), np.arange(24))
        for i, name in enumerate(["st", "dirt"])
    }
    looks = (Look("wood", {"diffuseColor": Texture("oak.png", b"pixels")}), Look("steel", {"metallic": 1.0}))
    crate = replace(
        box_mesh([0.5] * 3), name="crate", uv_sets=uvs, looks=looks, face_looks=np.array([0, 0, 1, 0, 1, 0])
    )
    colors = CornerValues(np.random.default_rng(2).random((8, 3)), crate.corners)
    return Asset((crate, replace(box_mesh([0.1, 0.6, 0.1]), name="handle", colors=colors)))


@pytest.mark.parametrize("suffix", [".usda", ".usdc", ".usdz"])
def test_what_the_artist_made_comes_back(folder, suffix):
    made = painted_crate()
    stage = export(folder / f"a{suffix}", Body(name="box", mesh=made, resolution=3))
    assert [prim.GetName() for prim in stage.GetPrimAtPath("/World/box").GetChildren()] == ["crate", "handle"]
    crate, handle = load_asset(folder / f"a{suffix}").meshes
    assert crate.points == pytest.approx(CUBE_POINTS, abs=1e-7)
    assert np.array_equal(crate.corners, made.meshes[0].corners) and crate.counts.tolist() == [4] * 6
    for name, uvs in made.meshes[0].uv_sets.items():
        assert crate.uv_sets[name].values[crate.uv_sets[name].index] == pytest.approx(uvs.values, abs=1e-7)
    assert [crate.looks[i].name for i in crate.face_looks] == ["wood", "wood", "steel", "wood", "steel", "wood"]
    assert crate.looks[crate.face_looks[0]].inputs["diffuseColor"].data == b"pixels"
    assert handle.colors.values == pytest.approx(made.meshes[1].colors.values, abs=1e-7)


def test_hard_and_smooth_normals_turn_with_the_body(folder):
    spin = {"angular_velocity": (0, 0, 1), "resolution": 3}
    cube, sphere = (
        Body(name="cube", mesh=Asset((box_mesh([0.5] * 3),)), **spin),
        Body(name="ball", mesh=ball(), position=(3, 0, 0), **spin),
    )
    stage = export(folder / "a.usdc", cube, sphere, frames=30, gravity=WEIGHTLESS)

    def corners(name):
        mesh = UsdGeom.Mesh.Get(stage, f"/World/{name}")
        normals = np.array(UsdGeom.PrimvarsAPI(mesh).GetPrimvar("normals").ComputeFlattened(30))
        return np.array(mesh.GetPointsAttr().Get(30))[np.array(mesh.GetFaceVertexIndicesAttr().Get())], normals

    points, normals = corners("cube")
    assert normals == pytest.approx(np.repeat(2 * points.reshape(6, 4, 3).mean(axis=1), 4, axis=0), abs=0.01)
    points, normals = corners("ball")
    assert normals == pytest.approx(2 * (points - [3, 0, 0]), abs=0.08)


def test_export_options(folder):
    options = Export(start_frame=1001, up_axis="z", units="cm", velocities=True, tets=True)
    body = block(velocity=(1, 2, 3))
    stage = export(folder / "a.usdc", body, fps=25, gravity=WEIGHTLESS, export=options)
    assert (stage.GetStartTimeCode(), stage.GetEndTimeCode(), stage.GetTimeCodesPerSecond()) == (1001, 1004, 25)
    assert (UsdGeom.GetStageUpAxis(stage), UsdGeom.GetStageMetersPerUnit(stage)) == ("Z", 0.01)
    assert at(stage, "/World/block", "points", 1002).mean(axis=0) == pytest.approx([4, -12, 8], abs=1e-3)
    assert at(stage, "/World/block", "velocities", 1002)[5] == pytest.approx([100, -300, 200], abs=0.01)
    nodes, tets = (at(stage, "/World/Simulation/block", name, 1004) for name in ("points", "tetVertexIndices"))
    assert np.linalg.det(nodes[tets[:, 1:]] - nodes[tets[:, :1]]).sum() / 6 == pytest.approx(20**3, rel=1e-4)


def test_any_name_becomes_a_valid_prim_and_is_still_shown(folder):
    names = ["my body/1", "ünï", "my_body_1", "Colliders", "1st", "猫", '"];']
    bodies = [block(cells=(1, 1, 1), name=name, position=(index, 1, 0)) for index, name in enumerate(names)]
    stage = export(folder / "a.usda", *bodies, collider=[Plane()])
    meshes = [prim for prim in stage.GetPrimAtPath("/World").GetChildren() if prim.IsA(UsdGeom.Mesh)]
    assert [prim.GetDisplayName() or prim.GetName() for prim in meshes] == names
    assert all(prim.GetName().isascii() for prim in meshes)


def test_colliders_are_exported_where_they_are(folder):
    colliders = [
        Box(center=(0, -2, 0), size=(1, 2, 3), rotation=(0, 90, 0)),
        Capsule(start=(0, 3, 0), end=(2, 3, 0), radius=0.5),
    ]
    stage = export(folder / "a.usdc", block(), collider=colliders)
    assert at(stage, "/World/Colliders/box", "extent", 0) == pytest.approx(np.array([[-1.5, -3, -0.5], [1.5, -1, 0.5]]))
    assert at(stage, "/World/Colliders/capsule", "extent", 0) == pytest.approx(
        np.array([[-0.5, 2.5, -0.5], [2.5, 3.5, 0.5]])
    )


def test_a_failed_write_leaves_the_old_file(folder):
    (folder / "a.usdc").write_text("old")
    with pytest.raises(warpsim.InputError, match="No space"), replacing(folder / "a.usdc") as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [path.read_text() for path in folder.iterdir()] == ["old"]
