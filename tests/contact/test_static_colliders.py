import numpy as np
import pytest

from helpers import WEIGHTLESS, ball, block, brick, slow, trajectory, world_of
from warpsim import Body, Box, Capsule, Material, Plane, Solver, Sphere

SLOPE = np.radians(20)


def on_slope(friction):
    body = block((0.2, 0.1, 0.2), (3, 2, 3), position=(0, 0.05, 0), friction=friction)
    gravity = 9.81 * np.array([np.sin(SLOPE), -np.cos(SLOPE), 0])
    return world_of(body, gravity=gravity, collider=[Plane(friction=friction)])


def test_a_rough_block_stays_on_a_slope(device):
    slid = trajectory(on_slope(0.8), 600)[:, :, 0].mean(axis=1)
    assert abs(slid[-1]) < 1e-3
    assert abs(slid[-1] - slid[120]) < 1e-5


def test_a_smooth_block_slides_at_the_coulomb_rate(device):
    slid = trajectory(on_slope(0.2), 60)[:, :, 0].mean(axis=1)
    assert (slid[60] - 2 * slid[40] + slid[20]) * 3**2 == pytest.approx(
        9.81 * (np.sin(SLOPE) - 0.2 * np.cos(SLOPE)), rel=0.02
    )


@pytest.mark.parametrize(
    "colliders",
    [
        [Plane(point=(0, 1, 0), normal=(0, 3, 0))],
        [Sphere(center=(0, -1, 0), radius=2.0)],
        [Box(center=(0, 0.5, 0), size=(1, 3, 3), rotation=(0, 0, 90))],
        [Capsule(start=(-1, 0.9, z), end=(1, 0.9, z), radius=0.1) for z in (-0.1 / 3, 0.1 / 3)],
    ],
    ids=lambda colliders: colliders[0].shape,
)
@pytest.mark.parametrize(("integrator", "drop"), [("alpha", 0.1), (None, 0.01)])
def test_a_block_comes_to_rest_on_each_shape(device, colliders, integrator, drop):
    """After the higher drop it rocks on the sphere for seconds, unless a long implicit step damps that."""
    body = block(position=(0, 1.1 + drop, 0), damping=0.3)
    world = world_of(body, collider=colliders, solver=Solver(integrator=integrator))
    world.step(120)
    assert world.positions("block")[:, 1].min() == pytest.approx(1.0, abs=0.002)
    assert abs(world.velocities("block")[:, 1].mean()) < 1e-3
    assert world.measure().penetration < 3e-4


def test_contact_is_with_the_surface_and_not_the_lattice_round_it(device):
    body = Body(mesh=ball(0.5), resolution=3, position=(0, 0.6, 0), rotation=(30, 0, 40), material=Material(young=1e8))
    world = world_of(body, collider=[Plane()])
    world.step(40)
    assert world.positions("body")[:, 1].min() == pytest.approx(0.0, abs=0.015)


@pytest.mark.parametrize("integrator", ["bdf2", "euler"])
@pytest.mark.parametrize("height", [1.0, 1.1, 1.2])
def test_a_fast_stiff_block_stops_at_a_thin_plate(device, integrator, height):
    body = block((0.1,) * 3, young=1e8, position=(0, height, 0), velocity=(0, -30, 0))
    world = world_of(body, gravity=WEIGHTLESS, collider=[Box(size=(1, 0.01, 1))], solver=Solver(integrator=integrator))
    assert trajectory(world, 15)[:, :, 1].min() > 0.0
    assert abs(world.velocities("block")[:, 1].mean()) < 6.0


def test_a_body_that_starts_inside_a_collider_comes_out_calmly(device):
    world = world_of(block(position=(0, 0.02, 0)), collider=[Plane()])
    lowest = trajectory(world, 90)[:, :, 1].min(axis=1)
    assert lowest.max() < 0.05
    assert lowest[-1] == pytest.approx(0.0, abs=0.002)


@pytest.mark.parametrize(
    ("own", "other", "both"), [(0.1, 0.9, 0.3), (0.8, 0.05, 0.2), (None, 0.2, 0.2), (0.3, None, 0.3), (None, None, 0.5)]
)
def test_two_frictions_combine_as_their_geometric_mean(device, own, other, both):
    body = block((0.2, 0.1, 0.2), (3, 2, 3), position=(0, 0.05, 0), friction=own)
    slid = trajectory(world_of(body, gravity=(7, -10, 0), collider=[Plane(friction=other)]), 60)[:, :, 0].mean(axis=1)
    assert (slid[60] - 2 * slid[40] + slid[20]) * 3**2 == pytest.approx(7 - 10 * both, abs=0.2)


@pytest.mark.parametrize("spin", [10, slow(30)])
def test_a_tumbling_bar_of_domains_stays_above_the_floor(spin):
    """Contact first meets its domains' moves only to first order in their turns."""
    motion = {"rotation": (10, 20, 30), "velocity": (0, -4, 0), "angular_velocity": (0, 3, spin)}
    bar = brick((0.6, 0.1, 0.1), young=1e8, method="substructure", resolution=12, position=(0, 0.6, 0), **motion)
    assert trajectory(world_of(bar, collider=[Plane()]), 40)[:, :, 1].min() > -5e-4
