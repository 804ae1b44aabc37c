"""Air in closed cloth."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from helpers import WEIGHTLESS, brick, slow, trajectory, world_of
from sheets import cloth, grid, two_panels
from warpsim import Asset, Cable, Chamber, Fabric, InputError, Keyframe, Plane, Solver, World

STEPS = {"small": Solver(), "implicit": Solver(integrator="bdf2")}
RAMP = [[0.0, 0.0], [0.3, 1.0]]


def sphere(radius=0.2, count=500, centre=(0, 0, 0)):
    """Its faces are wound at random."""
    height, turn = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    points = np.c_[np.sqrt(1 - height**2) * np.cos(turn), height, np.sqrt(1 - height**2) * np.sin(turn)]
    return Asset.from_surface(radius * points + centre, ConvexHull(points).simplices)


def balloon(mesh=None, stretch=500.0, **chamber):
    fabric = Fabric(stretch=stretch, shear=stretch / 2)
    return cloth(mesh or sphere(), fabric=fabric, chamber=[Chamber(name="air", **chamber)])


def radius_of(points):
    return np.linalg.norm(points - points.mean(axis=-2, keepdims=True), axis=-1).mean(axis=-1)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    ("radius", "stretch", "strain"), [(0.2, 500, 0.02), slow(0.05, 100, 0.01), slow(1, 1000, 0.015)]
)
def test_a_ball_swells_by_p_r_over_2_k(device, step, radius, stretch, strain):
    pressure = 2 * stretch * strain / radius
    body = balloon(sphere(radius), stretch, value=np.multiply(RAMP, [1, pressure]).tolist())
    world = world_of(body, gravity=WEIGHTLESS, solver=STEPS[step])
    frames = trajectory(world, 40)
    assert radius_of(frames[-10:]).mean() / radius - 1 == pytest.approx(strain, rel=0.05)
    assert np.abs(frames[-1].mean(axis=0) - frames[0].mean(axis=0)).max() < 1e-3 * radius
    reading = world.actuator("air")
    assert reading.force == pytest.approx(pressure) and reading.volume == pytest.approx(
        ConvexHull(frames[-1]).volume, 1e-3
    )


@pytest.mark.parametrize("step", STEPS)
def test_a_volume_gives_the_pressure_that_goes_with_it(step):
    start = ConvexHull(sphere().points).volume
    by_scene = world_of(balloon(fill=[[0, 1.0], [0.3, 1.06]]), gravity=WEIGHTLESS, solver=STEPS[step])
    by_program = world_of(balloon(), gravity=WEIGHTLESS, solver=STEPS[step])
    by_program.actuate("air", volume=1.06 * start)
    for world in (by_scene, by_program):
        world.step(40)
        reading = world.actuator("air")
        assert reading.volume / start == pytest.approx(1.06, abs=0.002)
        assert reading.force == pytest.approx(2 * 500 * (np.cbrt(reading.volume / start) - 1) / 0.2, rel=0.07)


def test_a_sealed_cushion_carries_a_load_on_its_air():
    """Its pressure times the area that the plate presses flat is the force on that."""
    press = [Keyframe(time=0.4, translation=(0, -0.12, 0))]
    plate = Plane(name="plate", point=(0, 0.402, 0), normal=(0, -1, 0), keyframes=press, easing="smooth", friction=0)
    body = balloon(sphere(count=1500, centre=(0, 0.201, 0)), fill=1.0)
    world = world_of(body, collider=[Plane(friction=0), plate], gravity=WEIGHTLESS)
    start = world.actuator("air").volume
    world.step(40)
    air, points = world.actuator("air"), world.positions("cloth")
    assert air.volume == pytest.approx(start, rel=0.005)
    flat = ConvexHull(points[points[:, 1] > points[:, 1].max() - 5e-4][:, ::2]).volume
    assert world.contact_force("plate")[1] == pytest.approx(air.force * flat, rel=0.2)


@pytest.mark.parametrize("step", STEPS)
def test_a_bag_that_is_not_full_sinks_onto_its_air_and_is_not_thrown(step):
    body = balloon(sphere(centre=(0, 0.201, 0)), stretch=5.0, fill=0.6)
    world = world_of(body, collider=[Plane()], solver=STEPS[step])
    full = world.actuator("air").volume
    assert trajectory(world, 45, "cloth")[..., 1].max() < 0.405
    assert world.actuator("air").volume / full == pytest.approx(0.6, abs=0.03)


def test_a_neck_that_is_left_open_does_not_make_it_a_rocket():
    whole = sphere()
    faces = whole.triangles[whole.points[whole.triangles, 1].max(axis=1) < 0.19]
    world = world_of(balloon(Asset.from_surface(whole.points, faces), value=50.0), gravity=WEIGHTLESS)
    world.step(20)
    assert np.abs(world.measure().momentum).max() < 1e-4
    assert world.actuator("air").volume > ConvexHull(whole.points).volume


def test_flat_panels_are_sewn_into_a_bag_and_blown_up():
    """The paper bag problem: two squares of side a that cannot stretch hold about 0.2 a^3."""
    mesh, seam = two_panels(0.4, 20, gap=0.02)
    bag = cloth(mesh, seam=[seam], chamber=[Chamber(name="air", value=[[0, 0], [0.3, 30.0]])], fabric={"stretch": 2000})
    world = world_of(bag, gravity=WEIGHTLESS, wind={})
    assert world.actuator("air").volume < 0.06 * 0.4**3
    world.step(45)
    assert world.actuator("air").volume == pytest.approx(0.2 * 0.4**3, rel=0.1)


def test_each_world_and_each_piece_has_its_own_air():
    pair = [sphere(0.1, 300, (x, 0, 0)) for x in (-0.2, 0.2)]
    mesh = Asset.from_surface(np.r_[pair[0].points, pair[1].points], np.r_[pair[0].triangles, pair[1].triangles + 300])
    scene = world_of(balloon(mesh, point=(0.2, 0, 0)), gravity=WEIGHTLESS).scene
    world = World(scene, worlds=2)
    world.actuate("air", [100.0, 200.0])
    world.step(20)
    strains = radius_of(world.positions("cloth").reshape(2, 2, 300, 3)) / 0.1 - 1
    assert strains == pytest.approx(np.array([[0, 0.01], [0, 0.02]]), abs=0.001)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (balloon(grid()), "chamber.air: the cloth is an open sheet"),
        (balloon(point=(1, 0, 0)), "its point is in no closed piece"),
        (cloth(sphere(), chamber=[Chamber(name="a"), Chamber(name="b")]), "fills the same cloth as another"),
        (brick(chamber=[Chamber(name="air")]), "chamber.air: has no 'point'; give one"),
    ],
)
def test_what_can_hold_no_air_is_refused(body, message):
    with pytest.raises(InputError, match=message):
        world_of(body)


def test_cloth_has_no_cables():
    world = world_of(cloth(cable=[Cable(name="string", points=[(0, 0, 0), (1, 0, 0)])]))
    for use in (lambda: world.actuate("string", 1.0), lambda: world.actuator("string")):
        with pytest.raises(InputError, match="method 'cloth' has no cables"):
            use()
