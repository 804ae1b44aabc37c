"""Cloth against itself, other cloth and the other methods, judged by ipctk."""

import numpy as np
import pytest

from helpers import CLAMP, brick, five_methods, slow, world_of
from oracles.crossing import crosses, meshes_of
from sheets import cloth, grid
from warpsim import Keyframe, Pin, Plane, Solver, Sphere, Wind

FLOOR = Plane()


def square(cells, name="cloth", size=1.0, height=0.62, **keys):
    return cloth(grid((size, size), (cells, cells)), name, position=(-size / 2, height, -size / 2), **keys)


def assert_never_crosses(world, frames):
    for _ in range(frames):
        world.step()
        assert not crosses(*meshes_of(world))
    assert world.measure().converged


@pytest.mark.parametrize(("cells", "frames"), [(20, 50), slow(35, 120)])
def test_a_sheet_on_a_spinning_sphere(device, cells, frames):
    turn = [Keyframe(time=0.5), Keyframe(time=2, rotation=(0, 500, 0))]
    world = world_of(square(cells), collider=[Sphere(center=(0, 0.35, 0), radius=0.25, keyframes=turn), FLOOR])
    assert_never_crosses(world, frames)
    assert np.linalg.norm(world.positions("cloth") - [0, 0.35, 0], axis=1).min() == pytest.approx(0.25, abs=3e-3)


@pytest.mark.slow
def test_three_sheets_dropped_on_each_other(device):
    sheets = [square(20, f"c{i}", 0.7 + 0.1 * i, 0.4 + 0.08 * i, rotation=(0, 10 * i, 0)) for i in range(3)]
    world = world_of(*sheets, collider=[Sphere(center=(0, 0.15, 0), radius=0.2), FLOOR])
    assert_never_crosses(world, 50)
    assert np.diff([world.positions(name)[:, 1].max() for name in world.bodies]).min() > 0


@pytest.mark.slow
def test_a_cloth_wrung_by_two_turns(device):
    turns = [Keyframe(time=2, rotation=(720, 0, 0), translation=(-0.25, 0, 0))]
    pins = [CLAMP, Pin(box=[[0.9999, -1, -1], [2, 1, 1]], keyframes=turns)]
    world = world_of(cloth(grid((1, 0.4), (35, 14)), position=(0, 0, -0.2), pin=pins))
    assert_never_crosses(world, 130)
    assert np.ptp(world.positions("cloth")[17 * 15 : 18 * 15], axis=0).max() < 0.12


def test_the_guard_holds_when_the_solver_is_given_no_time(device):
    sheets = square(20, "low", height=0.3), square(20, "high", 0.7, 0.35, velocity=(0, -20, 0), rotation=(3, 10, 0))
    world = world_of(*sheets, solver=Solver(iterations=1))
    for _ in range(4):
        world.step()
        assert not crosses(*meshes_of(world))


@pytest.mark.slow
def test_a_flag_in_a_gale_stays_whole():
    flag = cloth(grid((1, 0.6), (30, 18)), rotation=(-90, 0, 0), pin=[CLAMP])
    world = world_of(flag, wind=Wind(velocity=(25, 0, 2)))
    assert_never_crosses(world, 60)
    assert 0.8 < world.positions("cloth")[:, 0].max() < 1.15


@pytest.mark.parametrize("keys", [{}, slow({"particles": 20}), {"modes": 0}, slow({"domains": 2})], ids=str)
def test_a_hammock_carries_a_body_and_sags_under_it(keys):
    hammock = cloth(grid((0.6, 0.6)), position=(0, 0, -0.3), pin=[CLAMP, Pin(box=[[0.5999, -1, -1], [2, 1, 1]])])
    world = world_of(hammock, brick((0.1, 0.1, 0.1), position=(0.3, 0.06, 0), density=500, **keys))
    forces = []
    for _ in range(45):
        world.step()
        forces.append(world.contact_force("block", "cloth")[1])
        assert not crosses(*meshes_of(world))
    gained = 0.5 * world.velocities("block")[:, 1].mean() * 60 / 45
    assert np.mean(forces) == pytest.approx(0.5 * 9.81 + gained, rel=0.05)
    assert -0.12 < world.positions("cloth")[:, 1].min() < -0.01


def test_a_sheet_that_starts_a_little_inside_a_rigged_body_is_pushed_out():
    world = world_of(five_methods()[0], square(20, size=0.16, height=0.095))
    world.step(15)
    assert 0.0995 < world.positions("cloth")[:, 1].min() < 0.102
