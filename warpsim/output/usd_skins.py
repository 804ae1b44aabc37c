"""A baked body as a SkelRoot: meshes in their bind pose, with blend shapes, on an animated skeleton."""

import numpy as np
from pxr import Sdf, Usd, UsdSkel, Vt

from warpsim.arrays import Floats, offsets
from warpsim.assets.posing import pose
from warpsim.baking.bake import Bake
from warpsim.baking.weights import Weights
from warpsim.geometry.volume import Embedding
from warpsim.output.usd_meshes import MeshPrim
from warpsim.output.usd_names import Names
from warpsim.output.usd_skeletons import SkeletonPrim
from warpsim.protocol import SkeletonPose


def write_skin(
    stage: Usd.Stage, path: Sdf.Path, prims: list[MeshPrim], bake: Bake, to_stage: Floats, times: dict[int, float]
) -> None:
    """`times` takes each time code to seconds."""
    rig, first = bake.rig, offsets([prim.point_count for prim in prims])
    bound = rig.default_matrices()
    bound[rig.bound_node] = np.linalg.inv(rig.inverse_bind)
    # USD keeps scales in half precision, and Blender's bones have none at rest.
    unscaled = np.where(np.arange(4) < 3, 1.0 / np.cbrt(np.linalg.det(bound))[:, None, None], 1.0)
    skeleton = SkeletonPrim(stage, path, SkeletonPose(list(rig.names), rig.parents, bound * unscaled), to_stage)
    weights, names = Weights.strongest(rig.weights), Names()
    shapes = [names.claim(name) for name in rig.morph_names]
    for prim, vertices in zip(prims, map(slice, first, first[1:]), strict=True):
        prim.set_points(rig.points[vertices] @ to_stage.T)
        skeleton.bind(
            prim.schema.GetPrim(), Embedding(rig.bound_node[weights.joints[vertices]], weights.shares[vertices])
        )
        morphs = rig.morphs[3 * vertices.start : 3 * vertices.stop]
        moved = {shapes[target]: morphs[:, [target]].toarray().reshape(-1, 3) for target in np.unique(morphs.indices)}
        _add_shapes(prim.schema.GetPrim(), {name: shift @ to_stage.T for name, shift in moved.items()})
    corners = bake.bounds @ to_stage.T
    for code, nodes, shares in zip(times, *pose(rig, rig.clips[0], np.array(list(times.values()))), strict=True):
        skeleton.set_posture(SkeletonPose(list(rig.names), rig.parents, nodes * unscaled), Usd.TimeCode(code))
        if shapes:
            skeleton.set_shapes(shapes, shares, Usd.TimeCode(code))
    skeleton.set_bounds(corners, Usd.TimeCode.Default())


def _add_shapes(mesh: Usd.Prim, shapes: dict[str, Floats]) -> None:
    names, paths = Names(reserved=[child.GetName() for child in mesh.GetChildren()]), []
    for name, shift in shapes.items():
        paths.append(mesh.GetPath().AppendChild(names.claim(name)))
        shape = UsdSkel.BlendShape.Define(mesh.GetStage(), paths[-1])
        shape.CreateOffsetsAttr(Vt.Vec3fArray.FromNumpy(shift.astype(np.float32)))
        shape.CreatePointIndicesAttr(Vt.IntArray.FromNumpy(np.arange(len(shift), dtype=np.int32)))
    if shapes:
        UsdSkel.BindingAPI(mesh).CreateBlendShapesAttr(list(shapes))
        UsdSkel.BindingAPI(mesh).CreateBlendShapeTargetsRel().SetTargets(paths)
