"""Garments from files of their own, the run-in and draft quality."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

import warpsim
from helpers import ball, brick, slow, trajectory, usd_points, world_of
from oracles.crossing import crosses, meshes_of, shows_through
from sheets import cloth, grid
from warpsim import Asset, Body, InputError, Plane, Scene, Solver
from warpsim.assets.rig import LINEAR, ROTATION, Channel, Clip, RigBuilder, affine
from warpsim.progress import progress_heard


def tube(radius, start, end, capped=False, around=16, rings=16):
    """Along X."""
    x, angle = (own.ravel() for own in np.meshgrid(np.linspace(start, end, rings), np.arange(around), indexing="ij"))
    radii = radius * (1 - capped * ((x == start) | (x == end)))
    points = np.c_[x, radii * np.cos(2 * np.pi * angle / around), radii * np.sin(2 * np.pi * angle / around)]
    first = np.arange((rings - 1) * around)
    beside = first - first % around + (first + 1) % around
    return Asset.from_surface(points, np.c_[first, beside, beside + around, first + around])


def arm(*garments, mesh=None, **keys):
    """It points along X from its shoulder, and its clip swings the root about Y and back."""
    asset, builder = mesh or tube(0.04, 0.0, 0.6, capped=True), RigBuilder()
    for index, name in enumerate(("root", "shoulder", "wrist")):
        builder.add_node(name, index - 1, affine(np.eye(3), (0.6 * (name == "wrist"), 0, 0)))
    builder.add_node("other shoulder", 0, np.eye(4))
    builder.add_skin([0, 1, 2, 3], np.array([affine(np.eye(3), (-0.6 * (k == 2), 0, 0)) for k in range(4)]))
    builder.add_mesh(asset.points, np.ones((len(asset.points), 1), int), np.ones((len(asset.points), 1)), [])
    turns = Rotation.from_euler("y", 25 * np.sin(np.linspace(0, 2 * np.pi, 13))[:, None], degrees=True).as_quat()
    clip = Clip("swing", (Channel(0, ROTATION, LINEAR, np.linspace(0, 0.5, 13), turns),))
    return Body(
        name="arm", mesh=replace(asset, rig=builder.build([clip])), garment=garments, **{"method": "skin"} | keys
    )


def sleeve(radius=0.06, **keys):
    return {"mesh": tube(radius, 0.12, 0.45), "name": "sleeve", "run_in": 0.4} | keys


def assert_worn(world):
    """All round the arm, which points along X at frame 0."""
    points = world.positions("sleeve")
    assert np.linalg.norm(points[:, 1:], axis=1).max() < 0.12  # as far as its girth lets it hang
    assert points[:, 1].max() > 0.04 > -0.04 > points[:, 1].min()
    assert not crosses(meshes_of(world)[1], (world.positions("arm"), world.inspector.bodies[0].asset.triangles[32:-32]))


@pytest.mark.parametrize("droop", [0, 45, slow(70)])
def test_a_sleeve_is_put_on_in_the_pose_that_it_was_modelled_for(caplog, droop):
    assert_worn(world_of(arm(sleeve(rotation=(0, 0, -droop), mesh=tube(0.06, -0.05, 0.45), reach=0.05))))
    assert (f"with 'shoulder' turned by {droop}°" in caplog.text) == bool(droop)


def test_a_tight_sleeve_is_let_out(caplog):
    assert_worn(world_of(arm(sleeve(0.035))))
    assert "is let out by up to" in caplog.text


def test_it_keeps_its_reach_and_closes_its_loop():
    world = world_of(arm(sleeve(reach=0.03), loop=True))
    points = trajectory(world, 30, "sleeve")
    assert np.linalg.norm(points[0] - sleeve()["mesh"].points, axis=1).max() < 0.031
    assert np.abs(points[30] - points[0]).max() < 0.01 * np.abs(points[8] - points[0]).max()


@pytest.mark.parametrize("method", ["skin", slow("lattice")])
def test_no_lump_shows_through_the_faces_of_a_coarse_cape(method):
    """It is judged at points within the visible faces, which are wider than the lumps."""
    lumps = [(0.15, 0.04), (0.3, -0.02), (0.45, 0.03)]
    meshes = [own.transformed(np.eye(3), (x, 0.05, z)) for x, z in lumps for own in ball(0.03, 12).meshes]
    back = Asset((*tube(0.04, 0.0, 0.6, capped=True).meshes, *meshes))
    hold = [{"box": [[-1, -1, -1], [0.001, 1, 1]]}]
    cape = {"mesh": grid((0.6, 0.4), (7, 6)), "name": "cape", "position": (0, 0.09, -0.2), "run_in": 0.3, "hold": hold}
    world = world_of(arm(cape, mesh=back, method=method))
    for _ in range(30):
        world.step()
        assert not shows_through(*meshes_of(world))
    assert world.positions("cape")[:, 1].min() < 0


@pytest.mark.slow
def test_a_garment_file_is_found_beside_its_scene_and_exported(folder, cli):
    (folder / "scenes").mkdir()
    patch = grid((0.2, 0.2), (4, 4))
    lines = [f"v {x} {y + 0.6} {z}" for x, y, z in patch.points] + [f"f {a} {b} {c}" for a, b, c in patch.triangles + 1]
    (folder / "scenes" / "rug.obj").write_text("\n".join(lines))
    keys = 'mesh = "builtin:pup"\nmethod = "skin"\ngarment = [{ mesh = "rug.obj", run_in = 0.05 }]'
    (folder / "scenes" / "a.toml").write_text(f"frames = 2\n[[body]]\n{keys}\n")
    assert (said := cli("init", "scenes/a.toml", "-o", "b.toml"))[0] == 0, said
    for output in ("a.usdc", "a.glb"):
        assert (said := cli("run", "b.toml", "-o", output))[0] == 0, said
    assert usd_points("a.usdc")["/World/rug"].shape == (3, 25, 3)
    assert len(warpsim.load_asset("a.glb").points) > 25


def test_a_garment_that_is_nowhere_near_or_names_nothing_is_refused():
    with pytest.raises(InputError, match=r"garment\[0\].mesh: is .* m from its wearer; put it on"):
        world_of(arm(sleeve(position=(0, 3, 0))))
    with pytest.raises(ValidationError, match="names no cloth"):
        arm({"reach": 0.1})
    with pytest.raises(ValidationError, match="for a garment with its own 'mesh'"):
        arm({"part": "cape", "scale": 2.0})


def test_the_run_in_tells_its_progress_and_is_cached(folder, monkeypatch):
    monkeypatch.setenv("WARPSIM_CACHE", str(folder / "cache"))
    monkeypatch.setattr("warpsim.cache.LEAST_SECONDS", 0.0)

    def run(frames=5, **keys):
        heard = []
        with progress_heard(lambda *told: heard.append(told)):
            return heard, trajectory(world_of(arm(sleeve(run_in=0.05, **keys)), frames=frames), 2, "sleeve")

    (first, made), (second, recalled) = run(), run(frames=9)
    assert first == [("running in", done, 3) for done in (1, 2, 3)]
    assert not second and np.array_equal(made, recalled)
    assert run(fabric="denim")[0] == first


def test_a_draft_has_fewer_elements_unless_a_body_names_its_own(cli):
    bodies = [
        cloth(grid(cells=(40, 40)), position=(2, 1, 0)),
        brick(resolution=None),
        brick(name="named", resolution=6, position=(-1, 0, 0)),
    ]
    final, draft = (
        warpsim.World(Scene(body=bodies, collider=[Plane(point=(0, -1, 0))], solver=Solver(quality=own))).bodies
        for own in ("final", "draft")
    )
    shares = [draft[name].elements / final[name].elements for name in final]
    assert shares == pytest.approx([0.25, 0.25, 1.0], abs=0.12)
    said = [cli("run", "flag", "--frames", 1, *flags)[2] for flags in ((), ("--draft",))]
    assert ["1,728 elements" in own for own in said] == [True, False]
    assert "disagree" in cli("run", "flag", "--draft", "--set", "solver.quality=final")[2]
