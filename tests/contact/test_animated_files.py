"""Mesh colliders that their files move."""

import numpy as np
import pytest
from pxr import Usd, UsdGeom

import warpsim
from cube_files import cube_gltf, usda
from helpers import CUBE_POINTS, block, usd_points
from rigs import about_z, animate, gltf_arm
from warpsim import MeshCollider, Scene
from warpsim.output import checkpoint
from warpsim.scene import placement


def lift(folder, name):
    """A cube of 1 m, which rises by 0.2 m in half a second."""
    if name.endswith(".glb"):
        file = animate(cube_gltf(), "rise", 0, "translation", [0, 0.5], [[0, 0, 0], [0, 0.2, 0]])
        (folder / name).write_bytes(file.binary())
    else:
        (folder / name).write_text(usda())
        stage = Usd.Stage.Open(name)
        place = UsdGeom.Xformable(stage.GetPrimAtPath("/cube")).AddTranslateOp()
        place.Set((0, 0, 0), 0)
        place.Set((0, 0.2, 0), 12)
        stage.Save()
    load = block(position=(0, 0.6, 0), modes=0)
    return Scene(body=[load], collider=[MeshCollider(name="lift", mesh=name)], frames=24)


@pytest.mark.parametrize("name", ["a.usda", "a.glb"])
def test_a_collider_that_its_file_moves_lifts_a_block(folder, name):
    warpsim.run(lift(folder, name), "out.usdc")
    points = usd_points("out.usdc")
    assert points["/World/Colliders/lift"][24] == pytest.approx(CUBE_POINTS + np.array([0, 0.16, 0]), abs=1e-5)
    assert points["/World/block"][24, :, 1].min() == pytest.approx(0.66, abs=0.003)


def test_between_far_keys_it_turns_and_does_not_shrink(folder):
    file = animate(cube_gltf(), "turn", 0, "rotation", [0, 1], about_z([0, 120]).as_quat())
    (folder / "a.glb").write_bytes(file.binary())
    warpsim.run(
        Scene(body=[block(position=(0, 5, 0), modes=0)], collider=[MeshCollider(mesh="a.glb")], frames=30), "a.usdc"
    )
    assert usd_points("a.usdc")["/World/Colliders/a"][30] == pytest.approx(about_z(60).apply(CUBE_POINTS), abs=1e-4)


def test_a_skinned_collider_stands_still_with_a_note(folder, caplog):
    (folder / "a.glb").write_bytes(animate(gltf_arm(), "go", 1, "translation", [0, 1], np.eye(2, 3)).binary())
    assert not placement.resolve(Scene(body=[block()], collider=[MeshCollider(mesh="a.glb")])).colliders[0].moves
    assert "collider.a: stands in its default pose; to play its clip, make it a body" in caplog.text


def test_a_checkpoint_from_when_it_stood_still_goes_on_so(folder):
    def stop(world):
        if world.frame == 3:
            raise ZeroDivisionError

    scene = lift(folder, "a.usda")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(checkpoint, "FORMAT_VERSION", 2)
        patch.setattr(placement, "_played", lambda *_: None)
        warpsim.run(
            checkpoint.with_second_defaults(placement.resolve(scene)), "a.usdc", checkpoint_every=2, on_frame=stop
        )
    warpsim.run(scene, "a.usdc", resume=True)
    assert usd_points("a.usdc")["/World/block"][24, :, 1].min() == pytest.approx(0.5, abs=0.003)
