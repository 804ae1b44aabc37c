"""Conservation, symmetry and robustness of the projective step."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from helpers import WEIGHTLESS, ball, beam, block, shape_error, trajectory, world_of
from warpsim import Body, Material, Plane, Solver


@pytest.mark.parametrize("damping", [0.0, 0.05, 5.0])
def test_free_fall_is_exact_whatever_the_damping(device, damping):
    points = trajectory(world_of(block(damping=damping)), 60)
    fallen = (points[0] - points)[1:, :, 1]
    assert fallen == pytest.approx(
        np.broadcast_to(9.81 / 2 * (np.arange(1, 61)[:, None] / 60) ** 2, fallen.shape), rel=1e-4
    )


@pytest.mark.parametrize("iterations", [1, 10])
def test_a_spinning_damped_body_keeps_its_momenta(device, iterations):
    body = block((0.4, 0.2, 0.1), young=1e5, damping=1.0, velocity=(1, 0, 0.5), angular_velocity=(1, 2, 3))
    world = world_of(body, gravity=WEIGHTLESS, solver=Solver(iterations=iterations))
    before = world.measure()
    world.step(120)
    after = world.measure()
    assert after.momentum == pytest.approx(before.momentum, abs=1e-4 * np.linalg.norm(before.momentum))
    assert after.angular_momentum == pytest.approx(
        before.angular_momentum, abs=0.01 * np.linalg.norm(before.angular_momentum)
    )
    assert 0.97 * before.energy < after.energy < 1.001 * before.energy


def dropped_ball(turn=None, shift=(0, 0, 0)):
    turn = turn or Rotation.identity()
    body = Body(
        mesh=ball(0.1),
        resolution=5,
        rotation=turn.as_euler("xyz", degrees=True),
        position=turn.apply([0, 0.15, 0]) + shift,
        velocity=turn.apply([0.5, 0, 0]),
        material=Material(young=5e4),
    )
    floor = Plane(point=shift, normal=turn.apply([0, 1, 0]))
    return trajectory(
        world_of(body, gravity=turn.apply([0, -9.81, 0]), collider=[floor], solver=Solver(tolerance=0.001)), 30
    )


def test_rotating_a_scene_rotates_the_result(device):
    turn = Rotation.from_rotvec([0.4, -1.1, 0.7])
    assert np.abs(dropped_ball(turn) - dropped_ball() @ turn.as_matrix().T).max() < 1e-4


def test_moving_a_scene_a_kilometre_only_moves_it(device):
    shift = (1000.0, -1000.0, 1000.0)
    assert np.abs(dropped_ball(shift=shift) - shift - dropped_ball()).max() < 1e-4


@pytest.mark.parametrize("model", ["corotated", "neo-hookean", "arap"])
@pytest.mark.parametrize("squash", [(1, 0, 1), (1, -1, 1), (-1, -1, -1), (0.5, 0, 2)])
def test_a_flat_or_inverted_body_recovers(device, model, squash):
    body = block(young=1e5, damping=0.2, model=model, squash=squash, rotation=(10, 20, 30))
    world = world_of(body, gravity=WEIGHTLESS)
    world.step(120)
    assert world.measure().volume == pytest.approx(0.008, rel=0.01)
    assert shape_error(body.mesh.points, world.positions("block")) < 0.002


@pytest.mark.parametrize("young", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("poisson", [0.0, 0.49])
def test_any_material_lands_without_gaining_energy(device, young, poisson):
    world = world_of(
        block(young=young, poisson=poisson, position=(0, 0.4, 0), rotation=(10, 0, 25)), collider=[Plane()]
    )
    start = world.measure().energy
    for _ in range(90):
        world.step()
        assert world.measure().energy < 1.01 * start
    assert world.measure().penetration < 0.01


def test_one_iteration_is_stable(device):
    world = world_of(beam(damping=0.0), solver=Solver(iterations=1))
    assert np.abs(np.diff(trajectory(world, 240)[[0, -1]], axis=0)).max() < 0.15
    assert world.measure().energy < 1.0


def test_a_body_moves_the_same_alone_and_among_others(device):
    other = block(young=1e3, position=(0, 5, 0), squash=(1, 0.3, 1))
    solver = Solver(hessian="turned")  # the choice depends on whether anything could touch
    alone, among = (trajectory(world_of(*others, beam(), solver=solver), 20, "beam") for others in ([], [other]))
    assert np.abs(alone - among).max() < 2e-4
