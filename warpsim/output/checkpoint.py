"""A run's progress in the folder OUTPUT.checkpoint: its frames as clips, and a file of the state after them."""

import json
import shutil
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from warpsim.errors import InputError, about, notice
from warpsim.output.files import SCRATCH, replacing, writing
from warpsim.output.usd import UsdWriter
from warpsim.output.usd_meshes import DEFAULT
from warpsim.output.usd_spool import Clip, Spool, clip_name, remove_clips
from warpsim.scene.digest import motion_digest
from warpsim.scene.model import Scene
from warpsim.world import Snapshot, World

FORMAT_VERSION = 1
START_AGAIN = "delete that folder to start again"


@dataclass(frozen=True)
class Progress:
    snapshot: Snapshot
    clips: list[Clip]
    bounds: list[list[float]]
    measures: list[dict[str, Any]]  # the report's frames


def _state_file(output: Path) -> Path:
    return output.with_name(f"{output.name}.checkpoint") / "state.npz"


def has_checkpoint(output: Path) -> bool:
    return _state_file(output).exists()


class Checkpoint:
    """It is read and checked before the world is prepared, so that a wrong one is refused at once."""

    def __init__(self, output: Path, scene: Scene, resume: bool, measured: bool) -> None:
        self._file, self._digest = _state_file(output), motion_digest(scene)
        self.folder = self._file.parent
        self.saved: Progress | None = None
        with about(self.folder):
            if not self._file.exists():
                if resume:
                    notice(f"{self.folder}: there is no checkpoint, so the run starts at frame 0")
                return
            if not resume:
                raise InputError(f"holds an unfinished run; go on with --resume, or {START_AGAIN}")
            self.saved = self._read()
            if (frame := self.saved.snapshot.frame) > scene.frames:
                raise InputError(f"is at frame {frame}, past the last; ask for more frames, or {START_AGAIN}")
            if measured and not self.saved.measures:
                raise InputError(f"was made without a report; leave --report out, or {START_AGAIN}")

    def _read(self) -> Progress:
        try:
            with self._file.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").tobytes())
            if (version := header["version"]) != FORMAT_VERSION:
                raise InputError(f"has version {version}, and this warpsim reads {FORMAT_VERSION}; upgrade it")
            if header["scene"] != self._digest:
                raise InputError(f"is of another scene, mesh or settings; resume with those, or {START_AGAIN}")
            clips = [Clip(*clip) for clip in header["clips"]]
            for clip in clips:
                if clip_name(self.folder / clip.name) != clip.name:
                    raise ValueError(f"{clip.name} has changed")
            return Progress(Snapshot(header["frame"], arrays), clips, header["bounds"], header["measures"])
        except InputError:
            raise
        except Exception as error:  # a damaged zip raises anything
            raise InputError(f"is damaged ({error}); {START_AGAIN}") from None

    def write(self, saved: Progress) -> None:
        header = {
            "version": FORMAT_VERSION,
            "scene": self._digest,
            "frame": saved.snapshot.frame,
            "clips": [astuple(clip) for clip in saved.clips],
            "bounds": saved.bounds,
            "measures": saved.measures,
        }
        arrays: dict[str, Any] = saved.snapshot._arrays | {"header": np.frombuffer(json.dumps(header).encode(), "u1")}
        with replacing(self._file) as scratch:
            np.savez_compressed(scratch, **arrays)

    def remove(self) -> None:
        with writing(self.folder):
            self._file.unlink(missing_ok=True)
            for scratch in self.folder.glob(f"{SCRATCH}*"):  # of a run that was killed
                shutil.rmtree(scratch)
            remove_clips(self.folder, keep=[])


class ResumableWriter(UsdWriter):
    """Its frames wait in a checkpoint's folder."""

    def __init__(self, world: World, checkpoint: Checkpoint) -> None:
        super().__init__(world)
        self._checkpoint = checkpoint
        self._spool = Spool(self._spool.layer, checkpoint.folder, lasting=True)

    def keep(self, measures: list[dict[str, Any]]) -> None:
        """The world's present frame has been added."""
        self._wait()
        self._spool.flush()
        self._checkpoint.write(Progress(self._world.snapshot(), self._spool.clips, self._bounds.tolist(), measures))

    def resume(self, saved: Progress) -> None:
        """The world is at its start, which gives the export its default values."""
        for sample in self._read_world()[0]:
            sample(time=DEFAULT)
        with about(self._checkpoint.folder):
            self._world.restore(saved.snapshot)
        self._frames = [self._options.start_frame + frame for frame in range(self._world.frame)]
        self._encode(self._read_world()[0], 0, self._options.start_frame + self._world.frame)
        self._spool.clips = list(saved.clips)
        self._bounds = np.array(saved.bounds)
