"""Rods, ties, actuators and readings against closed forms, over size and stiffness."""

import engineering
import numpy as np
import pytest
from engineering import ROOT, bar, beyond

from cases import G, slab
from helpers import IMPLICIT, WEIGHTLESS, beam, block, slow, trajectory, world_of
from warpsim import Attachment, Body, Cable, Domain, InputError, Material, Pin, Scene, Solver, Sphere, World


def assert_near(case, share):
    found, right = case
    assert found == pytest.approx(right, rel=share)


@pytest.mark.parametrize("clamp", ["point", "box"])
@pytest.mark.parametrize("rod", [(0.3, 0.006, 2e9), (0.05, 0.001, 2e10), (0.1, 0.004, 1e8), (1.0, 0.01, 2e11)])
def test_a_stiff_rod_sags_as_a_beam(clamp, rod):
    assert_near(engineering.rod_sag(*rod, clamp), 0.015)


@pytest.mark.parametrize(
    "weld",
    [(0.2, 0.02, 2e8, 0.4, 16), slow((0.2, 0.02, 2e7)), slow((0.2, 0.01, 2e9, 0.15)), slow((1.0, 0.05, 2e10, 0.6))],
)
def test_two_tied_pieces_sag_as_one(weld):
    assert_near(engineering.weld_sag(*weld), 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("ruler", [(2e9, 0.003, 0.02), (2e10, 0.006, 0.1), (5e7, 0.02, 0.1)])
def test_a_slender_body_sags_in_full_under_what_lies_on_it(ruler):
    assert_near(engineering.loaded_ruler_sag(*ruler), 0.02)


@pytest.mark.parametrize(
    ("size", "keys"),
    [((0.2, 0.02, 1e8), {"resolution": 10}), slow((0.2, 0.02, 1e7), {}), slow((2.0, 0.1, 2e10), {"resolution": 40})],
)
def test_the_stress_is_that_of_the_surface(size, keys):
    assert_near(engineering.fibre_stress(*size, **keys), 0.03)


@pytest.mark.parametrize(
    ("young", "keys"),
    [(1e6, {"method": "modal"}), (1e8, {"domains": 2}), slow(2e10, {"modes": 24}), slow(2e10, {"domains": 1})],
    ids=str,
)
def test_so_it_is_in_a_reduced_body(young, keys):
    """The first sags by a third of its length, which its linear modes show as a stretch that bears no stress."""
    assert_near(engineering.fibre_stress(0.2, 0.02, young, resolution=20, **keys), 0.03)


@pytest.mark.parametrize("keys", [{"method": "modal"}, {"domains": 1}], ids=str)
def test_a_reduced_body_has_the_stress_of_its_weight_however_it_is_turned_or_tuned(keys):
    world = world_of(bar(0.2, 0.02, material=Material(frequency=40.0, poisson=0.3), resolution=20, **keys))
    rest, along = world.positions("bar"), np.array([1.0, 0.0, -np.sqrt(3)]) / 2
    here, young = np.linalg.norm(rest - (0.05, 0.02, 0.01), axis=1).argmin(), world.bodies["bar"].young
    if "domains" in keys:
        young *= (60.0 / world.bodies["bar"].frequencies_hz[0]) ** 2
        world.tune("bar", Domain(box=beyond(0), frequency=60.0))
    world.move("root", rotation=(0, 60, 0))
    world.settle()
    right = 3000 * G * (0.2 - rest[here, 0]) ** 2 / 0.02
    assert world.stress("bar", tensor=True)[here] == pytest.approx(right * np.outer(along, along), abs=0.04 * right)
    assert along @ world.strain("bar")[here] @ along == pytest.approx(right / young, rel=0.04)


@pytest.mark.parametrize(
    ("keys", "reason"), [({"modes": 0}, "is rigid"), ({"domains": 2, "sag_free": True}, "is sag_free")], ids=str
)
def test_a_body_whose_modes_do_not_show_its_stress_says_why(keys, reason):
    world = world_of(beam(**keys))
    assert not world.inspector.has_stress("beam")
    with pytest.raises(InputError, match=f"body 'beam' has no stress or strain to read, since it {reason}"):
        world.stress("beam")


def test_in_tetrahedra_the_stress_balances_the_bending_moment():
    world = world_of(beam((30, 6, 6), young=1e8))
    rest = world.positions("beam")
    world.settle()
    top = (np.abs(rest[:, 0] - 0.4) < 1e-6) & (rest[:, 1] > 0.0999)
    stress = world.stress("beam", tensor=True)[top, 0, 0].mean()
    assert stress == pytest.approx(3000 * G * 0.6**2 / 0.2, rel=0.06)
    assert world.strain("beam")[top, 0, 0].mean() == pytest.approx(stress / 1e8, rel=0.06)


@pytest.mark.parametrize("mesh", ["cells", "tets"])
def test_the_stress_has_the_pressure_of_a_nearly_incompressible_body(mesh):
    body = block(young=1e6, poisson=0.499, squash=(0.999, 0.999, 0.999))
    if mesh == "cells":
        body = body.model_copy(update={"mesh": slab([0, 0, 0], [0.2] * 3), "resolution": 3})
    stress = world_of(body).stress("block", tensor=True)
    assert np.abs(stress / (1e6 / 0.006 * (0.999**3 - 1)) - np.eye(3)).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("hose", [(0.008, 0.002, 5e5), (0.1, 0.04, 1e7, 30), (0.3, 0.1, 1e8, 30)])
def test_a_pressed_tube_swells_as_lame_says(hose):
    assert_near(engineering.hose_swell(*hose), 0.04)


@pytest.mark.parametrize("share", [0.07, slow(0.3), slow(0.55)])
def test_a_muscle_of_any_depth_bends_a_beam_as_a_bimetal_strip(share):
    assert_near(engineering.bimorph_curvature(share), 0.03)


@pytest.mark.slow
@pytest.mark.parametrize("cube", [(0.2, 1e5, 0.3), (0.04, 1e6, 0.09), (0.5, 3e4, 1.0)])
def test_a_chamber_that_is_sucked_empty_does_not_grow(cube):
    assert_near(engineering.emptied_width(*cube), 0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("degrees", "friction"), [(30, 0.4), (35, 0.2)])
def test_cloth_slides_on_cloth_by_coulombs_law(degrees, friction):
    assert_near(engineering.cloth_on_cloth(degrees, friction), 0.02)


@pytest.mark.slow
def test_a_weight_on_a_taut_band_gains_no_energy():
    assert_near(engineering.sling_sag(1.0, 2000.0), 0.03)


def strung(**keys):
    cable = Cable(name="string", points=[(0, 0.02, 0.02), (0.2, 0.02, 0.02)])
    material = Material(young=1e6, poisson=0.0, damping=0.7)
    return Scene(body=[bar(0.2, 0.04, material=material, cable=[cable], resolution=10)], gravity=WEIGHTLESS, **keys)


def test_a_cable_takes_the_length_that_its_tension_gave_and_the_reverse(device):
    world = World(strung())
    assert world.actuator("string").length == pytest.approx(0.2) and world.actuator("string").volume is None
    world.actuate("string", 10.0)
    world.step(30)
    pulled = world.actuator("string")
    assert pulled.force == 10.0 and 0.2 - pulled.length > 10.0 * 0.2 / (1e6 * 0.04**2)
    world.reset()
    world.actuate("string", length=pulled.length)
    world.step(30)
    wound = world.actuator("string")
    assert wound.force == pytest.approx(10.0, rel=0.01)
    assert 0.2 - wound.length == pytest.approx(0.2 - pulled.length, rel=0.005)
    world.actuate("string", length=0.25)
    world.step(30)
    assert world.actuator("string").force == 0.0 and world.actuator("string").length == pytest.approx(0.2, rel=1e-4)


def test_each_world_has_its_own_length_and_a_snapshot_keeps_it():
    world, other = (World(strung(), worlds=2) for _ in range(2))
    world.actuate("string", length=[0.199, 0.198])
    world.step(3)
    other.restore(world.snapshot())
    for own in (world, other):
        own.step(10)
    assert world.actuator("string").length == pytest.approx([0.199, 0.198], abs=2e-5)
    assert np.array_equal(world.actuator("string").force, other.actuator("string").force)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one of"),
        ({"value": 1.0, "length": 0.1}, "exactly one of"),
        ({"length": 0.0}, "give one above 0"),
        ({"volume": 1e-6}, "there is no chamber 'string'"),
    ],
)
def test_a_wrong_servo_command_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        World(strung()).actuate("string", **keys)


def test_suction_from_a_program_asks_once_for_self_collision(caplog):
    world = world_of(engineering.hollow_ball(0.06, 0.1, Material(young=1e6), resolution=5))
    for _ in range(2):
        world.actuate("air", -1e3)
    assert len(caplog.messages) == 1 and "self_collision = true" in caplog.messages[0]


def test_a_pins_reaction_is_the_change_of_momentum_of_a_damped_body_that_it_shakes():
    keys = [{"time": 0.5, "translation": (0, 0.2, 0)}]
    pin = Pin(name="hand", box=beyond(0, high=0.45), keyframes=keys, easing="smooth")
    world = world_of(beam(young=1e6, damping=0.5, pin=[pin]), fps=480, gravity=WEIGHTLESS)
    momenta, forces = [], []
    for _ in range(120):
        world.step()
        momenta.append(world.measure().momentum[1])
        forces.append(world.reaction("hand")[0, 1])
    rates = 480 * np.gradient(momenta)
    assert np.abs(rates + forces)[12:-1].max() < 0.03 * np.abs(rates).max()


@pytest.mark.parametrize("solver", [IMPLICIT, slow(Solver(integrator="explicit"))], ids=["implicit", "explicit"])
def test_a_pin_bears_what_lies_on_the_nodes_that_it_holds(solver):
    table = block(name="table", young=1e5, pin=[Pin(name="all", box=beyond(0))])
    world = world_of(table, block((0.1,) * 3, young=1e5, damping=0.7, position=(0, 0.151, 0)), solver=solver)
    world.step(40)
    world.apply_force("table", (5.0, 0, 0))
    world.step()
    assert world.reaction("all")[0] == pytest.approx([5.0, -9 * G, 0], abs=0.3)


def test_an_attachment_reads_the_force_on_its_second_thing():
    tie = Attachment(name="hook", bodies=("block", "ceiling"), box=beyond(1, low=0.099))
    world = world_of(block(), collider=[Sphere(name="ceiling", center=(0, 1, 0), radius=0.1)], attachment=[tie])
    world.settle()
    assert world.reaction("hook")[0] == pytest.approx([0, -8 * G, 0], abs=0.4)


def swinging():
    material = Material(young=2e5, poisson=0.45, damping=0.02)
    return world_of(
        Body(
            name="bar",
            mesh=slab([-0.01, 0, 0], [0.15, 0.03, 0.03], (8, 8, 8)),
            pin=[ROOT],
            material=material,
            resolution=20,
        )
    )


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_writing_back_the_state_in_every_frame_keeps_the_swing(kind):
    free, written = trajectory(swinging(), 40), swinging()
    for _ in range(40):
        written.step()
        written.set_state("bar", written.positions("bar").astype(kind), written.velocities("bar").astype(kind))
    gap = np.abs(written.positions("bar") - free[-1]).max() / np.abs(free - free[0]).max()
    assert gap <= (0.0 if kind is np.float64 else 0.03)


def test_a_state_that_is_set_in_a_fresh_world_goes_on_as_it_would_have():
    first, second = swinging(), swinging()
    rest = trajectory(first, 10)[0]
    second.set_state("bar", first.positions("bar"), first.velocities("bar"))
    paths = [trajectory(own, 20) for own in (first, second)]
    assert np.abs(paths[0] - paths[1]).max() < 0.012 * np.abs(paths[0] - rest).max()
