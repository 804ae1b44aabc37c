"""Reactions, actuators' forces, stress and strain: as the world reads them, and their gradients beside differences."""

import weakref

import numpy as np
import pytest
from engineering import hollow_ball

from differences import KINDS, arm, flap, gradient_errors, over, ramp, slope_between_jumps, world_by
from helpers import brick
from warpsim import Attachment, Box, Cable, InputError, Material, Muscle, Pin, Region, RegionMaterial

FRAMES, TOUCHING = 8, 0.02
# A force is a stiffness times a rounded position, so its differences are rougher than those of the motion.
BOUND = {"alpha": 5e-3, "explicit": 0.02}
DIFFERENCES = {"alpha": {"reach": 0.08}, "explicit": {"reach": 0.02, "slope": slope_between_jumps}}
CABLE = Cable(name="cable", points=[(0.0, 0.03, 0.01), (0.49, 0.03, 0.01)])
END = Pin(name="end", box=[[0.4999, -9, -9], [9, 9, 9]])
HEM = Pin(name="root", box=[[-9, -9, -9], [0.051, 9, 9]])


def weighted(what, key, shape, frames=FRAMES, worlds=()):
    """Random cotangents of one reading, which are smooth in time."""

    def of_seed(seed):
        weights = ramp(frames, np.random.default_rng(seed).normal(size=(*worlds, *shape)))
        return {what: {key: np.moveaxis(weights, 0, len(worlds))}}

    return of_seed


def reaction(name, **keys):
    return weighted("reactions", name, (2, 3), **keys)


@pytest.mark.parametrize("kind", [pytest.param("alpha"), pytest.param("explicit", marks=pytest.mark.slow)])
def test_they_are_what_the_world_would_read(kind):
    """The first rollout steps again for its reaction, after a second took the replica. The third reads on its way."""
    world = world_by(kind, arm())
    inputs = {"arm.young": 3e5, "arm.force": (5.0, 0.0, 3.0), "root.rotation": ramp(5, (20.0, 10.0, 15.0))}
    first, _ = world.rollout(5, inputs), world.rollout(5, {"arm.young": 1e6})
    found = first.reaction("root"), first.stress("arm"), first.stress("arm", tensor=True), first.strain("arm")
    assert np.array_equal(world.rollout(5, inputs).reaction("root"), found[0])
    world.set_material("arm", Material(young=3e5, damping=0.1))
    for frame in range(5):
        world.apply_force("arm", inputs["arm.force"])
        world.move("root", (0.0, 0.0, 0.0), inputs["root.rotation"][frame])
        world.step()
        wanted = world.reaction("root"), world.stress("arm"), world.stress("arm", tensor=True), world.strain("arm")
        for values, then in zip(found, wanted, strict=True):
            assert values[frame] == pytest.approx(then, abs=0.01 * np.abs(then).max())


def test_what_names_no_such_reading_is_refused():
    trial = world_by("alpha", arm()).rollout(2)
    with pytest.raises(InputError, match="no pin, joint, attachment or seam 'roof'"):
        trial.reaction("roof")
    with pytest.raises(InputError, match="no cable or chamber 'root'"):
        trial.gradient(actuator_forces={"root": np.ones(2)})
    with pytest.raises(InputError, match=r"reactions\['root'\]: has shape \(2, 3\); give it \(2, 2, 3\)"):
        trial.gradient(reactions={"root": np.ones((2, 3))})
    assert trial.reaction("root").shape == (2, 2, 3)


def test_a_rollout_is_freed_as_soon_as_it_is_dropped():
    trial = world_by("alpha", arm()).rollout(2)
    trial.gradient(reactions={"root": np.ones((2, 2, 3))})
    run = weakref.ref(trial._run)
    del trial
    assert run() is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_methods_reaction_in_a_world_of_two(kind):
    world = world_by(kind, arm(), flap(position=(0.0, 0.0, 1.0), pin=[HEM]))
    of_arm = gradient_errors(world, FRAMES, {"arm.velocity": (0.0, 1.0, 1.5)}, 0.08, only=reaction("arm.root"))
    of_flap = gradient_errors(world, FRAMES, {"flap.density": 0.2}, only=reaction("flap.root"), **DIFFERENCES[kind])
    assert over(of_arm | of_flap, BOUND[kind]) == {}


@pytest.mark.slow
def test_cloth_has_no_stress():
    with pytest.raises(InputError, match="flap"):
        world_by("explicit", flap()).rollout(1).stress("flap")


@pytest.mark.slow
def test_a_load_cell_and_a_strain_gauge_on_a_pulled_bar_by_their_closed_forms():
    """With no Poisson effect, force = E A u / L, stress = E u / L and strain = log(1 + u / L)."""
    world = world_by("alpha", arm(pin=[arm().pin[0], END], poisson=0.0), gravity=(0, 0, 0))
    trial = world.rollout(1, {"arm.young": 2e5, "end": (0.002, 0.0, 0.0)}, settle=True)
    vertices = len(world.positions("arm"))
    along = np.broadcast_to(np.diag([1.0, 0.0, 0.0]) / vertices, (1, vertices, 3, 3))
    pull = trial.gradient(reactions={"root": [[(1.0, 0.0, 0.0), (0.0, 0.0, 0.0)]]})
    stress, strain = trial.gradient(stress_tensors={"arm": along}), trial.gradient(strains={"arm": along})
    assert (pull["arm.young"], pull["end"][0]) == pytest.approx((0.01 * 0.004, 2e5 * 0.01 / 0.5), rel=0.01)
    assert (stress["arm.young"], stress["end"][0]) == pytest.approx((0.004, 2e5 / 0.5), rel=0.01)
    assert (2e5 * strain["arm.young"], strain["end"][0]) == pytest.approx((0.0, 1.0 / 0.502), rel=0.01, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "cells"), [("alpha", True), ("alpha", False), ("explicit", True)])
def test_a_pins_reaction(kind, cells, device):
    """The world is prepared for a stiffer body, so that the count of small steps stays the same."""
    inputs = {
        "arm.young": 1e5,
        "arm.velocity": (0.0, 1.0, 1.5),
        "arm.force": ramp(FRAMES, (10.0, 20.0, 30.0)),
        "root": ramp(FRAMES, (0.02, 0.03, 0.01)),
        "root.rotation": ramp(FRAMES, (20.0, 10.0, 15.0)),
    }
    inputs |= {"arm.density": 1000.0, "arm.damping": 0.1} if kind == "alpha" and not cells else {}
    world, along = world_by(kind, arm(cells)), {"root.rotation": inputs["root.rotation"]}
    assert over(gradient_errors(world, FRAMES, inputs, 0.08, along=along, only=reaction("root")), BOUND[kind]) == {}


@pytest.mark.slow
def test_a_tensile_test_of_rubber_in_several_worlds():
    coefficients = (4e4, 2e4, 1e4)
    bar = arm(pin=[arm().pin[0], END], young=None, model="yeoh", coefficients=coefficients, poisson=0.47)
    inputs = {"arm.coefficients": coefficients, "end": np.multiply.outer((1.0, 2.0), [(0.05, 0, 0), (0.1, 0.01, 0)])}
    only, along = reaction("end", frames=2, worlds=(2,)), {"arm.coefficients": np.array(coefficients)}
    errors = gradient_errors(world_by("alpha", bar, worlds=2), 2, inputs, along=along, settle=True, only=only)
    assert over(errors, 1e-3) == {}


@pytest.mark.slow
def test_a_pin_that_bears_a_cable_and_a_muscle():
    """Their pull on the held nodes all but cancels that of the flesh, which leaves a weak effect."""
    muscle = Muscle(name="muscle", box=[[0, 0, -1], [1, 1, 1]], direction=(1, 0, 0))
    inputs = {"arm.young": 5e5, "cable": 20.0 + ramp(FRAMES, 100.0), "muscle": 0.1 + ramp(FRAMES, 0.3)}
    world = world_by("alpha", arm(cable=[CABLE], muscle=[muscle]))
    assert over(gradient_errors(world, FRAMES, inputs, reach=0.1, only=reaction("root")), 0.02) == {}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_reaction_of_cloth(kind):
    inputs = {"flap.bend": 1e-3, "flap.stretch": (50.0, 30.0), "flap.density": 0.2, "flap.damping": 0.1}
    inputs["root"] = ramp(FRAMES, (-0.02, 0.03, 0.01))
    world, along = world_by(kind, flap(pin=[HEM])), {"flap.damping": 0.5}
    errors = gradient_errors(world, FRAMES, inputs, along=along, only=reaction("root"), **DIFFERENCES[kind])
    assert over(errors, BOUND[kind]) == {}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_pin_whose_nodes_are_pressed_on(kind):
    """The cube lies where all of the pad is held, so its load reaches the pin through contact alone."""
    pad = brick(
        (0.5, 0.04, 0.4),
        name="pad",
        young=1e5,
        resolution=6,
        pin=[Pin(name="base", box=[[-1, -1, -1], [0.12, 1, 1]])],
    )
    cube = brick((0.1,) * 3, name="cube", young=1e5, damping=0.3, position=(0.02, 0.071, 0.01), rotation=(0, 20, 0))
    trial = world_by(kind, pad, cube).rollout(40, {"cube.force": (1.0, -10.0, 0.5), "cube.density": 1e3})
    of_reactions = np.zeros((40, 2, 3))
    of_reactions[-10:, 0] = np.array((0.5, 1.0, -0.3)) / 10
    slopes = trial.gradient(reactions={"base": of_reactions})
    assert slopes["cube.force"] == pytest.approx((0.5, 1.0, -0.3), abs=TOUCHING)
    assert slopes["cube.density"] == pytest.approx(-9.81 * 0.1**3, rel=TOUCHING)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_an_attachments_reaction(kind, device):
    handle = Box(name="handle", center=(-0.1, 0.0, 0.2), size=(0.1, 0.1, 0.1))
    grip = Attachment(name="grip", bodies=("flap", "handle"), box=HEM.box)
    world = world_by(kind, flap(), collider=[handle], attachment=[grip])
    inputs = {"flap.density": 0.2, "handle": ramp(FRAMES, (-0.06, 0.03, 0.03))}
    inputs["handle.rotation"] = ramp(FRAMES, (10.0, 5.0, 8.0))
    errors = gradient_errors(world, FRAMES, inputs, along=inputs, only=reaction("grip"), **DIFFERENCES[kind])
    assert over(errors, 0.03 if kind == "alpha" else TOUCHING) == {}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_pin_whose_nodes_are_tied_to(kind):
    lower = flap(name="lower", position=(-0.36, -0.002, 0.0))
    seam = Attachment(bodies=("lower", "flap"), box=[[-0.011, -1, -1], [0.06, 1, 1]])
    world = world_by(kind, flap(pin=[HEM]), lower, attachment=[seam])
    assert over(gradient_errors(world, FRAMES, {"lower.density": 0.2}, 0.2, only=reaction("root")), TOUCHING) == {}


@pytest.mark.slow
def test_the_tension_of_a_cable_that_is_driven_by_its_length(device):
    inputs = {"arm.young": 5e5, "cable.length": 0.49 - 0.04 * np.linspace(0.0, 1.0, FRAMES + 1)[1:]}
    world, only = world_by("alpha", arm(cable=[CABLE], damping=1.0)), weighted("actuator_forces", "cable", ())
    assert (
        over(
            gradient_errors(world, FRAMES, inputs, along={"cable.length": ramp(FRAMES, 0.05)}, only=only),
            BOUND["alpha"],
        )
        == {}
    )


@pytest.mark.slow
def test_the_pressure_of_a_chamber_that_is_driven_by_its_volume():
    ball = hollow_ball(0.02, 0.03, Material(young=1e5), resolution=6)
    world = world_by("alpha", ball, gravity=(0, 0, 0))
    volume = world.actuator("air").volume
    inputs = {f"{next(iter(world.bodies))}.young": 1e5, "air.volume": volume + ramp(FRAMES, volume)}
    only, along = weighted("actuator_forces", "air", ()), {"air.volume": ramp(FRAMES, volume)}
    assert over(gradient_errors(world, FRAMES, inputs, reach=0.1, along=along, only=only), BOUND["alpha"]) == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("what", "shape", "kind", "cells"),
    [
        ("stresses", (), "alpha", True),
        ("stress_tensors", (3, 3), "alpha", False),
        ("stress_tensors", (3, 3), "explicit", True),
        ("strains", (3, 3), "alpha", True),
    ],
)
def test_stress_and_strain(what, shape, kind, cells):
    """At this Poisson ratio tetrahedra share their volume in patches."""
    region = Region(box=[[0.1, -1, -1], [0.27, 1, 1]], material=RegionMaterial(stiffness=3.0))
    world = world_by(kind, arm(cells, young=1e5, poisson=0.43, region=[region]), gravity=(30, -3, 0))
    moduli = 1e5 * np.exp(np.random.default_rng(2).normal(0.0, 0.3, world.bodies["arm"].elements))
    inputs = {"arm.young": moduli, "root.rotation": ramp(FRAMES, (20.0, 10.0, 15.0))}
    inputs |= {"arm.region.0.stiffness": 3.0} if kind == "alpha" else {}
    along = {"arm.young": moduli * (world.element_centres("arm")[:, 1] > 0.0)}
    only = weighted(what, "arm", (len(world.positions("arm")), *shape))
    assert over(gradient_errors(world, FRAMES, inputs, along=along, only=only, **DIFFERENCES[kind]), BOUND[kind]) == {}


@pytest.mark.slow
def test_the_stress_of_rubber_by_its_law():
    world = world_by("alpha", arm(False, young=None, model="ogden", coefficients=(8e4, 2.5), poisson=0.47))
    inputs = {"arm.coefficients": (8e4, 2.5), "arm.poisson": 0.47, "arm.force": (300.0, 0.0, 0.0)}
    along = {"arm.coefficients": np.array((8e4, 2.5)), "arm.poisson": 0.09}
    only = weighted("stress_tensors", "arm", (len(world.positions("arm")), 3, 3))
    assert over(gradient_errors(world, FRAMES, inputs, along=along, only=only), 1e-3) == {}
