"""A run's progress in the folder OUTPUT.checkpoint: its frames as clips, and a file of the state after them."""

import json
import shutil
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from warpsim.baking.recording import FILE as RECORDING
from warpsim.baking.recording import Recording
from warpsim.documents import Json
from warpsim.errors import InputError, about, notice
from warpsim.output.files import SCRATCH, replacing, writing
from warpsim.output.first_checkpoint import ADDED_MEASURES, ADDED_STATE, first_digest, with_first_defaults
from warpsim.output.glb import GlbWriter
from warpsim.output.second_checkpoint import (
    is_read_otherwise,
    with_contacts_that_fit,
    with_second_defaults,
    with_still_colliders,
)
from warpsim.output.usd import UsdWriter
from warpsim.output.usd_meshes import DEFAULT
from warpsim.output.usd_spool import Spool, ValueClip, clip_name, remove_clips
from warpsim.scene.digest import motion_digest
from warpsim.scene.resolved import ResolvedScene
from warpsim.world import Snapshot, World

FORMAT_VERSION = 3
START_AGAIN = "delete that folder to start again"


@dataclass(frozen=True)
class SavedRun:
    snapshot: Snapshot
    clips: list[ValueClip]
    bounds: list[list[float]]
    measures: list[Json]  # the report's frames


def _state_file(output: Path) -> Path:
    return output.with_name(f"{output.name}.checkpoint") / "state.npz"


def _portable_snapshot(world: World) -> Snapshot:
    return Snapshot(world.frame, world.snapshot()._arrays | world.inspector.basis_sketches())


def has_checkpoint(output: Path) -> bool:
    return _state_file(output).exists()


class Checkpoint:
    """It is read and checked before the world is prepared, so that a wrong one is refused at once."""

    def __init__(self, output: Path, resolved: ResolvedScene, resume: bool, measured: bool) -> None:
        self._file, self._digest = _state_file(output), motion_digest(resolved)
        self.folder = self._file.parent
        self.resolved = resolved  # what the run goes on with
        self.begun_in = FORMAT_VERSION
        self.saved: SavedRun | None = None
        with about(self.folder):
            if not self._file.exists():
                if resume:
                    notice(f"{self.folder}: there is no checkpoint, so the run starts at frame 0")
                return
            if not resume:
                raise InputError(f"holds an unfinished run; go on with --resume, or {START_AGAIN}")
            self.saved = self._read()
            if (frame := self.saved.snapshot.frame) > resolved.scene.frames:
                raise InputError(f"is at frame {frame}, past the last; ask for more frames, or {START_AGAIN}")
            if measured and not self.saved.measures:
                raise InputError(f"was made without a report; leave --report out, or {START_AGAIN}")

    def _read(self) -> SavedRun:
        try:
            with self._file.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").tobytes())
            if (version := header["version"]) not in range(1, FORMAT_VERSION + 1):
                raise InputError(f"has version {version}, and this warpsim reads up to {FORMAT_VERSION}; upgrade it")
            self.begun_in = header.get("begun_in", version)
            if self.begun_in <= 2:
                self.resolved = with_still_colliders(self.resolved)
                self._digest = motion_digest(self.resolved)
            if header["scene"] != (first_digest(self.resolved) if version == 1 else self._digest):
                if version > 2 or not is_read_otherwise(self.resolved):
                    raise InputError(f"is of another scene, mesh or settings; resume with those, or {START_AGAIN}")
                why = "is of a release that read FBX and BVH otherwise, so it cannot be checked against the scene"
                notice(f"{self.folder}: {why}; if that has changed, {START_AGAIN}")
            clips = [ValueClip(*clip) for clip in header["clips"]]
            for clip in clips:
                if clip_name(self.folder / clip.name) != clip.name:
                    raise ValueError(f"{clip.name} has changed")
            if self.begun_in == 1:
                self.resolved = with_first_defaults(self.resolved)
            if self.begun_in <= 2:
                self.resolved = with_second_defaults(self.resolved)
            measures = [ADDED_MEASURES | frame for frame in header["measures"]]
            return SavedRun(Snapshot(header["frame"], arrays), clips, header["bounds"], measures)
        except InputError:
            raise
        except Exception as error:  # a damaged zip raises anything
            raise InputError(f"is damaged ({error}); {START_AGAIN}") from None

    def migrated(self, snapshot: Snapshot, world: World) -> Snapshot:
        """With what its version lacked, from a world that is at its start."""
        start = world.snapshot()._arrays
        added = {key: array for key, array in start.items() if key.split(".")[-1] in ADDED_STATE}
        return Snapshot(
            snapshot.frame, with_contacts_that_fit(added | world.inspector.in_own_bases(snapshot._arrays), start)
        )

    def write(self, saved: SavedRun) -> None:
        header = {
            "version": FORMAT_VERSION,
            "begun_in": self.begun_in,
            "scene": self._digest,
            "frame": saved.snapshot.frame,
            "clips": [astuple(clip) for clip in saved.clips],
            "bounds": saved.bounds,
            "measures": saved.measures,
        }
        arrays: Json = saved.snapshot._arrays | {"header": np.frombuffer(json.dumps(header).encode(), "u1")}
        with replacing(self._file) as scratch:
            np.savez_compressed(scratch, **arrays)

    def remove(self) -> None:
        with writing(self.folder):
            self._file.unlink(missing_ok=True)
            (self.folder / RECORDING).unlink(missing_ok=True)
            for scratch in self.folder.glob(f"{SCRATCH}*"):  # of a run that was killed
                shutil.rmtree(scratch)
            remove_clips(self.folder, keep=[])


class ResumableWriter(UsdWriter):
    """Its frames wait in a checkpoint's folder."""

    def __init__(self, world: World, checkpoint: Checkpoint) -> None:
        self._checkpoint, self._running = checkpoint, world
        super().__init__(world)
        self._spool = Spool(self._spool.layer, checkpoint.folder, lasting=True)

    def _is_baked(self, body: str) -> bool:
        return super()._is_baked(body) and self._checkpoint.begun_in > 1

    def _record(self, bodies: list[str]) -> Recording:
        with writing(self._checkpoint.folder):
            return Recording(self._world, bodies, self._checkpoint.folder, lasting=True)

    def keep(self, measures: list[Json]) -> None:
        """The world's present frame has been added."""
        self._wait()
        self._spool.flush()
        if self._recording:
            self._recording.synchronise()
        self._checkpoint.write(
            SavedRun(_portable_snapshot(self._running), self._spool.clips, self._bounds.tolist(), measures)
        )

    def resume(self, saved: SavedRun) -> None:
        """The world is at its start, which gives the export its default values."""
        for sample in self._read_world()[0]:
            sample(time=DEFAULT)
        with about(self._checkpoint.folder):
            self._running.restore(self._checkpoint.migrated(saved.snapshot, self._running))
            if self._recording:
                self._recording.resume(self._world.frame + 1)
        self._frames = [self._options.start_frame + frame for frame in range(self._world.frame)]
        self._encode(self._read_world()[0], 0, self._options.start_frame + self._world.frame)
        self._spool.clips = list(saved.clips)
        self._bounds = np.array(saved.bounds)


class ResumableGlbWriter(GlbWriter):
    def __init__(self, world: World, checkpoint: Checkpoint) -> None:
        super().__init__(world, checkpoint.folder, lasting=True)
        self._checkpoint = checkpoint

    def keep(self, measures: list[Json]) -> None:
        self.recording.synchronise()
        self._checkpoint.write(SavedRun(_portable_snapshot(self._world), [], [], measures))

    def resume(self, saved: SavedRun) -> None:
        with about(self._checkpoint.folder):
            self._world.restore(self._checkpoint.migrated(saved.snapshot, self._world))
            self.recording.resume(self._world.frame + 1)
