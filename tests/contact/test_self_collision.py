import numpy as np
import pytest

from helpers import WEIGHTLESS, block, boxes, trajectory, world_of
from warpsim import Body, Material, Pin, Plane

FORK = boxes(([0, 0, 0], [0.1, 0.3, 0.2]), ([0, 0, 0], [0.8, 0.1, 0.2]), ([0, 0.2, 0.03], [0.7, 0.3, 0.17]))


@pytest.mark.parametrize(
    ("on", "lowest"), [(True, pytest.approx(0.1, abs=0.004)), (False, pytest.approx(-0.3, abs=0.3))]
)
def test_a_prong_sags_onto_the_one_below(device, on, lowest):
    held = Pin(box=[[-1, -1, -1], [1, 0.01, 1]])
    body = Body(mesh=FORK, resolution=16, pin=[held], self_collision=on, material=Material(young=2e5, damping=0.5))
    assert trajectory(world_of(body), 50)[:, 16:, 1].min() == lowest


def test_self_collision_leaves_an_untouched_body_alone(device):
    def fall(on):
        return trajectory(
            world_of(
                Body(mesh=FORK, resolution=8, self_collision=on, angular_velocity=(1, 2, 3)),
                collider=[Plane(point=(0, -9, 0))],
            ),
            20,
        )

    assert np.abs(fall(True) - fall(False)).max() < 1e-5


@pytest.mark.parametrize("squash", [0.0, -0.3, -1.0])
def test_a_body_flattened_past_inversion_recovers(device, squash):
    world = world_of(
        block(young=1e5, damping=0.2, cells=(5, 5, 5), squash=(1, squash, 1), self_collision=True), gravity=WEIGHTLESS
    )
    start = world.measure().energy
    for _ in range(60):
        world.step()
        assert world.measure().energy < start
    assert world.measure().volume == pytest.approx(0.008, rel=0.01)
