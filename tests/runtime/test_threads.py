"""CPU threads."""

import threading
import time

import numpy as np
import pytest

import warpsim
from helpers import block, brick, usd_points
from sheets import cloth
from warpsim import InputError, Plane, Scene, Solver, World
from warpsim.runtime import threads

IMPLICIT = Solver(integrator="bdf2")  # tests/explicit has the same of small steps


def heap(solver=IMPLICIT):
    """Every kind of shared launch, and bodies that land on each other."""
    bodies = [
        brick(name="low", resolution=12, position=(0, 0.1, 0), young=1e5, self_collision=True),
        block(name="tets", cells=(6, 6, 6), position=(0.03, 0.32, 0), young=1e5),
        brick(name="grains", particles=90, position=(-0.4, 0.11, 0), count=3, contact="coarse"),
        cloth(position=(0.5, 0.01, 0)),
    ]
    return Scene(body=bodies, collider=[Plane()], frames=8, solver=solver)


@pytest.fixture(autouse=True)
def eager_helpers(monkeypatch):
    """Small launches are shared too, however busy the machine is."""
    monkeypatch.setattr(threads, "LEAST_PIECE", 2e-7)
    monkeypatch.setattr(threads, "UNDISTURBED", 0.0)


def stepped(world, frames=8):
    world.step(frames)
    return np.concatenate([world.positions(name) for name in world.bodies])


def test_any_count_of_threads_gives_the_same_bits():
    worlds = [World(heap(), device="cpu", threads=count) for count in (1, 2, 5)]
    alone, *shared = map(stepped, worlds)
    assert all(np.array_equal(alone, own) for own in shared)
    assert [(own.threads, len(own._model.stepper._team._jobs) > 50) for own in worlds] == [
        (1, False),
        (2, True),
        (5, True),
    ]
    assert worlds[1].contact_force("tets", "low")[1] > 0


@pytest.mark.slow
def test_a_checkpoint_resumes_on_another_count(folder):
    def stop(world):
        if world.frame == 6:
            raise ZeroDivisionError

    warpsim.run(heap(), "whole.usdc", device="cpu", threads=1)
    with pytest.raises(ZeroDivisionError):
        warpsim.run(heap(), "parts.usdc", device="cpu", threads=3, checkpoint_every=4, on_frame=stop)
    assert warpsim.run(heap(), "parts.usdc", device="cpu", threads=2, resume=True)["threads"] == 2
    whole, parts = usd_points("whole.usdc"), usd_points("parts.usdc")
    assert all(np.array_equal(whole[name], parts[name]) for name in whole)


def test_a_step_does_not_wait_for_helpers_that_never_come(monkeypatch):
    expected = stepped(World(heap(), device="cpu", threads=1), 2)
    monkeypatch.setattr(threads.Team, "_help", lambda *_: None)
    assert np.array_equal(stepped(World(heap(), device="cpu", threads=4), 2), expected)


def test_helpers_stay_away_while_the_cores_are_taken(monkeypatch):
    """A step that sleeps is one that was not given its core."""
    calls, team = [], threads.Team(2)
    team._jobs = ["any"]
    monkeypatch.setattr(threads, "UNDISTURBED", 0.75)
    monkeypatch.setattr(threads, "ABSENCE", 1e6)
    monkeypatch.setattr(threads.Team, "_judge", lambda *own, judge=threads.Team._judge: calls.append(judge(*own)))
    monkeypatch.setattr(threads.Team, "_help", lambda *_: None)
    team._absence = 1e6
    for _ in range(3):
        team.run(lambda: time.sleep(2 * threads.TRIAL))
    assert len(calls) == 1


@pytest.mark.parametrize("solver", [IMPLICIT, Solver(contacts=0.01)], ids=["implicit", "with lists that must grow"])
@pytest.mark.slow
def test_two_worlds_step_at_once_from_two_threads(solver):
    expected, found = stepped(World(heap(solver), device="cpu", threads=1), 3), []
    worlds = [World(heap(solver), device="cpu", threads=2) for _ in range(2)]
    runners = [threading.Thread(target=lambda own=own: found.append(stepped(own, 3))) for own in worlds]
    for action in (threading.Thread.start, threading.Thread.join):
        for runner in runners:
            action(runner)
    assert [np.array_equal(own, expected) for own in found] == [True, True]


@pytest.mark.parametrize("count", [0, -1, 1.5, "2"])
def test_a_bad_count_is_refused(count):
    with pytest.raises(InputError, match="whole number"):
        World(Scene(body=[block()]), threads=count)
