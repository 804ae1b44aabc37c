import numpy as np
import pytest
import warp as wp
from engineering import ROOT, RUBBERS, bar, beyond

from helpers import CLAMP, WEIGHTLESS, beam, slow, trajectory
from warpsim import Cable, Material, Muscle, Pin, Scene, World, load_scene
from warpsim.kernels.solver.objective import ALONE
from warpsim.runtime.device import upload


def on_cpu(body, **keys):
    return World(Scene(body=[body], **keys), device="cpu")


def ram(stretch, turn=0.0, length=0.1):
    keys = [{"time": 0.2, "translation": ((stretch - 1) * length, 0, 0), "rotation": (turn, 0, 0)}]
    return Pin(box=beyond(0, low=length), keyframes=keys)


def wrung(stretch=1.5, **keys):
    material = Material(**{key: keys.pop(key) for key in Material.model_fields if key in keys})
    return bar(0.1, 0.015, over=0.005, pin=[ROOT, ram(stretch, 40.0)], material=material, resolution=20, **keys)


def padded(vectors):
    return upload(np.c_[vectors, np.zeros(len(vectors))], wp.vec4)


def tangent_response(unknowns, forces):
    """What a factor of the present shape makes of these forces."""
    tangent, move = unknowns.tangent, wp.zeros(len(forces), wp.vec4)
    tangent.forget()
    tangent._refits.due.fill_(1)
    tangent._refit(unknowns.iterate.position)
    unknowns.awake.fill_(ALONE)
    unknowns.precondition(padded(forces), move)
    assert tangent._refits.serving.numpy().all()
    return move.numpy()[:, :3].astype(float)


def differenced_forces(unknowns, direction):
    """The step's Hessian times a direction, by central differences of the whole gradient."""
    iterate, found = unknowns.iterate, []
    unknowns.awake.fill_(ALONE)
    iterate.start.assign(shape := np.array(iterate.position.numpy()))
    for move in (direction, -direction, 0 * direction):
        iterate.delta.assign(padded(move))
        iterate.position.assign(shape + iterate.delta.numpy())
        iterate.gradient.zero_()
        unknowns.add_gradient()
        found.append(iterate.gradient.numpy()[:, :3] + unknowns.inertia[:, None] * move)
    return (found[0] - found[1]) / 2 * unknowns.free[:, None]


TENDON = Cable(name="tendon", points=[(0.0, 0.005, 0.0), (0.1, 0.005, 0.0)], value=[(0.0, 0.0), (0.2, 2.0)])
FLEXOR = Muscle(name="flexor", direction=(1, 0, 0), box=beyond(1, low=0.0), value=[(0.0, 0.0), (0.2, 0.6)])
DENTING = Pin(
    box=beyond(0, low=0.099),
    keyframes=[{"time": 0.1, "translation": (0.012, 0, 0)}, {"time": 0.3, "translation": (0.009, 0, 0)}],
)
SOFT = {"material": Material(young=2e5, poisson=0.45, damping=0.5), "resolution": 20}
STRAINED = {
    "cells": lambda: wrung(poisson=0.48),
    "rubber": lambda: wrung(2.0, model="ogden", coefficients=RUBBERS["ogden"], poisson=0.49),
    "dents": lambda: bar(0.1, 0.015, pin=[ROOT, DENTING], yield_strain=0.05, **SOFT),
    "patches": lambda: beam((10, 3, 3), poisson=0.49, pin=[CLAMP, ram(1.5, 40.0, 1 - 1e-6)]),
    "cable": lambda: bar(0.1, 0.015, cable=[TENDON], **SOFT),
    "muscle": lambda: bar(0.1, 0.015, muscle=[FLEXOR], **SOFT),
    "prestress": lambda: bar(0.1, 0.015, sag_free=True, **SOFT | {"material": Material(young=3e4)}),
}


@pytest.mark.parametrize("name", [name if name in ("cells", "patches", "cable") else slow(name) for name in STRAINED])
def test_its_factor_undoes_differences_of_the_whole_gradient(name):
    world = on_cpu(STRAINED[name](), fps=10)
    world.step(5)
    unknowns = world._model.roster.methods[0].unknowns
    size = np.ptp(unknowns.nodes[:, 0])
    waves = np.sin(unknowns.nodes @ np.random.default_rng(0).normal(size=(3, 3)) * 3 / size)
    direction = 5e-4 * size * waves * (unknowns.nodes[:, :1] / size) * unknowns.free[:, None]
    with wp.ScopedDevice("cpu"):
        moves = tangent_response(unknowns, differenced_forces(unknowns, direction))
    assert np.linalg.norm(moves - direction) < 0.005 * np.linalg.norm(direction)


@pytest.mark.parametrize("slenderness", [100, slow(200)])
def test_it_has_the_bending_of_a_thin_strip_that_was_turned(slenderness):
    """The turned Hessian is exact there. A factor that was too stiff would hide the sag from the stopping test."""
    root = Pin(name="root", box=beyond(0, high=0.0))
    strip = bar(0.3, 0.03, pin=[root], material=Material(young=2e9, poisson=0.0), scale=(1, 10 / slenderness, 1))
    world = on_cpu(strip, gravity=WEIGHTLESS)
    world.move("root", rotation=(20, 30, 40))
    world.settle()
    unknowns = world._model.settler().twin.roster.methods[0].unknowns
    with wp.ScopedDevice("cpu"):
        forces, turned = np.outer(unknowns.inertia * unknowns.free, [0, 1, 0]), wp.zeros_like(unknowns.iterate.delta)
        unknowns.tangent.forget()
        unknowns.align()
        unknowns.awake.fill_(ALONE)
        unknowns.precondition(padded(forces), turned)
        work = np.vdot(forces, tangent_response(unknowns, forces))
    assert work == pytest.approx(np.vdot(forces, turned.numpy()[:, :3]), rel=0.2)


def finger(worlds=None, graph=True, **keys):
    """It is filled six times as fast as the bundled one, until its wall has stretched by half."""
    keys |= {"body.0.chamber.0.value": [[0.0, 0.0], [0.17, 4e4]], "body.0.resolution": 16}
    return World(load_scene("finger", keys), device="cpu", worlds=worlds, graph=graph)


def has_factored(world):
    return np.abs(world._model.roster.methods[0].unknowns.tangent._undoing.numpy()).max(axis=(1, 2)) > 0


@pytest.mark.slow
def test_hard_steps_take_few_iterations_to_the_same_answer():
    def run(**keys):
        world, iterations = finger(**keys, **{"solver.tolerance": 1e-3}), 0
        for _ in range(14):
            world.step()
            iterations += world.measure().iterations
        return iterations, world.positions("finger")

    (few, found), (many, exact) = run(), run(**{"solver.hessian": "turned"})
    assert 3 * few < many
    assert np.abs(found - exact).max() < 5e-5  # the turned run is itself 15 to 30 microns from the converged one


@pytest.mark.slow
def test_a_run_with_it_depends_on_its_state_alone():
    world, eager, other = finger(), finger(graph=False), finger()
    world.step(11)
    eager.step(12)
    other.restore(world.snapshot())
    assert np.array_equal(points := trajectory(world, 1), trajectory(other, 1))
    assert np.array_equal(points[-1], eager.positions("finger"))
    assert has_factored(other).all()


@pytest.mark.slow
def test_each_world_of_a_batch_has_its_own():
    batch, alone = finger(worlds=2), finger()
    for frame in range(12):
        batch.actuate("air", np.array([0.0, 3300.0 * frame]))
        alone.actuate("air", 3300.0 * frame)
        batch.step()
        alone.step()
    assert np.abs(batch.positions("finger")[1] - alone.positions("finger")).max() < 2e-5
    idle, filled = has_factored(batch).reshape(2, -1)
    assert filled.all() and not idle.any()
