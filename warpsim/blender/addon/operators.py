"""The buttons. From a script, `bpy.ops.warpsim.bake()` returns when the bake is done."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import bpy
from bpy import props
from bpy_extras.io_utils import ExportHelper

from . import job, playback
from .status import Refusal, status

POLL_SECONDS = 0.1
_running: list[job.BakeJob] = []  # at most one


@contextmanager
def _refusals_told() -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        status.end(str(refusal), failed=True)
    except OSError as error:
        cure = "free some space, or choose another folder"
        status.end(f"{error.filename or 'A file'}: cannot be written ({error.strerror}); {cure}", failed=True)


def start_bake(scene: bpy.types.Scene, draft: bool = False) -> None:
    status.clear()
    with _refusals_told():
        _running.append(job.BakeJob(scene, draft))
        status.stage = "Preparing"


def poll_bake() -> bool:
    """Whether it is still running. If it has just finished, its result is put in place."""
    if not _running:
        return False
    has_ended = True
    try:
        with _refusals_told():
            if not _running[0].child.has_finished():
                has_ended = False
                return True
            _running[0].finish()
            status.end(f"Baked {_running[0].frames} frames")
    finally:
        if has_ended:
            status.stage = ""
            _running.pop().close()
    return False


def cancel_bake() -> None:
    if _running:
        _running.pop().close()
        status.clear()
        status.end("The bake was cancelled, and nothing has changed")


@bpy.app.handlers.persistent
def forget_bake(*_: object) -> None:
    """When another file is opened."""
    cancel_bake()
    status.clear()


def _reported(operator: bpy.types.Operator) -> set[str]:
    operator.report({"ERROR" if status.failed else "INFO"}, status.outcome)
    return {"CANCELLED" if status.failed else "FINISHED"}


def _is_busy(window: bpy.types.Window) -> bool:
    """While the artist drags or paints, one of Blender's tools holds the data that a result would replace."""
    tools = ("TRANSFORM_OT", "PAINT_OT", "SCULPT", "MESH_OT", "POSE_OT")
    return any(operator.bl_idname.startswith(tools) for operator in window.modal_operators)


class WarpsimBake(bpy.types.Operator):
    """Simulate the scene's frame range in the background. The last bake plays until this one is done"""

    bl_idname, bl_label, bl_options = "warpsim.bake", "Bake", {"UNDO"}
    __annotations__ = {
        "draft": props.BoolProperty(name="Draft", description="A quick look, on coarser meshes", options={"SKIP_SAVE"})
    }

    @classmethod
    def poll(cls, _: bpy.types.Context) -> bool:
        return not _running

    def execute(self, context: bpy.types.Context) -> set[str]:
        start_bake(context.scene, self.draft)
        try:
            while poll_bake():
                time.sleep(POLL_SECONDS)
        finally:
            cancel_bake()
        return _reported(self)

    def invoke(self, context: bpy.types.Context, _: bpy.types.Event) -> set[str]:
        start_bake(context.scene, self.draft)
        if not _running:
            return _reported(self)
        self._job, self._timer = (
            _running[0],
            context.window_manager.event_timer_add(POLL_SECONDS, window=context.window),
        )
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: bpy.types.Context, event: bpy.types.Event) -> set[str]:
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        was_cancelled, shown = self._job not in _running, status.stage
        goes_on = not was_cancelled and (_is_busy(context.window) or poll_bake())
        for area in (area for window in context.window_manager.windows for area in window.screen.areas):
            if area.type == "PROPERTIES" and status.stage != shown:
                area.tag_redraw()
        if goes_on:
            return {"PASS_THROUGH"}
        context.window_manager.event_timer_remove(self._timer)
        return {"CANCELLED"} if was_cancelled else _reported(self)

    def cancel(self, context: bpy.types.Context) -> None:
        context.window_manager.event_timer_remove(self._timer)
        cancel_bake()


class WarpsimCancel(bpy.types.Operator):
    """Stop the bake, and keep the last one"""

    bl_idname, bl_label = "warpsim.cancel", "Cancel"

    @classmethod
    def poll(cls, _: bpy.types.Context) -> bool:
        return bool(_running)

    def execute(self, _: bpy.types.Context) -> set[str]:
        cancel_bake()
        return _reported(self)


class WarpsimFree(bpy.types.Operator):
    """Remove all that the bake added to this scene, and delete its cache files"""

    bl_idname, bl_label, bl_options = "warpsim.free", "Free Bake", {"UNDO"}

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return not _running and any(map(playback.is_baked, context.scene.objects))

    def execute(self, context: bpy.types.Context) -> set[str]:
        status.clear()
        playback.free(context.scene)
        status.end("Freed the bake")
        return _reported(self)


class WarpsimSaveScene(bpy.types.Operator, ExportHelper):
    """Write this scene and its assets as files for `warpsim run` or `warpsim batch`"""

    bl_idname, bl_label, filename_ext = "warpsim.save_scene", "Save as TOML", ".toml"
    __annotations__ = {"filter_glob": props.StringProperty(default="*.toml", options={"HIDDEN"})}

    @classmethod
    def poll(cls, _: bpy.types.Context) -> bool:
        return not _running

    def execute(self, context: bpy.types.Context) -> set[str]:
        status.clear()
        with _refusals_told():
            job.export(context.scene, path := Path(bpy.path.abspath(self.filepath)))
            status.end(f"Wrote {path}")
        return _reported(self)


CLASSES = WarpsimBake, WarpsimCancel, WarpsimFree, WarpsimSaveScene
