"""FBX, compressed glTF, VRM, clips from other files, point caches and dual quaternions."""

import importlib.util

import DracoPy
import meshopt
import numpy as np
import pytest
from pxr import UsdGeom, UsdSkel
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import warpsim
from cube_files import TRIANGLES as CUBE_TRIANGLES
from cube_files import cube_gltf, usda
from fbx_files import fbx_arm
from helpers import CUBE_POINTS, block, trajectory, usd_points, world_of
from rigs import BVH, FOREARM, POINTS, TRIANGLES, about_z, animate, bent, gltf_arm, usd_arm
from warpsim import Body, InputError, MeshCollider, Scene


def played(mesh, frames=2, **keys):
    return trajectory(world_of(Body(mesh=mesh, method="skin", **keys), fps=2), frames)


def test_an_fbx_skin_plays_with_its_blend_shape(load):
    lifted = POINTS.copy()
    lifted[0, 1] += 0.1
    assert played(load("a.FBX", fbx_arm()), clip="Bend")[1] == pytest.approx(bent(45, lifted), abs=1e-5)


def test_a_damaged_fbx_is_refused_and_a_missing_extra_is_named(load, monkeypatch):
    with pytest.raises(InputError, match=r"a\.fbx: .*export"):
        load("a.fbx", fbx_arm()[:900])
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'warpsim\[formats\]'"):
        load("a.fbx", fbx_arm())


def test_a_draco_skin_plays(load):
    file = animate(gltf_arm(), "bend", 2, "rotation", [0, 1], about_z([0, 90]).as_quat())
    primitive = file.json["meshes"][0]["primitives"][0]
    skin = {
        7: np.tile(np.uint8([0, 1, 0, 0]), (len(POINTS), 1)),
        9: np.float32(np.c_[1 - FOREARM, FOREARM, np.zeros((len(POINTS), 2))]),
    }
    packed = DracoPy.encode(POINTS, TRIANGLES, quantization_bits=20, generic_attributes=skin)
    position = DracoPy.decode(packed).get_attribute_by_type(0)["unique_id"]
    draco = {
        "bufferView": file.view(np.frombuffer(packed, "u1")),
        "attributes": {"POSITION": position, "JOINTS_0": 7, "WEIGHTS_0": 9},
    }
    primitive["extensions"] = {"KHR_draco_mesh_compression": draco}
    for accessor in (primitive["indices"], *primitive["attributes"].values()):
        del file.json["accessors"][accessor]["bufferView"]
    file.json["extensionsRequired"] = ["KHR_draco_mesh_compression"]
    assert KDTree(played(load("a.glb", file.binary()))[2]).query(bent(90))[0].max() < 1e-5


def test_meshopt_views_are_decoded(load):
    file = cube_gltf()
    packed = meshopt.encode_vertex_buffer(CUBE_POINTS.astype("<f4", order="C").view("u1"))
    stored = file.json["bufferViews"][file.view(np.frombuffer(packed, "u1"))] | {
        "count": 8,
        "byteStride": 12,
        "mode": "ATTRIBUTES",
    }
    file.json["bufferViews"][0]["extensions"] = {"EXT_meshopt_compression": stored}
    file.data = bytes(96) + file.data[96:]
    asset = load("a.glb", file.binary())
    assert np.array_equal(asset.points[asset.triangles], CUBE_POINTS[CUBE_TRIANGLES])


@pytest.mark.parametrize(
    "springs",
    [
        {"VRM": {"secondaryAnimation": {"boneGroups": [{"bones": [2]}]}}},
        {"VRMC_springBone": {"springs": [{"joints": [{"node": 2}]}]}},
    ],
)
def test_the_springs_of_an_avatar_are_soft_bones(load, springs):
    file = animate(gltf_arm(), "jerk", 1, "translation", [0, 0.2, 0.4], [[0, 0, 0], [0, 0.3, 0], [0, 0, 0]])
    plain = load("a.glb", file.binary())
    file.json["extensions"] = springs
    named = Body(mesh=plain, flesh=[warpsim.Flesh(joints="elbow", soft_bone=True)])
    sprung, soft, hard = (
        trajectory(world_of(own), 20) for own in (Body(mesh=load("a.vrm", file.binary())), named, Body(mesh=plain))
    )
    assert np.array_equal(sprung, soft) and np.abs(soft - hard).max() > 0.01


@pytest.mark.parametrize("name", ["bend.fbx", "bend.glb#second", "bend.usda", "bend.bvh"])
def test_a_clip_of_another_file_plays_by_joint_names(folder, name):
    (folder / "shot").mkdir()
    (folder / "shot/arm.glb").write_bytes(gltf_arm().binary())
    (folder / "shot/bend.fbx").write_text(fbx_arm(mesh=False))
    (folder / "shot/bend.bvh").write_text(BVH.format(offset="50 0 0", last="0 0 0 0 0 0 90 0 0"))
    file = animate(gltf_arm(), "first", 2, "rotation", [0, 1], about_z([0, 10]).as_quat())
    del animate(file, "second", 2, "rotation", [0, 1], about_z([0, 90]).as_quat()).json["nodes"][3]
    (folder / "shot/bend.glb").write_bytes(file.binary())
    usd_arm(folder / "shot/bend.usda", unit=0.01, z_up=True, degrees=(0, 22.5, 45))
    (folder / "shot/a.toml").write_text(f'fps = 2\n[[body]]\nmesh = "arm.glb"\nmethod = "skin"\nclip = "{name}"')
    assert trajectory(warpsim.World(warpsim.load_scene("shot/a.toml")), 1)[1] == pytest.approx(bent(45), abs=1e-5)


def test_a_clip_of_other_proportions_and_axes_keeps_the_rigs_bones(folder, cli):
    """The capture's arm is twice as long, and lies along Z. It bends about its own -X, and rises by its length."""
    file = gltf_arm()
    file.json["nodes"][1]["name"] = "bone.1"
    file.json["extensions"] = {"VRMC_vrm": {"humanoid": {"humanBones": {"shoulder": {"node": 1}}}}}
    (folder / "arm.vrm").write_bytes(file.binary())
    (folder / "a.bvh").write_text(BVH.format(offset="0 0 1", last="0 1 0 0 0 0 0 -90 0"))
    assert cli("init", "arm.vrm", "--clip", "a.bvh", "--method", "skin", "--fps", 2, "-o", "shot/a.toml")[0] == 0
    assert cli("run", "shot/a.toml")[0] == 0
    assert usd_points("a.usdc")["/World/arm"][-1] == pytest.approx(bent(90) + np.array([0, 0.5, 0]), abs=1e-5)
    status, _, message = cli("run", "a.bvh")
    assert status == 2 and "holds a clip and no mesh" in message
    (folder / "a.bvh").write_text(
        BVH.format(offset="0 0 1", last="0 " * 9).replace("Elbow", "A").replace("Shoulder", "B")
    )
    assert "none of its joints" in cli("run", "arm.vrm", "--clip", "a.bvh")[2]


def test_dual_quaternions_skin_as_usd_does(folder, device):
    stage = usd_arm(folder / "a.usda", unit=0.01, degrees=(0, 60, 150))
    UsdSkel.BindingAPI.Get(stage, "/arm/skin").CreateSkinningMethodAttr("dualQuaternion")
    stage.Save()
    own, linear = played("a.usda", 1)[1], played("a.usda", 1, skinning="linear")[1]
    UsdSkel.BakeSkinning(stage.Traverse())
    assert own == pytest.approx(0.01 * np.array(UsdGeom.Mesh.Get(stage, "/arm/skin").GetPointsAttr().Get(22)), abs=1e-5)
    assert linear == pytest.approx(bent(150), abs=1e-5) and np.abs(own - linear).max() > 0.05


def test_a_twisted_limb_keeps_its_radius(load):
    twist = Rotation.from_rotvec([[0, 0, 0], [2.9, 0, 0]]).as_quat()
    file = animate(gltf_arm(), "twist", 2, "rotation", [0, 1], twist)
    radii = np.linalg.norm(POINTS[:, 1:], axis=1)
    assert np.linalg.norm(
        played(load("a.glb", file.binary()), skinning="dual-quaternion")[2][:, 1:], axis=1
    ) == pytest.approx(radii, abs=1e-6)
    file.json["nodes"][2]["rotation"] = twist[1].tolist()
    (body,) = world_of(
        Body(mesh=load("b.glb", file.binary()), method="skin", skinning="dual-quaternion")
    ).inspector.bodies
    assert np.linalg.norm(body.points[:, 1:], axis=1) == pytest.approx(radii, abs=1e-6)
    assert load("a.fbx", fbx_arm(skinning="DualQuaternion")).rig.dual.all()


def test_a_point_cache_is_a_moving_collider(folder, device):
    """Its top swells by 0.3 m in half a second."""
    swollen = CUBE_POINTS + np.outer(CUBE_POINTS[:, 1] > 0, [0, 0.3, 0])
    samples = {12 * i: list(map(tuple, own.tolist())) for i, own in enumerate((CUBE_POINTS, swollen))}
    (folder / "a.usda").write_text(usda().rstrip()[:-1] + f"point3f[] points.timeSamples = {samples}\n}}")
    lift = MeshCollider(mesh="a.usda", position=(0, -0.5, 0))
    warpsim.run(Scene(body=[block(position=(0, 0.1, 0), young=1e7)], collider=[lift], frames=60), "out.usda")
    points = usd_points("out.usda")
    assert points["/World/block"][[15, 60], :, 1].min(axis=1) == pytest.approx([0.15, 0.3], abs=2e-3)
    assert points["/World/Colliders/a"][15, :, 1].max() == pytest.approx(0.15)
