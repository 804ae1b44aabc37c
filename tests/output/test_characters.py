"""A character in a GLB: one skeleton for its garments, props on their joints, and the clips that were chosen."""

import numpy as np
import pytest
from pxr import Usd, UsdGeom, UsdSkel
from scipy.spatial.transform import Rotation

import warpsim
from helpers import boxes
from oracles.gltf import Glb, distances
from rigs import POINTS, about_z, animate, gltf_arm
from sheets import grid
from warpsim import Asset, Body, Export, Garment, InputError, Scene

CAPE = Asset((grid((0.25, 0.4), (5, 5)).meshes[0].transformed(np.eye(3), [0.72, 0.12, 0.0]),))
SHIELD = boxes([[-0.2, -0.02, -0.1], [0.2, 0, 0.1]], *([[x, -0.08, 0], [x + 0.03, -0.03, 0.03]] for x in (-0.2, 0.17)))
HELD = [{"box": [[0, 0, -1], [2, 1, 0.01]]}]


def character(folder, cape=False, **armature):
    """The forearm has a socket, with a shield in it and a spike's tip on that; and perhaps a cape."""
    file = gltf_arm(**armature)
    tip = file.node(name="tip", translation=[0.2, -0.08, 0])
    shield = file.node(name="shield", mesh=file.mesh(SHIELD.points, SHIELD.triangles), children=[tip])
    file.json["nodes"][2]["children"] = [file.node(name="socket", translation=[0.3, -0.11, 0], children=[shield])]
    if cape:
        joints, weights = (np.tile([1, 0, 0, 0], (len(CAPE.points), 1)) for _ in range(2))
        skin = {"JOINTS_0": file.accessor(joints, "uint8"), "WEIGHTS_0": file.accessor(weights)}
        file.node(name="cape", mesh=file.mesh(CAPE.points, CAPE.triangles, **skin), skin=0)
    animate(file, "wave", 2, "rotation", [0, 0.15, 0.3], about_z([0, 25, -10]).as_quat())
    animate(file, "rest", 2, "rotation", [0, 0.1], about_z([0, 0]).as_quat())
    animate(file, "walk", 1, "translation", [0, 0.2], [[0, 0, 0], [0.1, 0, 0]])
    (folder / "a.glb").write_bytes(file.binary())
    return "a.glb"


def export(body, path="out.glb", **keys):
    """The report's bodies, and the frames of all."""
    frames = []

    def record(world):
        frames.append(np.concatenate([world.positions(name) for name in world.bodies]))

    return warpsim.run(Scene(body=[body], frames=18, **keys), path, on_frame=record)["bodies"], np.array(frames)


def shown(glb, frames, animation=0):
    return np.array([np.concatenate([*glb.points(frame / 60, animation).values()]) for frame in range(frames)])


def ancestors(glb, name):
    (node,) = (index for index, own in enumerate(glb.nodes) if own["name"] == name)
    while node in glb.parent:
        yield glb.nodes[node := glb.parent[node]]["name"]


@pytest.mark.parametrize("garment", [{"part": "cape"}, {"mesh": CAPE, "name": "cape"}], ids=["part", "own file"])
def test_a_garment_hangs_on_its_wearers_skeleton(folder, garment):
    worn = Garment(hold=HELD, run_in=0.2, **garment)
    body = Body(name="knight", mesh=character(folder, "part" in garment), garment=[worn], rotation=(0, 0, 10))
    report, frames = export(body)
    glb = Glb(folder / "out.glb")
    (skin,), names = glb.json["skins"], [own["name"] for own in glb.nodes]
    assert len(set(names)) == len(names)
    assert len(skin["joints"]) == 2 + sum(own["skin"]["added_joints"] for own in report.values())
    assert report["cape"]["skin"]["added_joints"] > 0
    assert distances(shown(glb, 19), frames).max() < 0.005 * np.ptp(POINTS[:, 0])

    # An engine plays another clip, which knows only the rig's own joints.
    glb.json["animations"].append({"channels": [], "samplers": []})
    before = glb.points(0, -1)
    glb.nodes[names.index("elbow")]["rotation"] = about_z(70).as_quat()[0]
    after, (axis, elbow) = glb.points(0, -1), np.array([[0, 0, 1], [0.5, 0, 0]]) @ body.turn.T
    turn = Rotation.from_rotvec(np.radians(70) * axis)
    assert len(after) == 3
    for name in after.keys() - {"skin"}:
        assert after[name] == pytest.approx(turn.apply(before[name] - elbow) + elbow, abs=1e-5)


@pytest.mark.slow
def test_each_copy_has_one_skeleton_in_usd_too(folder):
    worn = [Garment(part="cape", hold=HELD, run_in=0.1)]
    body = Body(name="knight", mesh=character(folder, cape=True), garment=worn, count=2)
    _, frames = export(body, "out.usdc", export=Export(skinned=True))
    stage = Usd.Stage.Open("out.usdc")
    assert sum(own.IsA(UsdSkel.Skeleton) for own in stage.Traverse()) == 2
    UsdSkel.BakeSkinning(stage.Traverse())
    meshes = [UsdGeom.Mesh(own) for own in stage.Traverse() if own.IsA(UsdGeom.Mesh)]
    points = np.array([np.concatenate([own.GetPointsAttr().Get(frame) for own in meshes]) for frame in range(19)])
    assert points.shape == frames.shape and distances(points, frames).max() < 0.006


@pytest.mark.parametrize("method", ["lattice", "skin"])
@pytest.mark.parametrize("scale", [1, 0.01, -1])
def test_a_prop_stays_a_child_of_its_socket(folder, method, scale):
    mesh = character(folder, scale=[scale, abs(scale), abs(scale)], rotation=[0.6, 0, 0, 0.8])
    _, frames = export(Body(name="knight", mesh=mesh, method=method, scale=1 / abs(scale), position=(1, 2, 3)))
    glb = Glb(folder / "out.glb")
    assert list(ancestors(glb, "tip"))[:4] == ["shield", "socket", "elbow", "shoulder"]
    (shield,) = (own for own in glb.nodes if own["name"] == "shield")
    assert "mesh" in shield and "skin" not in shield
    assert distances(np.array([glb.points(frame / 60)["shield"] for frame in range(19)]), frames).max() < 1e-4
    # In its own space it is as it was modelled, and faces out.
    primitive = glb.json["meshes"][shield["mesh"]]["primitives"][0]
    corners = glb.read(primitive["attributes"]["POSITION"])[glb.read(primitive["indices"]).reshape(-1, 3)]
    assert np.linalg.det(corners).sum() == pytest.approx(np.linalg.det(SHIELD.points[SHIELD.triangles]).sum(), 1e-4)
    # Blender misplaces the children of bones under a scaled armature.
    assert glb.nodes[glb.parent[glb.json["skins"][0]["joints"][0]]].get("scale", [1, 1, 1]) == pytest.approx([1, 1, 1])


def test_a_prop_that_is_asked_to_bend_is_skinned(folder):
    _, frames = export(Body(mesh=character(folder), flesh=[{"joints": "*", "rigid": False, "softness": 3}]))
    glb = Glb(folder / "out.glb")
    assert ["skin" in own for own in glb.nodes if "mesh" in own] == [True, True]
    assert distances(shown(glb, 19), frames).max() < 0.006


@pytest.mark.parametrize(
    ("options", "names"),
    [
        (["--clip", "walk", "--clip", "0"], ["walk", "wave"]),
        (["--clip", "Rest, walk"], ["rest", "walk"]),
        (["--clip", "WA*"], ["wave", "walk"]),
        (["--set", 'body.0.clip=["rest", 2, "rest"]'], ["rest", "walk"]),
        (["--clip", "rest", "--clip", "b.glb#wa*"], ["rest", "wave", "walk"]),
    ],
)
def test_some_of_a_files_clips_are_chosen(folder, cli, options, names):
    (folder / "b.glb").write_bytes((folder / character(folder)).read_bytes())
    assert cli("init", "a.glb", "--method", "skin", *options, "-o", "shot/a.toml")[0] == 0
    assert cli("run", "shot/a.toml", "-o", "out.glb")[0] == 0
    glb = Glb(folder / "out.glb")
    assert [own["name"] for own in glb.json["animations"]] == names
    assert glb.points(0.2, names.index("walk"))["skin"][:, 0].min() == pytest.approx(POINTS[:, 0].min() + 0.1)


def test_a_garment_is_worn_in_every_clip_and_a_wrong_choice_is_named(folder):
    worn = [Garment(part="cape", hold=HELD, run_in=0.1)]
    _, frames = export(Body(mesh=character(folder, cape=True), method="skin", garment=worn, clip=["rest", "walk"]))
    glb = Glb(folder / "out.glb")
    assert len(glb.json["skins"]) == 1 and len(frames) == 7 + 13
    assert distances(shown(glb, 13, 1), frames[7:]).max() < 0.005
    with pytest.raises(InputError, match="no clip 'wlak'; did you mean 'walk'"):
        export(Body(mesh="a.glb", clip=["rest", "wlak"]))
    with pytest.raises(InputError, match=r"clip: is \[\]; give a clip's name"):
        warpsim.load_scene("a.glb", {"body.0.clip": []})
