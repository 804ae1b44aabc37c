"""Small steps against closed forms and converged runs, and what they must keep whatever is done to them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import warpsim
from cases import G, marble
from helpers import EXPLICIT, WEIGHTLESS, ball, beam, block, boxes, brick, slow, tip_drop, trajectory, world_of
from oracles.crossing import crosses, meshes_of, overlap
from warpsim import Body, Box, Keyframe, Material, Pin, Plane, Scatter, Solver
from warpsim.explicit.masses import MOST_MOVED, evened_masses
from warpsim.methods.projective.vibration import flesh_vibration

each_method = pytest.mark.parametrize("method", ["projective", "particles", "modal"])


def substeps(world):
    """In a frame, at the length of the last one."""
    return 1.0 / (world.scene.fps * world._model.stepper.contact.bodies.clocks.clock.numpy()["substep"][0])


@each_method
def test_free_fall_is_exact(device, method):
    world = world_of(brick(method=method, young=1e5, velocity=(30, 2, 0), position=(1e4, 0, 0)), solver=EXPLICIT)
    moves = trajectory(world, 60)
    assert moves[-1] - moves[0] == pytest.approx(np.tile([30, 2 - G / 2, 0], (8, 1)), abs=2e-5)


@pytest.mark.parametrize("damping", [0.0, 0.05, 0.3])
def test_a_beam_swings_and_dies_down_as_in_converged_implicit_steps(device, damping):
    """The spring behind the viscosity raises the frequency by a tenth of the ratio, and less with more substeps."""

    def drop(solver):
        world = world_of(beam((5, 1, 1), young=1e6, damping=damping), gravity=(0, -2, 0), solver=solver)
        return tip_drop(trajectory(world, 50))

    expected = drop(Solver(substeps=8, tolerance=0.002))
    assert drop(EXPLICIT) == pytest.approx(expected, abs=(0.005 + 0.1 * damping) * np.ptp(expected))
    assert drop(Solver(integrator="explicit", substeps=500)) == pytest.approx(expected, abs=0.003 * np.ptp(expected))


@pytest.mark.parametrize("method", ["particles", "modal"])
def test_a_squashed_bar_rings_as_it_does_in_converged_implicit_steps(device, method):
    def lengths(solver):
        bar = brick((0.6, 0.1, 0.1), resolution=9, method=method, young=2e4, damping=0.05, squash=(1.02, 1, 1))
        return np.ptp(trajectory(world_of(bar, gravity=WEIGHTLESS, solver=solver), 30)[:, :, 0], axis=1)

    expected = lengths(Solver(substeps=16, tolerance=0.002))
    assert lengths(EXPLICIT) == pytest.approx(expected, abs=0.08 * np.ptp(expected))


@given(st.integers(4, 9), st.floats(0.3, 1.0), st.floats(0.05, 0.4))
@pytest.mark.slow
def test_evened_masses_move_little_and_keep_the_moments(resolution, stretch, flatten):
    body = Body(mesh=ball(0.1, 10), scale=(1.0, stretch, flatten), resolution=resolution, material=Material(young=1e5))
    (flesh,) = warpsim.methods.projective.body.prepare_fleshes(
        warpsim.scene.placement.place_bodies(warpsim.Scene(body=[body])), np.zeros(3)
    )
    mass, places = flesh_vibration(flesh, 0.005).mass, np.c_[flesh.volume.nodes / 0.1, np.ones(len(flesh.mass))]
    assert places.T * mass @ places == pytest.approx(places.T * flesh.mass @ places, abs=1e-9 * mass.sum())
    assert mass.min() > 0 and np.abs(mass - flesh.mass).sum() / 2 < 2 * MOST_MOVED * mass.sum()


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_evened_masses_do_not_depend_on_the_unit(unit):
    """The first two nodes are light, so the first has no neighbour with any to spare."""
    nodes, mass = np.random.default_rng(0).random((400, 3)), np.r_[0.01, 0.01, np.ones(398)]
    chain = sparse.csr_array(sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(400, 400)))
    plain, scaled = (evened_masses(nodes, own * mass, np.ones(400), chain, np.zeros(400, int)) for own in (1.0, unit))
    assert plain[0] > 0.5 and scaled / unit == pytest.approx(plain)


def test_evened_masses_allow_far_longer_steps():
    assert (
        warpsim.World(warpsim.load_scene("piglet"))._model.stepper.contact.bodies.fewest * 2 <= 24
    )  # 100 with the masses as lumped


@pytest.mark.parametrize("model", ["arap", "neo-hookean", "corotated"])
def test_substeps_follow_the_stiffness_of_a_stretched_bar_and_back(device, model):
    pull = [
        Keyframe(time=0.4, translation=(0.6, 0, 0)),
        Keyframe(time=0.6, translation=(0.6, 0, 0)),
        Keyframe(time=1.0),
    ]
    pins = [Pin(box=[[-1, -1, -1], [-0.099, 1, 1]]), Pin(box=[[0.099, -1, -1], [1, 1, 1]], keyframes=pull)]
    world = world_of(block(young=1e5, damping=0.3, model=model, pin=pins), gravity=WEIGHTLESS, solver=EXPLICIT)
    world.step()
    at_rest = substeps(world)
    world.step(34)
    assert substeps(world) > 2 * at_rest and np.abs(world.velocities("block")).max() < 0.1
    world.step(55)
    assert substeps(world) == at_rest
    assert world.measure().volume == pytest.approx(0.008, rel=0.01)


@each_method
@pytest.mark.parametrize("speed", [3.0, 20.0, slow(21.0), slow(23.0), slow(80.0)])
def test_a_soft_body_that_is_hurled_at_the_floor_gains_no_energy(device, method, speed):
    keys = {"position": (0, 0.4, 0), "rotation": (20, 30, 10), "velocity": (0, -speed, 0), "method": method}
    world = world_of(brick(young=1e5, resolution=5, **keys), collider=[Plane()], solver=EXPLICIT)
    start = world.measure().energy
    for _ in range(30):
        world.step()
        assert world.measure().energy < 1.01 * start
        assert world.positions("block")[:, 1].min() > -max(2e-3, 5e-5 * speed)  # the iterations are bounded


@pytest.mark.parametrize(
    ("keys", "least"), [({"modes": 0}, 0.97), ({"method": "modal"}, 0.97), ({"particles": 40}, 0.9)]
)
def test_a_rolling_ball_does_not_speed_up(device, keys, least):
    """The impulses start from the last substep's, which lie behind it."""
    rolling = {"velocity": (0.3, 0, 0), "angular_velocity": (0, 0, -3.0), "material": Material(young=1e7)}
    world = world_of(
        Body(mesh=ball(0.1, 96), position=(0, 0.1, 0), **keys | rolling), collider=[Plane()], solver=EXPLICIT
    )
    travel = np.diff(trajectory(world, 30)[::15, :, 0].mean(axis=1)) * 4
    assert travel[1] <= travel[0] <= 0.3 and travel[0] > 0.3 * least - 0.02


@pytest.mark.parametrize("young", [1e7, slow(1e6)])
@pytest.mark.slow
def test_a_ball_rolls_down_a_slope_of_one_degree(young):
    gravity = G * np.array([np.sin(np.radians(1)), -np.cos(np.radians(1)), 0])
    body = marble("projective", young, 0.1, friction=1.0).model_copy(update={"mesh": ball(0.1, 256)})
    rolled = trajectory(world_of(body, collider=[Plane()], gravity=gravity), 180)[:, :, 0].mean(axis=1)
    assert rolled[-1] - rolled[0] == pytest.approx(5 / 14 * gravity[0] * 9, rel=0.1 if young > 1e6 else 0.3)


def heap(method, count=6):
    scatter, soft = Scatter(box=[[-0.1, 0.15, -0.1], [0.1, 1.6, 0.1]]), Material(young=1e5, damping=0.3)
    bricks = Body(
        mesh=boxes(([0, 0, 0], [0.2, 0.1, 0.15])),
        count=count,
        scatter=scatter,
        method=method,
        resolution=4,
        material=soft,
    )
    walls = [Plane(point=-0.3 * np.array(own), normal=own) for own in ((1, 0, 0), (-1, 0, 0), (0, 0, 1), (0, 0, -1))]
    return warpsim.Scene(body=[bricks], collider=[Plane(), *walls], solver=EXPLICIT)


@each_method
def test_a_heap_never_crosses_and_falls_asleep(device, method):
    world = warpsim.World(heap(method))
    for _ in range(30):
        world.step(3)
        assert overlap(*meshes_of(world)) < 1e-3 * 0.27
    world.step(330)
    assert not crosses(*meshes_of(world))
    assert world._model.stepper.contact.bodies.parts.asleep.numpy().all()
    assert world.inspector.convergence.warning(840) is None


@pytest.mark.parametrize("seed", [4, slow(2)])
def test_blocks_that_crush_each_others_corners_stay_apart(device, seed):
    """They meet at over half the speed of sound in them, so that corners are turned inside out."""
    scatter = Scatter(box=[[-0.17, 0.15, -0.17], [0.17, 2.15, 0.17]], seed=seed)
    material = Material(young=2e5, poisson=0.3)
    blocks = Body(mesh="builtin:cube", scale=0.15, count=20, scatter=scatter, material=material, velocity=(0, -7, 0))
    world = warpsim.World(heap("projective").model_copy(update={"body": warpsim.Scene(body=[blocks]).body}))
    for _ in range(8):
        world.step(2)
        assert overlap(*meshes_of(world)) < 1e-3


def test_a_pair_at_rest_is_not_searched_again(device):
    """The pins keep them awake. A search sets a pair's travel back to zero, and a slow creep lets few reach one."""
    base = block(name="base", young=1e5, damping=0.5, pin=[Pin(box=[[-1, -1, -1], [1, -0.099, 1]])])
    world = world_of(base, block(young=1e5, damping=0.5, position=(0.01, 0.2, 0)), solver=EXPLICIT)
    world.step(120)
    pairs = world._model.stepper.contact.detector.patch_pairs
    travels = []
    for _ in range(2):
        listed = pairs.pairs.numpy()[: pairs.count.numpy()[0]]
        travels.append({(own["patch"], own["other_patch"]): own["travel"] for own in listed if own["head"] >= 0})
        world.step(10)
    assert np.mean([travels[1][key] > travel for key, travel in travels[0].items()]) > 0.75


def test_a_pinch_is_cut_short_with_one_note_that_names_the_body(caplog):
    press = Box(center=(0, 0.3, 0), size=(1, 0.2, 1), keyframes=[Keyframe(time=0.3, translation=(0, -0.22, 0))])
    bodies = [
        brick(name="jelly", young=3e4, position=(0, 0.1, 0)),
        brick(name="aside", young=3e4, position=(2, 0.1, 0)),
    ]
    most = []
    scene = warpsim.Scene(body=bodies, collider=[Plane(), press], frames=30)
    warpsim.run(scene, on_frame=lambda world: most.append(world.frame and substeps(world)))
    (note,) = caplog.messages
    assert "'jelly'" in note and "aside" not in note and "cut short" in note
    assert max(most) <= 2 * 256 * 1.001
