"""Every frame's vertices, on disk until they are baked."""

import os
import tempfile
import weakref
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from warpsim.arrays import Floats, offsets
from warpsim.errors import InputError
from warpsim.scene.resolved import PlacedBody
from warpsim.world import World
from warpsim.world.view import WorldView

FILE = "points.f32"


@dataclass
class Take:
    """The frames of one world."""

    bodies: list[PlacedBody]
    fps: float
    rows: dict[int, int] = field(default_factory=dict)  # of the recording, by frame

    @property
    def frames(self) -> list[int]:
        return sorted(self.rows)

    @property
    def times(self) -> Floats:
        return np.array(self.frames) / self.fps


class Recording:
    """Of the bodies with these `names`. It is kept in `folder`, and if `lasting` outlives the process."""

    def __init__(self, world: World | WorldView, names: list[str], folder: Path | None, lasting: bool = False) -> None:
        self.names, self.takes, self._rows = names, list[Take](), 0
        self._first = offsets([len(body.points) for body in world.inspector.bodies if body.name in names])
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        opening = (folder / FILE).open if folder and lasting else partial(tempfile.TemporaryFile, dir=folder)
        self._file: IO[Any] = opening("a+b")
        weakref.finalize(self, _close, self._file)
        self.begin(world)

    def begin(self, world: World | WorldView) -> None:
        self._world = world
        self.takes.append(Take([body for body in world.inspector.bodies if body.name in self.names], world.scene.fps))

    def add_frame(self) -> None:
        self._file.truncate(12 * int(self._first[-1]) * self._rows)
        for name in self.names:
            self._file.write(self._world.positions(name).astype("<f4").tobytes())
        self._file.flush()
        self.takes[-1].rows[self._world.frame], self._rows = self._rows, self._rows + 1

    def synchronise(self) -> None:
        os.fsync(self._file.fileno())

    def resume(self, frames: int) -> None:
        """After so many, which an earlier process wrote."""
        if self._file.seek(0, os.SEEK_END) < 12 * self._first[-1] * frames:
            raise InputError(f"its {FILE} is too short; delete that folder to start again")
        self.takes[-1].rows, self._rows = {frame: frame for frame in range(frames)}, frames

    def points(self, bodies: list[int]) -> Floats:
        """(frames of all takes, vertices, 3), in float32."""
        stored = np.memmap(self._file, "<f4", "r", shape=(self._rows, int(self._first[-1]), 3))
        rows = [take.rows[frame] for take in self.takes for frame in take.frames]
        each = [np.asarray(stored[rows, self._first[body] : self._first[body + 1]]) for body in bodies]
        return np.concatenate(each, axis=1) if len(each) > 1 else each[0]


def _close(file: IO[Any]) -> None:
    """Closing tries again what a full disk refused, and that has been reported."""
    with suppress(OSError):
        file.close()
