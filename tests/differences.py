"""Gradients of rollouts beside central differences of the same rollouts."""

from functools import partial

import numpy as np

from helpers import block
from sheets import cloth, grid
from warpsim import Asset, Fabric, Pin, Scene, Solver, World

KINDS = ["alpha", "explicit"]
ROOT = Pin(name="root", box=[[-9, -9, -9], [1e-6, 9, 9]])


def arm(cells=True, **keys):
    """0.5 m along +X, held at x = 0: of cells, or of tetrahedra."""
    keys = {"name": "arm", "position": (0.25, 0, 0), "pin": [ROOT], "young": 5e5, "damping": 0.1} | keys
    body = block((0.5, 0.1, 0.1), (8, 2, 2), **keys)
    return body.model_copy(update={"mesh": Asset(body.mesh.meshes), "resolution": 10}) if cells else body


def flap(**keys):
    """A square of cloth, 0.4 m wide."""
    fabric = Fabric(bend=1e-3, stretch=(50.0, 30.0), shear=10.0)
    return cloth(grid((0.4, 0.4), (8, 8)), **({"name": "flap", "fabric": fabric, "resolution": 8} | keys))


def world_by(integrator, *bodies, worlds=None, graph=True, **keys):
    return World(Scene(body=bodies, solver=Solver(integrator=integrator), **keys), worlds=worlds, graph=graph)


def ramp(frames, last):
    """From rest, to this value in the last frame."""
    return np.multiply.outer(np.linspace(0, 1, frames + 1)[1:] ** 2, last)


class Loss:
    """A random weighted sum of every body's positions and velocities, which is smooth in space and in time."""

    def __init__(self, world, frames, seed=0):
        rng, self.cotangents = np.random.default_rng(seed), {"positions": {}, "velocities": {}}
        for body in world.bodies:
            points = world.positions(body)
            arms = (points - points.mean(axis=-2, keepdims=True)) / np.ptp(points, axis=-2).max()
            field = (arms @ rng.normal(size=(3, 3)) + rng.normal(size=3)) / points.shape[-2]
            weights = ramp(frames, 1.0 / frames)[:, None, None] * field[..., None, :, :]
            self.cotangents["positions"][body], self.cotangents["velocities"][body] = weights, 0.05 * weights[..., ::-1]

    def of(self, trial):
        readings = {
            "positions": trial.positions,
            "velocities": trial.velocities,
            "contact_forces": trial.contact_force,
            "extents": trial.extent,
            "reactions": trial.reaction,
            "actuator_forces": trial.actuator_force,
            "stresses": trial.stress,
            "stress_tensors": partial(trial.stress, tensor=True),
            "strains": trial.strain,
        }
        return sum(
            np.sum(weights * readings[what](key))
            for what, each in self.cotangents.items()
            for key, weights in each.items()
        )


def slope_by_differences(function, reach):
    """The odd part of the function is fitted by a cubic, which takes out both its curvature and float32's noise."""
    steps = reach * np.linspace(0, 1, 9)[1:]
    odd = [0.5 * (function(step) - function(-step)) for step in steps]
    return np.linalg.lstsq(np.c_[steps, steps**3], odd, rcond=None)[0][0]


def slope_between_jumps(function, reach):
    """The median of the slopes of eight intervals. A force jumps a little wherever the count of substeps changes."""
    steps = reach * np.linspace(0, 1, 9)
    odd = [0.5 * (function(step) - function(-step)) for step in steps[1:]]
    return np.median(np.diff(odd, axis=0, prepend=0.0), axis=0) / steps[1]


def gradient_errors(
    world, frames, inputs, reach=0.04, readings=None, along=None, settle=False, only=None, slope=slope_by_differences
):
    """For each input, the error of its gradient along a random direction, over the derivative by differences.

    Both are vectors, for several losses, since the derivative of one may happen to be near 0. `readings` has cotangents
    that all of them share. `along` gives the direction for some keys; by default each number changes in proportion to
    the largest. With `only`, a function of a seed, each loss has just the cotangents that this gives.
    """
    losses, rng, errors = [Loss(world, frames, seed) for seed in range(4)], np.random.default_rng(1), {}
    for seed, loss in enumerate(losses):
        loss.cotangents = only(seed) if only else loss.cotangents | (readings or {})
    inputs = {key: np.array(value, float) for key, value in inputs.items()}
    trial = world.rollout(frames, inputs, settle=settle)
    gradients = [trial.gradient(**loss.cotangents) for loss in losses]
    for key, value in inputs.items():
        assert gradients[0][key].shape == value.shape
        direction = (along or {}).get(key, np.abs(value).max() * rng.uniform(0.3, 1.0, value.shape))

        def nudged(step, key=key, value=value, direction=direction):
            trial = world.rollout(frames, inputs | {key: value + step * direction}, settle=settle)
            return np.array([loss.of(trial) for loss in losses])

        wanted, found = slope(nudged, reach), [np.sum(each[key] * direction) for each in gradients]
        errors[key] = float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))
    return errors


def over(errors, most):
    return {key: error for key, error in errors.items() if not error < most}
