"""Visible surfaces that start apart never cross."""

import numpy as np
import pytest

from helpers import WEIGHTLESS, ball, block, boxes, slow, world_of
from oracles.crossing import clearance, crosses, meshes_of, overlap
from warpsim import Body, Keyframe, Material, MeshCollider, Pin, Plane, Solver

LEFT, RIGHT = [[-1, -1, -1], [-0.29, 1, 1]], [[0.29, -1, -1], [1, 1, 1]]


def ever_crosses(world, frames):
    for _ in range(frames):
        world.step()
        if crosses(*meshes_of(world)):
            return True
    return False


@pytest.mark.parametrize("guarded", [True, False])
def test_a_tight_crease_does_not_cross(device, guarded):
    """One end is turned over onto the other, and pressed toward it."""
    fold = [
        Keyframe(time=0.6, rotation=(0, 0, 180)),
        Keyframe(time=0.9, rotation=(0, 0, 180), translation=(0.05, -0.06, 0)),
    ]
    pins = [Pin(box=LEFT), Pin(box=RIGHT, keyframes=fold, pivot=(0, 0.04, 0))]
    bar = block((0.6, 0.05, 0.1), (24, 2, 3), young=1e5, damping=0.3, pin=pins, self_collision=guarded)
    assert ever_crosses(world_of(bar), 66) != guarded


@pytest.mark.parametrize("guarded", [True, False])
def test_a_wrung_bar_does_not_cross(device, guarded):
    wring = [Keyframe(time=1.25, rotation=(900, 0, 0), translation=(-0.3, 0, 0))]
    pins = [Pin(box=LEFT), Pin(box=RIGHT, keyframes=wring)]
    bar = block((0.6, 0.04, 0.06), (30, 2, 3), young=1e5, damping=0.3, pin=pins, self_collision=guarded)
    assert ever_crosses(world_of(bar), 90) != guarded


@pytest.mark.parametrize("method", ["projective", "modal", "particles"])
@pytest.mark.parametrize("held", [True, slow(False)])
@pytest.mark.parametrize("start", [1.0, slow(1.37)])
def test_a_shot_at_100_metres_a_second_does_not_cross_a_thin_plate(device, method, held, start):
    pins = [Pin(box=[[-1, -1, -1], [1, 1, -0.29]]), Pin(box=[[-1, -1, 0.29], [1, 1, 1]])] * held
    plate = block((0.6, 0.005, 0.6), (8, 1, 8), name="plate", young=1e10, density=8000, pin=pins)
    keys = {"position": (0.02, start, 0.03), "rotation": (20, 10, 5), "velocity": (0, -100, 0), "resolution": 5}
    shot = Body(name="shot", mesh=ball(0.03, 12), method=method, material=Material(young=1e9), **keys)
    world = world_of(plate, shot, gravity=WEIGHTLESS, fps=120)
    assert not ever_crosses(world, 12)
    assert world.velocities("shot")[:, 1].mean() > -10


def test_a_struck_body_does_not_pass_one_that_it_only_reaches_in_that_step(device):
    row = [block((0.1,) * 3, (1, 1, 1), f"b{i}", young=1e9, position=(0.25 * i, 0.01 * i, 0)) for i in range(4)]
    row[0] = row[0].model_copy(update={"velocity": (100.0, 0.0, 0.0)})
    world = world_of(*row, gravity=WEIGHTLESS, fps=120)
    start = world.measure().energy
    assert not ever_crosses(world, 1)
    assert np.all(np.diff([world.positions(name)[:, 0].mean() for name in world.bodies]) > 0)
    world.step(10)
    assert world.measure().energy < 0.5 * start


def toys(solver):
    """Dense meshes of three methods, one over the other."""
    keys = {"resolution": 6, "material": Material(young=4e4, density=300.0, damping=0.3), "scale": 0.7}
    kinds = {"projective": "duck", "modal": "doughnut", "particles": "coarse_frog"}
    bodies = [
        Body(
            name=method, mesh=f"builtin:{mesh}", method=method, position=(0.01 * index, 0.15 + 0.35 * index, 0), **keys
        )
        for index, (method, mesh) in enumerate(kinds.items())
    ]
    return world_of(*bodies, collider=[Plane()], solver=solver)


@pytest.mark.parametrize("contact", ["exact", "coarse"])
@pytest.mark.slow
def test_the_penetration_is_that_of_the_visible_meshes_and_exact_contact_leaves_none(device, contact):
    world, worst = toys(Solver(contact=contact)), 0.0
    size = min(body.diagonal for body in world.inspector.bodies)
    for _ in range(15):
        world.step(3)
        meshes = meshes_of(world)
        judged = max(overlap(*meshes), *(-points[:, 1].min() for points, _ in meshes))
        assert world.measure().penetration == pytest.approx(judged, abs=1e-3 * size if contact == "exact" else 1e-5)
        worst = max(worst, judged)
    assert (worst < 1e-3 * size) == (contact == "exact")


@pytest.mark.parametrize("method", ["projective", "modal", "particles"])
def test_a_dense_mesh_rests_on_a_mesh_without_hovering(device, method):
    body = Body(
        mesh="builtin:doughnut", method=method, position=(0, 0.1, 0), resolution=8, material=Material(damping=0.5)
    )
    slab = boxes(([-1, -1, -1], [1, 0, 1]))
    world = world_of(body, collider=[MeshCollider(mesh=slab)])
    world.step(45)
    (mesh,) = meshes_of(world)
    assert mesh[0][:, 1].min() > 0
    assert clearance(mesh, (slab.points, slab.triangles)) < 5e-3 * world.inspector.bodies[0].diagonal


def test_a_body_can_have_its_own_kind_of_contact(device):
    bodies = [block(name=kind, contact=kind, position=(i, 0, 0)) for i, kind in enumerate(("exact", "coarse"))]
    world = world_of(*bodies, block(position=(2, 0, 0)), solver=Solver(contact="coarse"))
    assert [own.exact for own in world._model.roster.methods[0].surface.parts] == [True, False, False]
