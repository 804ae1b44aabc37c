"""What free collisions keep, and what towers bear."""

import numpy as np
import pytest

from helpers import WEIGHTLESS, block, boxes, brick, slow, world_of
from warpsim import Body, Material, Plane, Solver


@pytest.mark.parametrize(
    "methods", [("projective",) * 2, ("modal",) * 2, ("particles",) * 2, slow(("modal", "particles"))]
)
@pytest.mark.parametrize(("young", "restitution"), [(1e7, 0.0), slow(1e6, 0.0), slow(1e9, 0.8)])
def test_an_off_centre_collision_keeps_both_momenta_and_gains_no_energy(device, methods, young, restitution):
    def cuboid(index, size, **keys):
        mesh, material = boxes((-np.array(size), size)), Material(young=young)
        return Body(name=f"b{index}", mesh=mesh, method=methods[index], resolution=6, material=material, **keys)

    motion = {"velocity": (2, 0, 0), "angular_velocity": (1, 2, 0), "restitution": restitution}
    first = cuboid(0, (0.1, 0.05, 0.07), position=(-0.3, 0.04, 0.02), rotation=(10, 20, 30), **motion)
    second = cuboid(1, (0.07, 0.1, 0.05), position=(0.1, -0.04, 0), rotation=(40, 0, 10), velocity=(-1, 0, 0.1))
    world = world_of(first, second, gravity=WEIGHTLESS)
    before = world.measure()
    for _ in range(30):
        world.step()
        now = world.measure()
        assert np.linalg.norm(now.momentum - before.momentum) < 1e-5 * np.linalg.norm(before.momentum)
        assert now.energy < 1.0001 * before.energy
    assert world.velocities("b1")[:, 0].mean() > -0.5
    lost = np.linalg.norm(now.angular_momentum - before.angular_momentum) / np.linalg.norm(before.angular_momentum)
    assert lost < (1e-5 if set(methods) == {"modal"} else 1e-3)


def test_a_hard_blow_in_an_implicit_step_keeps_the_angular_momentum():
    motion = {"rotation": (10, 20, 30), "velocity": (10, 0, 0), "angular_velocity": (1, 2, 0)}
    first = brick((0.2, 0.1, 0.14), name="first", young=1e7, position=(-0.3, 0.04, 0.02), **motion)
    second = brick((0.14, 0.2, 0.1), young=1e7, position=(0.1, -0.04, 0), rotation=(40, 0, 10), velocity=(-1, 0, 0.1))
    world = world_of(first, second, gravity=WEIGHTLESS, solver=Solver(integrator="alpha"))
    before = world.measure().angular_momentum
    world.step(30)
    assert world.measure().angular_momentum == pytest.approx(before, abs=1e-5 * np.linalg.norm(before))


@pytest.mark.parametrize("young", [1e5, 3e5, 1e6, 3e6, 1e7])
def test_a_landing_that_a_step_half_resolves_gains_no_energy(device, young):
    body = block(young=young, damping=0.01, position=(0, 0.8, 0), rotation=(35, 0, 45))
    world = world_of(body, collider=[Plane()], fps=120)
    start = world.measure().energy
    for _ in range(90):
        world.step()
        assert world.measure().energy < 1.001 * start


def assert_stands_still(world, heights):
    start = [world.positions(name).mean(axis=0) for name in world.bodies]
    world.step(220)
    speeds = []
    for _ in range(20):  # a whole sway
        world.step()
        speeds += [np.abs(world.velocities(name)).max() for name in world.bodies]
    middles = np.array([world.positions(name).mean(axis=0) for name in world.bodies])
    assert middles[:, 1] == pytest.approx(heights, abs=5e-3)
    assert world.measure().penetration < 2e-4
    assert np.abs(middles - start)[:, ::2].max() < 1e-3
    assert max(speeds) < 4e-3


@pytest.mark.parametrize("crooked", [0.004, slow(0.007)])
@pytest.mark.parametrize("method", ["projective", slow("modal"), slow("particles")])
def test_a_tower_of_ten_stands_still(device, method, crooked):
    places = [(crooked * (-1) ** i, 0.1 + 0.2 * i, 0) for i in range(10)]
    tower = [block(name=f"b{i}", young=1e8, method=method, position=place) for i, place in enumerate(places)]
    assert_stands_still(world_of(*tower, collider=[Plane()]), 0.1 + 0.2 * np.arange(10))


@pytest.mark.parametrize("method", ["projective", slow("modal"), slow("particles")])
def test_a_block_stands_still_on_one_a_thousand_times_lighter(device, method):
    light = block(name="light", young=1e8, density=8, method=method, position=(0, 0.1, 0))
    heavy = block(young=1e8, density=8000, method=method, position=(0.02, 0.3, 0))
    assert_stands_still(world_of(light, heavy, collider=[Plane()]), [0.1, 0.3])
