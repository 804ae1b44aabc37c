import json

import numpy as np
import pytest

import warpsim
from helpers import beam, block, slow, tip_drop, trajectory, world_of
from warpsim import Plane, Scene, Solver


def iterations(world, frames):
    found = []
    for _ in range(frames):
        world.step()
        found.append(world.measure().iterations)
    return found


@pytest.mark.parametrize("keys", [{}, {"particles": 20}], ids=["projective", "particles"])
def test_the_error_falls_with_the_tolerance(device, keys):
    def swing(tolerance):
        solver = Solver(tolerance=tolerance, hessian="scalar", iterations=1000)
        return tip_drop(trajectory(world_of(beam(damping=0.0, young=5e7, **keys), solver=solver), 20))

    exact = swing(1e-4)
    errors = [np.linalg.norm(swing(tolerance) - exact) / np.linalg.norm(exact) for tolerance in (0.5, 0.05, 0.005)]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]


@pytest.mark.parametrize(("resolution", "young"), [(12, 2e5), slow(20, 2e5), slow(12, 6e5)])
def test_a_soft_body_that_hangs_follows_its_converged_run_at_the_default_tolerance(resolution, young):
    def swing(keys):
        keys |= {"body.0.resolution": resolution, "body.0.material.young": young}
        return trajectory(warpsim.World(warpsim.load_scene("trunk", keys)), 150, "trunk")

    exact = swing({"solver.tolerance": 1e-4})
    assert np.linalg.norm(swing({}) - exact, axis=2).max() < 0.003 * np.ptp(exact[0, :, 1])


@pytest.mark.parametrize("linear", ["cholesky", "cg"])
@pytest.mark.parametrize("keys", [{}, {"particles": 30}], ids=["projective", "particles"])
def test_the_turned_hessian_solves_a_slender_bar_at_once_and_is_chosen_for_it(device, keys, linear):
    bar = block((1.0, 0.04, 0.04), (25, 2, 2), position=(0.5, 0, 0), pin=beam().pin, young=2e9, **keys)
    scalar, turned, chosen = (
        iterations(world_of(bar, solver=Solver(hessian=hessian, linear=linear)), 7)
        for hessian in ("scalar", "turned", None)
    )
    assert chosen == turned and 3 * np.median(turned) < np.median(scalar)


def test_a_soft_block_keeps_the_scalar_matrix():
    world = world_of(block(young=1e4, position=(0, 0.1, 0)), collider=[Plane()])
    assert not world._model.roster.methods[0]._packed.turned


def test_an_easy_island_stops_while_a_hard_one_goes_on(device):
    hard = block(name="hard", position=(0, 3, 0), squash=(1, 0.3, 1), poisson=0.45)
    world = world_of(block(name="falling"), hard, solver=Solver(hessian="scalar"))
    world.step()
    falling, squashed = world._model.stepper._minimiser.outcomes.iterations.numpy()
    assert falling <= 3 and squashed > 10


@pytest.mark.parametrize(("cap", "converges"), [(1, False), (100, True)])
def test_the_report_tells_how_steps_converged_and_a_miss_names_the_body_and_the_cure(folder, caplog, cap, converges):
    warpsim.run(Scene(body=[beam()], frames=4, solver=Solver(iterations=cap, hessian="scalar")), report="a.json")
    frames = json.loads((folder / "a.json").read_text())["frames"][1:]
    assert all(0 < frame["iterations"] <= cap and frame["converged"] == converges for frame in frames)
    assert all((frame["residual"] <= 0.05) == converges for frame in frames)
    message = "body 'beam' did not converge in 8 of 8 steps; raise solver.iterations from 1, or solver.substeps"
    assert caplog.messages == [message] * (not converges)


def test_the_default_integrator_loses_less_than_bdf2():
    def loss(integrator):
        world = world_of(beam(damping=0.0, young=5e7), solver=Solver(integrator=integrator))
        world.step(60)
        return -world.measure().energy

    assert 0 < loss(None) < 0.65 * loss("bdf2")


@pytest.fixture
def few_iterations(monkeypatch):
    """So few by default that a soft block's steps fall short, though shorter ones need not."""
    return lambda count: monkeypatch.setattr("warpsim.solver.stepping.DEFAULT_ITERATIONS", count)


def sprung():
    body = block(young=1e5, squash=(1, 0.6, 1), velocity=(1, 0, 0))
    return body, {"hessian": "scalar", "integrator": "alpha"}


def test_a_step_that_falls_short_is_taken_in_halves(device, few_iterations, caplog):
    body, solver = sprung()
    needed = [max(iterations(world_of(body, solver=Solver(substeps=n, **solver)), 4)) for n in (1, 4)]
    assert needed[1] + 1 < needed[0]
    few_iterations(needed[1] + 1)
    world, capped = (world_of(body, solver=Solver(substeps=1, iterations=n, **solver)) for n in (None, needed[1] + 1))
    start, points = world.snapshot(), trajectory(world, 6)
    assert world._model.stepper._finer and not caplog.messages
    mass = world.bodies["block"].mass
    assert world.measure().momentum / mass == pytest.approx([1, -0.981, 0], abs=1e-3)
    world.restore(start)
    assert np.array_equal(trajectory(world, 6), points)
    capped.step(6)
    assert len(caplog.messages) == 1 and "raise solver.iterations" in caplog.messages[0]


def test_a_step_that_still_falls_short_is_logged_once_with_its_cure(few_iterations, caplog):
    few_iterations(1)
    body, solver = sprung()
    world_of(body, solver=Solver(**solver)).step(5)
    assert caplog.messages == ["frame 1: body 'block' did not converge in 2 of 2 steps; remove solver.hessian"]


@pytest.mark.parametrize("keys", [{}, {"particles": 20}, {"modes": 6}, {"domains": 2}], ids=str)
def test_a_swing_goes_on_through_steps_that_are_cut(keys):
    whole, cut = (world_of(beam(damping=0.0, young=2e7, **keys)) for _ in range(2))
    for _ in range(8):
        cut._model.stepper._refused.fill_(1)
        cut.step(2)
    swing = trajectory(whole, 16)
    assert np.abs(cut.positions("beam") - swing[-1]).max() < 0.04 * np.abs(swing - swing[0]).max()
    assert cut._model.stepper._finer and cut.frame == 16
