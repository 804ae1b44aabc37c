"""Rigs as the two formats specify them, played by the skin method."""

import numpy as np
import pytest
from pxr import UsdGeom, UsdSkel, Vt

from helpers import CUBE_POINTS, CUBE_QUADS, block, shape_error, trajectory, world_of
from rigs import FOREARM, POINTS, about_z, animate, arm, bent, gltf_arm, shifted, usd_arm
from warpsim import Body, InputError, load_asset

BEND = ("bend", 2, "rotation", [0, 1], about_z([0, 120]).as_quat())


def played(folder, file, frames=10, **keys):
    """At 10 frames a second."""
    (folder / "a.glb").write_bytes(file.binary())
    return trajectory(world_of(Body(mesh="a.glb", method="skin", **keys), fps=10), frames)


def test_linear_keys_turn_evenly_the_short_way_and_the_last_holds(device, folder):
    turns = about_z([0, 120]).as_quat() * [[1], [-1]]
    frames = played(folder, animate(gltf_arm(), "bend", 2, "rotation", [0, 1], turns), 12)
    assert frames == pytest.approx(np.array([bent(min(12 * frame, 120)) for frame in range(13)]), abs=1e-6)


def test_step_keys_jump_on_their_frame(folder):
    frames = played(
        folder, animate(gltf_arm(), "a", 1, "translation", [0.1, 0.3, 0.7], np.outer([1, 2, 3], [0, 1, 0]), "STEP")
    )
    assert (frames - POINTS)[:, 0, 1] == pytest.approx([1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3], abs=1e-6)


def test_cubic_keys_follow_their_tangents(folder):
    keys = np.outer([9, 0, 0, 12, 8, 9], [0, 1, 0])  # t^3 from 0 to 2, between tangents that are never used
    frames = played(folder, animate(gltf_arm(), "a", 1, "translation", [0, 2], keys, "CUBICSPLINE"), 20)
    assert (frames - POINTS)[:, 0, 1] == pytest.approx((np.arange(21) / 10) ** 3, abs=1e-5)


def test_a_scaled_turned_armature_and_the_bodys_place_both_apply(folder):
    file = animate(gltf_arm(scale=[100] * 3, rotation=about_z(90).as_quat()[0].tolist(), translation=[0, 0, 5]), *BEND)
    last = played(folder, file, scale=0.01, rotation=(0, 0, -90), position=(1, 0, 0))[-1]
    assert last == pytest.approx(bent(120) + np.array([1, 0, 0.05]), abs=1e-6)


def test_the_default_pose_need_not_be_the_bind_pose(folder):
    file = gltf_arm()
    file.json["nodes"][2]["rotation"] = about_z(40).as_quat()[0].tolist()
    assert played(folder, file, 1)[-1] == pytest.approx(bent(40), abs=1e-6)
    assert load_asset("a.glb").points == pytest.approx(bent(40), abs=1e-6)


def test_eight_quantised_unnormalised_influences(folder):
    def weights(file):
        shares = {0: np.outer(1 - FOREARM, [1] * 4), 1: np.outer(FOREARM, [1] * 4)}
        found = {
            f"WEIGHTS_{j}": file.accessor(np.rint(60000 * w), "uint16", normalized=True) for j, w in shares.items()
        }
        return found | {f"JOINTS_{j}": file.accessor(np.full((len(POINTS), 4), j), "uint16") for j in shares}

    assert played(folder, animate(gltf_arm(weights), *BEND))[-1] == pytest.approx(bent(120), abs=1e-5)


def test_a_sparse_morph_target_acts_before_skinning(device, folder):
    def bump(file):
        indices = {"bufferView": file.view(np.array([5], "uint16")), "componentType": 5123}
        sparse = {"count": 1, "indices": indices, "values": {"bufferView": file.view(np.array([0, 0.4, 0], "float32"))}}
        return file.add("accessors", {"componentType": 5126, "type": "VEC3", "count": len(POINTS), "sparse": sparse})

    file = animate(
        gltf_arm(targets=[lambda file: file.accessor(POINTS), bump]), "a", 3, "weights", [0, 1], [0, 0, 0, 1]
    )
    file.json["nodes"][2]["rotation"] = about_z(90).as_quat()[0].tolist()
    assert played(folder, file)[5] == pytest.approx(
        bent(90, POINTS + np.outer(np.arange(len(POINTS)) == 5, [0, 0.2, 0])), abs=1e-6
    )


def test_a_second_skin_and_a_rigid_part_follow_the_same_joint(folder):
    file = animate(gltf_arm(), *BEND)
    triangles = CUBE_QUADS[:, [0, 1, 2, 0, 2, 3]]
    file.json["nodes"][2]["children"] = [file.node(mesh=file.mesh(CUBE_POINTS, triangles), translation=[1, 0, 0])]
    bound = {
        "JOINTS_0": file.accessor(np.zeros((8, 4)), "uint8"),
        "WEIGHTS_0": file.accessor(np.tile([1, 0, 0, 0], (8, 1))),
    }
    skin = file.add("skins", {"joints": [2], "inverseBindMatrices": file.accessor([shifted(1)])})
    file.node(mesh=file.mesh(CUBE_POINTS, triangles, **bound), skin=skin)
    last, expected = (
        played(folder, file)[-1],
        about_z(120).apply(CUBE_POINTS + np.array([1, 0, 0])) + np.array([0.5, 0, 0]),
    )
    assert np.array([last[:8], last[-8:]]) == pytest.approx(np.array([expected] * 2), abs=1e-6)


@pytest.mark.parametrize("clip", ["bend", "BEND", 1, "1"])
def test_a_clip_is_chosen_by_name_or_number(folder, clip):
    file = animate(animate(gltf_arm(), "rise", 1, "translation", [0, 1], np.eye(3)[:2]), *BEND)
    assert played(folder, file, clip=clip)[-1] == pytest.approx(bent(120), abs=1e-6)


def test_a_loop_closes_on_a_whole_frame_without_a_pop(folder):
    file = animate(gltf_arm(), "a", 2, "rotation", [0, 0.5, 1.04], about_z([0, 90, 20]).as_quat())
    frames = played(folder, file, 20, loop=True)
    assert frames[:11] == pytest.approx(frames[10:], abs=1e-6)
    assert frames[9] == pytest.approx(bent(np.interp(0.936, [0.5, 1.04], [90, 20]) - 0.9 * 20), abs=1e-5)


@pytest.mark.parametrize(("unit", "z_up"), [(1.0, False), (0.01, True)])
def test_a_usd_rig(device, folder, unit, z_up):
    usd_arm(folder / "a.usda", unit, z_up)
    frames = trajectory(world_of(Body(mesh="a.usda", method="skin"), fps=24), 12)
    assert frames == pytest.approx(np.array([bent(90 - 15 * abs(frame - 6)) for frame in range(13)]), abs=1e-5)


def test_usd_blend_shapes_and_moving_roots_match_usds_own_baking(folder):
    stage = usd_arm(folder / "a.usda")
    spin = UsdGeom.Xformable.Get(stage, "/arm").AddRotateYOp()
    shape, clip = UsdSkel.BlendShape.Define(stage, "/arm/skin/bump"), UsdSkel.Animation.Get(stage, "/arm/bones/wave")
    shape.CreatePointIndicesAttr([5])
    shape.CreateOffsetsAttr([(0, 0.4, 0)])
    half = shape.CreateInbetween("half")
    half.SetWeight(0.5)
    half.SetOffsets([(0, 0, 0.3)])
    binding = UsdSkel.BindingAPI.Get(stage, "/arm/skin")
    binding.CreateBlendShapesAttr(["bump"])
    binding.CreateBlendShapeTargetsRel().SetTargets([shape.GetPath()])
    clip.CreateBlendShapesAttr(["bump"])
    for time, share in ((10, 0.0), (22, 1.0)):
        spin.Set(300 * share, time)
        clip.CreateBlendShapeWeightsAttr().Set([share], time)
    stage.Save()
    frames = trajectory(world_of(Body(mesh="a.usda", method="skin"), fps=24), 12)
    UsdSkel.BakeSkinning(stage.Traverse())
    mesh = UsdGeom.Mesh.Get(stage, "/arm/skin")
    for frame in (0, 6, 12):
        matrix = np.array(mesh.ComputeLocalToWorldTransform(10 + frame))
        assert frames[frame] == pytest.approx(
            np.array(mesh.GetPointsAttr().Get(10 + frame)) @ matrix[:3, :3] + matrix[3, :3], abs=1e-5
        )


def test_automatic_weights_leave_each_end_to_its_own_bone():
    rest, *_, now = trajectory(world_of(arm([(0.5, (0, 0, 90))], method="skin"), fps=10), 5)
    assert rest == pytest.approx(POINTS, abs=1e-9)
    ends = np.abs(POINTS[:, 0] - 0.5) > 0.25
    assert now[ends] == pytest.approx(bent(90)[ends], abs=0.005)


def test_a_skin_body_pushes_others_and_is_not_pushed(device):
    club = arm(shoulder=[(0.4, (0, 0, 60))], method="skin")
    world = world_of(club, block(position=(0.75, 0.35, 0)), gravity=(0, 0, 0))
    assert trajectory(world, 30) == pytest.approx(trajectory(world_of(club), 30), abs=1e-9)
    assert world.velocities("block")[:, 1].mean() > 1.5


def faulty(change):
    file = animate(gltf_arm(), *BEND)
    change(file)
    return file


@pytest.mark.parametrize(
    ("file", "options", "expected"),
    [
        (animate(animate(gltf_arm(), *BEND), "Walk", *BEND[1:]), ["--clip", "wolk"], "bend, Walk"),
        (animate(gltf_arm(), *BEND), ["--clip", "7"], "use one of: bend"),
        (faulty(lambda file: file.json["nodes"][2].update(children=[1])), [], "cycle"),
        (
            faulty(lambda f: f.json["skins"][0].update(inverseBindMatrices=f.accessor(np.zeros((2, 16))))),
            [],
            "'shoulder' is singular",
        ),
        (
            faulty(lambda file: file.json["nodes"][3].pop("skin") + file.json.pop("skins")[0]["joints"][0]),
            ["--method", "lattice"],
            "'skeleton'",
        ),
        (animate(gltf_arm(), *BEND), ["--set", 'body.0.flesh=[{ joints = "elbo" }]'], "did you mean 'elbow'"),
    ],
    ids=["clip name", "clip number", "cycle", "singular", "no skin", "joint name"],
)
def test_a_faulty_rig_gets_one_clear_line(cli, folder, file, options, expected):
    (folder / "a.glb").write_bytes(file.binary())
    status, _, messages = cli("run", "a.glb", *options)
    assert (status, messages.count("\n")) == (2, 1)
    assert "a.glb" in messages and expected in messages


def test_usd_faults(folder):
    stage = usd_arm(folder / "a.usda")
    UsdSkel.Skeleton.Get(stage, "/arm/bones").GetBindTransformsAttr().Set(
        Vt.Matrix4dArray.FromNumpy(np.zeros((2, 4, 4)))
    )
    stage.Save()
    with pytest.raises(InputError, match="'shoulder' is singular"):
        load_asset("a.usda")


def test_inspect_lists_joints_and_clips(cli, folder):
    (folder / "a.glb").write_bytes(animate(gltf_arm(), *BEND).binary())
    rows = [line.split() for line in cli("inspect", "a.glb")[1].splitlines()]
    assert ["joint", "elbow"] in rows and ["clip", "0:", "bend,", "1.00", "s"] in rows


def test_dual_quaternions_blend_the_short_way_round_in_every_pose():
    body = arm([(0.1, (40, 0, 0))], [(1.0, (360, 0, 0))], method="skin", skinning="dual-quaternion")
    points = trajectory(world_of(body), 60)[10:]
    assert max(shape_error(own, points[0]) for own in points) < 1e-5
