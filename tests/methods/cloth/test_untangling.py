"""Cloth that starts crossed comes out, and the user is told."""

import numpy as np
import pytest

import warpsim
from helpers import WEIGHTLESS, ball, slow, world_of
from oracles.crossing import crosses, meshes_of
from sheets import cloth, grid
from warpsim import Asset, MeshCollider, Scene


def dented(depth):
    """A sheet 1 cm over another, with a dent that comes so far down."""
    flat = grid((0.4, 0.4), (21, 21))
    points = flat.points.copy()
    points[:, 1] = -depth * np.exp(-np.square(points[:, ::2] - 0.2).sum(axis=1) / 0.006)
    return [
        cloth(grid((0.6, 0.6)), "under"),
        cloth(Asset.from_surface(points, flat.triangles), "over", position=(0.09, 0.01, 0.1)),
    ]


@pytest.mark.parametrize("depth", [0.02, slow(0.04)])
def test_a_dent_through_another_sheet_is_drawn_back(device, depth):
    world = world_of(*dented(depth), gravity=WEIGHTLESS)
    assert crosses(*meshes_of(world))
    world.step()
    assert 1e-4 < world.measure().penetration < depth
    world.step(round(3000 * depth))
    assert not crosses(*meshes_of(world))
    assert world.measure().penetration == 0


@pytest.mark.parametrize("depth", [0.02, slow(0.08)])
def test_cloth_that_starts_deep_in_a_solid_comes_out(depth):
    solid = ball(0.2, 24)
    world = world_of(cloth(grid((0.6, 0.6)), position=(-0.3, 0.2 - depth, -0.3)), collider=[MeshCollider(mesh=solid)])
    assert crosses(*meshes_of(world), (solid.points, solid.triangles))
    world.step(25)
    assert not crosses(*meshes_of(world), (solid.points, solid.triangles))
    assert world.positions("cloth")[:, 1].max() > 0.2


@pytest.mark.parametrize(("depth", "told"), [(0.02, True), (0.005, False)])
def test_a_run_says_whether_cloth_crossed(caplog, depth, told):
    warpsim.run(Scene(body=dented(depth), frames=2))
    assert ("cloth crossed itself or another surface" in caplog.text) == told
