"""One bake: write the scene, wait for warpsim, and put its results in place of the last bake's."""

import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import bpy
import numpy as np

from . import bones, caches
from .cast import Actor, find_actors
from .pins import distinct_points
from .process import RESULTS, SCENE, ChildProcess, check_installation
from .sampling import Sampled, before_simulation, evaluated, sample, shown_points, without_bones
from .scene_file import SceneFile
from .stack import NAME, changed, object_mode, simulated_count
from .status import Refusal, status

RIGID = 1e-4  # how far from a rotation a matrix may be, for bones to carry it


def export(scene: bpy.types.Scene, path: Path) -> tuple[list[Actor], Sampled, SceneFile]:
    with object_mode():
        for thing in filter(bones.was_edited, scene.objects):
            raise Refusal(
                f"{thing.name}: the copy that plays its bones was edited; free the bake, and edit its own mesh"
            )
        with without_bones(scene):
            actors = find_actors(scene)
            sampled = sample(scene, actors)
            file = SceneFile(scene, actors, sampled, path)
            file.write()
    return actors, sampled, file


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
                bones.restore_mesh(thing)
        for armature in armatures:
            bones.remove_bones(armature)
    caches.delete_files(files - keep)


def is_baked(thing: bpy.types.Object) -> bool:
    return NAME in thing.modifiers or bool(thing.warpsim_baked.mesh)


class BakeJob:
    """The artist works on meanwhile, so objects are remembered by what survives an undo or a new name."""

    def __init__(self, scene: bpy.types.Scene, draft: bool) -> None:
        check_installation()
        self._folder = Path(tempfile.mkdtemp(prefix=f"{NAME}-"))
        try:
            actors, self._sampled, file = export(scene, self._folder / SCENE)
            self._to_bones = scene.warpsim.result == "BONES"
            simulated = [actor for actor in actors if actor.is_simulated]
            for actor in simulated if self._to_bones else ():
                self._check_for_bones(actor)
            self._scene, self._first_frame, self._joints = scene.session_uid, scene.frame_start, file.joints
            self._actors = [
                (actor.prim, _Memo(actor.thing), actor.armature and _Memo(actor.armature)) for actor in simulated
            ]
            self._bone_names = {name: bpy.data.objects[name].pose.bones.keys() for name in file.joints}
            self.frames = scene.frame_end - scene.frame_start + 1
            self.child = ChildProcess(self._folder, ["--draft"] * draft + ["--bones"] * self._to_bones, file.subjects)
        except BaseException:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise

    def _check_for_bones(self, actor: Actor) -> None:
        name, armature = actor.thing.name, actor.armature
        if not armature:
            status.note(f"{name}: is on no character's armature, so it gets a cache")
            return
        if armature.data.library or armature.data.override_library or armature.data.users > 1:
            raise Refusal(f"{armature.name}: shares its bones with another object or file; bake to a cache")
        if armature not in set(bpy.context.view_layer.objects):
            raise Refusal(f"{armature.name}: is not in the view layer, so bones cannot be added; include it")
        animation = armature.animation_data
        if animation and (
            animation.use_tweak_mode or not animation.use_nla or any(track.is_solo for track in animation.nla_tracks)
        ):
            raise Refusal(
                f"{armature.name}: would not play a new NLA track; leave tweak and solo mode, and enable the NLA"
            )
        places = np.array(self._sampled.poses[armature.name].matrices)
        scales = np.linalg.svd(places[:, :3, :3], compute_uv=False)
        if (scales[:, 0] > (1.0 + RIGID) * scales[:, 2]).any() or not scales.all():
            raise Refusal(
                f"{armature.name}: is scaled unevenly, which bones cannot undo; apply its scale, or bake to a cache"
            )
        within = np.linalg.inv(places) @ np.array(self._sampled.shapes[actor.prim].matrices)
        if np.ptp(within, axis=0).max() > RIGID * np.abs(within).max():
            raise Refusal(f"{name}: moves apart from {armature.name}; make that its parent, or bake to a cache")

    def close(self) -> None:
        self.child.stop()
        shutil.rmtree(self._folder, ignore_errors=True)

    def finish(self) -> None:
        """All that can fail comes before the last bake is touched."""
        scene = bpy.context.scene
        if scene.session_uid != self._scene:
            raise Refusal("Another scene was chosen during the bake; go back, and bake again")
        actors = [
            Actor(thing.find(scene), prim, armature and armature.find(scene)) for prim, thing, armature in self._actors
        ]
        boned = [actor for actor in actors if self._to_bones and actor.armature]
        cached = {caches.cache_path(actor.thing): actor for actor in actors if actor not in boned}
        with object_mode(), ExitStack() as clean_up:
            with without_bones(scene):
                counts = {actor.prim: simulated_count(actor.thing) for actor in actors}
                copies = self._rest_meshes(scene, actors, boned, clean_up)
            for path, actor in cached.items():
                clean_up.callback(caches.delete_files, {path.with_suffix(".new")})
                self._write_cache(actor, path.with_suffix(".new"))
            for path in cached:
                path.with_suffix(".new").replace(path)
            free(scene, keep=frozenset(cached))
            for path, actor in cached.items():
                points = len(self._sampled.shapes[actor.prim].rest)
                caches.play_cache(actor.thing, path, counts[actor.prim], self._first_frame, points)
            for name, armature in {
                memo.name: memo.find(scene) for _, _, memo in self._actors if memo and boned
            }.items():
                members = [actor for actor in boned if actor.armature == armature]
                self._play_bones(
                    name, armature, [self._fitted(actor, copies[actor.prim], counts[actor.prim]) for actor in members]
                )
        scene.frame_set(scene.frame_current)

    def _rest_meshes(
        self, scene: bpy.types.Scene, actors: list[Actor], boned: list[Actor], clean_up: ExitStack
    ) -> dict[str, bpy.types.Mesh]:
        """A copy for each of the `boned`, and a check that all the `actors` still have the vertices that were sent."""
        copies = {}
        with before_simulation(scene, actors), ExitStack() as undo:
            for armature in {actor.armature for actor in actors if actor.armature}:
                undo.enter_context(changed(armature.data, "pose_position", "REST"))
            for actor in actors:
                if len(shown_points(evaluated(actor.thing))) != len(self._sampled.shapes[actor.prim].rest):
                    raise Refusal(f"{actor.thing.name}: its vertices changed during the bake; bake again")
            for actor in boned:
                graph = bpy.context.evaluated_depsgraph_get()
                copy = bpy.data.meshes.new_from_object(
                    evaluated(actor.thing), preserve_all_data_layers=True, depsgraph=graph
                )
                clean_up.callback(lambda mesh=copy: mesh.users or bpy.data.meshes.remove(mesh))
                copies[actor.prim] = copy
        for (_, _, memo), actor in zip(self._actors, actors, strict=True):
            if actor in boned and (lost := set(self._joints[memo.name].bones) - set(actor.armature.data.bones.keys())):
                raise Refusal(f"{actor.armature.name}: its bone '{min(lost)}' was renamed during the bake; bake again")
        return copies

    def _write_cache(self, actor: Actor, path: Path) -> None:
        shape = self._sampled.shapes[actor.prim]
        sent = (
            distinct_points(actor.thing.name, shape) if actor.thing.type == "CURVES" else np.ones(len(shape.rest), bool)
        )
        frames = np.load(self._folder / RESULTS / f"{actor.prim}.npy", mmap_mode="r")
        caches.write_cache(path, frames, shape.matrices, np.cumsum(sent) - 1)

    def _fitted(self, actor: Actor, mesh: bpy.types.Mesh, applied: int) -> bones.FittedMesh:
        mesh.name = f"{actor.thing.data.name} {NAME}"
        with np.load(self._folder / RESULTS / f"{actor.prim}.npz") as skin:
            return bones.FittedMesh(
                actor.thing, mesh, applied, self._sampled.shapes[actor.prim].rest_matrix, dict(skin)
            )

    def _play_bones(self, exported_as: str, armature: bpy.types.Object, fitted: list[bones.FittedMesh]) -> None:
        joints, poses = self._joints[exported_as], self._sampled.poses[exported_as]
        by_bone = dict(zip(self._bone_names[exported_as], np.swapaxes(poses.bones, 0, 1), strict=True))
        bone_of = dict(zip(joints.names, joints.bones, strict=False))
        bones.play_bones(armature, fitted, bone_of, poses.matrices, by_bone, self._first_frame)


class _Memo:
    def __init__(self, thing: bpy.types.Object) -> None:
        self.name, self._id = thing.name, thing.session_uid

    def find(self, scene: bpy.types.Scene) -> bpy.types.Object:
        for thing in scene.objects:
            if thing.session_uid == self._id:
                return thing
        raise Refusal(f"{self.name}: was deleted during the bake; bake again")
