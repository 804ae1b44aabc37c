"""Putting a bake's results on the artist's objects, and taking them off again."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import bpy
import numpy as np

from . import bones, bound_copies, caches
from .cast import CastMember, armatures_of
from .pins import distinct_points
from .sampling import Sampled, evaluated, rest_pose, shown_points, unfinished, without_bake
from .skeleton import Joints
from .space import to_warpsim, transformed
from .stack import NAME, object_mode
from .status import Refusal, status

BONES_ERROR = 0.005  # of a character's or a garment's size, which warpsim fits its bones to


@dataclass
class BakeResult:
    folder: Path  # of what warpsim wrote
    sampled: Sampled
    joints: dict[int, Joints]  # by the armature's `session_uid`
    to_bones: bool

    def frames(self, member: CastMember) -> np.ndarray:
        return np.asarray(np.load(self.folder / f"{member.prim}.npy", mmap_mode="r"))


def is_baked(thing: bpy.types.Object) -> bool:
    return NAME in thing.modifiers or bool(thing.warpsim_baked.mesh)


def free(scene: bpy.types.Scene, keep: frozenset[Path] = frozenset()) -> None:
    """Undo all that a bake did, and delete its files but for those to `keep`."""
    baked = [thing for thing in scene.objects if is_baked(thing)]
    files = {path for path in map(caches.file_of, baked) if path}
    armatures = {thing.warpsim_baked.armature for thing in baked} - {None}
    with object_mode():
        for thing in baked:
            if NAME in thing.modifiers:
                caches.remove_modifier(thing)
            if thing.warpsim_baked.mesh:
                bound_copies.restore_mesh(thing)
        for armature in armatures:
            bones.remove_bones(armature)
    caches.delete_files(files - keep)


def play(scene: bpy.types.Scene, sent: list[CastMember], result: BakeResult) -> None:
    """In place of the last bake, which is not touched until all that can fail is done."""
    with object_mode(), ExitStack() as clean_up:
        with without_bake(scene):
            cast = [member.found_again() for member in sent]
            boned = [member for member in cast if result.to_bones and member.armature]
            with unfinished(scene, cast), rest_pose(cast):
                for member in cast:
                    _check_unchanged(member, result)
                fitted = {member.prim: _fitted(member, result, clean_up) for member in boned}
        cached = {caches.cache_path(member.thing): member for member in cast if member.prim not in fitted}
        for path, member in cached.items():
            clean_up.callback(caches.delete_files, {path.with_suffix(".new")})
            _write_cache(member, result, path.with_suffix(".new"))
        for path in cached:
            path.with_suffix(".new").replace(path)

        free(scene, keep=frozenset(cached))
        for path, member in cached.items():
            count = len(result.sampled.shapes[member.prim].rest)
            caches.play_cache(member.thing, path, member.modifiers, result.sampled.first_frame, count)
        for armature in armatures_of(boned):
            _play_bones(armature, [fitted[member.prim] for member in boned if member.armature == armature], result)
        if boned:
            _note_errors(scene, boned, result)


def _check_unchanged(member: CastMember, result: BakeResult) -> None:
    if len(shown_points(evaluated(member.thing))) != len(result.sampled.shapes[member.prim].rest):
        raise Refusal(f"{member.thing.name}: its vertices changed during the bake; bake again")
    if not (result.to_bones and (armature := member.armature)):
        return
    if lost := set(result.joints[armature.session_uid].bones) - set(armature.data.bones.keys()):
        raise Refusal(f"{armature.name}: lost its bone '{min(lost)}' during the bake; bake again")


def _write_cache(member: CastMember, result: BakeResult, path: Path) -> None:
    shape, is_hair = result.sampled.shapes[member.prim], member.thing.type == "CURVES"
    sent = distinct_points(member.thing.name, shape) if is_hair else np.ones(len(shape.rest), bool)
    caches.write_cache(path, result.frames(member), shape.matrices, np.cumsum(sent) - 1)


def _fitted(member: CastMember, result: BakeResult, clean_up: ExitStack) -> bound_copies.FittedMesh:
    graph = bpy.context.evaluated_depsgraph_get()
    copy = bpy.data.meshes.new_from_object(evaluated(member.thing), preserve_all_data_layers=True, depsgraph=graph)
    clean_up.callback(lambda: copy.users or bpy.data.meshes.remove(copy))
    with np.load(result.folder / f"{member.prim}.npz") as skin:
        matrix = result.sampled.shapes[member.prim].rest_matrix
        return bound_copies.FittedMesh(member.thing, copy, member.modifiers, matrix, dict(skin))


def _play_bones(armature: bpy.types.Object, meshes: list[bound_copies.FittedMesh], result: BakeResult) -> None:
    joints, poses = result.joints[armature.session_uid], result.sampled.poses[armature.session_uid]
    exported, first_frame = dict(zip(joints.names, joints.bones, strict=False)), result.sampled.first_frame
    bone_of = bones.add_keyed_bones(armature, [mesh.skin for mesh in meshes], exported, poses, first_frame)
    for mesh in meshes:
        bound_copies.play_copy(mesh, armature, bone_of, first_frame)


def _note_errors(scene: bpy.types.Scene, cast: list[CastMember], result: BakeResult) -> None:
    """By what Blender really plays: a long bake may need more than the fit has, and a rig may do the unexpected."""
    simulated, furthest = [result.frames(member) for member in cast], np.zeros(len(cast))
    with unfinished(scene, cast):
        for frame in range(len(simulated[0])):
            scene.frame_set(result.sampled.first_frame + frame)
            for index, thing in enumerate(evaluated(member.thing) for member in cast):
                shown = transformed(to_warpsim(scene) @ np.array(thing.matrix_world), shown_points(thing))
                furthest[index] = max(furthest[index], np.linalg.norm(shown - simulated[index][frame], axis=1).max())
    for member, distance in zip(cast, furthest, strict=True):
        body = [member] if member.role == "CLOTH" else [other for other in cast if other.armature == member.armature]
        shapes = (result.sampled.shapes[other.prim] for other in body)
        size = np.ptp(np.concatenate([transformed(shape.rest_matrix, shape.rest) for shape in shapes]), axis=0).max()
        if distance > 1.01 * BONES_ERROR * size:
            off = f"its bones are up to {distance / size:.1%} of its size from the simulation"
            status.note(f"{member.thing.name}: {off}; bake fewer frames, see that the NLA plays, or bake to a cache")
