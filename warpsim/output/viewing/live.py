"""Footage that is simulated as it is asked for, and can be rewound, pulled about and retuned. It draws nothing."""

import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from warpsim.arrays import Floats, offsets
from warpsim.assets.model import Mesh
from warpsim.output.collider_meshes import collider_meshes
from warpsim.output.files import check_destination, write_file
from warpsim.output.usd import UsdWriter
from warpsim.output.viewing.footage import Actor, Still
from warpsim.output.viewing.tuning import Tuning
from warpsim.scene.colliders import Plane
from warpsim.scene.model import Scene
from warpsim.scene.writing import scene_text
from warpsim.world import Inspector, Snapshot, World

HISTORY_BYTES = 2**30


@dataclass(frozen=True, eq=False)
class Record:
    snapshot: Snapshot
    energy: float
    seconds: float  # that the step took


class Live:
    """The newest frames are kept, up to `history_bytes`."""

    def __init__(self, scene: Scene, device: str | None = None, history_bytes: int = HISTORY_BYTES) -> None:
        self.world = World(scene, device=device)
        self.tuning = Tuning()
        self.fps, self.planned = scene.fps, range(scene.frames + 1)
        placed = Inspector(self.world).bodies
        # With the assets in place of their paths, retuning neither reads nor meshes them again.
        originals = dict.fromkeys(body.original for body in placed)
        loaded = tuple(body.settings.model_copy(update={"mesh": body.asset}) for body in originals)
        self._untuned = scene.model_copy(update={"body": loaded})
        prepared = self.world.bodies
        self._young = {body.original.name: prepared[body.name].young for body in placed}
        self.damping = placed[0].settings.material.damping_in(placed[0].method)
        self.actors = [
            Actor(mesh, body.name, int(first))
            for body in placed
            for mesh, first in zip(body.meshes, offsets([len(mesh.points) for mesh in body.meshes]), strict=False)
        ]
        self._sort_colliders(np.concatenate([body.points for body in placed]))
        self._start = self.world.snapshot()
        self.history: deque[Record] = deque(maxlen=max(history_bytes // self._start.nbytes, 1))
        self._record(0.0)

    def _sort_colliders(self, points: Floats) -> None:
        """Into actors, the floor and scenery."""
        colliders, bounds = Inspector(self.world).colliders, np.array([points.min(axis=0), points.max(axis=0)])
        self._moving = [(c, mesh) for c in colliders if c.settings.keyframes for mesh in collider_meshes(c, bounds)]
        self.actors += [Actor(mesh) for _, mesh in self._moving]
        still = [collider for collider in colliders if not collider.settings.keyframes]
        level = [
            c for c in still if isinstance(p := c.settings, Plane) and p.normal[1] > 0 == p.normal[0] == p.normal[2]
        ]
        ground = max(level, key=lambda plane: plane.middle[1], default=None)
        self.floor = float(ground.middle[1]) if ground else None
        self._scenery = [collider for collider in still if collider is not ground]

    @property
    def frame(self) -> int:
        return self.world.frame

    @property
    def kept(self) -> range:
        return range(self.history[0].snapshot.frame, self.history[-1].snapshot.frame + 1)

    def _record(self, seconds: float) -> None:
        if self.history.maxlen == 1 and self.history:  # nothing will be rewound or plotted
            return
        self.history.append(Record(self.world.snapshot(), self.world.measure().energy, seconds))

    def go_to(self, frame: int) -> None:
        kept = self.kept
        nearest = min(max(frame, kept[0]), kept[-1])
        if not nearest <= self.frame <= frame:
            self.world.restore(self.history[nearest - kept[0]].snapshot)
        while self.frame < frame:
            start = time.perf_counter()
            self.world.step()
            self._record(time.perf_counter() - start)

    def reset(self) -> None:
        """Back to the start, with the tuning as it is now."""
        self.world.release()
        self.world.restore(self._start)
        self.history.clear()
        self._record(0.0)

    def _drop_future(self) -> None:
        while self.history[-1].snapshot.frame > self.frame:
            self.history.pop()

    def grab(self, body: str, vertex: int) -> None:
        self._drop_future()
        self.world.grab(body, vertex)

    def retune(self, tuning: Tuning) -> None:
        """The motion goes on from where it is."""
        world = World(tuning.applied(self._untuned, self._young), device=str(self.world.device))
        start = world.snapshot()
        world.restore(self.world.snapshot())
        self.world, self.tuning, self._start = world, tuning, start
        self._drop_future()

    def still(self, details: bool = False) -> Still:
        inspector = Inspector(self.world)
        positions = {name: self.world.positions(name) for name in self.world.bodies}
        points = [positions[a.body][a.first_vertex :][: len(a.mesh.points)] for a in self.actors if a.body]
        for collider, mesh in self._moving:
            turn, shift = collider.settings.transform(self.world.time, collider.pivot)
            points.append(mesh.points @ turn.T + shift)
        if not details:
            return Still(self.frame, points)
        structures = {name: inspector.structure(name) for name in positions}
        return Still(self.frame, points, structures, inspector.contact_points())

    def scenery(self, bounds: Floats) -> list[Mesh]:
        return [mesh for collider in self._scenery for mesh in collider_meshes(collider, bounds)]

    def export(self, path: Path) -> None:
        """The kept frames, as USD."""
        now, writer = self.world.snapshot(), UsdWriter(self.world)
        for record in self.history:
            self.world.restore(record.snapshot)
            writer.add_frame()
        self.world.restore(now)
        writer.save(path)

    def save_scene(self, path: Path) -> None:
        check_destination(path, (".toml",))
        write_file(path, scene_text(self.world.scene, path.parent))

    def plotted(self) -> tuple[Floats, Floats, Floats]:
        """Time (s), energy (J) and step time (ms) of the kept frames."""
        rows = [(r.snapshot.frame / self.fps, r.energy, 1e3 * r.seconds) for r in self.history]
        return tuple(np.ascontiguousarray(np.transpose(rows)))
