"""Controls and readings that are given as Warp arrays stay on the device."""

import numpy as np
import pytest
import warp as wp

from helpers import block, five_methods
from sheets import cloth
from warpsim import Box, Cable, InputError, Plane, Scene, World


def workbench():
    cable = Cable(name="flexor", points=[(1, 0.05, -0.1), (1, 0.05, 0.1)])
    bodies = [*five_methods(), block(name="arm", position=(1, 0, 0), cable=[cable]), cloth(position=(-2, 1, 0))]
    paddle = Box(name="paddle", center=(0.86, 0.0, 0), size=(0.08, 0.15, 0.4))
    return World(Scene(body=bodies, collider=[Plane(point=(0, -0.1, 0)), paddle]), worlds=2)


def control(world, array):
    world.move("paddle", array([[0, 0, 0], [2**-7, 0, 0]], wp.vec3), array([0, 2, 0], wp.float64))
    world.actuate("flexor", array([0, 50], wp.int32))
    for body in world.bodies:
        world.apply_force(body, array([[0, 0, 0], [1, 0, 2]], wp.vec3d))
        world.apply_force(body, array([0, 0, 1], wp.float32), array([3, 5], wp.int64))
        world.apply_force(body, array([[[1, 0, 0], [0, 1, 0]]] * 2, wp.vec3), array([1, 2], wp.int32))


def test_warp_arrays_do_as_lists_do_and_are_never_read_by_the_host(device, monkeypatch):
    by_lists, by_arrays = workbench(), workbench()
    read, pressed, to_numpy = [], 0.0, wp.array.numpy
    for _ in range(4):
        read.clear()
        control(by_lists, lambda values, _: values)
        with monkeypatch.context() as patch:
            patch.setattr(wp.array, "numpy", lambda array: read.append(array.size) or to_numpy(array))
            control(by_arrays, lambda values, dtype: wp.array(values, dtype=dtype))
            force = by_arrays.contact_force("paddle", as_warp=True)
            velocities = {body: by_arrays.velocities(body, as_warp=True) for body in by_arrays.bodies}
        assert force.numpy() == pytest.approx(by_lists.contact_force("paddle"), rel=1e-3, abs=1e-6)
        for body, found in velocities.items():
            assert found.numpy() == pytest.approx(by_lists.velocities(body), abs=1e-4)
        by_lists.step()
        by_arrays.step()
        pressed = min(pressed, force.numpy()[1, 0])
    assert pressed < -1.0
    assert max(read, default=0) <= 4  # the extent of an input, after the first frame has prepared its tables


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda world: world.move("paddle", wp.array([0, np.nan, 0], dtype=float)), "NaN"),
        (lambda world: world.move("paddle", (1, 0, 0), wp.array([0, -np.inf, 0], dtype=float)), "rotation: has a NaN"),
        (lambda world: world.move("paddle", wp.zeros(3, wp.vec3)), r"shape \(3, 3\)"),
        (lambda world: world.actuate("flexor", wp.array([1, -1], dtype=float)), "takes values from 0"),
        (lambda world: world.apply_force("arm", (1, 0, 0), wp.array([64], dtype=int)), "from 0 to 63"),
        (lambda world: world.apply_force("arm", (1, 0, 0), wp.array([1], dtype=float)), "whole numbers"),
        (lambda world: world.apply_force("arm", wp.zeros((2, 3), wp.vec3), [1, 2]), r"shape \(2, 3, 3\)"),
    ],
)
def test_a_bad_warp_array_is_refused_and_changes_nothing(call, words):
    world = workbench()
    before = world.snapshot()._arrays
    with pytest.raises(InputError, match=words):
        call(world)
    np.testing.assert_equal(world.snapshot()._arrays, before)


def test_a_strided_array_and_one_of_half_precision_serve_too():
    strided, half = workbench(), workbench()
    strided.actuate("flexor", wp.array([[8, 0], [16, 0]], dtype=float)[:, 0])
    half.actuate("flexor", wp.array([8, 16], dtype=wp.float16))
    for world in (strided, half):
        assert world.actuator("flexor").force.tolist() == [8, 16]
