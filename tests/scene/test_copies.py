import numpy as np
import pytest
from scipy.spatial.distance import pdist

from helpers import WEIGHTLESS, beam, block, shape_error, trajectory, world_of
from warpsim import Grid, InputError, Keyframe, Pin, Scatter, Scene
from warpsim.scene.placement import place_bodies


def middles(*bodies):
    return np.array([body.points.mean(axis=0) for body in place_bodies(Scene(body=bodies))])


def test_a_grid_fills_layers_from_where_the_body_is():
    found = middles(block(position=(1, 1, 1), count=5, grid=Grid(spacing=(1, 2, 3), layer=(2, 2))))
    assert found == pytest.approx(np.array([[1, 1, 1], [2, 1, 1], [1, 1, 4], [2, 1, 4], [1, 3, 1]]))


def test_a_scatter_is_seeded_and_keeps_all_copies_apart():
    def scattered(seed):
        return middles(
            *(block(name=name, count=8, scatter=Scatter(box=[[0, 0, 0], [1, 1, 1]], seed=seed)) for name in "ab")
        )

    assert np.array_equal(scattered(1), scattered(1)) and not np.allclose(scattered(1), scattered(2))
    assert pdist(scattered(1)).min() >= 0.2 * np.sqrt(3)
    assert scattered(1).min() >= 0 and scattered(1).max() <= 1
    with pytest.raises(InputError, match=r"body\.block: scatter\.box has no room"):
        middles(block(count=8, scatter=Scatter(box=[[0, 0, 0], [0.1, 0.1, 0.1]])))


def test_copies_take_their_pins_along(device):
    pin = Pin(box=[[-1, -1, -1], [1e-6, 1, 1]], keyframes=[Keyframe(time=0.2, rotation=(0, 20, 0))], pivot=(0, 0, 0))
    alone = trajectory(world_of(beam(pin=[pin]), gravity=WEIGHTLESS), 15)
    world = world_of(beam(pin=[pin], count=3, grid=Grid(spacing=3.0)), gravity=WEIGHTLESS)
    assert list(world.bodies) == ["beam_0", "beam_1", "beam_2"]
    assert shape_error(alone[-1], trajectory(world, 15, "beam_2")[-1]) < 1e-3
    assert world.positions("beam_2") == pytest.approx(alone[-1] + [0, 0, 3], abs=2e-3)
