import numpy as np
import pytest

from helpers import IMPLICIT, WEIGHTLESS, ball, beam, block, boxes, tip_drop, trajectory, world_of
from warpsim import Body, Material, Pin, Plane, Solver


def middle(world, name):
    return world.positions(name).mean(axis=0)


def speed(world, name):
    return world.velocities(name).mean(axis=0)


@pytest.mark.parametrize("young", [3e4, 1e8])
def test_an_off_centre_collision_keeps_momentum_and_gains_no_energy(device, young):
    moving = block(name="a", young=young, position=(-0.3, 0.07, 0.03), rotation=(10, 20, 30), velocity=(2, 0, 0))
    struck = Body(name="b", mesh=ball(0.12), resolution=5, material=Material(young=young, density=500))
    world = world_of(moving, struck, gravity=WEIGHTLESS)
    before = world.measure()
    for _ in range(30):
        world.step()
        now = world.measure()
        assert now.momentum == pytest.approx(before.momentum, abs=1e-4 * before.momentum[0])
        assert now.energy < 1.0001 * before.energy
    assert speed(world, "b")[0] > 0.7
    assert now.angular_momentum == pytest.approx(
        before.angular_momentum, abs=0.03 * np.linalg.norm(before.angular_momentum)
    )


def assert_at_rest(world, heights, sway=1e-3):
    """A tower of soft blocks can sway for long, as its damping is that of one block's much faster mode; smoothly."""
    world.step(150)
    velocities = []
    for _ in range(30):
        world.step()
        velocities.append([world.velocities(name) for name in world.bodies])
    assert np.abs(velocities).max() < sway
    assert np.abs(np.diff(velocities, 2, axis=0)).max() < 0.002
    assert world.measure().penetration < 0.002
    assert [middle(world, name)[1] for name in world.bodies] == pytest.approx(heights, abs=0.012)


@pytest.mark.parametrize("askew", [0.0, 1.0])
@pytest.mark.parametrize("young", [1e6, 1e8])
def test_five_stacked_blocks_come_to_rest(device, young, askew):
    keys = (
        {"position": (0.01 * askew * (-1) ** i, 0.1 + 0.205 * i, 0), "rotation": (0, 17 * i * askew, 0)}
        for i in range(5)
    )
    stack = [block(name=f"b{i}", young=young, damping=0.3, **own) for i, own in enumerate(keys)]
    assert_at_rest(world_of(*stack, collider=[Plane()]), 0.1 + 0.2 * np.arange(5), 1e-3 if young > 1e6 else 0.03)


def test_a_block_rests_on_one_a_hundred_times_lighter(device):
    light = block(name="light", density=10, damping=0.3, position=(0, 0.1, 0))
    assert_at_rest(world_of(light, block(damping=0.3, position=(0.02, 0.31, 0)), collider=[Plane()]), [0.1, 0.3], 0.01)


def test_a_beam_bends_under_a_block_as_under_its_weight(device):
    """Beam theory: a load P at a adds P a^2 (3 L - a) / (6 E I) to the beam's own w L^4 / (8 E I)."""
    load = block((0.1, 0.1, 0.1), density=5000, damping=0.5, position=(0.8, 0.151, 0), friction=1.0)
    alone, loaded = (
        tip_drop(trajectory(world_of(beam(young=2e7, damping=0.5), *more), 90))[-1] for more in ([], [load])
    )
    assert loaded / alone - 1 == pytest.approx((5 * 0.8**2 * 2.2 / 6) / (40 / 8), rel=0.1)


@pytest.mark.parametrize(("height", "velocity", "gravity"), [(3.5, 0, -9.81), (1.0, -30, 0), (1.13, -30, 0)])
@pytest.mark.parametrize("rotation", [(0, 0, 0), (35, 10, 45)])
def test_a_stiff_cube_neither_passes_a_thin_plate_nor_leaves_faster(device, height, velocity, gravity, rotation):
    plate = block((0.6, 0.01, 0.6), (6, 1, 6), name="plate", young=1e9, pin=[Pin(box=[[-1, -1, -1], [1, -0.004, 1]])])
    cube = block((0.1,) * 3, young=1e8, position=(0.02, height, 0.01), velocity=(0, velocity, 0), rotation=rotation)
    world = world_of(cube, plate, gravity=(0, gravity, 0))
    arrival = np.sqrt(velocity**2 - 2 * gravity * height)
    for _ in range(70 if gravity else 12):
        world.step()
        x, y, z = middle(world, "block")
        assert y > 0.04 or max(abs(x), abs(z)) > 0.3
        assert np.linalg.norm(speed(world, "block")) < 1.001 * arrival


@pytest.mark.parametrize("friction", [0.3, 0.6])
@pytest.mark.parametrize("degrees", [-2, 2])
def test_one_body_sticks_and_slides_on_another_at_the_coulomb_angle(device, friction, degrees):
    slope = np.arctan(friction) + np.radians(degrees)
    slab = block((1.6, 0.1, 0.4), (12, 1, 3), name="slab", young=1e7, position=(0.5, 0.05, 0), friction=friction)
    rider = block((0.2, 0.06, 0.2), (3, 1, 3), young=1e7, position=(0, 0.13, 0), friction=friction)
    gravity = 9.81 * np.array([np.sin(slope), -np.cos(slope), 0])
    slid = trajectory(world_of(rider, slab, gravity=gravity, collider=[Plane(friction=10.0)]), 90)[:, :, 0].mean(axis=1)
    if degrees < 0:
        assert abs(slid[90] - slid[30]) < 1e-4
    else:
        assert (slid[90] - 2 * slid[60] + slid[30]) * 4 == pytest.approx(gravity[0] + friction * gravity[1], rel=0.2)


def test_crossed_edges_hold_where_no_point_meets_a_face(device):
    def bar(name, **keys):
        return block((1.0, 0.1, 0.1), (1, 1, 1), name=name, young=1e8, **keys)

    under = bar("under", rotation=(45, 90, 0), position=(0, 0, 0.09), pin=[Pin(vertices=range(7))])
    over = bar("over", rotation=(45, 0, 0), position=(0.09, 0.3, 0), velocity=(0, -1, 0))
    world = world_of(under, over, gravity=WEIGHTLESS)
    world.step(12)
    assert speed(world, "over")[1] > -0.7
    assert middle(world, "over")[1] > 0.125


@pytest.mark.parametrize("restitution", [0.0, 0.5, 0.9])
@pytest.mark.parametrize("integrator", ["bdf2", "euler"])
@pytest.mark.parametrize("start", [0.5, 0.512])
def test_restitution_is_the_share_of_speed_with_which_stiff_bodies_part(device, restitution, integrator, start):
    a = block(name="a", young=1e9, position=(-start, 0, 0), velocity=(3, 0, 0), restitution=restitution)
    world = world_of(
        a, block((0.2, 0.3, 0.3), name="b", young=1e9), gravity=WEIGHTLESS, solver=Solver(integrator=integrator)
    )
    world.step(20)
    assert (speed(world, "b") - speed(world, "a"))[0] / 3 == pytest.approx(restitution, abs=0.06)


@pytest.mark.parametrize("offset", [(0.17, 0, 0), (0.13, 0.05, 0.02), (0.1, 0.03, 0.02), (0.02, 0.01, 0), (0, 0, 0)])
@pytest.mark.parametrize("kind", ["blocks", "balls"])
def test_overlapping_bodies_part_calmly(device, kind, offset):
    def body(name, position):
        if kind == "blocks":
            return block(name=name, position=position, cells=(4, 4, 4))
        return Body(name=name, mesh=ball(0.1), resolution=5, position=position, material=Material(young=1e6))

    world = world_of(body("a", (0, 0, 0)), body("b", offset), gravity=WEIGHTLESS)
    for _ in range(90):
        world.step()
        assert np.abs(world.velocities("b")).max() < 1.5
    assert np.linalg.norm(middle(world, "b") - middle(world, "a")) > 0.195
    assert world.measure().penetration < 0.002


def test_loose_parts_of_one_body_collide(device):
    pair = boxes(([0, 0, 0], [0.3, 0.2, 0.3]), ([0.05, 0.3, 0.05], [0.25, 0.5, 0.25]))
    world = world_of(Body(mesh=pair, resolution=6, material=Material(young=1e6)), collider=[Plane()])
    world.step(60)
    assert world.positions("body")[8:, 1].min() == pytest.approx(0.2, abs=0.005)


def test_ignored_names_and_groups_pass_through(device):
    shelf = block(
        (1, 0.1, 1), name="shelf", position=(0, 0.5, 0), group="furniture", pin=[Pin(box=[[-1, 0, -1], [1, 0.46, 1]])]
    )
    ignores = {"solid": [], "ghost": ["furniture"], "named": ["shelf"], "lost": ["shelf", "floor"]}
    falling = [
        block((0.1,) * 3, name=n, position=(0.2 * i - 0.3, 0.7, 0), ignore=ignores[n], damping=1.0)
        for i, n in enumerate(ignores)
    ]
    world = world_of(shelf, *falling, collider=[Plane(name="floor")])
    world.step(60)
    assert [middle(world, name)[1] for name in ignores] == pytest.approx([0.6, 0.05, 0.05, 0.7 - 9.81 / 2], abs=0.01)


def test_a_plate_is_paired_with_each_of_many_blocks_on_it(device):
    places = [(0.3 * i - 0.9, 0.1, 0.3 * j - 0.9) for i in range(7) for j in range(7)]
    blocks = [block((0.1,) * 3, (1, 1, 1), f"b{index}", position=place) for index, place in enumerate(places)]
    world = world_of(block((2.2, 0.1, 2.2), name="plate"), *blocks, solver=IMPLICIT)
    world.step()
    pairs = world._model.stepper.contact.pairs
    found = pairs.pair.numpy()[: pairs.count.numpy()[0]]
    assert found["b"][found["a"] == 0].tolist() == [-1, *range(1, 50)]


@pytest.mark.parametrize("contact", ["exact", "coarse"])
@pytest.mark.parametrize(("solver", "rebound"), [(Solver(integrator="bdf2"), 0.2), (Solver(substeps=4), 3 / 7)])
def test_rubbing_marbles_spin_each_other_up_and_keep_their_angular_momentum(device, solver, rebound, contact):
    """A grip is a stiff spring, so it overshoots by up to the share of a stiff mode that a step keeps."""

    def marble(name, **keys):
        return Body(name=name, mesh=ball(0.1), particles=1, friction=1.0, contact=contact, **keys)

    a = marble("a", position=(-0.25, 0, 0), velocity=(1, 0, 0), angular_velocity=(0, 0, 10))
    world = world_of(a, marble("b"), gravity=WEIGHTLESS, solver=solver)
    before = world.measure().angular_momentum[2]
    world.step(20)
    arms, velocities = world.positions("b") - middle(world, "b"), world.velocities("b") - speed(world, "b")
    # Spheres that end up rolling on each other: the struck one turns back at 5/14 of the other's first spin.
    assert np.cross(arms, velocities)[:, 2].sum() / np.square(arms[:, :2]).sum() == pytest.approx(-50 / 14, rel=rebound)
    assert world.measure().angular_momentum[2] == pytest.approx(before, rel=0.05)


def test_the_greater_restitution_counts_whichever_body_has_it(device):
    def parting(first, second):
        a = block(name="a", young=1e9, position=(-0.5, 0, 0), velocity=(3, 0, 0), restitution=first)
        world = world_of(a, block((0.2, 0.3, 0.3), name="b", young=1e9, restitution=second), gravity=WEIGHTLESS)
        world.step(20)
        return (speed(world, "b") - speed(world, "a"))[0] / 3

    assert [parting(0.2, 0.7), parting(0.7, 0.2)] == pytest.approx([0.7, 0.7], abs=0.06)
