import numpy as np
import pytest
from engineering import beyond, loaded_scene, settled_beside_a_run

from cases import G
from helpers import WEIGHTLESS, beam, block, five_methods, slow, trajectory, world_of
from warpsim import Body, Box, Capsule, InputError, Material, Pin, Plane, Scene, SimulationError, World


@pytest.mark.parametrize("keys", [{}, slow({"particles": 20}), slow({"modes": 6}), slow({"domains": 3})], ids=str)
def test_a_beam_settles_where_it_would_come_to_rest(device, keys):
    assert settled_beside_a_run(world_of(beam(damping=0.7, young=2e6, **keys)), frames=120, calls=1)[0] < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("name", ["trunk", "finger"])
def test_a_soft_robot_does_too(name):
    assert settled_beside_a_run(*loaded_scene(name), calls=1)[0] < 0.005


@pytest.mark.parametrize("keys", [{}, slow({"young": 1e9}), slow({"modes": 0}), slow({"particles": 12})], ids=str)
def test_a_thrown_block_lands_and_its_weight_is_read_at_once(keys):
    world = world_of(block(position=(0, 0.7, 0), velocity=(3, 0, 0), **({"young": 1e5} | keys)), collider=[Plane()])
    world.settle()
    assert world.frame == 0 and not world.velocities("block").any()
    assert world.contact_force("block") == pytest.approx([0, 8 * G, 0], abs=0.2)
    points = trajectory(world, 20)
    assert abs(points[0, :, 1].min()) < 1e-3 and np.abs(points - points[0]).max() < 1e-3


@pytest.mark.parametrize(("fabric", "cuts"), [("denim", 12), slow("polyester", 30)])
def test_loose_cloth_drapes_and_then_stays(fabric, cuts):
    table = Box(name="table", center=(0, 0.25, 0), size=(0.4, 0.5, 0.4))
    sheet = Body(name="sheet", mesh="builtin:sheet", fabric=fabric, resolution=cuts, position=(0, 0.55, 0))
    world = world_of(sheet, collider=[table, Plane()])
    world.settle()
    assert world.frame == 0 and not world.velocities("sheet").any()
    assert world.contact_force("sheet")[1] == pytest.approx(G * world.bodies["sheet"].mass, rel=0.05)
    points = trajectory(world, 60)
    assert 0.5 < points[0, :, 1].max() < 0.55 and points[0, :, 1].min() < 0.2
    assert np.abs(points - points[0]).max() < 0.005


def test_a_load_step_that_falls_short_is_taken_again_with_a_smaller_share(monkeypatch):
    def twisted():
        ends = [Pin(box=beyond(0, high=1e-6)), Pin(name="hand", box=beyond(0, low=1 - 1e-6))]
        world = world_of(beam(pin=ends), gravity=WEIGHTLESS)
        world.move("hand", translation=(0.5, 0, 0), rotation=(170, 0, 0))
        world.settle()
        return world.positions("beam"), world._model.settler().twin.stepper

    exact, _ = twisted()
    monkeypatch.setattr("warpsim.solver.stepping.DEFAULT_ITERATIONS", 12)
    found, twin = twisted()
    assert np.abs(found - exact).max() < 1e-3 and not twin.convergence.missed_steps().any()


def lever(young):
    """A hand that turns a beam about its root, and a post in the way of its far end."""
    hand = Pin(name="hand", box=beyond(0, high=1e-6))
    body = beam((10, 1, 1), young=young, damping=0.7, pin=[hand], scale=(1, 0.25, 0.5), friction=0.0)
    return world_of(
        body, collider=[Capsule(name="post", start=(0.6, 0.4, -1), end=(0.6, 0.4, 1), radius=0.06)], gravity=WEIGHTLESS
    )


def test_a_command_cannot_swing_a_held_body_past_what_is_in_its_way():
    """The ball is beyond the straight path of the beam's tip from 0 to 60 degrees, though not beyond its arc."""
    ball = block((0.06,) * 3, (1, 1, 1), position=(0.85, 0.49, 0), pin=[Pin(box=beyond(2, high=-0.029))], young=1e4)
    hand = Pin(name="hand", box=beyond(0, high=1e-6))
    world = world_of(beam((10, 1, 1), young=2e9, pin=[hand], scale=(1, 0.1, 0.1)), ball, gravity=WEIGHTLESS)
    settler, touches = world._model.settler(), []
    world.move("hand", rotation=(0, 0, 120))
    settler.settle(world._model.stepper, 0, lambda: touches.append(len(settler.twin.stepper.contact.pressing_points())))
    assert any(touches)


@pytest.mark.parametrize("young", [2e7, slow(2e5), slow(2e9)])
def test_a_held_body_presses_on_what_is_in_its_way_as_it_does_in_a_slow_run(young):
    settled, stepped = lever(young), lever(young)
    settled.move("hand", rotation=(0, 0, 50))
    settled.settle()
    for frame in range(frames := 400 if young < 1e6 else 100):
        stepped.move("hand", rotation=(0, 0, 50 * min(2 * (frame + 1) / frames, 1)))
        stepped.step()
    force = stepped.contact_force("post")
    assert np.linalg.norm(force) > 1e-7 * young
    assert settled.contact_force("post") == pytest.approx(force, abs=0.03 * np.linalg.norm(force))
    assert np.abs(settled.positions("beam") - stepped.positions("beam")).max() < 0.003


def test_keyframes_stand_still_and_commands_are_completed():
    belt = Box(name="belt", center=(0, -0.15, 0), size=(9, 0.1, 1), keyframes=[{"time": 1, "translation": (1, 0, 0)}])
    hand = Pin(name="hand", box=beyond(1, low=1.09))
    lift = Pin(box=beyond(1, low=2.09), keyframes=[{"time": 1, "translation": (0, 1, 0)}])
    hung = [block(name=name, position=(0, y, 0), pin=[pin]) for name, y, pin in (("a", 1, hand), ("b", 2, lift))]
    world = world_of(block(), *hung, collider=[belt])
    world.step(30)
    before = {name: world.positions(name) for name in world.bodies}
    world.move("hand", translation=(0.5, 0, 0))
    world.settle()
    for name, move in (("block", 0.0), ("a", 0.5), ("b", 0.0)):
        assert np.abs(world.positions(name) - before[name] - [move, 0, 0]).max() < 2e-3
    world.step()
    assert np.abs(world.velocities("a")).max() < 1e-2


def test_an_applied_force_is_held_while_it_settles():
    scene = Scene(body=[beam(pin=[Pin(name="root", box=beyond(0, high=0.0))])], gravity=WEIGHTLESS)
    world = World(scene, worlds=2, materials={"beam": [Material(young=young) for young in (1e7, 2e7)]})
    rest = world.positions("beam")
    world.apply_force("beam", (0, -30.0, 0))
    world.settle()
    sags = (rest - world.positions("beam"))[:, :, 1].max(axis=1)
    assert sags[0] == pytest.approx(2 * sags[1], rel=0.005) and sags[1] > 1e-4
    assert world.reaction("root")[:, 0, 1] == pytest.approx([-30.0] * 2, rel=0.01)


@pytest.mark.parametrize("floor", [[], slow([Plane(normal=(1, 1, 0), point=(0, -0.3, 0), friction=0.2)])])
def test_without_an_equilibrium_it_says_so_and_changes_nothing(floor):
    world, untouched = (world_of(block(velocity=(1, 0, 0)), collider=floor) for _ in range(2))
    with pytest.raises(SimulationError, match="no equilibrium: body 'block' moves off for ever"):
        world.settle()
    assert np.array_equal(trajectory(world, 3), trajectory(untouched, 3))


def test_what_cannot_rest_is_refused_by_name():
    with pytest.raises(InputError, match="settle: a body has method 'lattice'"):
        world_of(five_methods()[0]).settle()
