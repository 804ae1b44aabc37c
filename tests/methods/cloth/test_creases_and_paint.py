"""Folds that stay, and fabrics that are painted."""

import numpy as np
import pytest

from helpers import WEIGHTLESS, trajectory, world_of
from sheets import cloth, grid, settle
from warpsim import Fabric, Keyframe, Pin, Solver

STEPS = {"small": Solver(), "implicit": Solver(integrator="bdf2")}
CARD = Fabric(density=0.3, stretch=2000.0, bend=5e-3)  # a plate 5.5 mm thick
STRIP = grid((0.2, 0.04), (20, 4))


def curled(radius):
    x, _, z = STRIP.points.T
    return np.c_[radius * np.sin(x / radius), radius * (1 - np.cos(x / radius)), z]


def curvature(points):
    line = points[2::5]
    first, last = line[2] - line[1], line[-2] - line[-3]
    return np.arccos(first @ last / np.linalg.norm(first) / np.linalg.norm(last)) / 0.17


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(("limit", "kept"), [(0.01, True), (0.1, False), (None, False)])
def test_a_curled_strip_keeps_the_curvature_past_its_yield(device, step, limit, kept):
    strip = cloth(STRIP, fabric=CARD, resolution=20, yield_strain=limit)
    world = world_of(strip, gravity=WEIGHTLESS, solver=STEPS[step])
    world.set_state("cloth", curled(0.08))
    at_yield = 2 * 0.01 / np.sqrt(12 * 5e-3 / 2000)
    assert curvature(settle(world, 20)) == pytest.approx((1 / 0.08 - at_yield) * kept, abs=1.2)
    assert world.measure().elastic < 1e-4
    creased, after = world.snapshot(), trajectory(world, 2)
    world.reset()
    world.step(2)
    assert curvature(world.positions("cloth")) < 0.1
    world.restore(creased)
    assert np.array_equal(trajectory(world, 2), after)


@pytest.mark.parametrize("step", STEPS)
def test_painted_stiffness_makes_two_springs_in_series(step):
    mesh = grid((0.4, 0.2), (40, 10))
    far = Pin(
        box=[[0.399, -1, -1], [1, 1, 1]], keyframes=[Keyframe(time=0.3, translation=(0.01, 0, 0))], easing="smooth"
    )
    painted = {"stiffness": np.interp(mesh.points[:, 0], [0.195, 0.205], [1.0, 0.25])}
    body = cloth(mesh, pin=[Pin(box=[[-1, -1, -1], [0.001, 1, 1]]), far], maps=painted)
    frames = trajectory(world_of(body, gravity=WEIGHTLESS, solver=STEPS[step]), 30)
    middle = np.abs(mesh.points[:, 0] - 0.2) < 1e-6
    assert (frames[-1] - frames[0])[middle, 0].mean() == pytest.approx(0.01 / 5, rel=0.06)


@pytest.mark.parametrize("step", STEPS)
def test_painted_bend_is_a_factor_on_the_fabrics(step):
    def droop(bend, **keys):
        held = [Pin(box=[[-1, -1, -1], [0.0101, 1, 1]])]
        body = cloth(STRIP, fabric=CARD.model_copy(update={"bend": bend}), resolution=20, pin=held, **keys)
        return -settle(world_of(body, solver=STEPS[step]), 25)[-1, 1]

    root = np.where(STRIP.points[:, 0] < 0.105, 10.0, 1.0)
    # Of a cantilever's droop, 15/16 comes from the half at its root.
    assert droop(5e-3, maps={"bend": root}) == pytest.approx(droop(5e-2) * (15 + 10) / 16, rel=0.15)
