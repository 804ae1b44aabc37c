"""The skeletons, skins, blend shapes and animated transforms of a USD stage, as one rig with one clip."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pxr import Sdf, Usd, UsdGeom, UsdSkel

from warpsim.arrays import Floats, Ints
from warpsim.assets.model import check_indices
from warpsim.assets.rig import (
    LINEAR,
    MORPH,
    Channel,
    Clip,
    Rig,
    RigBuilder,
    affine,
    check_bind_matrix,
    decompose,
    sampled_channels,
)
from warpsim.assets.usd_stage import stage_axes, start_time
from warpsim.errors import InputError, about, notice


class UsdRig:
    def __init__(self, stage: Usd.Stage, path: Path) -> None:
        self._stage, self._path, self._builder = stage, path, RigBuilder()
        self._root = self._builder.add_node("stage", -1, affine(stage_axes(stage), np.zeros(3)))
        self._channels: list[Channel] = []
        self._name = ""
        self._joints: dict[Sdf.Path, list[int]] = {}
        self._cache = UsdSkel.Cache()
        self._skinned: dict[Sdf.Path, tuple[Any, Any]] = {}
        for prim in stage.Traverse(Usd.TraverseInstanceProxies()):
            if root := UsdSkel.Root(prim):
                self._cache.Populate(root, Usd.TraverseInstanceProxies())
                for binding in self._cache.ComputeSkelBindings(root, Usd.TraverseInstanceProxies()):
                    for target in binding.GetSkinningTargets():
                        self._skinned[target.GetPrim().GetPath()] = binding.GetSkeleton(), target

    def add_mesh(self, mesh: UsdGeom.Mesh, points: Floats) -> None:
        """`points` are in the mesh's own space."""
        skeleton, skinning = self._skinned.get(mesh.GetPath(), (None, None))
        with about(mesh.GetPath()):
            if skinning and skinning.HasJointInfluences():
                bindings, weights = self._influences(skeleton, skinning, len(points))
            else:
                weights = np.ones((len(points), 1))
                bindings = np.full(weights.shape, self._builder.add_rigid_binding(self._add_transform(mesh.GetPrim())))
            has_shapes = skinning and skinning.HasBlendShapes()
            offsets, times, shares = self._blend_shapes(mesh, skeleton, len(points)) if has_shapes else ([], [], [])
        first = self._builder.add_mesh(points, bindings, weights, [(own, 0.0) for own in offsets])
        for index, keys in enumerate(np.transpose(shares)):
            self._channels.append(Channel(first + index, MORPH, LINEAR, np.array(times), np.outer(keys, [1, 0, 0, 0])))

    def build(self) -> Rig:
        """Until now the channels' times are time codes."""
        times = [channel.times[0] for channel in self._channels]
        start = start_time(self._stage).GetValue() if self._stage.HasAuthoredTimeCodeRange() else min(times, default=0)
        rate = self._stage.GetTimeCodesPerSecond()
        channels = tuple(replace(channel, times=(channel.times - start) / rate) for channel in self._channels)
        return self._builder.build([Clip(self._name or self._path.stem, channels)] if channels else [])

    def _add_transform(self, prim: Usd.Prim) -> int:
        """A moving one is sampled at every frame, since its operations need not interpolate as a rig's nodes do."""
        ancestors = [self._stage.GetPrimAtPath(path) for path in prim.GetPath().GetPrefixes()]
        times = _with_whole_frames(
            [t for own in ancestors if (x := UsdGeom.Xformable(own)) for t in x.GetTimeSamples()]
        )
        at = times if len(times) > 1 else [start_time(self._stage)]
        matrices = np.array([UsdGeom.Xformable(prim).ComputeLocalToWorldTransform(time) for time in at]).mT
        if len(matrices) == 1 or (matrices == matrices[0]).all():
            return self._builder.add_node(prim.GetName(), self._root, matrices[0])
        node = self._builder.add_node(prim.GetName(), self._root, defaults=decompose(matrices[:1])[0])
        self._channels += sampled_channels(node, np.array(times), matrices)
        return node

    def _add_skeleton(self, skeleton: UsdSkel.Skeleton) -> list[int]:
        """An animated skeleton stands in its bind pose when no clip plays, so that its limbs are apart."""
        names, query = list(skeleton.GetJointsAttr().Get() or []), self._cache.GetSkelQuery(skeleton)
        topology, bind = UsdSkel.Topology(names), _matrices(skeleton.GetBindTransformsAttr().Get())
        if not topology.Validate()[0]:
            raise InputError("its joint graph has a cycle, or a child before its parent; list the joints from the root")
        if len(bind) != len(names):
            raise InputError(f"its skeleton has {len(bind)} bind transforms for {len(names)} joints; export it again")
        for name, matrix in zip(names, bind, strict=True):
            check_bind_matrix(matrix, name)
        parents, animation = list(topology.GetParentIndices()), query.GetAnimQuery()
        local = np.linalg.inv(np.concatenate([bind, [np.eye(4)]])[parents]) @ bind
        if not animation and len(rest := _matrices(skeleton.GetRestTransformsAttr().Get())) == len(names):
            local = rest
        nodes = {-1: self._add_transform(skeleton.GetPrim())}
        for index, (name, parts) in enumerate(zip(names, decompose(local), strict=True)):
            nodes[index] = self._builder.add_node(name.rpartition("/")[2], nodes[parents[index]], defaults=parts)
        if animation:
            self._name = self._name or animation.GetPrim().GetName()
            times = animation.GetJointTransformTimeSamples() or [self._stage.GetStartTimeCode()]
            poses = [_matrices(query.ComputeJointLocalTransforms(time)) for time in times]
            if any(len(pose) != len(names) for pose in poses):
                raise InputError("its animation leaves joints out and its skeleton has no rest transforms; add them")
            for index, matrices in enumerate(np.swapaxes(poses, 0, 1)):
                self._channels += sampled_channels(nodes[index], np.array(times), matrices)
        return list(nodes.values())[1:]

    def _influences(self, skeleton: UsdSkel.Skeleton, skinning: Any, count: int) -> tuple[Ints, Floats]:
        if skeleton.GetPath() not in self._joints:
            self._joints[skeleton.GetPath()] = self._add_skeleton(skeleton)
        if skinning.GetSkinningMethod() != "classicLinear":
            notice(f"{self._path}: {skinning.GetPrim().GetPath()} asks for dual quaternions, and is skinned linearly")
        found = skinning.ComputeVaryingJointInfluences(count)
        if not found:
            raise InputError("its joint indices and weights do not match its points; export it again")
        index, weights = (np.array(values).reshape(count, -1) for values in found)
        names = list(skeleton.GetJointsAttr().Get())
        order = np.array([names.index(name) if name in names else -1 for name in skinning.GetJointOrder() or names])
        check_indices(index[weights > 0], len(order), "a vertex", "joint")
        index = order[index.clip(0, len(order) - 1)]
        inverse_bind = np.linalg.inv(_matrices(skeleton.GetBindTransformsAttr().Get()))
        first = self._builder.add_skin(
            self._joints[skeleton.GetPath()], inverse_bind @ np.array(skinning.GetGeomBindTransform()).T
        )
        return first + index.clip(0), weights * (index >= 0).astype(float)

    def _blend_shapes(self, mesh: UsdGeom.Mesh, skeleton: UsdSkel.Skeleton, count: int) -> tuple[list, list, list]:
        """The offsets of each shape and in-between, and times with a weight for each."""
        binding, animation = UsdSkel.BindingAPI(mesh), self._cache.GetSkelQuery(skeleton).GetAnimQuery()
        if not animation:
            return [], [], []
        query = UsdSkel.BlendShapeQuery(binding)
        moved, offsets = query.ComputeBlendShapePointIndices(), []
        for shape, values in enumerate(query.ComputeSubShapePointOffsets()):
            own = np.array(moved[query.GetBlendShapeIndex(shape)], np.int64)
            offsets.append(np.zeros((count, 3)))
            offsets[-1][own if len(own) and len(values) else slice(len(values))] = np.reshape(values, (-1, 3))
        times = _with_whole_frames(animation.GetBlendShapeWeightTimeSamples()) or [self._stage.GetStartTimeCode()]
        shares = np.zeros((len(times), len(offsets)))
        for row, time in zip(shares, times, strict=True):
            named = dict(
                zip(animation.GetBlendShapeOrder(), animation.ComputeBlendShapeWeights(time) or [], strict=False)
            )
            weights, _, shapes = query.ComputeSubShapeWeights(
                [named.get(n, 0.0) for n in binding.GetBlendShapesAttr().Get()]
            )
            row[np.array(shapes, np.int64)] = weights
        return offsets, times, list(shares)


def _matrices(values: Any) -> Floats:
    return np.array(values or [], float).reshape(-1, 4, 4).mT


def _with_whole_frames(times: list[float]) -> list[float]:
    return np.union1d(times, np.arange(np.ceil(min(times)), max(times))).tolist() if times else []
