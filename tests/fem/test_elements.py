"""The elements' kernels against their own energies, the host's matrices, and closed forms."""

import numpy as np
import pytest
import warp as wp
from scipy.spatial.transform import Rotation

from helpers import ball, beam, boxes, trajectory, world_of
from warpsim import Body, Material
from warpsim.fem.elasticity import Elasticity
from warpsim.runtime.device import upload

BODIES = {
    "cells": lambda material: Body(mesh=ball(), resolution=3, material=material),
    "patches": lambda material: beam((3, 2, 2), pin=[], **material.model_dump(exclude_unset=True)),
}


def prepared(kind):
    method = world_of(BODIES[kind](Material(young=1e3, poisson=0.48, damping=0.0)))._model.roster.methods[0]
    volume = method._packed.fleshes[0].volume

    def energy_and_gradient(points):
        position = upload(np.c_[points, np.zeros(len(points))], wp.vec4)
        gradient = wp.zeros_like(position)
        method._elements[0].add_gradient(position, gradient, viscous=False)
        return gradient.numpy()[:, 3].sum(dtype=float), gradient.numpy()[:, :3].astype(float)

    return method._packed.fleshes[0], volume.nodes - volume.nodes.mean(axis=0), energy_and_gradient


@pytest.mark.parametrize("kind", BODIES)
@pytest.mark.parametrize("seed", range(3))
def test_forces_are_the_gradient_of_an_energy_that_no_rigid_motion_changes(device, kind, seed):
    (_, rest, evaluate), random = prepared(kind), np.random.default_rng(seed)
    points = rest * random.uniform(0.7, 1.3, 3) + 0.06 * random.normal(size=rest.shape)
    (energy, gradient), direction = evaluate(points), 1e-3 * random.normal(size=rest.shape)
    slope = (evaluate(points + direction)[0] - evaluate(points - direction)[0]) / 2
    assert slope == pytest.approx(
        np.vdot(gradient, direction), abs=1e-6 * np.linalg.norm(gradient) * np.sqrt(rest.size)
    )
    assert np.linalg.norm(np.cross(points, gradient).sum(axis=0)) < 1e-5 * np.abs(gradient).sum()
    assert evaluate(Rotation.random(rng=random).apply(points))[0] == pytest.approx(energy, rel=1e-4)


@pytest.mark.parametrize("kind", BODIES)
def test_the_stiffness_matrix_is_the_kernels_hessian_at_rest(device, kind):
    flesh, rest, evaluate = prepared(kind)
    volume, moduli = flesh.volume, (flesh.weight * modulus for modulus in flesh.materials.lame())
    matrix = Elasticity.of(volume.nodes, volume.tets, volume.cells, *moduli, True).stiffness(len(rest))
    move = 1e-3 * np.random.default_rng(0).normal(size=rest.shape)
    force = (evaluate(rest + move)[1] - evaluate(rest - move)[1]).ravel() / 2
    assert np.linalg.norm(force - matrix @ move.ravel()) < 2e-3 * np.linalg.norm(force)


@pytest.mark.parametrize("poisson", [0.0, 0.499])
def test_one_cell_across_bends_as_a_beam_does(poisson):
    """1.875^2 / (2 pi) sqrt(E t^2 / (12 rho L^4)); a clamp that stops the Poisson effect adds a little."""
    material = Material(young=1e8, poisson=poisson)
    body = Body(mesh=boxes([[-0.05, 0, 0], [1, 0.05, 0.05]]), resolution=21, pin=beam().pin, material=material)
    exact = 1.875**2 / (2 * np.pi) * np.sqrt(1e8 * 0.05**2 / 12e3)
    assert world_of(body).bodies[body.name].frequencies_hz[0] == pytest.approx(exact, rel=0.04)


def test_tetrahedra_do_not_lock_as_the_poisson_ratio_nears_a_half():
    def sag(**keys):
        frames = trajectory(world_of(beam((15, 3, 3), damping=0.7, young=5e7, **keys)), 30)
        return (frames[0] - frames[-1])[:, 1].max()

    assert sag(poisson=0.499, elements="linear") < 0.5 * sag(poisson=0.3) < 0.65 * sag(poisson=0.499)
