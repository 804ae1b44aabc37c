"""Simulated bones as a UsdSkel skeleton and its animation. No mesh is bound to it, so none is skinned twice."""

import numpy as np
from pxr import Sdf, Usd, UsdSkel, Vt

from warpsim.arrays import Floats
from warpsim.assets.rig import affine
from warpsim.methods.protocol import Posture
from warpsim.output.usd_names import Names


class SkeletonPrim:
    def __init__(self, stage: Usd.Stage, path: Sdf.Path, posture: Posture, to_stage: Floats) -> None:
        self._to_stage, self._parents = affine(to_stage, np.zeros(3)), posture.parents
        names, joints = Names(expected=posture.names), list[str]()
        for name, parent in zip(posture.names, posture.parents, strict=True):
            joints.append((f"{joints[parent]}/" if parent >= 0 else "") + names.claim(name))
        UsdSkel.Root.Define(stage, path)
        skeleton = UsdSkel.Skeleton.Define(stage, path.AppendChild("Skeleton"))
        self._animation = UsdSkel.Animation.Define(stage, skeleton.GetPath().AppendChild("Animation"))
        world, local = self._matrices(posture)
        skeleton.CreateJointsAttr(joints)
        skeleton.CreateBindTransformsAttr(world)
        skeleton.CreateRestTransformsAttr(local)
        self._animation.CreateJointsAttr(joints)
        UsdSkel.BindingAPI.Apply(skeleton.GetPrim()).CreateAnimationSourceRel().SetTargets([self._animation.GetPath()])

    def _matrices(self, posture: Posture) -> tuple[Vt.Matrix4dArray, Vt.Matrix4dArray]:
        world = self._to_stage @ posture.matrices @ np.linalg.inv(self._to_stage)
        local = np.linalg.inv(np.concatenate([world, [np.eye(4)]])[self._parents]) @ world
        return Vt.Matrix4dArray.FromNumpy(world.mT.copy()), Vt.Matrix4dArray.FromNumpy(local.mT.copy())

    def set_posture(self, posture: Posture, time: Usd.TimeCode) -> None:
        self._animation.SetTransforms(self._matrices(posture)[1], time)
