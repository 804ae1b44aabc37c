"""Baked skins, played by readers that share no code with the writer."""

import numpy as np
import pytest
from pxr import Usd, UsdGeom, UsdSkel

import warpsim
from helpers import beam, block, five_methods, trajectory, world_of
from oracles.gltf import Glb, distances
from rigs import POINTS, about_z, animate, arm, gltf_arm, usd_arm
from warpsim import Body, Box, Export, InputError, Keyframe, Plane, Scene

PNG = b"\x89PNG not really"


def run(scene, path, **options):
    """The report, and each body's frames."""
    frames = []
    report = warpsim.run(scene, path, on_frame=lambda w: frames.append([w.positions(n) for n in w.bodies]), **options)
    return report["bodies"], dict(zip(report["bodies"], map(np.array, zip(*frames, strict=True)), strict=True))


def shown(glb, name, frames, animation=0):
    return np.array([glb.points(frame / 60, animation)[name] for frame in range(frames)])


def waving(**armature):
    file = gltf_arm(targets=[lambda file: file.accessor(POINTS * [0, 0.5, 0])], **armature)
    animate(file, "wave", 2, "rotation", [0, 0.2, 0.4, 0.6], about_z([0, 70, -40, 0]).as_quat())
    animate(file, "puff", 3, "weights", [0, 0.2, 0.4], [0, 1, 0])
    return animate(file, "hop", 1, "translation", [0, 0.15, 0.3], [[0, 0, 0], [0, 0.3, 0], [0, 0, 0]])


@pytest.mark.parametrize("armature", [{}, {"scale": [0.01] * 3, "rotation": [0.6, 0, 0, 0.8]}])
def test_a_rig_keeps_its_skeleton_and_carries_its_flesh(folder, armature):
    (folder / "a.glb").write_bytes(waving(**armature).binary())
    body = Body(name="a", mesh="a.glb", position=(5, 1, 0), rotation=(0, 30, 0), scale=2.0)
    report, frames = run(Scene(body=[body], frames=45), "out.glb")
    glb, plain = Glb(folder / "out.glb"), trajectory(world_of(body.model_copy(update={"method": "skin"})), 45)
    errors, size, skin = (
        distances(shown(glb, "skin", 46), frames["a"]),
        np.ptp(POINTS[:, 0]) * 2 * armature.get("scale", [1])[0],
        report["a"]["skin"],
    )
    assert errors.max() < 0.01 * size
    assert np.sqrt(np.square(errors).mean()) < 0.2 * np.sqrt(np.square(frames["a"] - plain).sum(axis=2).mean())
    assert np.sqrt(np.square(errors).mean()) / size == pytest.approx(skin["rms_error"], rel=0.1, abs=2e-5)
    joints = [glb.nodes[own]["name"] for own in glb.json["skins"][0]["joints"]]
    assert joints[:2] == ["shoulder", "elbow"] and 0 < len(joints) - 2 == skin["added_joints"] <= 32
    again = trajectory(world_of(Body(mesh="out.glb", method="skin")), 45)
    assert distances(again, frames["a"]).max() < 0.01 * size


def test_all_clips_go_on_one_skin_and_loops_close(folder, cli):
    (folder / "a.glb").write_bytes(waving().binary())
    status, _, message = cli("run", "a.glb", "--clip", "all", "--set", "body.0.loop=true", "-o", "out.glb")
    glb = Glb(folder / "out.glb")
    assert status == 0 and "3 clips" in message and "of the secondary motion" in message
    assert [own["name"] for own in glb.json["animations"]] == ["wave", "puff", "hop"] and len(glb.json["skins"]) == 1
    for number, frames in enumerate((36, 24, 18)):
        points = shown(glb, "skin", frames + 1, number)
        assert distances(points, trajectory(world_of(Body(mesh="a.glb", clip=number, loop=True)), frames)).max() < 0.01
        assert points[-1] == pytest.approx(points[0], abs=1e-5)
    assert "only into a .glb" in cli("run", "a.glb", "--clip", "all")[2]


@pytest.mark.slow
def test_any_scene_bakes_with_its_colliders(folder):
    ragdoll = arm(name="doll", method="projective", position=(1, 0.3, 0), rotation=(0, 0, 40), resolution=12)
    paddle = Box(
        name="paddle",
        center=(0, 0, 2),
        size=0.2,
        keyframes=[Keyframe(time=0.5, translation=(1, 0, 0), rotation=(0, 90, 0))],
    )
    bodies = [*five_methods(), ragdoll]
    _, frames = run(Scene(body=bodies, collider=[Plane(point=(0, -0.2, 0)), paddle], frames=30), "out.glb")
    glb = Glb(folder / "out.glb")
    meshes = [node for node in glb.nodes if "skin" in node]
    for body, node in zip(bodies, meshes, strict=True):
        node["name"] = body.name + " mesh"
        assert (
            distances(shown(glb, node["name"], 31), frames[body.name]).max()
            < 0.01 * np.ptp(frames[body.name][0], axis=0).max()
        )
    assert glb.points(0.25)["paddle"].mean(axis=0) == pytest.approx([0.5, 0, 2], abs=1e-5)


def test_a_budget_or_an_error_is_kept_to(folder, caplog):
    def skin(**keys):
        return warpsim.run(Scene(body=[beam(young=5e5)], frames=30, export=Export(**keys)), "out.glb")["bodies"][
            "beam"
        ]["skin"]

    few, shaped, fine = skin(joints=2, morphs=0), skin(joints=2), skin(error=5e-4)
    assert (few["added_joints"], few["added_morphs"]) == (2, 0) and few["error"] > 0.01
    assert shaped["added_joints"] == 2 and shaped["error"] < 0.005
    assert fine["error"] < 5e-4 and not caplog.text
    skin(joints=1, morphs=1, error=1e-4, units="cm")
    assert "over export.error" in caplog.text and "export.units has no effect" in caplog.text


def test_a_rigid_body_takes_one_joint_and_one_frame_is_enough(folder):
    tumbling = block(name='say "hi" \N{SNOWMAN}', modes=0, angular_velocity=(1, 2, 3))
    for frames in (20, 0):
        (report,) = warpsim.run(Scene(body=[tumbling], frames=frames), "out.glb")["bodies"].values()
        assert (report["skin"]["joints"], report["skin"]["added_morphs"]) == (1, 0)
        assert Glb(folder / "out.glb").nodes[0]["name"] == tumbling.name


def test_materials_and_textures_come_back(folder):
    file = waving()
    primitive = file.json["meshes"][0]["primitives"][0]
    primitive["attributes"]["TEXCOORD_0"] = file.accessor(POINTS[:, :2])
    image = file.add("images", {"name": "fur", "bufferView": file.view(np.frombuffer(PNG, "u1"))})
    texture = {"index": file.add("textures", {"source": image})}
    placed = {"KHR_texture_transform": {"scale": [2.0, 3.0], "rotation": 0.5, "offset": [0.25, 0.5]}}
    pbr = {
        "baseColorFactor": [0.5, 1, 1, 0.5],
        "baseColorTexture": texture,
        "metallicRoughnessTexture": texture,
        "metallicFactor": 0.25,
    }
    given = {
        "name": "coat",
        "pbrMetallicRoughness": pbr,
        "alphaMode": "BLEND",
        "normalTexture": texture | {"extensions": placed},
    }
    primitive["material"] = file.add("materials", given)
    (folder / "a.glb").write_bytes(file.binary())
    warpsim.run(warpsim.load_scene("a.glb", {"body.0.method": "skin"}), "out.glb")
    (material,), (mesh,) = Glb(folder / "out.glb").json["materials"], warpsim.load_asset("out.glb").meshes
    assert (material["name"], material["alphaMode"]) == ("coat", "BLEND")
    assert all(material["pbrMetallicRoughness"][key] == pbr[key] for key in ("baseColorFactor", "metallicFactor"))
    for key, value in placed["KHR_texture_transform"].items():
        assert material["normalTexture"]["extensions"]["KHR_texture_transform"][key] == pytest.approx(value)
    assert mesh.looks[0].inputs["roughness"].data == PNG
    assert mesh.uv_sets["st"].values[mesh.uv_sets["st"].index, 0] == pytest.approx(
        mesh.points[mesh.corners, 0], abs=1e-6
    )


@pytest.mark.parametrize("joints", [None, 1])
def test_a_usd_skin_plays_as_the_simulation(folder, joints):
    usd_arm(folder / "arm.usda", unit=0.01)
    export = Export(skinned=True, joints=joints, up_axis="z", units="cm", start_frame=100)
    _, frames = run(
        Scene(body=[beam(young=5e5), Body(mesh="arm.usda", position=(0, 2, 0))], frames=30, export=export), "out.usdc"
    )
    stage = Usd.Stage.Open("out.usdc")
    UsdSkel.BakeSkinning(stage.Traverse())
    for name, simulated in frames.items():
        (mesh,) = (
            UsdGeom.Mesh(own) for own in stage.GetPrimAtPath(f"/World/{name}").GetChildren() if own.IsA(UsdGeom.Mesh)
        )
        points = np.array([mesh.GetPointsAttr().Get(100 + frame) for frame in range(31)])[..., [0, 2, 1]] * [
            0.01,
            0.01,
            -0.01,
        ]
        assert np.linalg.norm(points - simulated, axis=2).max() < 0.01


@pytest.mark.parametrize("name", ["a.glb", "a.usda"])
def test_a_baked_run_resumes_and_never_spoils_the_old_file(folder, name):
    def stop(world):
        if world.frame == 8:
            raise ZeroDivisionError

    scene = Scene(body=[beam()], frames=12, export=Export(skinned=True))
    warpsim.run(scene, name, device="cpu")
    whole = (folder / name).read_bytes()
    with pytest.raises(ZeroDivisionError):
        warpsim.run(scene, name, device="cpu", checkpoint_every=5, on_frame=stop)
    assert (folder / name).read_bytes() == whole
    (folder / name).unlink()
    warpsim.run(scene, name, device="cpu", resume=True)
    assert (folder / name).read_bytes() == whole and [own.name for own in folder.iterdir()] == [name]


def test_an_input_is_not_overwritten(folder):
    for name in ("a.glb", "b.glb"):
        (folder / name).write_bytes(waving().binary())
    with pytest.raises(InputError, match="is an input"):
        warpsim.run(warpsim.load_scene("a.glb", {"body.0.clip": "b.glb"}), "b.glb")
