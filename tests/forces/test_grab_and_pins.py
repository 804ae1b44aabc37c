import numpy as np
import pytest

from helpers import WEIGHTLESS, block, world_of
from warpsim import InputError, Keyframe, Pin

METHODS = [{"method": "projective"}, {"particles": 8}, {"modes": 6}, {"domains": 2}]


@pytest.mark.parametrize("keys", METHODS, ids=str)
def test_a_grabbed_vertex_follows_and_falls_when_released(device, keys):
    world = world_of(block(young=1e5, damping=0.5, **keys))
    with pytest.raises(InputError, match="nothing is held"):
        world.drag([0, 0, 0])
    world.grab("block", 0)
    world.drag([0.5, 0.5, 0.0])
    world.step(120)
    assert world.positions("block")[0] == pytest.approx([0.5, 0.5, 0.0], abs=0.06)
    world.release()
    world.step(30)
    assert world.positions("block")[0, 1] < 0.0


def test_a_rigid_body_hangs_where_it_is_held_without_the_sag_of_the_grabs_spring(device):
    world = world_of(block(modes=0))
    vertex = world.positions("block").sum(axis=1).argmax()
    start = world.positions("block")[vertex]
    world.grab("block", vertex)
    sags = []
    for _ in range(300):
        world.step()
        sags.append((start - world.positions("block")[vertex])[1])
    assert abs(np.mean(sags[60:])) < 0.1 * 9.81 / (2 * np.pi * 8) ** 2


@pytest.mark.parametrize("keys", METHODS, ids=str)
def test_a_pin_turns_about_the_middle_of_what_it_selects(device, keys):
    pin = Pin(box=[[0.09, -1, -1], [1, 1, 1]], keyframes=[Keyframe(time=0.5, rotation=(0, 0, 90))], easing="smooth")
    world = world_of(block(pin=[pin], damping=0.5, **keys), gravity=WEIGHTLESS)
    world.step(45)
    assert world.positions("block").mean(axis=0) == pytest.approx([0.1, -0.1, 0], abs=0.005)


@pytest.mark.parametrize("keys", METHODS, ids=str)
@pytest.mark.parametrize(
    ("pin", "expected"),
    [(Pin(point=(9, 0, 0)), r"pin\[0\] selects nothing"), (Pin(vertices=[64]), r"pin\[0\]: vertices: 64 is past")],
)
def test_a_pin_that_misses_is_refused_alike(keys, pin, expected):
    with pytest.raises(InputError, match=r"^body\.block: " + expected):
        world_of(block(pin=[pin], **keys))
