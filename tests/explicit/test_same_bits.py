"""Small steps give the same result however they are run."""

import numpy as np
import pytest

from grooms import hair
from helpers import EXPLICIT, beam, block, boxes, brick
from sheets import WIDTH, cloth, cut_strip, grid
from warpsim import (
    Attachment,
    Body,
    Chamber,
    Keyframe,
    MeshCollider,
    Pin,
    Plane,
    Scene,
    SkeletonJoint,
    Sphere,
    Wind,
    World,
)
from warpsim.runtime import threads


def medley():
    """Each method, each kind of surface and of collider, and joints."""
    spine = [
        SkeletonJoint(name="a", point=(0.05, 0.05, 0.05)),
        SkeletonJoint(name="b", parent="a", point=(0.2, 0.05, 0.05)),
    ]
    bodies = [
        brick(name="cells", resolution=8, position=(0, 0.11, 0), young=5e4, self_collision=True),
        block(name="tets", position=(0.03, 0.33, 0), young=5e4),
        brick(name="skinned", particles=20, position=(0.25, 0.15, 0), velocity=(-1, 0, 0), young=5e4),
        brick(name="grains", particles=20, position=(-0.25, 0.15, 0), velocity=(1, 0, 0), young=5e4, contact="coarse"),
        Body(
            name="eel",
            mesh=boxes(([0, 0, 0], [0.4, 0.1, 0.1])),
            method="modal",
            skeleton=spine,
            resolution=8,
            position=(-0.2, 0.45, 0),
        ),
    ]
    slab = MeshCollider(mesh=boxes(([-1, -1, -1], [1, 0, 1])), keyframes=[Keyframe(time=1.0, translation=(0.1, 0, 0))])
    return Scene(
        body=bodies,
        collider=[slab, Sphere(center=(0.25, 0, 0), radius=0.03), Plane(point=(0, 0, -0.11), normal=(0, 0, 1))],
        solver=EXPLICIT,
    )


def laundry():
    """Cloth on itself and on a solid, with a tie, wind and a crossing."""
    sheets = [
        cloth(grid((0.4, 0.4), (12, 12)), name, resolution=12, position=(-0.2, height, -0.2), rotation=(tilt, 0, 0))
        for name, height, tilt in (("under", 0.21, 0), ("over", 0.23, 4))
    ]
    return Scene(
        body=[*sheets, block(name="tets", position=(0, 0.1, 0), young=5e4)],
        collider=[Plane(), Sphere(name="peg", center=(1, 1, 1), radius=0.01)],
        attachment=[Attachment(bodies=("over", "peg"), vertices=[0])],
        wind=Wind(velocity=(2, 0, 0), gusts=0.0),
    )


def effects():
    """A dent, a rip, creases, sealed air, hair and a weight that is carried at rest."""
    ends = [Pin(box=[[-1, -1, -1], [1e-6, 1, 1]]), Pin(box=[[2 * WIDTH - 1e-6, -1, -1], [9, 1, 1]])]
    strip, _ = cut_strip(strength=5.0, pin=ends, position=(0, 0.1, 0), yield_strain=0.01)
    guides = (np.linspace([0, 0.3, z], [0.3, 0.3, z], 7) for z in (1.0, 1.1))
    bodies = [
        block(name="tets", position=(WIDTH, 0.21, 0.2), velocity=(0, -3, 0), young=5e4, yield_strain=0.02),
        strip,
        cloth(boxes(([2, 0.01, 0], [2.2, 0.2, 0.2])), "bag", resolution=6, chamber=[Chamber(name="air", fill=1.0)]),
        hair(*guides),
        beam(position=(0, 1, 0), young=2e5, density=10.0, sag_free=True),
    ]
    return Scene(body=bodies, collider=[Plane()], solver=EXPLICIT)


SCENES = pytest.mark.parametrize("scene", [medley, laundry, effects])


def stepped(world, frames=14):
    world.step(frames)
    return np.concatenate([world.positions(name) for name in world.bodies], axis=-2)


def assert_same(found, expected, device):
    assert found == pytest.approx(expected, abs=0 if device == "cpu" else 1e-3)


@pytest.mark.parametrize(("scene", "frames"), [(medley, 8), (laundry, 2), (effects, 4)])
def test_graph_replay_equals_eager_stepping(device, scene, frames):
    assert_same(stepped(World(scene(), graph=False), frames), stepped(World(scene()), frames), device)


@SCENES
def test_any_count_of_threads_gives_the_same_bits(monkeypatch, scene):
    monkeypatch.setattr(threads, "LEAST_PIECE", 1e-8)
    monkeypatch.setattr(threads, "UNDISTURBED", 0.0)
    worlds = [World(scene(), device="cpu", threads=count) for count in (1, 2, 5)]
    alone, *shared = map(stepped, worlds)
    assert all(np.array_equal(alone, own) for own in shared)
    assert len(worlds[1]._model.stepper._team._jobs) > 20
    assert worlds[1].contact_force("tets", {medley: "cells", laundry: "plane", effects: "cloth"}[scene])[1] > 0


@SCENES
def test_a_snapshot_goes_on_as_the_run_did(device, scene):
    world, other = World(scene()), World(scene())
    world.step(8)
    other.step(3)
    other.restore(world.snapshot())
    assert_same(stepped(other, 6), stepped(world, 6), device)


@SCENES
@pytest.mark.slow
def test_a_world_is_not_disturbed_by_the_others_of_its_batch(scene):
    many, expected = World(scene(), worlds=3, device="cpu"), stepped(World(scene(), device="cpu"))
    many.apply_force("tets", [[0, 0, 0], [0, -3e4, 0], [0, 0, 0]])
    found = stepped(many)
    assert np.array_equal(found[0], expected) and np.array_equal(found[2], expected)
    assert np.abs(found[1] - expected).max() > 0.01
    many.reset([False, True, False])
    assert stepped(many)[1] == pytest.approx(expected, abs=1e-4)
