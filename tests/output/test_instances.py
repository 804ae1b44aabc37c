"""Like pieces as a PointInstancer, out and in."""

import numpy as np
import pytest
from pxr import Usd, UsdGeom
from scipy.spatial import KDTree

import warpsim
from helpers import block
from warpsim import Body, Export, InputError, Scene
from warpsim.scenes.plants import oak
from warpsim.viewer.playback import Playback

LEAVES = 64


def tree(**keys):
    body = Body(name="oak", mesh=oak(LEAVES), method="substructure", modes=0, angular_velocity=(0, 0, 1))
    return Scene(body=[body], frames=6, export=Export(**keys))


@pytest.mark.parametrize("stage", [{}, {"up_axis": "z", "units": "cm"}], ids=["y", "z"])
def test_instances_are_where_the_leaves_are(folder, stage):
    seen = []
    warpsim.run(tree(instanced="LEA*", **stage), "a.usdc", on_frame=lambda world: seen.append(world.positions("oak")))
    opened = Usd.Stage.Open("a.usdc")
    instancer = UsdGeom.PointInstancer.Get(opened, "/World/oak/leaves")
    prototypes = [UsdGeom.Mesh.Get(opened, path) for path in instancer.GetPrototypesRel().GetTargets()]
    assert len(prototypes) == len({tuple(own.GetDisplayColorAttr().Get()[0]) for own in prototypes}) == 4
    matrices, kinds = np.array(instancer.ComputeInstanceTransformsAtTime(6, 6)), instancer.GetProtoIndicesAttr().Get()
    shapes = np.array([prototypes[kind].GetPointsAttr().Get() for kind in kinds])
    drawn = (shapes @ matrices[:, :3, :3] + matrices[:, 3:, :3]).reshape(-1, 3)
    drawn = drawn[:, [0, 2, 1]] * [0.01, 0.01, -0.01] if stage else drawn
    assert KDTree(drawn).query(seen[6][-6 * LEAVES :])[0].max() < 5e-4 < 0.01 * np.abs(seen[6] - seen[0]).max()

    playback = Playback(folder / "a.usdc")
    playback.go_to(6)
    for points, frame in ((np.concatenate(playback.still().points), 6), (warpsim.load_asset("a.usdc").points, 0)):
        assert len(points) == len(seen[frame])
        assert KDTree(points).query(seen[frame])[0].max() < 5e-4


@pytest.mark.slow
def test_an_instanced_export_resumes(folder):
    def stop(world):
        if world.frame == 4:
            raise ZeroDivisionError

    warpsim.run(tree(instanced="leaves"), "whole.usda")
    with pytest.raises(ZeroDivisionError):
        warpsim.run(tree(instanced="leaves"), "parts.usda", checkpoint_every=3, on_frame=stop)
    warpsim.run(tree(instanced="leaves"), "parts.usda", resume=True)
    assert (folder / "parts.usda").read_text() == (folder / "whole.usda").read_text()


def test_an_instancer_is_read_with_its_mask_its_mirrors_and_its_prototypes_own_place(folder):
    (folder / "a.usda").write_text(
        """#usda 1.0
(
    metersPerUnit = 1
)
def PointInstancer "many" {
    rel prototypes = [</many/kinds/one>]
    int[] protoIndices = [0, 0, 0]
    point3f[] positions = [(0, 0, 0), (10, 0, 0), (20, 0, 0)]
    float3[] scales = [(1, 1, 1), (1, 1, 1), (-2, 2, 2)]
    int64[] invisibleIds = [1]
    over "kinds" { def Xform "one" { def Cube "cube" {
        double size = 1
        double3 xformOp:translate = (0, 3, 0)
        uniform token[] xformOpOrder = ["xformOp:translate"]
    } } }
}
""".replace("{ def", "{\n def").replace("} } }", "}\n}\n}")
    )
    asset = warpsim.load_asset("a.usda")
    assert asset.points.reshape(2, -1, 3).mean(axis=1) == pytest.approx(np.array([[0, 3, 0], [20, 6, 0]]))
    assert np.linalg.det(asset.points[asset.triangles]).sum() / 6 == pytest.approx(1 + 8)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"instanced": "blok"}, "one of: mesh"),
        ({"instanced": "*"}, "too few alike"),
        ({"instanced": "*", "skinned": True}, "keep one"),
    ],
)
def test_a_bad_choice_is_refused(folder, keys, words):
    with pytest.raises(InputError, match=words):
        warpsim.run(Scene(body=[block()], frames=1, export=Export(**keys)), "a.usdc")
