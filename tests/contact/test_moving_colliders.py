"""Mesh colliders, and colliders of any shape that keyframes move."""

import numpy as np
import pytest
from pxr import Usd

import warpsim
from helpers import CUBE_POINTS, CUBE_QUADS, WEIGHTLESS, block, boxes, trajectory, world_of
from warpsim import Asset, Box, Capsule, Export, Keyframe, MeshCollider, Plane, Scene, Sphere
from warpsim.viewer.live import Live
from warpsim.viewer.playback import Playback

SLAB = boxes(([-2, -0.01, -2], [2, 0, 2]))
SQUARE = [[-2, 0, -2], [-2, 0, 2], [2, 0, 2], [2, 0, -2]]
FLOORS = {
    "slab": SLAB,
    "inside out": Asset.from_surface(SLAB.points, SLAB.triangles[:, ::-1]),
    "sheet": Asset.from_surface(SQUARE, [[0, 1, 2, 3]]),
    "sheet facing down": Asset.from_surface(SQUARE, [[3, 2, 1, 0]]),
}


@pytest.mark.parametrize("floor", FLOORS)
@pytest.mark.parametrize("fall", [0, 30])
def test_any_mesh_is_a_floor(device, floor, fall):
    cube = block((0.1,) * 3, young=1e8, position=(0, 0.6, 0), velocity=(0, -fall, 0))
    points = trajectory(world_of(cube, collider=[MeshCollider(mesh=FLOORS[floor])]), 60)
    assert points[:, :, 1].min() > -0.003
    assert points[-1, :, 1].min() == pytest.approx(0, abs=1e-3)


def test_a_hollow_mesh_holds_a_body_in_its_corner(device):
    crate = MeshCollider(mesh=Asset.from_surface(CUBE_POINTS, CUBE_QUADS), hollow=True, friction=0.1)
    world = world_of(block(damping=0.3), gravity=(5, -9, 4), collider=[crate])
    world.step(120)
    assert world.positions("block").mean(axis=0) == pytest.approx([0.4, -0.4, 0.4], abs=0.003)


@pytest.mark.parametrize(
    "spike",
    [
        Sphere(center=(0.011, -0.005, 0.007), radius=0.005),
        Capsule(start=(0.011, -1, 0.007), end=(0.011, -0.005, 0.007), radius=0.005),
        Box(center=(0.011, -0.5, 0.007), size=(0.01, 1, 0.01)),
        MeshCollider(mesh=boxes(([0.006, -1, 0.002], [0.016, 0, 0.012]))),
    ],
    ids=lambda collider: collider.shape,
)
def test_a_small_collider_cannot_slip_between_vertices(device, spike):
    world = world_of(block(young=1e8, position=(0, 0.2, 0), velocity=(0, -1, 0)), gravity=WEIGHTLESS, collider=[spike])
    world.step(15)
    assert world.positions("block")[:, 1].mean() > 0.09


def test_a_body_that_flies_past_an_edge_is_not_turned(device):
    body = block((0.1,) * 3, position=(0.56, 2, 0), velocity=(0, -20, 0))
    for obstacle in (Box(size=1.0), MeshCollider(mesh=boxes(([-0.5] * 3, [0.5] * 3)))):
        world = world_of(body, gravity=WEIGHTLESS, collider=[obstacle])
        world.step(12)
        assert world.velocities("block").mean(axis=0) == pytest.approx([0, -20, 0], abs=0.01)


def moving_floors(**keys):
    return [Plane(**keys), Box(center=(0, -0.5, 0), size=(4, 1, 4), **keys), MeshCollider(mesh=SLAB, **keys)]


TURNTABLES = moving_floors(keyframes=[Keyframe(time=2.0, rotation=(0, 90, 0))], easing="smooth", friction=1.0)


@pytest.mark.parametrize("floor", TURNTABLES, ids=lambda collider: collider.shape)
def test_a_turning_floor_carries_a_body_round(device, floor):
    world = world_of(block(position=(1, 0.1, 0)), collider=[floor])
    world.step(130)
    assert world.positions("block").mean(axis=0) == pytest.approx([0, 0.1, -1], abs=0.01)


BELTS = moving_floors(keyframes=[Keyframe(time=1.0, translation=(3, 0, 0))], friction=0.2)


@pytest.mark.parametrize("floor", BELTS, ids=lambda collider: collider.shape)
def test_a_fast_floor_drags_at_the_coulomb_rate(device, floor):
    world = world_of(block((0.2, 0.1, 0.2), position=(1, 0.05, 0)), collider=[floor])
    world.step(30)
    assert world.velocities("block")[:, 0].mean() == pytest.approx(0.2 * 9.81 * 0.5, rel=0.05)


@pytest.mark.parametrize("floor", TURNTABLES[1:], ids=lambda collider: collider.shape)
def test_a_moving_collider_is_exported_and_drawn_where_it_is(folder, floor):
    moved = floor.model_copy(
        update={"keyframes": (Keyframe(time=0.1, translation=(0, 1, 0), rotation=(0, 0, 90)),), "pivot": (0, 0, 0)}
    )
    hidden = Plane(point=(0, -9, 0), visible=False)
    scene = Scene(
        body=[block(position=(9, 0, 0))], collider=[moved, hidden], frames=6, export=Export(up_axis="z", units="cm")
    )
    warpsim.run(scene, "a.usdc")
    stage = Usd.Stage.Open("a.usdc")
    assert len(stage.GetPrimAtPath("/World/Colliders").GetChildren()) == 1
    for footage in (Playback(folder / "a.usdc"), Live(scene)):
        x, y, z = footage.still().points[1].T
        footage.go_to(6)
        assert footage.still().points[1] == pytest.approx(np.c_[-y, x + 1, z], abs=1e-5)


@pytest.mark.parametrize(("easing", "share"), [("linear", 0.25), ("smooth", 5 / 32)])
def test_a_lift_follows_its_easing(device, easing, share):
    lift = Plane(keyframes=[Keyframe(time=2.0, translation=(0, 1, 0))], easing=easing)
    lowest = trajectory(world_of(block(position=(0, 0.1, 0), damping=0.5), collider=[lift]), 30)[-1, :, 1].min()
    assert lowest == pytest.approx(share, abs=0.003)
