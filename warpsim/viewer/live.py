"""Footage that is simulated as it is asked for, and can be rewound, pulled about and retuned. It draws nothing."""

import time
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from warpsim.arrays import Floats, offsets
from warpsim.assets.model import Mesh
from warpsim.output.collider_meshes import collider_meshes
from warpsim.output.files import check_destination, write_file
from warpsim.output.usd import UsdWriter
from warpsim.scene.actuation import Chamber, Muscle, SoftActuator
from warpsim.scene.cloth import Fabric
from warpsim.scene.colliders import Plane
from warpsim.scene.methods import Ability
from warpsim.scene.model import Scene
from warpsim.scene.placement import load_mesh
from warpsim.scene.resolved import PlacedBody
from warpsim.scene.writing import scene_text
from warpsim.viewer.footage import Actor, Still
from warpsim.viewer.tuning import SECONDS_PER_RATIO, Tuning
from warpsim.world import Snapshot, World

HISTORY_BYTES = 2**30


@dataclass(frozen=True, eq=False)
class Record:
    snapshot: Snapshot
    energy: float
    seconds: float  # that the step took


class Live:
    """The newest frames are kept, up to `history_bytes`."""

    def __init__(
        self, scene: Scene, device: str | None = None, history_bytes: int = HISTORY_BYTES, threads: int | None = None
    ) -> None:
        self.world = World(scene, device=device, threads=threads)
        self.tuning = Tuning()
        self.fps, self.planned = scene.fps, range(scene.frames + 1)
        placed = self.world.inspector.bodies
        self.scene = self._given = scene
        prepared = self.world.bodies
        self._young = {body.original.name: prepared[body.name].young for body in placed}
        self.bodies = {body.original.name: body.original for body in placed}  # which the sliders can change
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
        colliders, bounds = self.world.inspector.colliders, np.array([points.min(axis=0), points.max(axis=0)])
        self._moving = [(c, mesh) for c in colliders if c.moves for mesh in collider_meshes(c, bounds)]
        self.actors += [Actor(mesh) for _, mesh in self._moving]
        still = [collider for collider in colliders if not collider.moves]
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

    def actuators(self) -> list[tuple[str, float, float, float]]:
        """The name of each soft one, its value, and a range that suits a slider."""
        found, commands = [], self.world.inspector.commands
        for handle in commands.handles:
            if (
                isinstance(table := handle.table, SoftActuator)
                and isinstance(body := handle.owner, PlacedBody)
                and body.declaration.can(Ability.ACTUATE)
            ):
                times, values = np.transpose(table.value)
                usual = self._young[body.original.name] * (0.1 if isinstance(table, Chamber) else 1e-3 * body.size**2)
                if body.is_cloth:  # the pressure that would stretch a ball of its size by 5%
                    usual = 0.2 * min((body.settings.fabric or Fabric()).stretch) / body.size
                most, held = (
                    1.0 if isinstance(table, Muscle) else 1.5 * np.abs(values).max() or usual,
                    commands.held(handle),
                )
                value = float(np.interp(self.world.time, times, values)) if held is None else held
                found.append((f"{body.name}.{handle.name}", value, max(-most, table.bounds[0]), most))
        return found

    def actuate(self, name: str, value: float) -> None:
        self._drop_future()
        self.world.actuate(name, value)

    @cached_property
    def _with_assets(self) -> Scene:
        """With assets in place of their paths, so that retuning reads and meshes each only once."""
        assets = {mesh: load_mesh(mesh) for mesh in dict.fromkeys(body.mesh for body in self._given.body)}
        bodies = tuple(body.model_copy(update={"mesh": assets[body.mesh]}) for body in self._given.body)
        return self._given.model_copy(update={"body": bodies})

    def own_damping(self, name: str) -> float:
        """A body's damping ratio in the scene, or for cloth what the slider takes for that."""
        body = self.bodies[name]
        fabric = body.settings.fabric or Fabric()
        return fabric.damping / SECONDS_PER_RATIO if body.is_cloth else body.settings.material.damping_in(body.method)

    def retune(self, tuning: Tuning) -> None:
        """The motion goes on from where it is."""
        cloths = {name for name, body in self.bodies.items() if body.is_cloth}
        scene = tuning.applied(self._with_assets, self._young, cloths)
        world = World(scene, device=str(self.world.device), threads=self.world.threads)
        start = world.snapshot()
        world.restore(self.world.snapshot())
        self.world, self.scene, self.tuning, self._start = world, scene, tuning, start
        self._drop_future()

    def still(self, details: bool = False) -> Still:
        inspector = self.world.inspector
        positions = {name: self.world.positions(name) for name in self.world.bodies}
        points = [positions[a.body][a.first_vertex :][: len(a.mesh.points)] for a in self.actors if a.body]
        for collider in dict.fromkeys(collider for collider, _ in self._moving):
            meshes = [mesh for owner, mesh in self._moving if owner is collider]
            turn, shift = collider.settings.transform(self.world.time, collider.pivot)
            now = collider.points_at(self.world.time) if collider.asset else meshes[0].points @ turn.T + shift
            points += np.split(now, offsets([len(mesh.points) for mesh in meshes])[1:-1])
        if not details:
            return Still(self.frame, points)
        structures = {name: inspector.structure(name) for name in positions}
        stresses = {name: self.world.stress(name) for name in positions if inspector.has_stress(name)}
        return Still(self.frame, points, structures, inspector.contact_points(), stresses)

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
        write_file(path, scene_text(self.scene, path.parent))

    def plotted(self) -> tuple[Floats, Floats, Floats]:
        """Time (s), energy (J) and step time (ms) of the kept frames."""
        rows = [(r.snapshot.frame / self.fps, r.energy, 1e3 * r.seconds) for r in self.history]
        return tuple(np.ascontiguousarray(np.transpose(rows)))
