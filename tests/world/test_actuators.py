"""Cables, chambers and muscles, against closed forms."""

import engineering
import numpy as np
import pytest

from helpers import CLAMP, WEIGHTLESS, beam, block, brick, tip_drop, trajectory, world_of
from warpsim import Cable, Chamber, InputError, Material, Muscle


def hollow_ball(inner, outer, **keys):
    return engineering.hollow_ball(inner, outer, Material(young=1e6, damping=0.7), **keys)


def test_a_thick_hollow_sphere_swells_as_lame_says():
    a, b, pressure, nu = 0.06, 0.1, 5e3, 0.3
    world = world_of(hollow_ball(a, b, chamber=[Chamber(name="air", point=(0, 0, 0))]), gravity=WEIGHTLESS)
    before = np.linalg.norm(world.positions("ball"), axis=1)
    world.actuate("air", pressure)
    world.step(20)
    gain = np.linalg.norm(world.positions("ball"), axis=1) - before
    for r in (a, b):
        exact = pressure * a**3 / (1e6 * (b**3 - a**3)) * ((1 - 2 * nu) * r + (1 + nu) * b**3 / (2 * r**2))
        assert gain[np.isclose(before, r)].mean() == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("offset", [0.04, 0.08])
def test_an_offset_cable_bends_a_beam_to_an_arc(device, offset):
    cable = Cable(name="flexor", points=[(0, offset, 0), (1, offset, 0)], value=[(0, 0), (0.2, 500.0)])
    keys = {"position": (0.5, 0, 0), "pin": [CLAMP], "young": 5e6, "damping": 0.7, "resolution": None}
    world = world_of(brick((1, 0.2, 0.2), cable=[cable], **keys), gravity=WEIGHTLESS)
    curvature = 500.0 * offset / (5e6 * 0.2**4 / 12)
    assert tip_drop(trajectory(world, 60))[-1] == pytest.approx(curvature / 2, rel=0.05)


def test_a_muscle_shortens_its_fibres_by_its_stress_over_the_modulus():
    body = brick(muscle=[Muscle(name="curl", direction=(0, 0, 1), contraction=0.1)], damping=0.7)
    world = world_of(body, gravity=WEIGHTLESS)
    world.actuate("curl", 0.2)
    world.step(20)
    assert np.ptp(world.positions("block"), axis=0) / 0.2 - 1 == pytest.approx([0.006, 0.006, -0.02], rel=0.04)


@pytest.mark.parametrize(
    "body",
    [
        beam(pin=[], cable=[Cable(name="it", points=[(0.1, 0.07, 0), (0.5, 0, 0.07), (0.8, -0.05, 0)], value=5e3)]),
        beam(pin=[], muscle=[Muscle(name="it", box=[[0, 0, -1], [0.6, 1, 1]], direction=(1, 0, 0.4), value=0.3)]),
        hollow_ball(0.06, 0.1, resolution=7, chamber=[Chamber(name="it", point=(0.01, 0, 0), value=1e5)]),
    ],
    ids=["cable", "muscle", "chamber"],
)
def test_an_actuator_gives_a_free_body_no_momentum(body):
    world = world_of(body, gravity=WEIGHTLESS)
    points = trajectory(world, 20)
    mass, after = world.bodies[body.name].mass, world.measure()
    scale = mass * 60 * np.abs(np.diff(points, axis=0)).max()
    assert scale > 0.05 * mass
    assert np.abs(after.momentum).max() < 1e-4 * scale and np.abs(after.angular_momentum).max() < 1e-4 * scale


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cable": [Cable(name="it", points=[(0, 0, 0), (1, 0, 0)])]}, "points.1. is outside"),
        ({"chamber": [Chamber(name="it", point=(0, 0, 0))]}, "no closed cavity"),
        ({"muscle": [Muscle(name="it", box=[[5, 5, 5], [6, 6, 6]], direction=(1, 0, 0))]}, "selects no flesh"),
    ],
)
def test_an_actuator_that_is_not_in_the_flesh_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        world_of(block(**keys))
