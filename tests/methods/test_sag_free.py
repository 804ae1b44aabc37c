"""Bodies whose modelled shape is the one that they have under gravity."""

import numpy as np
import pytest

import warpsim
from helpers import CLAMP, EXPLICIT, WEIGHTLESS, beam, block, brick, slow, trajectory, world_of
from warpsim import Attachment, Body, Box, Keyframe, Material, Plane, Solver

ROD = Body(name="beam", curve=[[0, 0, 0], [0.5, 0.1, 0], [1, 0, 0.1]], thickness=0.05, particles=12)
BEAMS = {
    "tets": lambda **keys: beam(**keys),
    "cells": lambda **keys: brick(
        (1, 0.2, 0.2), **({"name": "beam", "position": (0.5, 0, 0), "pin": [CLAMP], "resolution": 10} | keys)
    ),
    "particles": lambda **keys: beam(particles=20, **keys),
    "substructure": lambda **keys: beam(domains=3, **keys),
    "rod": lambda young, damping=None, pin=(CLAMP,), **keys: ROD.model_copy(
        update={
            "material": Material(young=100 * young, damping=damping),
            "pin": (pin[0].model_copy(update={"box": ((-1, -1, -1), (0.1, 1, 1))}),),
        }
        | keys
    ),
}


def furthest(frames):
    return np.linalg.norm(frames - frames[0], axis=-1).max()


def swing_frequency(world):
    """Of the tip, after a tap."""
    tip = int(world.positions("beam")[:, 0].argmax())
    world.apply_force("beam", (0, -0.5 * world.bodies["beam"].mass, 0))
    path = trajectory(world, 120, "beam")[:, tip, 1]
    spectrum = np.abs(np.fft.rfft((path - path.mean()) * np.hanning(len(path)), 2**14))
    return spectrum.argmax() * 60 / 2**14


@pytest.mark.parametrize("young", [5e6, slow(2e6), slow(5e7)])
@pytest.mark.parametrize("kind", BEAMS)
def test_a_sag_free_beam_stays_and_still_swings_at_its_frequency(kind, young):
    assert furthest(trajectory(world_of(BEAMS[kind](young=young)), 30)) > 0.001
    world = world_of(BEAMS[kind](young=young, sag_free=True))
    assert furthest(trajectory(world, 120)) < 1e-4
    weightless = world_of(BEAMS[kind](young=young), gravity=WEIGHTLESS)
    assert swing_frequency(world) == pytest.approx(swing_frequency(weightless), rel=0.03)


@pytest.mark.parametrize("kind", BEAMS)
def test_upside_down_it_sags_twice_as_far(kind):
    """Its stress turns with it, as a force that cancelled gravity would not."""
    over = CLAMP.model_copy(update={"keyframes": (Keyframe(time=1.0, rotation=(180, 0, 0)),), "easing": "smooth"})
    sags = []
    for sag_free, gravity in ((True, -9.81), (False, -9.81), (False, 0.0)):
        body = BEAMS[kind](young=3e7, damping=0.5, pin=[over], sag_free=sag_free)
        sags.append(trajectory(world_of(body, gravity=(0, gravity, 0)), 110)[-1, :, 1].mean())
    assert (sags[0] - sags[2]) / (sags[1] - sags[2]) == pytest.approx(2.0, rel=0.03)


@pytest.mark.parametrize("keys", [{"poisson": 0.49}, {"model": "neo-hookean"}, {"rotation": (40, 0, 0)}, {"count": 2}])
def test_it_holds_for_other_materials_and_places(device, keys):
    world = world_of(beam(sag_free=True, **keys))
    assert furthest(trajectory(world, 20, list(world.bodies)[-1])) < 1e-4


def test_it_holds_in_small_steps():
    assert furthest(trajectory(world_of(BEAMS["cells"](young=5e6, sag_free=True), solver=EXPLICIT), 30)) < 1e-4


def test_its_stress_and_its_reaction_are_those_of_a_beam_that_has_sagged():
    held = [CLAMP.model_copy(update={"name": "clamp"})]
    free, sagged = (world_of(beam(young=1e8, pin=held, sag_free=flag)) for flag in (True, False))
    sagged.settle()
    free.step()
    assert np.abs(free.stress("beam") - sagged.stress("beam")).max() < 0.03 * sagged.stress("beam").max()
    assert free.reaction("clamp") == pytest.approx(sagged.reaction("clamp"), abs=4.0)
    assert free.measure().elastic == pytest.approx(sagged.measure().elastic, rel=0.03)


@pytest.mark.parametrize("keys", [{}, {"particles": 30}], ids=["projective", "particles"])
def test_a_jelly_that_stands_on_the_floor_keeps_its_height(keys):
    def sinking(sag_free):
        jelly = block(young=2e4, damping=0.3, position=(0, 0.1, 0), sag_free=sag_free, **keys)
        return 0.2 - np.ptp(trajectory(world_of(jelly, collider=[Plane()]), 60)[-1, :, 1])

    assert abs(sinking(True)) < 0.1 * sinking(False)


def test_what_an_attachment_holds_keeps_its_shape():
    wall = Box(name="wall", center=(-0.11, 0, 0), size=(0.2, 1, 1))
    tie = Attachment(bodies=("beam", "wall"), box=CLAMP.box)
    sags = [
        furthest(trajectory(world_of(beam(pin=[], sag_free=flag), collider=[wall], attachment=[tie]), 30))
        for flag in (True, False)
    ]
    assert sags[0] < 0.03 * sags[1]


def test_a_free_one_still_falls():
    frames = trajectory(world_of(block(young=1e5, sag_free=True), solver=Solver(integrator="alpha")), 30)
    assert (frames[0] - frames[-1])[:, 1].mean() == pytest.approx(0.5 * 9.81 * 0.25, rel=0.005)


@pytest.mark.slow
def test_a_tree_in_still_air_keeps_its_shape():
    def sag(sag_free):
        scene = warpsim.load_scene("oak", {"body.oak.sag_free": sag_free, "wind.velocity": [0, 0, 0]})
        return furthest(trajectory(warpsim.World(scene), 30))

    assert sag(True) < 1e-3 * sag(False)


def test_what_is_too_soft_or_has_no_root_gets_a_note(caplog):
    world_of(beam(young=1e5, sag_free=True))
    assert caplog.text.count("body.beam.sag_free: its weight strains it by") == 1
    world_of(block(domains=2, sag_free=True))
    assert "sag_free has no effect on a substructure with no pin round its root" in caplog.text
