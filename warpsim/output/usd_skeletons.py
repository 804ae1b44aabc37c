"""Simulated bones as a UsdSkel skeleton and its animation. A mesh is bound to it only in place of baked points."""

import numpy as np
from pxr import Gf, Sdf, Usd, UsdSkel, Vt

from warpsim.arrays import Floats
from warpsim.assets.rig import affine
from warpsim.geometry.volume import Embedding
from warpsim.output.usd_names import Names
from warpsim.protocol import SkeletonPose

NAME = "Skeleton"


class SkeletonPrim:
    def __init__(self, stage: Usd.Stage, path: Sdf.Path, pose: SkeletonPose, to_stage: Floats) -> None:
        self._to_stage, self._parents = affine(to_stage, np.zeros(3)), pose.parents
        names, joints = Names(expected=pose.names), list[str]()
        for name, parent in zip(pose.names, pose.parents, strict=True):
            joints.append((f"{joints[parent]}/" if parent >= 0 else "") + names.claim(name))
        self._root = UsdSkel.Root.Define(stage, path)
        self._skeleton = skeleton = UsdSkel.Skeleton.Define(stage, path.AppendChild(NAME))
        self._animation = UsdSkel.Animation.Define(stage, skeleton.GetPath().AppendChild("Animation"))
        world, local = self._matrices(pose)
        skeleton.CreateJointsAttr(joints)
        skeleton.CreateBindTransformsAttr(world)
        skeleton.CreateRestTransformsAttr(local)
        self._animation.CreateJointsAttr(joints)
        UsdSkel.BindingAPI.Apply(skeleton.GetPrim()).CreateAnimationSourceRel().SetTargets([self._animation.GetPath()])

    def _matrices(self, pose: SkeletonPose) -> tuple[Vt.Matrix4dArray, Vt.Matrix4dArray]:
        world = self._to_stage @ pose.matrices @ np.linalg.inv(self._to_stage)
        local = np.linalg.inv(np.concatenate([world, [np.eye(4)]])[self._parents]) @ world
        return Vt.Matrix4dArray.FromNumpy(world.mT.copy()), Vt.Matrix4dArray.FromNumpy(local.mT.copy())

    def set_posture(self, pose: SkeletonPose, time: Usd.TimeCode) -> None:
        self._animation.SetTransforms(self._matrices(pose)[1], time)

    def set_shapes(self, names: list[str], weights: Floats, time: Usd.TimeCode) -> None:
        self._animation.CreateBlendShapesAttr(names)
        self._animation.CreateBlendShapeWeightsAttr().Set(Vt.FloatArray.FromNumpy(weights.astype(np.float32)), time)

    def bind(self, mesh: Usd.Prim, joints: Embedding) -> None:
        binding = UsdSkel.BindingAPI.Apply(mesh)
        binding.CreateSkeletonRel().SetTargets([self._skeleton.GetPath()])
        binding.CreateGeomBindTransformAttr(Gf.Matrix4d(1.0))
        binding.CreateJointIndicesPrimvar(False, 4).Set(Vt.IntArray.FromNumpy(joints.nodes.astype(np.int32).ravel()))
        binding.CreateJointWeightsPrimvar(False, 4).Set(
            Vt.FloatArray.FromNumpy(joints.weights.astype(np.float32).ravel())
        )

    def set_bounds(self, points: Floats, time: Usd.TimeCode) -> None:
        self._root.CreateExtentAttr().Set(
            Vt.Vec3fArray.FromNumpy(np.array([points.min(axis=0), points.max(axis=0)], np.float32)), time
        )
