"""A pin's reaction with every method that has one, against statics and Newton's law."""

import numpy as np
import pytest

from helpers import WEIGHTLESS, beam, block, slow, world_of
from warpsim import Asset, Body, Bone, Fabric, InputError, Keyframe, Pin, Scene, SkeletonJoint, Solver, Wind, World

G = 9.81
BASE = Pin(name="base", box=[[-1, -1, -1], [1e-6, 1, 1]])
END = Pin(name="end", box=[[0.999, -1, -1], [2, 1, 1]])
each_solid = pytest.mark.parametrize("method", ["particles", "modal", "substructure", slow("projective")])
each_step = pytest.mark.parametrize("integrator", ["explicit", "bdf2"])


def held_beam(method, **keys):
    """Of 40 kg."""
    return beam(**({"pin": [BASE], "young": 5e7, "damping": 0.7, "method": method} | keys))


@each_solid
@pytest.mark.parametrize("young", [5e7, slow(5e8)])
def test_a_clamp_bears_the_weight_a_load_and_their_moments(device, method, young):
    world = world_of(held_beam(method, young=young))
    tip = np.flatnonzero(world.positions("beam")[:, 0] > 0.999)
    for _ in range(45):
        world.apply_force("beam", (0, 0, 100), vertices=tip)
        world.step()
    rounding = 4e-7 * young * 0.04 * (method == "projective")  # of float32, as a strain, times modulus and area
    expected = np.array([[0, -40 * G, 100], [0, -100, -20 * G]])
    assert world.reaction("base") == pytest.approx(expected, abs=5.0 + rounding)


@each_solid
def test_two_pins_share_a_beam_and_the_block_that_lies_on_it(method):
    load = block(name="load", position=(0.5, 0.2, 0), method="modal", damping=0.7)
    world = world_of(held_beam(method, pin=[BASE, END]), load)
    world.step(60)
    (left, left_torque), (right, right_torque) = world.reaction("base"), world.reaction("end")
    assert left + right == pytest.approx([0, -48 * G, 0], abs=0.01 * 48 * G)
    assert left[1] / (left + right)[1] == pytest.approx(0.5, abs=0.1 if method == "modal" else 0.03)
    assert left_torque + right_torque + np.cross([1, 0, 0], right) == pytest.approx([0, 0, -24 * G], abs=0.02 * 24 * G)


@each_solid
def test_a_pin_that_accelerates_a_body_bears_its_inertia_about_the_moved_pivot(method):
    """A smooth move of 8 m in 4 s accelerates by 3 (1 - t / 2) m/s^2."""
    base = BASE.model_copy(update={"keyframes": (Keyframe(time=4.0, translation=(0, 0, 8)),), "easing": "smooth"})
    world = world_of(held_beam(method, pin=[base]), gravity=WEIGHTLESS)
    world.step(30)
    assert world.reaction("base") == pytest.approx(2.25 * np.array([[0, 0, -40], [0, 20, 0]]), abs=3.0)


@pytest.mark.parametrize("method", ["particles", "modal", "substructure"])
def test_a_clamp_bears_the_wind_also_when_settled_or_restored(method):
    world = world_of(held_beam(method), gravity=WEIGHTLESS, wind=Wind(velocity=(0, 0, 20), gusts=0.0))
    world.step(45)
    force, torque = blown = world.reaction("base")
    settings = world.scene.wind
    assert force[2] == pytest.approx(
        0.5 * settings.density * settings.drag * 0.2 * 20**2, rel=0.2 if method == "particles" else 0.01
    )
    assert torque[1] == pytest.approx(-0.5 * force[2], rel=0.03)
    saved = world.snapshot()
    world.reset()
    world.settle()
    assert world.reaction("base") == pytest.approx(blown, abs=0.02 * force[2])
    world.reset()
    world.restore(saved)
    assert world.reaction("base") == pytest.approx(blown, abs=1e-9)


def test_a_pin_that_holds_a_direction_of_a_rope_bears_a_couple():
    root = Pin(name="root", point=(0, 0, 0), directions=[(1, 0, 0), (0, 1, 0)])
    material = {"young": 1e9, "damping": 0.7}
    world = world_of(Body(name="rope", curve=[(0, 0, 0), (0.3, 0, 0)], thickness=0.02, material=material, pin=[root]))
    world.step(60)
    weight = G * world.bodies["rope"].mass
    force, torque = world.reaction("root")
    assert force == pytest.approx([0, -weight, 0], abs=0.02 * weight)
    assert torque == pytest.approx([0, 0, -0.15 * weight], abs=0.005 * weight)


def curtain(*pins, side=11):
    """A square metre that hangs in the XY plane from y = 0."""
    x, y = np.meshgrid(np.linspace(0, 1, side), np.linspace(0, -1, side))
    first = (np.arange(side - 1) + side * np.arange(side - 1)[:, None]).ravel()
    quads = np.c_[first, first + side, first + side + 1, first + 1]
    mesh = Asset.from_surface(np.c_[x.ravel(), y.ravel(), 0 * x.ravel()], quads)
    return Body(name="sheet", mesh=mesh, fabric=Fabric(density=0.3, stretch=500.0), resolution=side - 1, pin=pins)


RAIL = Pin(name="rail", box=[[-1, -1e-3, -1], [2, 1, 1]], pivot=(0, 0, 0))


@each_step
def test_a_rail_bears_a_curtain(device, integrator):
    world = world_of(curtain(RAIL), solver=Solver(integrator=integrator))
    world.step(120)
    assert world.reaction("rail") == pytest.approx(0.3 * G * np.array([[0, -1, 0], [0, 0, -0.5]]), abs=0.006 * G)


@each_step
def test_a_stretched_sheet_pulls_on_both_of_its_pins(integrator):
    hem = Pin(name="hem", box=[[-1, -2, -1], [2, -0.999, 1]], keyframes=[Keyframe(time=0.2, translation=(0, -0.02, 0))])
    world = world_of(curtain(RAIL, hem), gravity=WEIGHTLESS, solver=Solver(integrator=integrator))
    world.step(45)
    assert world.reaction("hem")[0] == pytest.approx([0, 10, 0], abs=0.2)
    assert world.reaction("rail")[0] == pytest.approx([0, -10, 0], abs=0.2)


@pytest.mark.parametrize("method", ["particles", "modal", "substructure", "explicit", "bdf2"])
def test_reading_leaves_the_motion_as_it_is(method):
    is_cloth = method in ("explicit", "bdf2")
    body = curtain(RAIL.model_copy(update={"name": "base"})) if is_cloth else held_beam(method, young=1e6)
    keys = {"solver": Solver(integrator=method)} if is_cloth else {}
    read, unread = (world_of(body, gravity=(0, -5, 5), wind=Wind(velocity=(0, 0, 3)), **keys) for _ in range(2))
    for _ in range(6):
        read.reaction("base")
        read.step()
    unread.step(6)
    assert np.array_equal(read.positions(body.name), unread.positions(body.name))


@pytest.mark.parametrize("method", ["particles", "modal"])
def test_each_world_has_its_own_reaction(method):
    world = World(Scene(body=[held_beam(method, pin=[END, BASE])], gravity=WEIGHTLESS), worlds=2)
    world.move("end", translation=[(1e-3, 0, 0), (2e-3, 0, 0)])
    world.step(30)
    end, base = world.reaction("end")[:, 0, 0], world.reaction("base")[:, 0, 0]
    assert end[0] < -1000 and end[1] == pytest.approx(2 * end[0], rel=0.02)
    assert base == pytest.approx(-end, rel=0.02)


@pytest.mark.parametrize("keys", [{"pin": [BASE, END]}, {"bone": [Bone(name="b", kinematic=True)]}])
def test_the_share_of_one_of_two_held_bones_is_refused(keys):
    skeleton = [SkeletonJoint(name="a", point=(0, 0, 0)), SkeletonJoint(name="b", parent="a", point=(0.5, 0, 0))]
    skeleton.append(SkeletonJoint(name="tip", parent="b", point=(1, 0, 0)))
    world = world_of(held_beam("modal", skeleton=skeleton, **keys))
    with pytest.raises(InputError, match=r"share of the load is not known.*projective"):
        world.reaction("base")
