"""One registration gives a new method everything that the world shares."""

import re
from pathlib import Path

import mass_spring
import numpy as np
import pytest

import warpsim
from helpers import WEIGHTLESS, beam, block, trajectory, usd_points
from warpsim import Attachment, InputError, Material, Pin, Plane, Scene, World
from warpsim.scene.methods import METHODS, register

NAME = mass_spring.DECLARATION.name


@pytest.fixture(autouse=True)
def registered():
    register(mass_spring.DECLARATION)
    yield
    del METHODS[NAME]


def stack():
    heights = {"projective": 0.1, NAME: 0.31, "modal": 0.52}
    bodies = [block(name=method, method=method, position=(0, y, 0), young=1e5) for method, y in heights.items()]
    return Scene(body=bodies, collider=[Plane(name="floor")], frames=8)


def test_it_is_short():
    assert len(Path(mass_spring.__file__).read_text(encoding="utf-8").splitlines()) < 150


def test_it_bears_another_method_and_lies_on_a_third(device):
    world = World(stack())
    world.step(90)
    loads = []
    for _ in range(30):
        world.step()
        loads.append([world.contact_force(NAME, other)[1] for other in ("projective", "modal")])
    weight = 8.0 * 9.81
    assert np.mean(loads, axis=0) == pytest.approx([2 * weight, -weight], rel=0.02)
    assert world.measure().penetration < 1e-3


def test_a_blow_between_two_keeps_their_momentum():
    thrown = block(name="thrown", method=NAME, position=(-0.3, 0.05, 0), velocity=(2, 0, 0))
    world = World(Scene(body=[thrown, block(method=NAME)], gravity=WEIGHTLESS))
    world.step(15)
    assert world.velocities("block")[:, 0].mean() > 0.5
    assert world.measure().momentum == pytest.approx([16, 0, 0], abs=0.01)


def test_a_pin_holds_it_and_a_program_moves_that_in_each_world():
    body = beam(method=NAME, pin=[Pin(name="base", box=[[-1, -1, -1], [1e-6, 1, 1]])])
    world = World(Scene(body=[body]), worlds=2, materials={"beam": [Material(young=1e8), Material(young=2e8)]})
    found = trajectory(world, 60)
    held = found[0, 0, :, 0] < 1e-6
    sags = (found - found[0])[..., 1].mean(axis=(0, 2))
    assert np.all(found[:, :, held] == found[0][:, held]) and sags[0] == pytest.approx(2 * sags[1], rel=0.05)
    world.move("base", [[0, 0, 0], [0, 0, 0.01]])
    world.step()
    assert (world.positions("beam") - found[0])[:, held, 2].mean(axis=1) == pytest.approx([0, 0.01])
    world.reset([False, True])
    assert np.array_equal(world.positions("beam")[1], found[0, 1])


def test_an_attachment_carries_its_weight():
    tie = Attachment(name="hook", bodies=("block", "floor"), box=[[-1, 0.09, -1], [1, 1, 1]])
    world = World(Scene(body=[block(method=NAME)], collider=[Plane(name="floor", point=(0, -1, 0))], attachment=[tie]))
    world.step(50)
    forces = []
    for _ in range(20):
        world.step()
        forces.append(world.reaction("hook")[0])
    assert np.mean(forces, axis=0) == pytest.approx([0, -8.0 * 9.81, 0], abs=0.3)


def test_a_run_goes_on_from_a_checkpoint_bit_for_bit(folder):
    def fail_at_frame_five(world):
        if world.frame == 5:
            raise RuntimeError

    warpsim.run(stack(), "whole.usda", device="cpu")
    with pytest.raises(RuntimeError):
        warpsim.run(stack(), "parts.usda", device="cpu", checkpoint_every=4, on_frame=fail_at_frame_five)
    frames = []
    warpsim.run(stack(), "parts.usda", device="cpu", resume=True, on_frame=lambda world: frames.append(world.frame))
    assert frames == [5, 6, 7, 8]
    np.testing.assert_equal(usd_points("parts.usda"), usd_points("whole.usda"))


def test_what_it_does_not_declare_is_noted_or_refused(caplog):
    world = World(Scene(body=[block(method=NAME, squash=(1, 0.5, 1), modes=4)]))
    assert sorted(caplog.messages) == [
        f"body.block.{key} has no effect with method '{NAME}'" for key in ("modes", "squash")
    ]
    with pytest.raises(InputError, match=f"'{NAME}' does not support stress and strain; use method 'projective'"):
        world.stress("block")


def test_little_outside_a_method_tests_its_name():
    names = "|".join(METHODS)
    tests = re.compile(rf"""(==|!=|\bin) [({{\[]?["']({names})["'](?! in )|["']({names})["'] (==|!=)""")
    root = Path(warpsim.__file__).parent
    found = [
        f"{path.name}: {line.strip()}"
        for path in root.rglob("*.py")
        if "methods" not in path.parent.parts[len(root.parts) :]
        for line in path.read_text(encoding="utf-8").splitlines()
        if tests.search(line)
    ]
    assert len(found) <= 10, found
