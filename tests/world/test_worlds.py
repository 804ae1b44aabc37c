"""Many worlds in one graph."""

import numpy as np
import pytest
import warp as wp

from helpers import WEIGHTLESS, beam, block, five_methods, slow, trajectory
from warpsim import Box, Cable, InputError, Material, Plane, Scene, Solver, World


def pushed_block(solver=None, **keys):
    paddle = Box(name="paddle", center=(-0.16, 0.1, 0), size=(0.1, 0.15, 0.4))
    body = block(position=(0, 0.1, 0), young=2e5, **keys)
    return Scene(body=[body], collider=[Plane(name="floor"), paddle], solver=solver or Solver())


def push(world, speeds, frames=20):
    for frame in range(1, frames + 1):
        world.move("paddle", np.multiply.outer(speeds, [frame / 60, 0, 0]))
        world.step()


@pytest.mark.parametrize("count", [5, slow(64)])
def test_each_world_is_a_run_of_its_own(device, count):
    """Rounding can end a step one iteration sooner, so each may be as far off as the tolerance leaves it."""
    speeds, many = np.linspace(0.0, 1.0, count), World(pushed_block(), worlds=count)
    push(many, speeds)
    assert many.positions("block").shape == (count, 64, 3)
    for k in (0, count // 2, count - 1):
        alone, converged = World(pushed_block()), World(pushed_block(Solver(tolerance=1e-3)))
        for world in (alone, converged):
            push(world, speeds[k])
        slack = np.abs(alone.positions("block") - converged.positions("block")).max()
        assert many.positions("block")[k] == pytest.approx(alone.positions("block"), abs=slack + 1e-6)
        force = alone.contact_force("paddle")
        slack = np.abs(force - converged.contact_force("paddle")).max() + 0.05 * np.linalg.norm(force)
        assert many.contact_force("paddle")[k] == pytest.approx(force, abs=slack + 0.5)
    assert many.positions("block")[-1, :, 0].mean() > 0.25


def test_worlds_of_every_method_never_touch_and_reset_alone():
    scene = Scene(body=five_methods(), collider=[Plane(point=(0, -0.1, 0))])
    many, alone = World(scene, worlds=3), World(scene)
    many.step(5)
    many.reset([False, True, False])
    many.step(5)
    for frames, k in ((5, 1), (5, 2)):
        alone.step(frames)
        for name in alone.bodies:
            assert many.positions(name)[k] == pytest.approx(alone.positions(name), abs=5e-4)


def test_launches_do_not_grow_with_the_worlds(monkeypatch):
    counts, launch = [], wp.launch
    monkeypatch.setattr(wp, "launch", lambda *own, **keys: counts.append(1) or launch(*own, **keys))
    for count in (2, 9):
        world = World(pushed_block(), worlds=count, threads=1)
        counts.clear()
        world._model.stepper._record()
        counts.insert(0, len(counts))
        if count == 2:
            few = counts[0]
    assert counts[0] == few > 0


def test_each_world_has_its_own_material():
    materials = [Material(young=young) for young in (5e6, 2e7)]
    many = trajectory(World(Scene(body=[beam()]), worlds=2, materials={"beam": materials}), 10)
    for k, material in enumerate(materials):
        assert many[:, k] == pytest.approx(trajectory(World(Scene(body=[beam(young=material.young)])), 10), abs=1e-5)


@pytest.mark.parametrize("keys", [{}, {"particles": 12}, {"modes": 6}, {"domains": 2}])
def test_a_world_that_fails_is_flagged_and_reset_while_the_others_go_on(keys):
    many, sound = (World(pushed_block(**keys), worlds=3) for _ in range(2))
    many.apply_force("block", [[0, 0, 300], [1e38, 0, 0], [0, 0, 300]], [3])
    sound.apply_force("block", [0, 0, 300], [3])
    many.step(4)
    assert many.failed.tolist() == [False, True, False]
    many.reset(many.failed)
    many.step(4)
    sound.step(8)
    assert not many.failed.any()
    assert many.positions("block")[2] == pytest.approx(sound.positions("block")[2], abs=1e-4)
    sound.reset()
    sound.step(4)
    assert many.positions("block")[1] == pytest.approx(sound.positions("block")[1], abs=1e-4)


def test_curves_start_again_in_a_world_that_is_reset():
    cable = Cable(name="flexor", points=[(0, 0.05, 0), (1, 0.05, 0)], value=[(0, 0), (0.3, 2e3)])
    world = World(Scene(body=[beam(cable=[cable])], gravity=WEIGHTLESS), worlds=2)
    first = trajectory(world, 8)[:, 0]
    world.reset([True, False])
    assert trajectory(world, 8)[:, 0] == pytest.approx(first, abs=1e-6)


def test_controls_take_and_readings_give_warp_arrays(device):
    world = World(pushed_block(), worlds=2)
    world.move("paddle", wp.array([[0, 0, 0], [0.015, 0, 0]], dtype=wp.vec3))
    world.step()
    force = world.contact_force("paddle", as_warp=True)
    assert force.device == world.device and force.shape == (2, 3)
    assert force.numpy()[0, 0] == 0 > force.numpy()[1, 0]
    assert world.device_positions("block").numpy() == pytest.approx(world.positions("block"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"worlds": 0}, "from 1 up"),
        ({"worlds": 10**9}, "lower 'worlds'"),
        ({"worlds": 2, "materials": {"block": [Material()]}}, "2 Materials"),
        ({"worlds": 1, "materials": {"blok": [Material()]}}, "block"),
        ({"materials": {"block": [Material()]}}, "give 'worlds'"),
    ],
)
def test_bad_worlds_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        World(pushed_block(), **keys)
