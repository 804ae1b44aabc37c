"""A wrong argument is named, with what to give in its place."""

import numpy as np
import pytest

import warpsim
from helpers import beam, block, trajectory, world_of
from warpsim import Asset, Cable, InputError, Scene, UsdWriter, World

SCENE = Scene(body=[block(cells=(1, 1, 1))], frames=1)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("frames", lambda world: world.step(1.5)),
        ("frames", lambda world: world.step(None)),
        ("snapshot", lambda world: world.restore(None)),
        ("vertex", lambda world: world.grab("block", 0.5)),
        ("vertex", lambda world: world.set_velocity("block", True, (0, 0, 0))),
        ("path", lambda world: UsdWriter(world).save(None)),
        ("world", lambda _: UsdWriter(SCENE)),
        ("worlds", lambda _: World(SCENE, worlds=True)),
        ("worlds", lambda _: World(SCENE, worlds=2.0)),
        ("materials", lambda _: World(SCENE, worlds=1, materials=[warpsim.Material()])),
        ("device", lambda _: World(SCENE, device=1)),
        ("scene", lambda _: World("cantilever")),
        ("scene", lambda _: warpsim.run("cantilever")),
        ("output", lambda _: warpsim.run(SCENE, 1)),
        ("on_frame", lambda _: warpsim.run(SCENE, on_frame="print")),
        ("source", lambda _: warpsim.load_scene(None)),
        ("overrides", lambda _: warpsim.load_scene("cantilever", "frames=1")),
        ("path", lambda _: warpsim.load_asset(None)),
        ("faces", lambda _: Asset.from_surface(np.eye(4, 3), [[0, 1, 2], [0, 1, 2, 3]])),
    ],
)
def test_a_wrong_kind_of_argument_is_named(name, call):
    with pytest.raises(InputError, match=f"^{name}: is .*; give "):
        call(World(SCENE))


def test_numpys_integers_count_and_a_step_back_is_noted(caplog):
    world = World(SCENE, worlds=np.int64(2))
    world.step(np.int32(2))
    world.step(-1)
    assert (world.frame, len(world.positions("block"))) == (2, 2) and "step(-1) does nothing" in caplog.text


def test_a_second_cable_of_one_name_is_given_another(caplog):
    """It is not refused, since such a scene has always run."""

    def pulled(names, chosen):
        cables = [Cable(name=name, points=[(0, 0, z), (1, 0, z)]) for name, z in zip(names, (0.05, -0.05), strict=True)]
        world = world_of(beam(cable=cables))
        world.actuate(chosen, 500.0)
        return trajectory(world, 3)

    apart = pulled(["a", "b"], "b")
    assert not caplog.text
    assert pulled(["a", "a"], "a_2") == pytest.approx(apart, abs=1e-6)
    assert "body.beam.cable: two are called 'a', so the later is 'a_2'; give each" in caplog.text
    assert np.abs(pulled(["a", "a"], "a") - apart).max() > 1e-3
