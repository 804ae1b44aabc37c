import itertools

import numpy as np
import pytest

from helpers import EXPLICIT, IMPLICIT, WEIGHTLESS, block, boxes, world_of
from warpsim import Box, Keyframe, MeshCollider, Plane, Solver
from warpsim.kernels import options


def heap(**keys):
    blocks = [block(name=f"b{i}", position=(0.05 * i, 0.12 + 0.23 * i, 0), rotation=(0, 20 * i, 0)) for i in range(3)]
    return world_of(*blocks, collider=[Plane()], fps=30, **keys)


def positions(world):
    return np.array([world.positions(name) for name in world.bodies])


def capacity(world):
    contact = world._model.stepper.contact
    return len(contact.detector.touches if hasattr(contact, "detector") else contact.lists.contacts.contact)


def rounding(device, integrator):
    """On a GPU's path the room sets the number of threads of small steps, and so the order of their sums."""
    return 1e-3 if device != "cpu" else 1e-6 * (options.emulating_gpu and integrator == "explicit")


each_step = pytest.mark.parametrize("integrator", ["explicit", "alpha"])


@each_step
@pytest.mark.parametrize("graph", [True, False])
def test_a_run_that_outgrows_its_room_is_the_one_that_had_enough(device, graph, integrator):
    cramped = heap(solver=Solver(integrator=integrator, contacts=0.001), graph=graph)
    roomy = heap(solver=Solver(integrator=integrator, contacts=10.0))
    for world in (cramped, roomy):
        world.step(6)
    assert capacity(cramped) > 50
    assert positions(cramped) == pytest.approx(positions(roomy), abs=rounding(device, integrator))


@each_step
def test_a_snapshot_brings_the_room_that_it_needs(device, integrator):
    cramped, roomy = (heap(solver=Solver(integrator=integrator, contacts=own)) for own in (0.001, 0.5))
    roomy.step(6)
    cramped.restore(roomy.snapshot())
    for world in (cramped, roomy):
        world.step(2)
    assert positions(cramped) == pytest.approx(positions(roomy), abs=rounding(device, integrator))


@pytest.mark.parametrize("seed", range(3))
def test_the_grid_finds_the_pairs_that_trying_all_does(device, seed):
    random = np.random.default_rng(seed)
    sides = 0.1 * np.exp(random.normal(size=60) * 0.7)
    places = random.uniform(-0.7, 0.7, (60, 3))
    world = world_of(
        *(block((side,) * 3, (1, 1, 1), f"b{i}", position=places[i]) for i, side in enumerate(sides)),
        gravity=WEIGHTLESS,
        solver=IMPLICIT,
    )
    pairs, grid = world._model.stepper.contact.pairs, world._model.stepper.contact._between._grid
    low, high = grid.low.numpy(), grid.high.numpy()
    meeting = [
        (a, b)
        for a, b in itertools.permutations(range(60), 2)
        if (low[a] <= high[b]).all() and (low[b] <= high[a]).all()
    ]
    found = pairs.pair.numpy()[60 : pairs.count.numpy()[0]]
    assert sorted(zip(found["a"], found["b"], strict=True)) == meeting != []


def asleep(world):
    """By the name of each body, which has one part."""
    contact, parts = (
        world._model.stepper.contact,
        [own for method in world._model.roster.methods for own in method.surface.parts],
    )
    flags = (contact.bodies.parts if hasattr(contact, "bodies") else contact._parts).asleep.numpy()
    return {own.names[0]: bool(flag) for own, flag in zip(parts, flags, strict=False)}


each_solver = pytest.mark.parametrize("solver", [IMPLICIT, EXPLICIT], ids=["implicit", "explicit"])


def resting(*others, solver, collider=None, method="projective"):
    keys = {"young": 1e7 if solver is IMPLICIT else 1e6, "damping": 0.3, "method": method}
    stack = [block(name=f"b{i}", position=(0, 0.1 + 0.2 * i, 0), **keys) for i in range(2)]
    return world_of(*stack, *others, collider=collider or [Plane()], solver=solver)


@each_solver
@pytest.mark.parametrize("method", ["projective", "modal", "particles"])
def test_an_island_sleeps_beside_one_that_moves_and_is_woken_by_it(device, method, solver):
    slider = block(name="slider", young=1e7, position=(-6.0, 0.1, 0), velocity=(3, 0, 0), friction=0.0)
    world = resting(slider, collider=[Plane(friction=0.2)], method=method, solver=solver)
    world.step(90)
    before = positions(world)
    world.step(20)
    assert asleep(world) == {"b0": True, "b1": True, "slider": False}
    assert positions(world)[:2] == pytest.approx(before[:2], abs=1e-6)
    world.step(12)
    assert not any(asleep(world).values())
    assert world.velocities("b0")[:, 0].mean() > 0.5
    assert world.measure().penetration < 3e-4


@each_solver
@pytest.mark.parametrize("kind", [Box, MeshCollider])
def test_sleepers_fall_when_their_shelf_is_taken_away(device, kind, solver):
    keyframes = [Keyframe(time=1.5), Keyframe(time=1.6, translation=(0, -1, 0))]
    shape = {"center": (0, -0.5, 0), "size": (1, 1, 1)} if kind is Box else {"mesh": boxes(([-1, -1, -1], [1, 0, 1]))}
    world = resting(collider=[kind(keyframes=keyframes, **shape)], solver=solver)
    world.step(90)
    assert all(asleep(world).values())
    world.step(12)
    assert world.velocities("b1")[:, 1].mean() == pytest.approx(-9.81 * 0.2, rel=0.05)


@each_solver
def test_a_grab_wakes_a_world_that_sleeps(device, solver):
    world = resting(solver=solver)
    world.step(90)
    assert all(asleep(world).values())
    world.grab("b1", 63)
    world.drag(world.positions("b1")[63] + [0, 0.5, 0])
    world.step(20)
    assert world.positions("b1")[:, 1].mean() > 0.45


@each_solver
def test_a_snapshot_of_sleepers_wakes_under_other_settings(device, solver):
    world = resting(solver=solver)
    world.step(90)
    tilted = world_of(*world.scene.body, collider=[Plane()], gravity=(9.0, -4.0, 0.0), solver=solver)
    tilted.restore(world.snapshot())
    tilted.step(10)
    assert all(asleep(world).values()) and tilted.velocities("b0")[:, 0].mean() > 0.5
