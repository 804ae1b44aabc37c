"""Gradients against those of closed forms."""

import numpy as np
import pytest

from differences import arm, world_by
from helpers import brick
from warpsim import Plane

G = 9.81


def end_gradient(trial, body, axis, vertices=slice(None)):
    """Of the mean of a coordinate of some vertices, in the last frame."""
    cotangent = np.zeros_like(trial.positions(body))
    cotangent[-1, vertices, axis] = 1.0
    return trial.gradient(positions={body: cotangent / cotangent.sum()})


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "error"), [("explicit", 0.02), ("alpha", 0.08)])
@pytest.mark.parametrize(("size", "speed", "friction"), [(0.2, 1.5, 0.3), (0.05, 0.6, 0.2), (1.0, 3.0, 0.5)])
def test_a_slide_is_v_squared_over_2_mu_g_long(kind, error, size, speed, friction):
    """A long step stops the slide at its own end, which the derivative sees as a ripple of about a step."""
    slab = brick((size, 0.25 * size, size), name="slab", position=(0, 0.125 * size, 0), young=1e6 * size, damping=0.5)
    world = world_by(kind, slab, collider=[Plane(name="floor")])
    trial = world.rollout(60, {"slab.velocity": (speed, 0, 0), "floor.friction": friction})
    slopes = end_gradient(trial, "slab", 0)
    assert slopes["slab.velocity"][0] == pytest.approx(speed / (friction * G), rel=error)
    assert slopes["floor.friction"] == pytest.approx(-(speed**2) / (2 * friction**2 * G), rel=error)


@pytest.mark.parametrize("settle", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_hanging_bar_stretches_by_rho_g_l_squared_over_2_e(settle):
    young, density, length = 2e6, 1000.0, 0.5
    world = world_by("alpha", arm(poisson=0.0, damping=1.0), gravity=(G, 0, 0))
    trial = world.rollout(1 if settle else 60, {"arm.young": young, "arm.density": density}, settle=settle)
    slopes = end_gradient(trial, "arm", 0, world.positions("arm")[:, 0] > length - 1e-6)
    stretch = density * G * length**2 / (2 * young)
    assert slopes["arm.young"] == pytest.approx(-stretch / young, rel=0.005)
    assert slopes["arm.density"] == pytest.approx(stretch / density, rel=0.005)


@pytest.mark.slow
def test_a_cantilever_sags_by_3_rho_g_l4_over_2_e_t2():
    young, length, thickness = 2e7, 0.5, 0.025
    beam = arm(poisson=0.0).model_copy(update={"mesh": brick((length, thickness, 0.05)).mesh, "resolution": 20})
    world = world_by("alpha", beam)
    trial = world.rollout(1, {"arm.young": 10 * young}, settle=True)
    slope = end_gradient(trial, "arm", 1, world.positions("arm")[:, 0] > length - 1e-6)["arm.young"]
    assert slope == pytest.approx(1.5 * 1000.0 * G * length**4 / (thickness * 10 * young) ** 2, rel=0.02)


def test_a_force_in_flight_moves_the_end_by_the_time_that_is_left():
    world = world_by("alpha", arm(pin=[]))
    trial = world.rollout(10, {"arm.force": np.zeros((10, 3)), "arm.velocity": (1, 0, 0)})
    slopes, frame = end_gradient(trial, "arm", 2), 1.0 / world.scene.fps
    assert slopes["arm.velocity"] == pytest.approx([0, 0, 10 * frame], abs=1e-5)
    left = slopes["arm.force"][:, 2] * world.bodies["arm"].mass / frame**2
    assert left == pytest.approx(9.5 - np.arange(10), abs=0.3)  # a step feels the force of its end
