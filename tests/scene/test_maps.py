"""Painted maps: where they are read from, and what each one does."""

import numpy as np
import pytest
from pxr import Sdf, Usd, UsdGeom, UsdSkel
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import warpsim
from gltf_files import Gltf
from helpers import CLAMP, WEIGHTLESS, beam, block, brick, slow, tip_drop, trajectory, world_of
from rigs import FOREARM, POINTS, TRIANGLES, about_z, animate, gltf_arm, usd_arm
from sheets import cloth, grid
from warpsim import Attachment, Body, Garment, InputError, Maps, Pin, Plane, Region, Scene, Sphere, load_asset
from warpsim.assets.painting import painted_weights
from warpsim.scenes import builtin_asset

WEIGHTS = np.linspace(0, 1, len(POINTS)).astype(np.float32)


def as_ply(path, name="soft"):
    rows = [" ".join(map(str, row)) for row in (*np.c_[POINTS, WEIGHTS], *np.c_[[3] * len(TRIANGLES), TRIANGLES])]
    head = [f"element vertex {len(POINTS)}", *(f"property float {key}" for key in ("x", "y", "z", name))]
    head += [f"element face {len(TRIANGLES)}", "property list uchar int vertex_indices", "end_header"]
    (path := path.with_suffix(".ply")).write_text("\n".join(["ply", "format ascii 1.0", *head, *rows]))
    return path, name


def as_gltf(path, attribute="_SOFT", values=WEIGHTS, name="soft"):
    file = Gltf()
    file.node(mesh=file.mesh(POINTS, TRIANGLES, **{attribute: file.accessor(values)}))
    (path := path.with_suffix(".glb")).write_bytes(file.binary())
    return path, name


def as_colors(path):
    return as_gltf(path, "COLOR_0", np.outer(WEIGHTS, [0, 1, 0]), "Green")


def as_usd(path, interpolation="vertex"):
    stage = usd_arm(path := path.with_suffix(".usda"))
    values = WEIGHTS[TRIANGLES.ravel()] if interpolation == "faceVarying" else WEIGHTS
    primvars = UsdGeom.PrimvarsAPI(stage.GetPrimAtPath("/arm/skin"))
    primvars.CreatePrimvar("Soft", Sdf.ValueTypeNames.FloatArray, interpolation).Set(values)
    stage.Save()
    return path, "soft"


@pytest.mark.parametrize("write", [as_ply, as_gltf, as_colors, as_usd, lambda path: as_usd(path, "faceVarying")])
def test_a_map_is_the_same_from_each_format(folder, caplog, write):
    path, name = write(folder / "arm")
    assert np.allclose(painted_weights(load_asset(path), name), WEIGHTS, atol=1e-6)
    assert not caplog.records


def test_a_joint_is_a_map(folder):
    usd_arm("arm.usda")
    assert np.allclose(painted_weights(load_asset("arm.usda"), "elbow"), FOREARM, atol=1e-6)


def test_a_map_of_any_name_is_exported(folder):
    path, name = as_ply(folder / "arm", "a-b.c")
    warpsim.run(Scene(body=[Body(mesh=path, resolution=6, maps={"stiffness": name})], frames=0), "out.usda")
    stage = Usd.Stage.Open("out.usda")
    assert np.allclose(stage.GetPrimAtPath("/World/arm").GetAttribute("primvars:a_b_c").Get(), WEIGHTS)


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"maps": {"stiffness": "sofft"}}, "body.arm: maps.stiffness: there is no map 'sofft'.*has: Soft, shoulder"),
        ({"maps": {"damping": [1.0, 0.5]}}, f"maps.damping: has 2 weights for {len(POINTS)} vertices.*has: Soft"),
        ({"maps": {"pin": 0.2 * WEIGHTS}}, "maps.pin: selects nothing, since its greatest weight is 0.2"),
        ({"pin": [{"map": "hold"}]}, r"pin\[0\].map: there is no map 'hold'"),
        ({"region": [{"map": "hold", "material": {}}]}, r"region\[0\].map: there is no map 'hold'"),
    ],
)
def test_a_wrong_map_is_named_with_those_that_the_file_has(folder, keys, told):
    with pytest.raises(InputError, match=told):
        world_of(Body(mesh=as_usd(folder / "arm")[0], **keys))


@pytest.mark.parametrize("weights", [[], [[1.0]], [-1.0], [np.nan], 3, "", [{}]])
def test_what_is_no_map_is_refused(weights):
    with pytest.raises(ValueError, match="name of a painted map"):
        Maps(stiffness=weights)


def test_a_map_without_an_effect_is_noted(caplog):
    ones = np.ones(len(block().mesh.points))
    world_of(block(maps={"amount": ones, "reach": ones, "stiffness": ones}))
    assert [record.getMessage() for record in caplog.records] == [
        "body.block.maps.amount has no effect with method 'projective'",
        "body.block.maps.reach has an effect only on a rig's flesh, garments and hair",
    ]


def sag(body):
    return tip_drop(trajectory(world_of(body, gravity=(0, -0.5, 0)), 90))[-1]


@pytest.mark.parametrize(("keys", "error"), [({}, 0.05), slow({"particles": 40}, 0.15), slow({"modes": 8}, 0.05)])
def test_painted_stiffness_bends_a_beam_as_theory_says(keys, error):
    """With E(x) = E w(x), the tip of a cantilever under its weight drops by a factor of 4 int (1 - x)^3 / w dx.

    A clamp holds whole particles, and with them the softest part of the beam.
    """
    keys = keys | {"cells": (20, 2, 2), "damping": 1.0}
    x, along = beam(**keys).mesh.points[:, 0] + 0.5, np.linspace(0, 1, 1001)
    expected = 4 * np.trapezoid((1 - along) ** 3 / (0.25 + 0.75 * along), along)
    assert sag(beam(**keys, maps={"stiffness": 0.25 + 0.75 * x})) / sag(beam(**keys)) == pytest.approx(
        expected, rel=error
    )


def test_a_map_on_a_surface_reaches_the_inside():
    keys = {"size": (1.0, 0.2, 0.2), "resolution": 10, "position": (0.5, 0, 0), "pin": [CLAMP], "young": 5e6}
    right = brick(**keys).mesh.points[:, 0] > 0
    boxed = Region(box=[[0.5, -1, -1], [2, 1, 1]], material={"stiffness": 0.1})
    painted = Region(map=right, material={"stiffness": 0.1})
    plain, one, other = (trajectory(world_of(brick(**keys, region=own)), 10) for own in ([], [boxed], [painted]))
    assert np.abs(one - other).max() < 1e-6 < 1e-3 < np.abs(one - plain).max()


def test_painted_damping_is_a_factor():
    half = np.full(len(beam().mesh.points), 0.5)
    swings = [
        trajectory(world_of(beam(**keys)), 20)
        for keys in ({"damping": 0.4, "maps": {"damping": half}}, {"damping": 0.2})
    ]
    assert np.abs(swings[0] - swings[1]).max() < 1e-5


@pytest.mark.parametrize("keys", [{}, {"particles": 20}, slow({"modes": 8}), slow({"domains": 2})])
def test_a_painted_pin_holds_as_its_vertices_do(keys):
    root = beam().mesh.points[:, 0] < -0.499
    listed = trajectory(world_of(beam(pin=[Pin(vertices=np.flatnonzero(root))], **keys)), 5)
    assert np.array_equal(trajectory(world_of(beam(pin=[], maps={"pin": 0.3 + 0.2 * root}, **keys)), 5), listed)


def test_a_painted_edge_holds_the_finer_cloth_between_its_vertices():
    mesh = grid(cells=(2, 2))
    world = world_of(cloth(mesh, maps={"pin": mesh.points[:, 0] == 0}))
    rest = world.inspector.structure("cloth").nodes
    world.step(10)
    moved = np.linalg.norm(world.inspector.structure("cloth").nodes - rest, axis=1)
    assert (edge := rest[:, 0] < 1e-6).sum() > 10 and moved[edge].max() < 1e-6 and moved.max() > 0.05


def test_a_map_selects_what_is_attached():
    top = block().mesh.points[:, 1] > 0.099
    ball = Sphere(center=(0, 0.3, 0), radius=0.05)
    hung = trajectory(
        world_of(block(), collider=[ball], attachment=[Attachment(bodies=("block", "sphere"), map=top)]), 15
    )
    assert np.abs(hung - hung[0]).max() < 0.005


@pytest.fixture
def waving(folder):
    turns = [about_z(degrees).as_quat() for degrees in (0, 60, 0)]
    (folder / "arm.glb").write_bytes(animate(gltf_arm(), "wave", 1, "rotation", [0, 0.15, 0.3], turns).binary())

    def lag(**keys):
        body = Body(mesh="arm.glb", material={"frequency": 5.0}, **keys)
        return trajectory(world_of(body), 20) - trajectory(world_of(Body(mesh="arm.glb", method="skin")), 20)

    return lag


def test_flesh_painted_0_moves_exactly_as_the_clip_does(waving):
    whole, painted = waving(), waving(maps={"amount": "elbow"})
    assert np.abs(painted[:, FOREARM == 0]).max() < 1e-12 < 1e-3 < np.abs(whole[:, FOREARM == 0]).max()
    assert np.allclose(painted, FOREARM[:, None] * whole, atol=1e-7)


def test_flesh_stays_within_its_reach_and_is_free_well_inside_it(waving):
    free = waving()
    lags, most = np.linalg.norm(free, axis=2), np.linalg.norm(free, axis=2).max()
    bound = waving(reach=0.5 * most)
    assert 0.4 * most < np.linalg.norm(bound, axis=2).max() <= 0.5 * most
    assert np.allclose(bound[lags < 0.05 * most], free[lags < 0.05 * most], rtol=0.02, atol=1e-7)
    painted = waving(reach=0.5 * most, maps={"reach": "elbow"})
    assert (np.linalg.norm(painted, axis=2) <= 0.5 * most * FOREARM + 1e-7).all()
    assert np.allclose(painted[:, FOREARM == 1], bound[:, FOREARM == 1], atol=1e-7)


def test_painted_softness_is_that_of_the_joints(waving):
    painted = waving(maps={"softness": np.full(len(POINTS), 2.0)})
    assert np.allclose(painted, waving(flesh=[{"joints": "*", "softness": 2.0}]), atol=1e-5)
    assert np.abs(painted - waving()).max() > 1e-3


def dressed_arm(path, swelling=0.0):
    """With a flap over its elbow that is painted, and with `swelling` a point cache on both meshes."""
    stage, sheet = usd_arm(path, degrees=(0, 20, 0)), grid((0.3, 0.3), (20, 20))
    points = sheet.points + np.array([0.0, 0.3, 0.2])
    flap = UsdGeom.Mesh.Define(stage, "/arm/flap")
    flap.CreatePointsAttr(points)
    flap.CreateFaceVertexCountsAttr([3] * len(sheet.triangles))
    flap.CreateFaceVertexIndicesAttr(sheet.triangles.ravel())
    binding = UsdSkel.BindingAPI.Apply(flap.GetPrim())
    binding.CreateSkeletonRel().SetTargets(["/arm/bones"])
    binding.SetRigidJointInfluence(0)
    for name, values in (("hold", 1.0 * (points[:, 0] == 0)), ("loose", points[:, 0] / 0.3)):
        UsdGeom.PrimvarsAPI(flap).CreatePrimvar(name, Sdf.ValueTypeNames.FloatArray, "vertex").Set(values)
    for mesh, rate in ((flap, 1.0), (UsdGeom.Mesh(stage.GetPrimAtPath("/arm/skin")), -1.0)) if swelling else ():
        rest = np.array(mesh.GetPointsAttr().Get())
        for time, share in ((10, 0.0), (22, rate)):
            mesh.GetPointsAttr().Set(rest + np.array([0, share * swelling, 0]), time)
    stage.Save()
    return points


def test_a_garment_keeps_to_its_painted_reach(folder):
    rest = dressed_arm("arm.usda")
    garment = Garment(part="flap", reach=0.05, maps={"reach": "loose"}, run_in=0.1)
    away = np.linalg.norm(trajectory(world_of(Body(mesh="arm.usda", garment=[garment])), 10, "flap") - rest, axis=2)
    assert (away <= 0.05 * rest[:, 0] / 0.3 + 1e-3).all() and away.max() > 0.04


def test_a_painted_garment_follows_a_skin_that_has_a_point_cache(folder):
    rest = dressed_arm("arm.usda", swelling=0.1)
    world = world_of(
        Body(mesh="arm.usda", method="skin", garment=[Garment(part="flap", maps={"pin": "hold"}, run_in=0.1)])
    )
    world.step(15)
    moved = world.positions("flap") - rest
    assert np.allclose(moved[rest[:, 0] == 0], [0, 0.05, 0], atol=1e-3) and moved[:, 1].min() < -0.1
    assert np.allclose((world.positions("arm") - POINTS)[FOREARM == 0], [0, -0.05, 0], atol=1e-5)


def test_a_painted_root_holds_a_curve(folder):
    stage = Usd.Stage.CreateNew("hair.usda")
    UsdGeom.SetStageMetersPerUnit(stage, 1.0)
    curves = UsdGeom.BasisCurves.Define(stage, "/hair")
    curves.CreateTypeAttr("linear")
    curves.CreateCurveVertexCountsAttr([3, 2])
    curves.CreatePointsAttr([(0, 0, 0), (0.2, 0, 0), (1, 0, 0), (0, 0, 1), (0.2, 0, 1)])
    UsdGeom.PrimvarsAPI(curves).CreatePrimvar("root", Sdf.ValueTypeNames.FloatArray, "vertex").Set([1, 0, 0, 1, 0])
    stage.Save()
    asset = load_asset("hair.usda")
    assert np.allclose(painted_weights(asset, "root"), (1 - asset.points[:, 0] / 0.2).clip(0), atol=1e-6)
    frames = trajectory(world_of(Body(mesh="hair.usda", maps={"pin": "root"})), 20)
    drop = frames[0, :, 1] - frames[-1, :, 1]
    assert drop[asset.points[:, 0] < 0.09].max() < 0.01 and drop.max() > 0.3


def test_a_checkpoint_is_refused_after_painting(folder):
    def scene():
        return Scene(
            body=[Body(mesh="arm.ply", resolution=6, maps={"stiffness": "soft"})],
            frames=3,
            gravity=WEIGHTLESS,
            collider=[Plane(point=(0, -1, 0))],
        )

    def stop(world):
        if world.frame == 2:
            raise KeyboardInterrupt

    path, _ = as_ply(folder / "arm")
    with pytest.raises(KeyboardInterrupt):
        warpsim.run(scene(), "out.usdc", checkpoint_every=1, on_frame=stop)
    path.write_text(path.read_text().replace(" 1.0\n3 ", " 0.5\n3 "))
    with pytest.raises(InputError, match="checkpoint"):
        warpsim.run(scene(), "out.usdc", resume=True)


def test_a_prop_has_its_own_paint():
    asset = builtin_asset("pup")
    links = sparse.coo_array(
        (np.ones(asset.triangles.size), (asset.triangles.ravel(), np.roll(asset.triangles, 1, axis=1).ravel()))
    )
    piece = connected_components(links, directed=False)[1]
    is_flesh = piece == np.bincount(piece).argmax()
    bodies = [Body(mesh=asset, **keys) for keys in ({"method": "skin"}, {}, {"maps": {"amount": is_flesh}})]
    plain, whole, painted = (trajectory(world_of(body), 10) for body in bodies)
    assert np.abs(painted - plain)[:, ~is_flesh].max() < 1e-12 < 1e-4 < np.abs(whole - plain)[:, ~is_flesh].max()
    assert np.array_equal(painted[:, is_flesh], whole[:, is_flesh])
