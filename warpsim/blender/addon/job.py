"""One bake: write the scene, wait for warpsim, and play its results."""

import shutil
import tempfile
from pathlib import Path

import bpy

from .bones import check_armature
from .bound_copies import was_edited
from .cast import CastMember, find_cast
from .playback import BakeResult, play
from .process import RESULTS, SCENE, ChildProcess, check_installation
from .sampling import Sampled, sample, without_bake
from .scene_file import SceneFile
from .stack import NAME, object_mode
from .status import Refusal, status


def export(scene: bpy.types.Scene, path: Path) -> tuple[list[CastMember], Sampled, SceneFile]:
    with object_mode():
        if edited := next(filter(was_edited, scene.objects), None):
            cure = "free the bake, and edit its own mesh"
            raise Refusal(f"{edited.name}: the copy that plays its bones was edited; {cure}")
        with without_bake(scene):
            cast = find_cast(scene)
            sampled = sample(scene, cast)
            file = SceneFile(scene, cast, sampled, path)
            file.write()
    return cast, sampled, file


class BakeJob:
    """The artist works on meanwhile."""

    def __init__(self, scene: bpy.types.Scene, draft: bool) -> None:
        check_installation()
        self._scene, self.frames = scene.session_uid, scene.frame_end - scene.frame_start + 1
        self._folder = Path(tempfile.mkdtemp(prefix=f"{NAME}-"))
        try:
            self._start(scene, draft)
        except BaseException:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise

    def _start(self, scene: bpy.types.Scene, draft: bool) -> None:
        cast, sampled, file = export(scene, self._folder / SCENE)
        self._cast, to_bones = [member for member in cast if member.is_simulated], scene.warpsim.result == "BONES"
        for member in self._cast if to_bones else ():
            if armature := member.armature:
                poses, shape = sampled.poses[armature.session_uid], sampled.shapes[member.prim]
                check_armature(armature, poses, member.thing.name, shape)
            else:
                status.note(f"{member.thing.name}: is on no character's armature, so it gets a cache")
        self._result = BakeResult(self._folder / RESULTS, sampled, file.joints, to_bones)
        self.child = ChildProcess(self._folder, ["--draft"] * draft + ["--bones"] * to_bones, file.subjects)

    def finish(self) -> None:
        if bpy.context.scene.session_uid != self._scene:
            raise Refusal("Another scene was chosen during the bake; go back, and bake again")
        play(bpy.context.scene, self._cast, self._result)

    def close(self) -> None:
        self.child.stop()
        shutil.rmtree(self._folder, ignore_errors=True)
