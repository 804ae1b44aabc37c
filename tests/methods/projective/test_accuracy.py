"""The projective step against the Newton oracle and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import WEIGHTLESS, beam, block, tip_drop, trajectory, world_of
from oracles.implicit_fem import Solid
from warpsim import Keyframe, Pin, Region, RegionMaterial, Solver

GRAVITY = np.array([0.0, -9.81, 0.0])
MODELS = ["corotated", "neo-hookean", "arap"]


def oracle_of(body):
    rest, material = body.mesh.points + body.position, body.material
    return Solid(rest, body.mesh.tets, material.young, material.poisson, model=material.model), rest[:, 0] > 1e-6


@pytest.mark.parametrize("model", MODELS)
def test_the_oracles_gradient_is_that_of_its_energy(model):
    solid, _ = oracle_of(block(cells=(1, 1, 1), model=model))
    random = np.random.default_rng(0)
    x, d = solid.rest + 0.1 * random.normal(size=(8, 3)), 1e-7 * random.normal(size=(8, 3))
    assert (solid.energy(x + d) - solid.energy(x - d)) / 2 == pytest.approx((solid.gradient(x) * d).sum(), rel=1e-5)


@given(st.sampled_from(MODELS), st.tuples(*[st.sampled_from([-1.3, -0.4, 0.1, 0.6, 0.95, 1.1, 2.9])] * 3))
def test_energy_and_volume_of_any_stretch(model, squash):
    body = block(model=model, squash=squash, rotation=(20, 30, 40))
    world = world_of(body)
    solid = Solid(body.mesh.points, body.mesh.tets, 1e6, model=model)
    assert world.measure().elastic == pytest.approx(solid.energy(world.positions("block")), rel=2e-3)
    assert world.measure().volume == pytest.approx(0.008 * np.prod(squash), rel=1e-4)


@pytest.mark.parametrize(
    ("model", "integrator", "linear"),
    [
        *((model, "bdf2", "cholesky") for model in MODELS),
        ("corotated", "bdf2", "cg"),
        ("corotated", "euler", "cg"),
        ("arap", "alpha", "cholesky"),
    ],
)
@pytest.mark.parametrize("hessian", ["scalar", "turned"])
def test_steps_converge_to_newtons(device, model, integrator, linear, hessian):
    body = beam((5, 1, 1), young=3e5, damping=0.0, model=model)
    solid, free = oracle_of(body)
    exact = solid.fall(GRAVITY, free, 1 / 60, 20, integrator)
    errors = []
    for iterations in (2, 10, 100):
        solver = Solver(
            substeps=1, iterations=iterations, tolerance=1e-6, hessian=hessian, integrator=integrator, linear=linear
        )
        errors.append(
            np.abs(trajectory(world_of(body, solver=solver), 20) - exact).max() / np.abs(exact - exact[0]).max()
        )
    assert errors[0] > errors[1] >= errors[2] or errors[1] < 1e-4
    assert errors[2] < 1e-3


@pytest.fixture(scope="module")
def static_drop():
    solid, free = oracle_of(beam())
    return tip_drop(np.array([solid.rest, solid.at_rest(GRAVITY, free)]))[1]


@pytest.mark.parametrize("fps", [30, 60, 240])
def test_a_damped_beam_settles_at_the_static_answer(device, static_drop, fps):
    world = world_of(beam(damping=0.5), fps=fps)
    assert tip_drop(trajectory(world, 2 * fps))[-1] == pytest.approx(static_drop, rel=0.005)


def test_cholesky_and_cg_agree(device, static_drop):
    a, b = (trajectory(world_of(beam(), solver=Solver(linear=linear)), 60) for linear in ("cholesky", "cg"))
    assert np.abs(a - b).max() < 0.01 * abs(static_drop)


def test_frequency_and_damping_are_those_asked_for(device):
    world = world_of(
        beam(scale=(1, 1, 3), young=None, frequency=3.0, damping=0.1), fps=240, solver=Solver(iterations=20)
    )
    drop = tip_drop(trajectory(world, 300))
    turns = np.flatnonzero(np.diff(np.sign(np.diff(drop))) != 0) + 1
    assert 240 / (2 * np.diff(turns).mean()) == pytest.approx(3.0 * np.sqrt(1 - 0.1**2), rel=0.02)
    swings = np.abs(np.diff(drop[turns]))
    assert np.log(swings[1] / swings[3]) / (2 * np.pi) == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("model", MODELS)
def test_a_pulled_bar_has_its_modulus_and_poisson_ratio(device, model):
    ends = [
        Pin(box=[[-1, -1, -1], [-0.499, 1, 1]]),
        Pin(box=[[0.499, -1, -1], [1, 1, 1]], keyframes=[Keyframe(time=0.2, translation=(0.005, 0, 0))]),
    ]
    body = block((1, 0.1, 0.1), (20, 2, 2), model=model, poisson=0.35, damping=0.5, pin=ends)
    world = world_of(body, gravity=WEIGHTLESS)
    rest, *_, now = trajectory(world, 60)
    middle = np.abs(rest[:, 0]) < 0.21
    along, across, _ = np.diag(np.linalg.lstsq(np.c_[rest, np.ones(len(rest))][middle], (now - rest)[middle])[0])
    assert -across / along == pytest.approx(0.35, rel=0.03)
    assert world.measure().elastic == pytest.approx(
        0.5 * 1e6 * along * 0.01 * 0.005, rel=0.02
    )  # force times stretch / 2


def test_regions_in_series_stretch_by_their_compliance(device):
    stiff = Region(box=[[0, -1, -1], [1, 1, 1]], material=RegionMaterial(young=3e6, density=2000))
    pull = Pin(box=[[0.499, -1, -1], [1, 1, 1]], keyframes=[Keyframe(time=0.2, translation=(0.008, 0, 0))])
    pins = [Pin(box=[[-1, -1, -1], [-0.499, 1, 1]]), pull]
    world = world_of(
        block((1, 0.1, 0.1), (10, 1, 1), poisson=0.0, damping=0.5, pin=pins, region=[stiff]), gravity=WEIGHTLESS
    )
    rest, *_, now = trajectory(world, 60)
    assert (now - rest)[np.abs(rest[:, 0]) < 1e-9, 0] == pytest.approx(0.006, rel=0.01)
    assert world.bodies["block"].mass == pytest.approx(15.0)


def test_a_keyframed_pin_is_exactly_where_its_keys_say(device):
    keys = [Keyframe(time=0.5, translation=(0, 0.2, 0), rotation=(90, 0, 0))]
    points = trajectory(world_of(beam(pin=[Pin(box=[[-1, -1, -1], [0, 1, 1]], keyframes=keys)])), 40)
    held = points[:, points[0, :, 0] < 1e-6]
    _, y, z = held[0].T
    assert held[15, :, 1] == pytest.approx(0.1 + (y - z) / np.sqrt(2), abs=1e-9)
    assert held[40] == pytest.approx(np.c_[0 * y, 0.2 - z, y], abs=1e-9)
