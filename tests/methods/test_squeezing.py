"""Reduced bodies at their default modes, in a vice with smooth jaws."""

import numpy as np
import pytest

from helpers import WEIGHTLESS, brick, slow, world_of
from warpsim import Box, Keyframe

SIDE, YOUNG, POISSON = 0.2, 1e5, 0.3


def in_vice(method, share, young=YOUNG, **keys):
    """The jaws close by this share of the cube in 0.5 s, hold for 0.2 s, and open again in 0.5 s."""
    travel = 0.01 + 0.5 * SIDE * share
    jaws = [
        Box(
            name=name,
            center=(0.16 * side, 0, 0),
            size=(0.1, 2, 2),
            keyframes=[
                Keyframe(time=time, translation=(-side * moved, 0, 0))
                for time, moved in ((0.5, travel), (0.7, travel), (1.2, 0))
            ],
            **keys,
        )
        for name, side in (("right", 1), ("left", -1))
    ]
    cube = brick(method=method, young=young, poisson=POISSON, resolution=5, **keys)
    return world_of(cube, collider=jaws, gravity=WEIGHTLESS)


def test_a_modal_cube_pushes_back_by_hookes_law(device):
    world = in_vice("modal", 0.05, friction=0.0)
    world.step(40)
    assert world.contact_force("right")[0] == pytest.approx(YOUNG * SIDE**2 * 0.05, rel=0.05)
    assert np.ptp(world.positions("block")[:, 1]) == pytest.approx(SIDE * (1 + 0.05 * POISSON), rel=0.002)


@pytest.mark.parametrize(
    ("method", "share", "young"),
    [("modal", 0.3, 1e5), ("substructure", 0.1, 1e7), slow("substructure", 0.3, 1e5), slow("substructure", 0.3, 1e8)],
)
def test_a_squeezed_cube_gets_its_volume_back(device, method, share, young):
    world = in_vice(method, share, young)
    world.step(40)
    assert np.ptp(world.positions("block")[:, 0]) < 1.005 * SIDE * (1 - share)
    world.step(60)
    assert world.measure().volume == pytest.approx(SIDE**3, rel=0.005)
