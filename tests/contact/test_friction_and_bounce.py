"""School physics at the default settings, over methods, stiffness, size and friction."""

import numpy as np
import pytest

from cases import G, bounce_height, marble, path, paver, pushed_slide, roll, slope_slide
from helpers import slow, trajectory, world_of
from warpsim import Body, Material, Plane, Scatter

each_method = pytest.mark.parametrize("method", ["projective", "modal", "particles"])
each_block = pytest.mark.parametrize(
    ("young", "side", "friction"),
    [(1e7, 0.2, 0.3), slow(1e5, 0.1, 0.2), slow(1e6, 0.04, 0.5), slow(1e8, 1.5, 0.1), slow(1e9, 0.3, 0.55)],
)


@each_method
@each_block
def test_a_pushed_block_stops_where_coulomb_says(device, method, young, side, friction):
    assert pushed_slide(method, young, side, friction) == pytest.approx(1.5**2 / (2 * friction * G), rel=0.02)


@each_method
@each_block
def test_a_block_slides_down_a_slope(device, method, young, side, friction):
    slope = np.radians(38.0)
    slid = slope_slide(method, young, side, friction)
    assert slid == pytest.approx(G * (np.sin(slope) - friction * np.cos(slope)) / 2, rel=0.02)


@each_method
@each_block
def test_a_block_sticks_for_ten_seconds(device, method, young, side, friction):
    slid = path(10.0, paver(method, young, side), friction, 0.85 * np.degrees(np.arctan(friction)))
    assert np.abs(slid[:, 0]).max() < 1e-3 + 2e4 * side**2 / young  # which is how far it shears


@each_method
@pytest.mark.parametrize(
    ("young", "radius", "height", "restitution"),
    [
        (1e8, 0.05, 0.5, 0.8),
        (1e7, 0.05, 0.37, 0.6),
        slow(1e8, 0.05, 0.513, 0.8),
        slow(1e7, 0.05, 0.25, 0.3),
        slow(1e7, 0.03, 0.25, 0.5),
        slow(1e9, 0.2, 3.0, 0.9),
    ],
)
def test_a_hard_ball_rises_to_the_square_of_its_restitution(device, method, young, radius, height, restitution):
    risen = bounce_height(method, young, radius, height, restitution)
    assert risen == pytest.approx(restitution**2 * height, rel=0.05)


@pytest.mark.parametrize("height", [2.0, 2.02, 2.04])
def test_a_fast_body_does_not_slow_before_it_touches(device, height):
    world = world_of(paver("projective", 1e7, 0.1, position=(0, height, 0)), collider=[Plane()], fps=120)
    lowest = trajectory(world, 80)[:, :, 1].min(axis=1)
    free = height - 0.5 * G * (np.arange(81) / 120) ** 2
    assert lowest[free > 1e-3] == pytest.approx(free[free > 1e-3], abs=1e-4)
    assert -1e-4 < lowest[np.argmax(free < 0)] < 5e-4  # the promised overlap, and hovering


@each_method
@pytest.mark.parametrize(("young", "radius"), [(1e6, 0.1), slow(1e5, 0.03), slow(1e9, 0.05), slow(1e7, 0.4)])
def test_a_ball_on_a_level_floor_stays(device, method, young, radius, request):
    if (method, young) == ("particles", 1e5):
        reason = "it turns by a third of a radian to a softer side, as it does in converged implicit steps"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert np.linalg.norm(path(3.0, marble(method, young, radius))[-1, ::2]) < 0.05 * radius


@pytest.mark.parametrize(("young", "radius"), [(1e5, 0.03), slow(3e5, 0.05)])
def test_a_soft_ball_of_particles_does_not_drive_itself(device, young, radius):
    middles = path(3.0, marble("particles", young, radius))
    assert np.linalg.norm(middles[-1] - middles[-61]) < 0.05 * radius


@each_method
@pytest.mark.parametrize(("young", "radius", "slope"), [(1e7, 0.1, 15.0), slow(1e6, 0.05, 25.0), slow(1e9, 0.3, 8.0)])
def test_a_ball_rolls_down_a_slope(device, method, young, radius, slope):
    assert roll(method, young, radius, slope) == pytest.approx(5 / 14 * G * np.sin(np.radians(slope)), rel=0.07)


def test_friction_settles_on_corners_that_only_graze_the_floor():
    scatter, soft = Scatter(box=[[-9, 0.15, -9], [9, 0.4, 9]]), Material(young=2e5, poisson=0.3)
    blocks = Body(mesh="builtin:cube", scale=0.15, count=100, scatter=scatter, material=soft, velocity=(1, 0, 0))
    world = world_of(blocks, collider=[Plane()])
    for _ in range(45):
        world.step()
        assert world.measure().iterations < 150
