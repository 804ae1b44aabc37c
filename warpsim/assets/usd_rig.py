"""The skeletons, skins, blend shapes and animated transforms of a USD stage, as one rig with one clip."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from pxr import Sdf, Usd, UsdGeom, UsdSkel

from warpsim.arrays import Floats, Ints
from warpsim.assets.files import left_out
from warpsim.assets.model import check_indices
from warpsim.assets.rig import (
    LINEAR,
    MORPH,
    Channel,
    Clip,
    Morph,
    PointCache,
    Rig,
    RigBuilder,
    affine,
    check_bind_matrix,
    compose,
    decompose,
    sampled_channels,
)
from warpsim.assets.usd_stage import key_times, stage_axes, start_time
from warpsim.errors import InputError, about
from warpsim.runtime.limits import MOST_VERTICES, check_count


class UsdRig:
    def __init__(self, stage: Usd.Stage, path: Path) -> None:
        self._stage, self._path, self._builder = stage, path, RigBuilder()
        self._root = self._builder.add_node("stage", -1, affine(stage_axes(stage), np.zeros(3)))
        self._channels: list[Channel] = []
        self._caches: list[PointCache] = []
        self._name = ""
        self._joints: dict[Sdf.Path, list[int]] = {}
        self._cache = UsdSkel.Cache()
        self._skinned: dict[Sdf.Path, tuple[UsdSkel.Skeleton, UsdSkel.SkinningQuery]] = {}
        for prim in stage.Traverse(Usd.TraverseInstanceProxies()):
            if root := UsdSkel.Root(prim):
                self._cache.Populate(root, Usd.TraverseInstanceProxies())
                for binding in self._cache.ComputeSkelBindings(root, Usd.TraverseInstanceProxies()):
                    for target in binding.GetSkinningTargets():
                        self._skinned[target.GetPrim().GetPath()] = binding.GetSkeleton(), target

    def add_mesh(self, mesh: UsdGeom.Gprim, points: Floats) -> None:
        """`points` are in the mesh's own space."""
        skeleton, skinning = self._skinned.get(mesh.GetPath(), (None, None))
        with about(mesh.GetPath()):
            if skinning and skinning.HasJointInfluences():
                bindings, weights = self._influences(skeleton, skinning, len(points))
            else:
                weights = np.ones((len(points), 1))
                bindings = np.full(weights.shape, self._builder.add_rigid_binding(self._add_transform(mesh.GetPrim())))
            has_shapes = skinning and skinning.HasBlendShapes()
            morphs, times, shares = self._blend_shapes(mesh, skeleton, len(points)) if has_shapes else ([], [], [])
            cached, offsets = self._point_cache(mesh.GetPrim(), points)
        dual, first_vertex = bool(skinning) and skinning.GetSkinningMethod() == "dualQuaternion", self._builder.vertices
        morphs += [Morph("", np.zeros_like(points))] * bool(cached)
        first = self._builder.add_mesh(points, bindings, weights, morphs, dual)
        for index, keys in enumerate(np.transpose(shares)):
            self._add_weights(first + index, times, keys)
        if cached:
            self._caches.append(PointCache(first + len(morphs) - 1, first_vertex, offsets))
            self._add_weights(self._caches[-1].target, cached, np.arange(len(cached)))

    def add_skeletons(self) -> None:
        """Of a file that may hold a clip alone."""
        for prim in self._stage.Traverse():
            if prim.IsA(UsdSkel.Skeleton):
                self._add_skeleton(UsdSkel.Skeleton(prim))

    def _add_weights(self, target: int, times: list[float], weights: np.ndarray) -> None:
        self._channels.append(Channel(target, MORPH, LINEAR, np.array(times), np.outer(weights, [1.0, 0, 0, 0])))

    def _point_cache(self, prim: Usd.Prim, points: Floats) -> tuple[list[float], Floats]:
        """Its times, which are none if the points stay, and their offsets."""
        moving = UsdGeom.Mesh(prim).GetPointsAttr() if prim.IsA(UsdGeom.Mesh) else None
        times = key_times(self._stage, moving.GetTimeSamples() if moving else [], every_frame=False)
        check_count(len(times) * len(points), 10 * MOST_VERTICES, "points in its cache", "shorten or simplify it")
        offsets = np.zeros((len(times), len(points), 3), np.float32)
        for offset, time in zip(offsets, times, strict=True):
            assert moving
            if len(sample := moving.Get(time)) != len(points):
                left_out(self._path, [f"the point cache of {prim.GetPath()}, whose topology changes"])
                return [], offsets
            offset[:] = np.array(sample) - points
        return times if len(times) > 1 and offsets.any() else [], offsets

    def build(self) -> Rig:
        """Until now the channels' times are time codes."""
        times = [channel.times[0] for channel in self._channels]
        start = start_time(self._stage).GetValue() if self._stage.HasAuthoredTimeCodeRange() else min(times, default=0)
        rate = self._stage.GetTimeCodesPerSecond()
        channels = tuple(replace(channel, times=(channel.times - start) / rate) for channel in self._channels)
        rig = self._builder.build([Clip(self._name or self._path.stem, channels)] if channels else [])
        return replace(rig, caches=tuple(self._caches))

    def _add_transform(self, prim: Usd.Prim) -> int:
        """A moving one is sampled at every frame, since its operations need not interpolate as a rig's nodes do."""
        operations: list[UsdGeom.XformOp] = []
        for path in prim.GetPath().GetPrefixes():
            if xformable := UsdGeom.Xformable(self._stage.GetPrimAtPath(path)):
                operations = operations * (not xformable.GetResetXformStack()) + list(xformable.GetOrderedXformOps())
        times = key_times(
            self._stage, [time for operation in operations for time in _keys(operation.GetAttr())], every_frame=True
        )
        at = times if len(times) > 1 else [start_time(self._stage)]
        matrices = np.array([UsdGeom.Xformable(prim).ComputeLocalToWorldTransform(time) for time in at]).mT
        if (matrices == matrices[0]).all() or not _is_sheared(matrices):
            return self._add_node(prim.GetName(), self._root, times, matrices)
        node = self._root
        for operation in operations:  # a node cannot shear, but a chain of them can
            matrices = np.array([operation.GetOpTransform(time) for time in at]).mT
            if (matrices != matrices[0]).any() and _is_sheared(matrices):
                left_out(self._path, [f"the animated shear of {operation.GetAttr().GetPath()}"])
            node = self._add_node(operation.GetAttr().GetPrim().GetName(), node, times, matrices)
        return node

    def _add_node(self, name: str, parent: int, times: list[float], matrices: Floats) -> int:
        if (matrices == matrices[0]).all():
            return self._builder.add_node(name, parent, matrices[0])
        node = self._builder.add_node(name, parent, defaults=decompose(matrices[:1])[0])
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
            times = key_times(self._stage, animation.GetJointTransformTimeSamples(), every_frame=False)
            times = times or [self._stage.GetStartTimeCode()]
            poses = [_matrices(query.ComputeJointLocalTransforms(time)) for time in times]
            if any(len(pose) != len(names) for pose in poses):
                raise InputError("its animation leaves joints out and its skeleton has no rest transforms; add them")
            for index, matrices in enumerate(np.swapaxes(poses, 0, 1)):
                self._channels += sampled_channels(nodes[index], np.array(times), matrices)
        return list(nodes.values())[1:]

    def _influences(
        self, skeleton: UsdSkel.Skeleton, skinning: UsdSkel.SkinningQuery, count: int
    ) -> tuple[Ints, Floats]:
        if skeleton.GetPath() not in self._joints:
            self._joints[skeleton.GetPath()] = self._add_skeleton(skeleton)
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

    def _blend_shapes(self, mesh: UsdGeom.Gprim, skeleton: UsdSkel.Skeleton, count: int) -> tuple[list, list, list]:
        """Each shape and in-between, and times with a weight for each."""
        binding, animation = UsdSkel.BindingAPI(mesh), self._cache.GetSkelQuery(skeleton).GetAnimQuery()
        if not animation:
            return [], [], []
        query = UsdSkel.BlendShapeQuery(binding)
        moved, offsets = query.ComputeBlendShapePointIndices(), []
        for shape, values in enumerate(query.ComputeSubShapePointOffsets()):
            vertices = np.array(moved[query.GetBlendShapeIndex(shape)], np.int64)
            offsets.append(np.zeros((count, 3)))
            offsets[-1][vertices if len(vertices) and len(values) else slice(len(values))] = np.reshape(values, (-1, 3))
        times = key_times(self._stage, animation.GetBlendShapeWeightTimeSamples(), every_frame=True)
        times = times or [self._stage.GetStartTimeCode()]
        shares = np.zeros((len(times), len(offsets)))
        for row, time in zip(shares, times, strict=True):
            named = dict(
                zip(animation.GetBlendShapeOrder(), animation.ComputeBlendShapeWeights(time) or [], strict=False)
            )
            weights, _, shapes = query.ComputeSubShapeWeights(
                [named.get(n, 0.0) for n in binding.GetBlendShapesAttr().Get()]
            )
            row[np.array(shapes, np.int64)] = weights
        names = [binding.GetBlendShapesAttr().Get()[query.GetBlendShapeIndex(shape)] for shape in range(len(offsets))]
        return list(map(Morph, names, offsets)), times, list(shares)


def _matrices(values: object) -> Floats:
    return np.array(values or [], float).reshape(-1, 4, 4).mT


def _keys(attribute: Usd.Attribute) -> list[float]:
    return attribute.GetTimeSamples() or (
        list(attribute.GetSpline().GetKnots().keys()) if attribute.HasSpline() else []
    )


def _is_sheared(matrices: Floats) -> bool:
    linear = matrices[:, :3, :3]
    return bool(np.abs(compose(decompose(matrices))[:, :3, :3] - linear).max() > 1e-5 * np.abs(linear).max())
