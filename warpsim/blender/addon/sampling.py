"""What Blender shows in each frame, before the simulation and without an earlier bake."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import bpy
import numpy as np

from .bound_copies import unbaked
from .cast import CastMember, armatures_of
from .space import gathered, to_warpsim, transformed
from .stack import artists_modifiers, changed, enabled
from .status import Refusal


@dataclass
class SampledShape:
    """Of a mesh, or of curves."""

    counts: np.ndarray  # of each polygon's corners, or of each curve's points
    corners: np.ndarray
    uvs: np.ndarray | None  # at the corners
    rest: np.ndarray  # in the object's space; on a character, in the rest pose
    rest_matrix: np.ndarray  # from there to warpsim's world
    groups: dict[str, tuple[np.ndarray, np.ndarray]]  # each vertex group's vertices and weights
    points: list[np.ndarray] = field(default_factory=list)  # in the object's space, in each frame
    matrices: list[np.ndarray] = field(default_factory=list)

    def weights(self, group: str) -> np.ndarray:
        weights = np.zeros(len(self.rest))
        weights[self.groups[group][0]] = self.groups[group][1]
        return weights

    def in_world(self, frame: int) -> np.ndarray:
        return transformed(self.matrices[frame], self.points[frame])

    @property
    def deforms(self) -> bool:
        return any(points is not self.points[0] for points in self.points)

    @property
    def moves(self) -> bool:
        return self.deforms or not np.allclose(self.matrices, self.matrices[0], rtol=0.0, atol=1e-9)


@dataclass
class ArmaturePoses:
    names: list[str]  # of its bones
    matrices: list[np.ndarray] = field(default_factory=list)  # from its space to warpsim's world, in each frame
    bones: list[np.ndarray] = field(default_factory=list)  # in its space, in each frame

    def of(self, bone: str) -> np.ndarray:
        index = self.names.index(bone)
        return np.array([pose[index] for pose in self.bones])


@dataclass
class Sampled:
    first_frame: int
    shapes: dict[str, SampledShape]  # by prim
    poses: dict[int, ArmaturePoses]  # by the armature's `session_uid`


@contextmanager
def without_bake(scene: bpy.types.Scene) -> Iterator[None]:
    with ExitStack() as undo:
        for thing in scene.objects:
            undo.enter_context(unbaked(thing))
        yield


@contextmanager
def unfinished(scene: bpy.types.Scene, cast: list[CastMember]) -> Iterator[None]:
    """Without the modifiers that come after the simulation. The scene goes back to its frame afterwards."""
    with ExitStack() as undo:
        undo.callback(scene.frame_set, scene.frame_current, subframe=scene.frame_subframe)
        for member in cast:
            undo.enter_context(enabled(member.thing))
            for modifier in artists_modifiers(member.thing)[member.modifiers :]:
                undo.enter_context(changed(modifier, "show_viewport", False))
        yield


@contextmanager
def rest_pose(cast: list[CastMember]) -> Iterator[None]:
    with ExitStack() as undo:
        for armature in armatures_of(cast):
            undo.enter_context(changed(armature.data, "pose_position", "REST"))
        yield


def sample(scene: bpy.types.Scene, cast: list[CastMember]) -> Sampled:
    to_world, armatures = to_warpsim(scene), armatures_of(cast)
    poses = {armature.session_uid: ArmaturePoses(armature.pose.bones.keys()) for armature in armatures}
    with unfinished(scene, cast):
        scene.frame_set(scene.frame_start)
        shapes = {member.prim: _shape(member, to_world) for member in cast if not member.armature}
        with rest_pose(cast):
            shapes |= {member.prim: _shape(member, to_world) for member in cast if member.armature}
        for frame in range(scene.frame_start, scene.frame_end + 1):
            scene.frame_set(frame)
            for member in cast:
                _add_frame(shapes[member.prim], evaluated(member.thing), to_world, frame)
            for armature, so_far in zip(map(evaluated, armatures), poses.values(), strict=True):
                so_far.matrices.append(to_world @ np.array(armature.matrix_world))
                so_far.bones.append(np.array([bone.matrix for bone in armature.pose.bones]).reshape(-1, 4, 4))
    return Sampled(scene.frame_start, shapes, poses)


def evaluated(thing: bpy.types.Object) -> bpy.types.Object:
    return thing.evaluated_get(bpy.context.evaluated_depsgraph_get())


def shown_points(thing: bpy.types.Object) -> np.ndarray:
    if thing.type == "CURVES":
        return gathered(thing.data.points, "position", np.float32, 3)
    points = gathered(thing.to_mesh().vertices, "co", np.float32, 3)
    thing.to_mesh_clear()
    return points


def _shape(member: CastMember, to_world: np.ndarray) -> SampledShape:
    thing = evaluated(member.thing)
    rest, matrix = shown_points(thing), to_world @ np.array(thing.matrix_world)
    if thing.type == "CURVES":
        shape = SampledShape(
            gathered(thing.data.curves, "points_length", np.int32), np.zeros(0), None, rest, matrix, {}
        )
    else:
        mesh = thing.to_mesh(preserve_all_data_layers=True, depsgraph=bpy.context.evaluated_depsgraph_get())
        counts, corners = (
            gathered(mesh.polygons, "loop_total", np.int32),
            gathered(mesh.loops, "vertex_index", np.int32),
        )
        uvs = gathered(mesh.uv_layers.active.data, "uv", np.float32, 2) if mesh.uv_layers.active else None
        shape = SampledShape(counts, corners, uvs, rest, matrix, _groups(mesh, thing.vertex_groups.keys()))
        thing.to_mesh_clear()
    if not len(shape.counts):
        raise Refusal(f"{thing.name}: has no {'curves' if thing.type == 'CURVES' else 'faces'}; set it to None")
    return shape


def _groups(mesh: bpy.types.Mesh, names: list[str]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    members = [(vertex.index, item.group, item.weight) for vertex in mesh.vertices for item in vertex.groups]
    vertex, group, weight = np.reshape(members, (-1, 3)).T
    return {name: (vertex[group == index].astype(int), weight[group == index]) for index, name in enumerate(names)}


def _add_frame(shape: SampledShape, thing: bpy.types.Object, to_world: np.ndarray, frame: int) -> None:
    points = shown_points(thing)
    if len(points) != len(shape.rest):
        raise Refusal(
            f"{thing.name}: has {len(shape.rest):,} vertices at rest and {len(points):,} in frame {frame}; "
            "put the modifier that changes them after the simulation"
        )
    # Frames that are alike share their memory.
    shape.points.append(shape.points[-1] if shape.points and np.array_equal(points, shape.points[-1]) else points)
    shape.matrices.append(to_world @ np.array(thing.matrix_world))
