"""The state is all that a step carries to the next, and each of its rows belongs to one world."""

import numpy as np
import pytest
from pxr import Usd, UsdGeom

from helpers import EXPLICIT, IMPLICIT, beam, block, five_methods, slow, trajectory, usd_points
from sheets import cloth
from warpsim import (
    Attachment,
    Box,
    InputError,
    Keyframe,
    Plane,
    Scene,
    SimulationError,
    Solver,
    UsdWriter,
    World,
    load_scene,
)

KINDS = [{}, {"particles": 12}, {"modes": 6}, {"domains": 2}]


def swept_block(solver=None, **keys):
    """Its 162 tetrahedra do not fill whole blocks of 16, so each world's lie otherwise in memory."""
    keyframes = [Keyframe(time=1.0, translation=(0.5, 0, 0))]
    paddle = Box(name="paddle", center=(-0.16, 0.1, 0), size=(0.1, 0.15, 0.4), keyframes=keyframes)
    body = block(position=(0, 0.11, 0), young=5e4, damping=0.5, **keys)
    return Scene(body=[body], collider=[Plane(), paddle], solver=solver or Solver())


@pytest.mark.parametrize("keys", KINDS, ids=str)
def test_a_snapshot_of_one_world_goes_on_in_any_worlds_of_a_batch(device, keys):
    """Without contact nothing is dropped, so each goes on as the source does, to the solver's rounding."""
    scene = Scene(body=[beam(cells=(11, 2, 2), damping=0.3, **keys)])
    source, batch = World(scene), World(scene, worlds=4)
    source.step(7)
    batch.step(2)
    batch.restore(source.snapshot(), mask=[0, 1, 0, 1])
    found = trajectory(batch, 5)
    assert batch.frame == 7
    for world, expected in zip(([0, 2], [1, 3]), (trajectory(World(scene), 7)[2:], trajectory(source, 5)), strict=True):
        assert found[:, world] == pytest.approx(np.stack([expected] * 2, axis=1), abs=2e-6)


def test_a_free_body_of_modes_keeps_its_momenta_in_another_world():
    scene = Scene(body=[block(modes=6, velocity=(1, 0, 0), angular_velocity=(0, 3, 1))])
    batch = World(scene, worlds=3)
    batch.apply_force("block", [[0, 0, 0], [0, 0, 0], [0, 0, 500]], [3])
    batch.step(3)
    batch.restore(batch.snapshot(2), mask=[1, 0, 0])
    first, second, third = trajectory(batch, 10).swapaxes(0, 1)
    assert first == pytest.approx(third, abs=1e-6) and np.abs(second - third).max() > 0.05


@pytest.mark.parametrize("solver", [IMPLICIT, EXPLICIT], ids=["implicit", "explicit"])
def test_a_restored_world_takes_its_keyframes_and_commands_along(solver):
    source, batch = World(swept_block(solver)), World(swept_block(solver), worlds=3)
    source.step(12)
    batch.step(3)
    batch.restore(source.snapshot(), mask=[0, 0, 1])
    assert trajectory(batch, 8)[:, 2] == pytest.approx(trajectory(source, 8), abs=1e-3)
    source.move("paddle", (0.19, 0, 0))
    batch.restore(source.snapshot(), mask=[1, 0, 0])
    assert trajectory(batch, 4)[:, 0] == pytest.approx(trajectory(source, 4), abs=2e-3)


def test_one_world_of_a_batch_goes_on_alone_and_in_all():
    scene = Scene(body=five_methods(), collider=[Plane(point=(0, -0.1, 0))])
    batch, alone = World(scene, worlds=2), World(scene)
    batch.apply_force("b1", [[0, 0, 0], [300, 0, 0]])
    batch.step(2)
    second = batch.snapshot(1)
    assert second.nbytes < 0.6 * batch.snapshot().nbytes
    batch.step(3)
    expected = batch.positions("b1")[1]
    for world in (alone, batch):
        world.restore(second)
        world.step(3)
        assert world.frame == 5
        assert np.abs(world.positions("b1") - expected).max() < 2e-4


def test_a_snapshot_passes_between_the_kinds_of_step():
    source, batch = World(swept_block(IMPLICIT)), World(swept_block(EXPLICIT), worlds=2)
    source.step(20)
    batch.restore(source.snapshot(), mask=[0, 1])
    assert trajectory(batch, 4)[:, 1] == pytest.approx(trajectory(source, 4), abs=5e-3)


def test_a_snapshot_that_does_not_fit_changes_nothing():
    batch = World(swept_block(), worlds=3)
    batch.step(2)
    before = batch.snapshot()
    with pytest.raises(InputError, match="other bodies"):
        batch.restore(World(Scene(body=[beam()])).snapshot())
    with pytest.raises(InputError, match="is of 2 worlds"):
        batch.restore(World(swept_block(), worlds=2).snapshot())
    with pytest.raises(InputError, match="last world is 2"):
        batch.snapshot(3)
    np.testing.assert_equal(batch.snapshot()._arrays, before._arrays)


@pytest.mark.parametrize("solver", [IMPLICIT, EXPLICIT], ids=["implicit", "explicit"])
@pytest.mark.parametrize("keys", KINDS[:2], ids=str)
def test_set_state_leaves_the_worlds_outside_its_mask_bit_for_bit(solver, keys):
    changed, plain = (World(swept_block(solver, **keys), worlds=3) for _ in range(2))
    for world in (changed, plain):
        world.step(10)
    lifted = changed.positions("block") + np.array([0, 0.5, 0])
    changed.set_state("block", lifted, np.zeros((64, 3)), mask=[False, True, False])
    found, expected = trajectory(changed, 5), trajectory(plain, 5)
    assert np.array_equal(found[:, [0, 2]], expected[:, [0, 2]])
    assert found[0, 1] == pytest.approx(lifted[1], abs=1e-4)
    assert (found[-1, 1] - lifted[1]).mean(axis=0) == pytest.approx([0, -0.5 * 9.81 * (5 / 60) ** 2, 0], abs=4e-3)


def test_one_world_of_a_batch_is_exported(folder):
    batch = World(swept_block(), worlds=3)
    batch.step(6)
    batch.reset([False, True, False])
    alone = World(swept_block())
    writers = {"batch.usda": UsdWriter(batch, index=1), "alone.usda": UsdWriter(alone)}
    for _ in range(8):
        for world, writer in zip((batch, alone), writers.values(), strict=True):
            writer.add_frame()
            world.step()
    for name, writer in writers.items():
        writer.save(name)
    assert usd_points("batch.usda")["/World/block"] == pytest.approx(usd_points("alone.usda")["/World/block"], abs=1e-4)
    paddles = [Usd.Stage.Open(name) for name in writers]
    places = [
        UsdGeom.Xformable.Get(stage, "/World/Colliders/paddle").GetLocalTransformation(stage.GetEndTimeCode())[3][0]
        for stage in paddles
    ]
    assert places == pytest.approx([0.5 * 7 / 60] * 2)
    with pytest.raises(InputError, match="give the 'index'"):
        UsdWriter(batch)


def tied_cloth(solver):
    tie = Attachment(bodies=("cloth", "block"), vertices=[0])
    return Scene(
        body=[cloth(position=(0, 0.25, 0)), block(position=(0, 0.1, 0))],
        collider=[Plane()],
        attachment=[tie],
        solver=solver,
    )


@pytest.mark.parametrize(
    "scene",
    [
        *(pytest.param(swept_block(IMPLICIT, **keys), id=f"implicit {keys}") for keys in KINDS),
        *(pytest.param(swept_block(EXPLICIT, **keys), id=f"explicit {keys}") for keys in KINDS[:2]),
        *(slow(tied_cloth(solver)) for solver in (IMPLICIT, EXPLICIT)),
        *map(slow, ["cantilever", "elbow", "pup", "finger", "ragdoll", "flower", "nunchuck", "flag", "cape"]),
    ],
)
def test_a_failure_leaves_nothing_behind_a_reset(scene):
    world = World(load_scene(scene) if isinstance(scene, str) else scene)
    body = next(iter(world.bodies))
    expected = trajectory(world, 8)
    with pytest.raises(SimulationError):
        for _ in range(6):
            world.apply_force(body, np.full((len(expected[0]), 3), 1e38), np.arange(len(expected[0])))
            world.step()
    world.reset()
    assert np.array_equal(trajectory(world, 8), expected)
