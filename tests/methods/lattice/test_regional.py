"""Each bone's region solved alone."""

import numpy as np
import pytest

from helpers import WEIGHTLESS, ball, brick, trajectory, world_of
from warpsim import Keyframe, Lattice, Pin, Plane, SkeletonJoint, Solver

SWING = [Keyframe(time=0.15, rotation=(0, 0, 50))]


def arm(elasticity, joints=2, pin=(), **keys):
    """Along X. Its last joint swings."""
    skeleton = [
        SkeletonJoint(
            name=f"j{k}",
            parent=f"j{k - 1}" if k else None,
            point=(0.4 * k - 0.4, 0, 0),
            keyframes=SWING * (k == joints - 1),
        )
        for k in range(joints)
    ]
    lattice = Lattice(elasticity=elasticity, **({"preroll": 0} | keys))
    return brick(
        (1.0, 0.3, 0.3), resolution=6, young=3e4, skeleton=skeleton, method="lattice", lattice=lattice, pin=pin
    )


def moves(body, frames=20, **keys):
    return trajectory(world_of(body, solver=Solver(tolerance=1e-3), **keys), frames)


@pytest.mark.parametrize("raw", [False, True])
def test_a_single_region_is_the_whole_step(device, raw):
    alone, blended, skinned = (moves(arm(kind, 1, raw=raw)) for kind in ("regional", "blended", "linear"))
    assert np.abs(alone - blended).max() < 5e-4 < 0.1 * np.abs(skinned - blended).max()


def test_two_regions_stay_near_the_nonlinear_run_and_differ_from_blended_energies():
    exact, *others = (
        moves(arm(kind, raw=True), gravity=WEIGHTLESS) for kind in ("nonlinear", "regional", "blended", "linear")
    )
    regional, _, linear = (np.linalg.norm(own - exact, axis=2).mean() for own in others)
    assert regional < 0.7 * linear
    assert np.abs(others[0] - others[1]).max() > 1e-3


def test_a_pin_is_met_and_the_basis_refines_round_it():
    pin = Pin(vertices=[2], keyframes=[Keyframe(time=0.2, translation=(0, 0.12, 0))])
    world = world_of(arm("regional", raw=True, levels=1, pin=[pin]), gravity=WEIGHTLESS)
    in_use = world._model.roster.methods[0]._iterate.free
    before, points = in_use.numpy().sum(), trajectory(world, 20)
    assert points[-1, 2] - points[0, 2] == pytest.approx([0, 0.12, 0], abs=1e-4)
    assert before < in_use.numpy().sum() < len(in_use)


def test_a_floor_holds_it_up():
    world = world_of(
        arm("regional", 1, raw=True).model_copy(update={"mesh": ball(0.5)}), collider=[Plane(point=(0, -0.51, 0))]
    )
    assert trajectory(world, 20)[..., 1].min() > -0.511
