"""Ordinary scenes with no solver key, against school physics, over sizes, stiffnesses and frame rates."""

import numpy as np
import pytest

from cases import clamp, pressed_rubber, silicone_beam, slab, strip_sag, turns_a_second
from helpers import WEIGHTLESS, boxes, slow, trajectory, world_of
from warpsim import Body, Material, Plane

METHODS = ["projective", "modal", "substructure", "particles"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("size", "young", "turns", "fps"),
    [(0.2, 1e7, 5.0, 60), slow(0.01, 1e5, 3.0, 24), slow(0.01, 1e9, 7.0, 120), slow(10.0, 1e9, 0.5, 30)],
)
def test_a_free_block_keeps_its_spin(method, size, young, turns, fps):
    assert turns_a_second(method, size, young, turns, fps) == pytest.approx([0, turns, 0], abs=0.01 * turns)


@pytest.mark.parametrize("method", METHODS)
def test_a_tumbling_block_keeps_its_angular_momentum(method):
    keys = {"angular_velocity": (3, 1, 12), "material": Material(young=1e6), "method": method}
    world = world_of(Body(mesh=boxes([[0, 0, 0], [0.3, 0.1, 0.2]]), **keys), gravity=WEIGHTLESS)
    start = world.measure().angular_momentum
    world.step(90)
    assert world.measure().angular_momentum == pytest.approx(start, abs=1e-3 * np.linalg.norm(start))


@pytest.mark.parametrize(
    ("size", "young", "share", "poisson", "fps"),
    [(0.2, 1e5, 0.4, 0.49, 30), slow(0.01, 1e4, 0.3, 0.499, 24), slow(10.0, 1e8, 0.5, 0.48, 60)],
)
def test_rubber_between_slippery_plates_keeps_its_volume(size, young, share, poisson, fps):
    height, volume = pressed_rubber(size, young, share, poisson, fps)
    assert height == pytest.approx(1 - share, rel=0.03)
    assert volume == pytest.approx((1 - share) ** (1 - 2 * poisson), rel=0.02)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("length", "slenderness", "fps"), [(0.3, 50, 60), slow(0.01, 30, 24), slow(10.0, 40, 30), slow(1.0, 100, 120)]
)
def test_a_thin_strip_sags_as_a_beam_does(method, length, slenderness, fps):
    assert strip_sag(method, length, slenderness, fps) == pytest.approx(1, rel=0.15 if method == "particles" else 0.03)


def test_a_lattice_favours_no_diagonal():
    """Mirrored cells of tetrahedra twist a strip one cell wide."""
    mesh = slab([-0.05, 0, 0], [0.5, 0.02, 0.05])
    body = Body(mesh=mesh, pin=clamp(1.0), resolution=11, material=Material(young=1e8, damping=0.7))
    frames = trajectory(world_of(body), 40)
    moves = (frames[-1] - frames[0])[frames[0, :, 0] > 0.499]
    assert max(np.ptp(moves[:, 1]), np.abs(moves[:, 2]).max()) < 3e-3 * -moves[:, 1].mean()


@pytest.mark.parametrize("method", ["projective", "modal"])
@pytest.mark.parametrize(("scale", "fps"), [(1.0, 100), slow(0.1, 600), slow(100.0, 24)])
def test_a_silicone_beam_sags_and_rings_as_measured(method, scale, fps):
    frequency, sag = silicone_beam(method, scale, fps)
    assert frequency == pytest.approx(7.72, rel=0.07)
    assert sag == pytest.approx(6.5e-3, rel=0.1)


@pytest.mark.parametrize("method", ["projective", "particles"])
@pytest.mark.parametrize(
    ("size", "young", "density"), [((0.3, 0.003, 0.03), 2e9, 1000.0), slow((0.3, 0.002, 0.2), 2e11, 7800.0)]
)
@pytest.mark.parametrize("tilt", [20, slow(25)])
def test_a_thin_stiff_plate_tumbles_and_lands_without_gaining_energy(method, size, young, density, tilt):
    motion = {"position": (0, 0.3, 0), "rotation": (tilt, 0, 10), "angular_velocity": (5, 10, 3)}
    plate = Body(
        mesh=boxes([[0, 0, 0], size]), method=method, material=Material(young=young, density=density), **motion
    )
    world = world_of(plate, collider=[Plane()])
    start = world.measure().energy
    for _ in range(15):
        world.step(3)
        assert world.measure().energy < 1.01 * start
    assert world.measure().energy < 0.1 * start


@pytest.mark.parametrize("method", ["projective", "particles"])
def test_a_fast_wobbling_spin_keeps_its_energy_nearly(method):
    """At a third of a radian a step the wobble still grows a little."""
    keys = {"angular_velocity": (3, 40, 2), "material": Material(young=1e8), "method": method, "resolution": 5}
    world = world_of(Body(mesh=boxes([[0, 0, 0], [0.1, 0.04, 0.08]]), **keys), gravity=WEIGHTLESS)
    start = world.measure().energy
    world.step(240)
    assert world.measure().energy == pytest.approx(start, rel=0.015)
