"""Each kind of input, against central differences of the same run: to 0.1% without contact, and 2% with it."""

import numpy as np
import pytest
from engineering import hollow_ball

from differences import KINDS, arm, flap, gradient_errors, over, ramp, world_by
from helpers import brick
from warpsim import Attachment, Box, Cable, Material, Muscle, Pin, Plane, Region, RegionMaterial, Sphere

FREE, TOUCHING, FRAMES = 1e-3, 0.02, 12
ROUGHER = 5e-3  # for the few without contact that miss 0.1%, which docs/gradients.md lists
CABLE = Cable(name="cable", points=[(0.0, 0.03, 0.01), (0.49, 0.03, 0.01)])
HEM = Pin(name="root", box=[[-9, -9, -9], [0.051, 9, 9]])
FAR = Pin(name="far", box=[[0.349, -9, -9], [9, 9, 9]])
# Differences must be long beside the noise of the implicit solve, and short beside a change in the count of substeps.
REACH = {"alpha": 0.04, "explicit": 0.01}
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", KINDS)
def test_a_held_body_by_its_material_its_start_and_its_controls(kind, device):
    inputs = {
        "arm.young": 5e5,
        "arm.density": 1000.0,
        "arm.damping": 0.1,
        "arm.velocity": (0.0, 1.0, 1.5),
        "arm.angular_velocity": (4.0, 4.0, 0.0),
        "arm.force": ramp(FRAMES, (10.0, 20.0, 30.0)),
        "root": ramp(FRAMES, (0.02, 0.03, 0.01)),
        "root.rotation": ramp(FRAMES, (20.0, 10.0, 15.0)),
    }
    assert (
        over(gradient_errors(world_by(kind, arm()), FRAMES, inputs, reach=0.03, along={"arm.damping": 0.2}), FREE) == {}
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("cells", "model"), [(True, "corotated"), (False, "neo-hookean"), (False, "arap")])
def test_each_elements_modulus_and_a_region(kind, cells, model):
    region = Region(box=[[0.1, -1, -1], [0.27, 1, 1]], material=RegionMaterial(stiffness=3.0))
    world = world_by(kind, arm(cells, model=model, young=1e5, poisson=0.43, region=[region]), gravity=(30, -3, 0))
    moduli = 1e5 * np.exp(np.random.default_rng(2).normal(0.0, 0.3, world.bodies["arm"].elements))
    inputs = {"arm.young": moduli, "arm.region.0.stiffness": 3.0, "arm.region.0.density": 2e3}
    along = {"arm.young": moduli * (world.element_centres("arm")[:, 1] > 0.0)}
    reach = 0.1 if cells or kind == "alpha" else 0.05
    assert over(gradient_errors(world, FRAMES, inputs, reach=reach, along=along), FREE) == {}


@pytest.mark.parametrize(("kind", "poisson"), [("alpha", 0.3), ("alpha", 0.465), ("explicit", 0.3)])
@pytest.mark.parametrize("cells", [True, False])
def test_the_poisson_ratio_by_how_much_a_pulled_bar_narrows(kind, poisson, cells):
    world = world_by(kind, arm(cells, young=1e5, damping=0.5), gravity=(30, 0, 0))
    readings = {"positions": {"arm": ramp(FRAMES, world.positions("arm") * (0, 1, 1))}}
    reach, along = 0.15 if cells or kind == "alpha" else 0.075, {"arm.poisson": 0.5 - poisson}
    errors = gradient_errors(world, FRAMES, {"arm.poisson": poisson}, reach=reach, readings=readings, along=along)
    assert over(errors, FREE) == {}


@pytest.mark.parametrize("kind", KINDS)
def test_each_vertexs_start_and_force_from_the_middle_of_a_run(kind):
    world = world_by(kind, arm(cells=False, young=1e5))
    world.step(3)
    points = world.positions("arm")
    inputs = {"arm.positions": points, "arm.velocities": 3.0 * points, "arm.forces": 0.5 * points}
    bend = np.outer(points[:, 0] ** 2, (0.0, 0.5, 0.3))
    assert over(gradient_errors(world, FRAMES, inputs, along={"arm.positions": bend}), FREE) == {}


@pytest.mark.parametrize("kind", KINDS)
def test_a_body_that_tumbles_freely(kind):
    inputs = {"arm.position": (0.1, 0.2, 0.3), "arm.velocity": (1.0, 2.0, 3.0), "arm.angular_velocity": (2.0, 3.0, 6.0)}
    errors = gradient_errors(world_by(kind, arm(pin=[], young=3e4)), FRAMES, inputs)
    assert errors.pop("arm.angular_velocity") < (ROUGHER if kind == "alpha" else FREE)
    assert over(errors, FREE) == {}


@pytest.mark.parametrize(
    ("cells", "model", "coefficients"), [(True, "yeoh", (4e4, 2e4, 1e4)), (False, "ogden", (8e4, 2.5))]
)
def test_rubber(cells, model, coefficients):
    world = world_by("alpha", arm(cells, young=None, model=model, coefficients=coefficients, poisson=0.47))
    inputs = {"arm.coefficients": coefficients, "arm.density": 900.0, "arm.force": (60.0, 0.0, 0.0)}
    assert over(gradient_errors(world, FRAMES, inputs, along={"arm.coefficients": np.array(coefficients)}), FREE) == {}


def test_a_cable_and_a_muscle_and_the_cables_length(device):
    muscle = Muscle(name="muscle", box=[[0, 0, -1], [1, 1, 1]], direction=(1, 0, 0))
    world = world_by("alpha", arm(cable=[CABLE], muscle=[muscle]))
    readings = {"extents": {"cable": ramp(FRAMES, 0.5)}}
    inputs = {"arm.young": 5e5, "cable": 20.0 + ramp(FRAMES, 100.0), "muscle": 0.1 + ramp(FRAMES, 0.3)}
    assert over(gradient_errors(world, FRAMES, inputs, readings=readings), FREE) == {}


def test_a_cable_that_is_driven_by_its_length():
    inputs = {"arm.young": 5e5, "cable.length": 0.49 - 0.04 * np.linspace(0.0, 1.0, FRAMES + 1)[1:]}
    world = world_by("alpha", arm(cable=[CABLE], damping=1.0))
    assert over(gradient_errors(world, FRAMES, inputs, along={"cable.length": ramp(FRAMES, 0.05)}), FREE) == {}


@pytest.mark.parametrize("key", ["air", "air.volume"])
def test_a_chamber(key):
    world = world_by("alpha", hollow_ball(0.02, 0.03, Material(young=1e5), resolution=6), gravity=(0, 0, 0))
    volume = world.actuator("air").volume
    readings = {"extents": {"air": ramp(FRAMES, 1e-3 / volume)}}
    first, direction = (0.0, ramp(FRAMES, 1e4)) if key == "air" else (volume, ramp(FRAMES, volume))
    errors = gradient_errors(
        world, FRAMES, {key: first + direction}, reach=0.1, readings=readings, along={key: direction}
    )
    assert over(errors, FREE) == {}


@pytest.mark.parametrize("kind", KINDS)
def test_cloth_by_its_fabric(kind, device):
    inputs = {
        "flap.bend": 1e-3,
        "flap.stretch": (10.0, 8.0),
        "flap.density": 0.2,
        "flap.damping": 0.02,
        "flap.velocity": (0.0, 0.6, 0.3),
        "flap.force": ramp(FRAMES, (0.1, 0.1, 0.1)),
        "root": ramp(FRAMES, (0.02, 0.03, 0.01)),
    }
    world = world_by(kind, flap(pin=[HEM]))
    errors = gradient_errors(world, FRAMES, inputs, reach=REACH[kind], along={"flap.damping": 0.05})
    assert over(errors, ROUGHER if kind == "alpha" else FREE) == {}


@pytest.mark.parametrize("kind", KINDS)
def test_cloth_that_is_stretched_and_sheared(kind):
    world, pull = world_by(kind, flap(pin=[HEM, FAR], self_collision=False)), ramp(FRAMES, (0.015, 0.0, 0.01))
    inputs = {"flap.shear": 10.0, "flap.stretch": 50.0, "far": pull}
    errors = gradient_errors(world, FRAMES, inputs, reach=0.09, along={"far": pull})
    assert errors.pop("flap.shear") < (ROUGHER if kind == "alpha" else FREE)
    assert over(errors, FREE) == {}


@pytest.mark.parametrize("kind", KINDS)
def test_cloth_that_is_stretched_past_its_limit(kind):
    """Its 0.3 m between the pins grow by 13%, and its limit is 10%, which it meets as it would a contact."""
    world = world_by(kind, flap(pin=[HEM, FAR], self_collision=False), gravity=(0, -100, 0))
    pull = np.outer(np.linspace(0.0, 3.0, FRAMES + 1)[1:].clip(max=1.0), (0.04, 0.0, 0.01))
    inputs = {"far": pull}
    assert over(gradient_errors(world, FRAMES, inputs, reach=0.02, along=inputs), TOUCHING) == {}


@pytest.mark.parametrize("kind", KINDS)
def test_cloth_that_is_tied_to_a_moved_collider(kind, device):
    handle = Box(name="handle", center=(-0.1, 0.0, 0.2), size=(0.1, 0.1, 0.1))
    world = world_by(kind, flap(), collider=[handle], attachment=[Attachment(bodies=("flap", "handle"), box=HEM.box)])
    inputs = {
        "flap.velocity": (0.0, -1.0, 0.3),
        "flap.density": 0.2,
        "handle": ramp(FRAMES, (0.06, 0.03, 0.03)),
        "handle.rotation": ramp(FRAMES, (10.0, 5.0, 8.0)),
    }
    assert over(gradient_errors(world, FRAMES, inputs, reach=0.005), FREE if kind == "explicit" else TOUCHING) == {}


def test_two_solids_that_are_tied():
    """The ties' multipliers converge as contacts' do, and so the run itself is no smoother than with those."""
    hand = brick((0.2, 0.1, 0.1), name="hand", position=(0.6, 0, 0), young=5e5)
    world = world_by(
        "alpha", arm(), hand, attachment=[Attachment(bodies=("hand", "arm"), box=[[0.49, -1, -1], [0.51, 1, 1]])]
    )
    assert over(gradient_errors(world, 10, {"hand.velocity": (0.0, -1.0, 0.3), "hand.density": 1e3}), TOUCHING) == {}


@pytest.mark.parametrize("kind", KINDS)
def test_each_of_several_worlds(kind, device):
    inputs = {"arm.young": (2e5, 5e5, 3e5), "arm.velocity": np.eye(3), "root": ramp(FRAMES, (0.02, 0.03, 0.01))}
    assert over(gradient_errors(world_by(kind, arm(), worlds=3), FRAMES, inputs, reach=0.02), FREE) == {}


def test_an_equilibrium(device):
    world = world_by("alpha", arm(cable=[CABLE]))
    moduli = np.full(world.bodies["arm"].elements, 5e5)
    inputs = {"cable": (60.0, 150.0), "arm.young": moduli, "arm.density": 900.0, "root.rotation": (5.0, 10.0, 3.0)}
    assert over(gradient_errors(world, 2, inputs, reach=0.1, settle=True), FREE) == {}


def cube(**keys):
    return brick(**({"name": "cube", "young": 1e5, "damping": 0.3, "position": (0.0, 0.1, 0.0)} | keys))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("worlds", [None, 2])
def test_sliding(kind, worlds, device):
    world = world_by(kind, cube(), collider=[Plane(name="floor")], worlds=worlds)
    friction = (0.3, 0.15) if worlds else 0.3
    inputs = {"floor.friction": friction, "cube.velocity": (1.5, 0.0, 0.3), "cube.force": ramp(20, (10.0, 2.0, 5.0))}
    readings = {"contact_forces": {"cube": np.broadcast_to([1e-5, 0.0, 0.0], (*np.shape(friction), 20, 3))}}
    assert over(gradient_errors(world, 20, inputs, readings=readings), TOUCHING) == {}


@pytest.mark.parametrize("kind", KINDS)
def test_sticking_on_a_floor_that_moves(kind):
    world = world_by(kind, cube(), collider=[Plane(name="floor", friction=1.0)])
    inputs = {"cube.young": 1e5, "cube.force": ramp(15, (20.0, 0.0, 5.0))}
    inputs |= {"floor": ramp(15, (0.03, 0.02, 0.01)), "floor.rotation": ramp(15, (3.0, 10.0, 4.0))}
    assert over(gradient_errors(world, 15, inputs, reach=REACH[kind]), TOUCHING) == {}


@pytest.mark.parametrize("kind", KINDS)
def test_one_body_that_slides_on_another(kind):
    bodies = (
        cube(size=(0.1,) * 3, position=(0.02, 0.151, 0.01), rotation=(0, 20, 0)),
        cube(name="slab", size=(0.5, 0.1, 0.4), position=(0, 0.05, 0)),
    )
    world = world_by(kind, *bodies, collider=[Plane()])
    assert over(gradient_errors(world, 15, {"cube.velocity": (0.8, 0.0, 0.1), "cube.friction": 0.3}), TOUCHING) == {}


def test_a_bounce_on_a_corner():
    world = world_by("explicit", cube(rotation=(10, 20, 15), position=(0.0, 0.2, 0.0)), collider=[Plane(name="floor")])
    inputs = {"cube.velocity": (1.0, -0.5, 0.2), "floor.friction": 0.3, "cube.position": (0.0, 0.2, 0.0)}
    assert over(gradient_errors(world, 20, inputs, reach=0.001), TOUCHING) == {}


@pytest.mark.parametrize("kind", KINDS)
def test_cloth_that_slides_on_the_floor(kind):
    world = world_by(kind, flap(position=(0.0, 0.002, 0.0)), collider=[Plane(name="floor")])
    assert (
        over(gradient_errors(world, FRAMES, {"flap.velocity": (1.0, 0.0, 0.2), "floor.friction": 0.3}), TOUCHING) == {}
    )


def test_a_body_that_slides_over_a_ball():
    world = world_by(
        "explicit", cube(position=(0.02, 0.31, 0.01)), collider=[Sphere(name="ball", radius=0.2, center=(0, 0, 0))]
    )
    inputs = {"cube.velocity": (1.0, -0.2, 0.1), "ball.friction": 0.3}
    assert over(gradient_errors(world, 6, inputs, reach=0.003), TOUCHING) == {}
