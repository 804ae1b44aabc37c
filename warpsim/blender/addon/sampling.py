"""What Blender shows in each frame, before the simulation and without an earlier bake."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import bpy
import numpy as np

from .bones import original_mesh
from .cast import Actor
from .space import gathered, to_warpsim, transformed
from .stack import NAME, artists_modifiers, changed, simulated_count
from .status import Refusal


@dataclass
class Shape:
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
class Poses:
    """Of an armature."""

    matrices: list[np.ndarray] = field(default_factory=list)  # from its space to warpsim's world, in each frame
    bones: list[np.ndarray] = field(default_factory=list)  # in its space, in the order of its `pose.bones`


@dataclass
class Sampled:
    shapes: dict[str, Shape]  # by prim
    poses: dict[str, Poses]  # by the armature's name


@contextmanager
def before_simulation(scene: bpy.types.Scene, actors: list[Actor]) -> Iterator[None]:
    frame = scene.frame_current, scene.frame_subframe
    with ExitStack() as undo:
        undo.callback(lambda: scene.frame_set(frame[0], subframe=frame[1]))
        for thing in (actor.thing for actor in actors):
            undo.enter_context(changed(thing, "hide_viewport", False))  # or Blender would not evaluate it
            for collection in thing.users_collection:
                undo.enter_context(changed(collection, "hide_viewport", False))
            finishing = artists_modifiers(thing)[simulated_count(thing) :]
            for modifier in (*finishing, *filter(None, [thing.modifiers.get(NAME)])):
                undo.enter_context(changed(modifier, "show_viewport", False))
        yield


@contextmanager
def without_bones(scene: bpy.types.Scene) -> Iterator[None]:
    """Each object that plays a bake to bones has its own mesh and modifiers back."""
    with ExitStack() as undo:
        for thing in scene.objects:
            undo.enter_context(original_mesh(thing))
        yield


def sample(scene: bpy.types.Scene, actors: list[Actor]) -> Sampled:
    armatures = list(dict.fromkeys(actor.armature for actor in actors if actor.armature))
    to_world, sampled = to_warpsim(scene), Sampled({}, {armature.name: Poses() for armature in armatures})
    with before_simulation(scene, actors):
        scene.frame_set(scene.frame_start)
        sampled.shapes |= {actor.prim: _shape(actor, to_world) for actor in actors if not actor.armature}
        with ExitStack() as undo:
            for armature in armatures:
                undo.enter_context(changed(armature.data, "pose_position", "REST"))
            sampled.shapes |= {actor.prim: _shape(actor, to_world) for actor in actors if actor.armature}
        for frame in range(scene.frame_start, scene.frame_end + 1):
            scene.frame_set(frame)
            for actor in actors:
                _add_frame(sampled.shapes[actor.prim], evaluated(actor.thing), to_world, frame)
            for armature in map(evaluated, armatures):
                sampled.poses[armature.name].matrices.append(to_world @ np.array(armature.matrix_world))
                sampled.poses[armature.name].bones.append(np.array([bone.matrix for bone in armature.pose.bones]))
    return sampled


def evaluated(thing: bpy.types.Object) -> bpy.types.Object:
    return thing.evaluated_get(bpy.context.evaluated_depsgraph_get())


def shown_points(thing: bpy.types.Object) -> np.ndarray:
    if thing.type == "CURVES":
        return gathered(thing.data.points, "position", np.float32, 3)
    points = gathered(thing.to_mesh().vertices, "co", np.float32, 3)
    thing.to_mesh_clear()
    return points


def _shape(actor: Actor, to_world: np.ndarray) -> Shape:
    thing = evaluated(actor.thing)
    rest, matrix = shown_points(thing), to_world @ np.array(thing.matrix_world)
    if thing.type == "CURVES":
        shape = Shape(gathered(thing.data.curves, "points_length", np.int32), np.zeros(0), None, rest, matrix, {})
    else:
        mesh = thing.to_mesh(preserve_all_data_layers=True, depsgraph=bpy.context.evaluated_depsgraph_get())
        counts, corners = (
            gathered(mesh.polygons, "loop_total", np.int32),
            gathered(mesh.loops, "vertex_index", np.int32),
        )
        uvs = gathered(mesh.uv_layers.active.data, "uv", np.float32, 2) if mesh.uv_layers.active else None
        shape = Shape(counts, corners, uvs, rest, matrix, _groups(mesh, thing.vertex_groups.keys()))
        thing.to_mesh_clear()
    if not len(shape.counts):
        raise Refusal(f"{thing.name}: has no {'curves' if thing.type == 'CURVES' else 'faces'}; set it to None")
    return shape


def _groups(mesh: bpy.types.Mesh, names: list[str]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    members = [(vertex.index, item.group, item.weight) for vertex in mesh.vertices for item in vertex.groups]
    vertex, group, weight = np.reshape(members, (-1, 3)).T
    return {name: (vertex[group == index].astype(int), weight[group == index]) for index, name in enumerate(names)}


def _add_frame(shape: Shape, thing: bpy.types.Object, to_world: np.ndarray, frame: int) -> None:
    points = shown_points(thing)
    if len(points) != len(shape.rest):
        raise Refusal(
            f"{thing.name}: has {len(shape.rest):,} vertices at rest and {len(points):,} in frame {frame}; "
            "put the modifier that changes them after the simulation"
        )
    # Frames that are alike share their memory.
    shape.points.append(shape.points[-1] if shape.points and np.array_equal(points, shape.points[-1]) else points)
    shape.matrices.append(to_world @ np.array(thing.matrix_world))
