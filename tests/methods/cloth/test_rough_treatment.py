"""Cloth under blows, loads and pinches, at the default settings."""

import numpy as np
import pytest
import warp as wp

import warpsim
from helpers import CLAMP, WEIGHTLESS, ball, brick, slow, trajectory, world_of
from oracles.crossing import crosses, meshes_of
from sheets import cloth, grid
from warpsim import Attachment, Body, Box, Capsule, Fabric, InputError, Keyframe, Pin, Plane, Solver, Sphere

G = 9.81


def centred(side, name="cloth", height=0.0, **keys):
    return cloth(grid((side, side)), name, position=(-side / 2, height, -side / 2), **keys)


def trampoline(speed, density, radius, **keys):
    rim = [
        Pin(box=np.roll([[low, -1, -1], [high, 1, 1]], axis, axis=1).tolist())
        for axis in (0, 2)
        for low, high in ((-1, -0.249), (0.249, 1))
    ]
    shot = Body(
        name="ball",
        mesh=ball(radius, 12),
        position=(0.013, radius + 0.005, 0.008),
        velocity=(0, -speed, 0),
        material={"young": 1e7, "density": density},
        resolution=4,
    )
    return world_of(centred(0.5, fabric="denim", pin=rim), shot, **keys)


@pytest.mark.parametrize(
    ("speed", "density", "radius"),
    [(20, 1000, 0.05), (3, 7800, 0.05), slow(0, 7800, 0.05), slow(30, 1000, 0.008), slow(6, 7800, 0.07)],
)
def test_pinned_denim_catches_a_ball(speed, density, radius):
    world = trampoline(speed, density, radius)
    start = world.measure().energy
    for _ in range(12):
        world.step()
        assert world.positions("ball")[:, 1].mean() > world.positions("cloth")[:, 1].min()
        assert world.measure().penetration < 0.03 * radius
    assert world.measure().energy <= start
    assert not crosses(*meshes_of(world))


@pytest.mark.parametrize(
    ("stretch", "density", "bend"), [(3e5, 0.08, 3e-4), slow(1e6, 0.04, 2e-5)], ids=["paper", "foil"]
)
def test_a_hinged_sheet_falls_at_its_true_rate_and_its_easing_is_told(caplog, stretch, density, bend):
    """Its far edge knows nothing of the hinge at first."""
    page = grid((0.5, 0.5))
    world = world_of(cloth(page, fabric=Fabric(stretch=stretch, density=density, bend=bend), pin=[CLAMP]))
    points = trajectory(world, 12)
    assert -points[-1, page.points[:, 0] > 0.499, 1].mean() == pytest.approx(G * 0.2**2 / 2, rel=0.15)
    lengths = np.linalg.norm(np.diff(points[:, page.triangles], axis=2), axis=3)
    assert (lengths / lengths[0]).max() < 1.01
    assert "small steps ease it" in caplog.text


@pytest.mark.parametrize("keys", [{}, slow({"density": 7800}), slow({"method": "modal"}), slow({"modes": 0})], ids=str)
def test_a_block_on_a_cloth_on_the_floor_comes_to_rest(keys):
    load = brick((0.2, 0.1, 0.2), position=(0, 0.055, 0), young=1e6, resolution=4, **keys)
    world = world_of(load, centred(0.3, height=0.003, fabric="denim"), collider=[Plane()])
    world.step(55)
    assert np.abs(np.diff(trajectory(world, 5, "block"), axis=0)).max() * 60 < 2e-3
    assert world.contact_force("block", "cloth")[1] == pytest.approx(G * world.bodies["block"].mass, rel=0.01)


@pytest.mark.parametrize("turn", [0, 7, slow(45)])
def test_no_corner_of_a_table_comes_through_its_cloth(turn):
    table = brick((0.5, 0.5, 0.5)).mesh
    world = world_of(centred(1.0, height=0.27, rotation=(0, turn, 0)), collider=[Box(size=(0.5, 0.5, 0.5))])
    for _ in range(30):
        world.step()
        assert not crosses(*meshes_of(world), (table.points, table.triangles))


@pytest.mark.parametrize("thickness", [0.0005, 0.003, 0.01])
def test_layers_lie_their_thickness_apart(thickness):
    layers = [centred(0.5 - 0.1 * k, f"c{k}", 1.5 * thickness * (k + 1), thickness=thickness) for k in range(2)]
    world = world_of(*layers, collider=[Plane()])
    world.step(15)
    heights = [np.median(world.positions(name)[:, 1]) for name in world.bodies]
    assert heights == pytest.approx([0.5 * thickness, 1.5 * thickness], rel=0.1)


@pytest.mark.parametrize(("gap", "holds"), [(0.0005, True), (0.0, True), (0.005, False)])
def test_jaws_hold_cloth_that_is_thicker_than_their_gap_and_let_it_go_gently(gap, holds):
    moves = [(0.02, 0.004 - gap / 2), (0.3, 0.004 - gap / 2), (0.32, 0.0)]
    jaws = [
        Box(
            center=(0, side * 0.054, 0),
            size=(0.1, 0.1, 0.1),
            keyframes=[Keyframe(time=time, translation=(0, -side * travel, 0)) for time, travel in moves],
        )
        for side in (1, -1)
    ]
    world = world_of(centred(0.5, thickness=0.002), collider=jaws, gravity=(G, 0, 0))
    world.step(17)
    assert (world.positions("cloth")[220, 0] < 0.01) == holds
    world.step(5)
    assert np.abs(world.velocities("cloth")[220, 1]) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("friction", [0.15, 0.4])
def test_a_ribbon_over_a_drum_pulls_as_the_capstan_equation_says(friction):
    flat, radius, leg = grid((1.0, 0.04), (40, 2)), 0.051, 0.12
    along = flat.points[:, 0] * (2 * leg + np.pi * radius) - leg
    turn = (along / radius).clip(0, np.pi)
    hanging = along.clip(max=0) - (along - np.pi * radius).clip(0)
    points = np.c_[-radius * np.cos(turn), radius * np.sin(turn) + hanging, flat.points[:, 2] - 0.02]
    ribbon = cloth(warpsim.Asset.from_surface(points, flat.triangles), fabric="twill", friction=friction, resolution=20)
    load = brick((0.02, 0.02, 0.04), position=(-radius, -leg - 0.01, 0), modes=0, density=7000, ignore=["cloth"])
    hand = Sphere(name="hand", center=(1, 0, 0), radius=0.01, keyframes=[Keyframe(time=2, translation=(0, -0.1, 0))])
    ties = [
        Attachment(name="grip", bodies=("cloth", "hand"), box=[[0, -1, -1], [1, 1e-4 - leg, 1]]),
        Attachment(name="hook", bodies=("cloth", "block"), box=[[-1, -1, -1], [0, 1e-4 - leg, 1]]),
    ]
    drum = Capsule(start=(0, 0, -0.1), end=(0, 0, 0.1), radius=0.05, friction=friction)
    world = world_of(ribbon, load, collider=[drum, hand], attachment=ties)
    world.step(30)
    pulls = np.mean(
        [[(world.step(), world.reaction(name)[0, 1])[1] for name in ("grip", "hook")] for _ in range(15)], 0
    )
    assert pulls[1] == pytest.approx(G * world.bodies["block"].mass, rel=0.05)
    assert pulls[0] / pulls[1] == pytest.approx(np.exp(friction * np.pi), rel=0.05)


def test_its_forces_in_small_steps_are_the_gradient_of_its_energy():
    """Eased yarns, past their limit, and folds that are sharp. One kick from rest shows the forces."""
    fabric = Fabric(stretch=(8000, 300), limit=0.01, damping=0.0)
    world = world_of(
        cloth(grid((0.3, 0.3), (8, 8)), fabric=fabric, resolution=8, self_collision=False), gravity=WEIGHTLESS
    )
    rest, random = world.positions("cloth"), np.random.default_rng(0)
    bodies, mass = world._model.stepper.contact.bodies, world._model.roster.methods[0]._mass
    for spread in ((2e-4, 0, 2e-4), (1e-3, 8e-3, 1e-3)):
        crumpled = rest + random.normal(0, spread, rest.shape)
        world.set_state("cloth", positions=crumpled, velocities=0 * rest)
        with wp.ScopedDevice(world.device):
            world._model.stepper.contact.begin()
            bodies.begin_substep(reused=False)
            bodies.forces[0].add_forces()
        gradient, nodes = bodies.nodes.gradient.numpy()[: len(mass), :3], world.inspector.structure("cloth").nodes
        step = 1e-7 * np.sign(gradient)
        energy = world._model.roster.methods[0]._energies[0]
        change = energy(nodes + step, None) - energy(nodes - step, None)
        assert change / 2 == pytest.approx((gradient * step).sum(), rel=0.01)


@pytest.mark.parametrize("solver", [Solver(), Solver(integrator="bdf2")], ids=["small steps", "implicit"])
def test_penetration_takes_no_sheet_for_a_solid(solver):
    world = trampoline(0, 7800, 0.05, solver=solver)
    world.step(8)
    assert world.measure().penetration < 0.01


def test_cloth_that_is_squashed_to_nothing_is_refused_but_may_be_laid_flat():
    with pytest.raises(InputError, match=r"squash: leaves some of its triangles no area"):
        world_of(centred(0.5, squash=(0, 1, 0)))
    world = world_of(centred(0.5, squash=(1, 0, 1)), gravity=WEIGHTLESS)
    assert np.ptp(trajectory(world, 2), axis=0).max() < 1e-6


def test_copies_meet_the_limit_on_nodes_that_one_cloth_does():
    with pytest.raises(InputError, match=r"nodes, with its copies, and the limit is 1,000,000; lower .* 'count'"):
        world_of(cloth(count=10_000))
