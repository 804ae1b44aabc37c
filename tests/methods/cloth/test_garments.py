"""Cloth on rigs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import warpsim
from helpers import trajectory, usd_points, world_of
from oracles.crossing import crosses, meshes_of
from rigs import limb
from sheets import cloth, grid
from warpsim import Asset, Attachment, Body, InputError, Scene, Wind, World
from warpsim.assets.model import CornerValues
from warpsim.assets.rig import LINEAR, ROTATION, Channel, Clip, RigBuilder

# It hangs 2 cm under the arm, from x = 0.3 to 0.7, and is painted from 0 at its top to 1.
SLEEVE = (
    grid((0.4, 0.3), (24, 18)).meshes[0].transformed(np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]), (0.3, -0.12, 0))
)
PAINT = (-0.12 - SLEEVE.points[:, 1]) / 0.3
TOP = PAINT < 1e-6


def about_y(degrees):
    return Rotation.from_euler("y", np.reshape(degrees, (-1, 1)), degrees=True)


def wearer(dressed=True, angles=(60, 120), **keys):
    """Its clip turns all of it about Y, evenly through these angles in a second."""
    colors = CornerValues(np.outer(PAINT, [1, 0, 0]), SLEEVE.corners)
    asset, builder = (
        Asset((limb().meshes[0], replace(SLEEVE, name="Sleeve", colors=colors))[: 1 + dressed]),
        RigBuilder(),
    )
    builder.add_node("shoulder", -1, np.eye(4))
    builder.add_skin([0], np.eye(4)[None])
    builder.add_mesh(asset.points, np.zeros((len(asset.points), 1), int), np.ones((len(asset.points), 1)), [])
    turn = Channel(0, ROTATION, LINEAR, np.linspace(0, 1, len(angles)), about_y(angles).as_quat())
    return Body(
        name="arm", mesh=replace(asset, rig=builder.build([Clip("turn", (turn,))])), **({"method": "skin"} | keys)
    )


def sleeve(**keys):
    return [{"part": "sl*", "name": "sleeve", "run_in": 0.3} | keys]


def test_a_mesh_of_the_file_is_run_in_and_follows_the_skin_where_it_is_held(device):
    world = world_of(wearer(garment=sleeve()), wind=Wind())
    assert [len(world.positions(name)) for name in world.bodies] == [len(limb().points), len(SLEEVE.points)]
    points = trajectory(world, 20, "sleeve")
    for frame in (0, 20):
        assert points[frame, TOP] == pytest.approx(about_y(60 + frame).apply(SLEEVE.points[TOP]), abs=2e-4)
    assert np.abs(points[20] - about_y(80).apply(SLEEVE.points)).max() > 0.01
    assert not crosses(*meshes_of(world))


def test_paint_bounds_how_far_it_strays():
    def strays(reach):
        world = world_of(wearer(garment=sleeve(paint="Red", reach=reach)), wind=Wind(velocity=(8, 0, 0)))
        return np.linalg.norm(trajectory(world, 12, "sleeve")[-1] - about_y(72).apply(SLEEVE.points), axis=1)

    assert (strays(0.03) - 0.03 * PAINT).max() < 1e-3
    assert strays(1.0).max() > 0.1


@pytest.mark.slow
def test_a_loop_closes_without_a_jump():
    angles = 20 * np.sin(np.linspace(0, 2 * np.pi, 25))
    points = trajectory(
        world_of(wearer(angles=angles, loop=True, garment=sleeve(reach=0.05)), wind=Wind()), 60, "sleeve"
    )
    assert np.abs(points[60] - points[0]).max() < 0.01 * np.abs(points[15] - points[0]).max()
    assert np.abs(points[59] - 2 * points[0] + points[1]).max() < 1.5 * np.abs(np.diff(points[:40], 2, axis=0)).max()


@pytest.mark.parametrize("modelled_at", [0, 60], ids=["bind pose", "first pose"])
def test_cloth_is_attached_to_a_rig_in_whichever_pose_it_was_made_for(modelled_at):
    cape = cloth(Asset((SLEEVE,)), rotation=(0, modelled_at, 0))
    tie = Attachment(bodies=("cloth", "arm"), box=[[-2, -0.121, -2], [2, 0, 2]])
    points = trajectory(world_of(wearer(False), cape, attachment=[tie]), 10, "cloth")
    for frame in (0, 10):
        assert points[frame, TOP] == pytest.approx(about_y(60 + frame).apply(SLEEVE.points[TOP]), abs=5e-4)


def test_cloth_is_attached_to_flesh_which_steps_first_unless_that_is_tied_too():
    bodies = wearer(False, method="lattice"), cloth(Asset((SLEEVE,)))
    ties = [Attachment(bodies=("cloth", "arm"), box=[[-2, -0.121, -2], [2, 0, 2]])]
    world = world_of(*bodies, attachment=ties)
    assert "for flesh" in world.inspector.step_summary
    assert trajectory(world, 10, "cloth")[-1, TOP] == pytest.approx(about_y(70).apply(SLEEVE.points[TOP]), abs=5e-3)
    ties.append(Attachment(bodies=("arm", "peg"), vertices=[0]))
    peg = warpsim.Sphere(name="peg", center=(0, 3, 0), radius=0.01)
    assert "method 'lattice'" in world_of(*bodies, attachment=ties, collider=[peg]).inspector.step_reason


def test_a_fast_clip_is_given_air_short_steps_and_a_tight_limit():
    def worn(angles, **keys):
        return world_of(wearer(angles=angles, garment=sleeve(run_in=0.1, fabric={"like": "knit"} | keys)))

    def stretch(world):
        triangles = Asset((SLEEVE,)).triangles
        points = trajectory(world, 8, "sleeve")[:, triangles]
        rest = np.linalg.norm(np.diff(SLEEVE.points[triangles], axis=1), axis=2)
        return (np.linalg.norm(np.diff(points, axis=2), axis=3) / rest).max() - 1

    whirl = np.arange(0, 901, 90)
    calm = worn((0, 10)).scene
    assert (calm.wind, calm.substeps, worn(whirl).scene.substeps) == (Wind(), 4, 16)
    assert stretch(worn(whirl)) < 0.05 < stretch(worn(whirl, limit=0.3))


def test_a_generous_selection_does_not_let_cloth_into_its_wearer():
    scarf = cloth(grid((0.4, 0.3), (24, 18)), position=(0.3, 0.101, -0.1), rotation=(-30, 0, 0))
    tie = Attachment(bodies=("cloth", "arm"), box=[[-2, -2, -2], [2, 0.102, 2]])
    world = world_of(wearer(False, (0, 0)), scarf, attachment=[tie])
    for _ in range(20):
        world.step()
        assert not crosses(*meshes_of(world))


def test_copies_and_worlds_are_dressed_too():
    world = World(Scene(body=[wearer(garment=sleeve(run_in=0.1), count=2)]), worlds=2)
    world.step(2)
    shift = world.positions("arm_1") - world.positions("arm_0")
    moved = (world.positions("sleeve_1") - world.positions("sleeve_0"))[:, TOP]
    assert moved == pytest.approx(np.broadcast_to(shift[0, 0], moved.shape), abs=1e-5)


def test_a_dressed_character_is_exported(folder):
    scene = Scene(body=[wearer(garment=sleeve(run_in=0.1), method="lattice")], frames=5)
    warpsim.run(scene, "a.usdc")
    warpsim.run(scene, "a.glb")
    assert sorted(own.shape[1] for own in usd_points("a.usdc").values()) == [len(limb().points), len(SLEEVE.points)]
    assert len(warpsim.load_asset("a.glb").meshes) == 2


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"garment": [{"part": "sleve"}]}, "Sleeve"),
        ({"garment": [{"part": "*"}]}, "leaves no body"),
        ({"garment": sleeve(hold=[{"box": [[5, 5, 5], [6, 6, 6]]}])}, "selects nothing"),
        ({"garment": [{"part": "revolved", "paint": "red"}]}, "no vertex colours"),
        ({"garment": sleeve(), "method": "projective"}, "attachment"),
    ],
)
def test_a_bad_garment_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        world_of(wearer(**keys))
