"""Footage from the point samples of a USD file."""

from pathlib import Path

import numpy as np
from pxr import Usd, UsdGeom

from warpsim.arrays import Floats
from warpsim.assets import READERS, check_file
from warpsim.assets.model import Mesh
from warpsim.assets.usd import read_instances, read_mesh
from warpsim.assets.usd_instancers import is_prototype, shown_instancers
from warpsim.assets.usd_looks import LookReader
from warpsim.assets.usd_stage import open_stage, shown_prims, world_matrix
from warpsim.errors import InputError, about
from warpsim.output.usd import COLLIDERS
from warpsim.viewer.footage import Actor, Still


def holds_frames(path: Path) -> bool:
    """Whether it is a USD file with baked points, which is played back and not simulated."""
    if READERS.get(path.suffix.lower(), ("",))[0] != "usd":
        return False
    with about(path):
        check_file(path)
        stage = open_stage(path)
        return any(attribute.GetNumTimeSamples() > 1 for attribute in _moving_attributes(stage))


def _moving_attributes(stage: Usd.Stage) -> list[Usd.Attribute]:
    meshes = shown_prims(stage, Usd.TimeCode.EarliestTime(), UsdGeom.Mesh)
    instancers = shown_instancers(stage, Usd.TimeCode.EarliestTime())
    return [mesh.GetPointsAttr() for mesh in meshes] + [instancer.GetPositionsAttr() for instancer in instancers]


class Playback:
    def __init__(self, path: Path) -> None:
        self._path, self._stage = path, open_stage(path)
        prims = shown_prims(self._stage, Usd.TimeCode.EarliestTime(), UsdGeom.Mesh)
        times = [time for attribute in _moving_attributes(self._stage) for time in attribute.GetTimeSamples()]
        self.fps = float(self._stage.GetTimeCodesPerSecond())
        self.planned = self.kept = range(round(min(times)), round(max(times)) + 1)
        self.frame = self.planned.start
        self.floor: float | None = None
        self.actors: list[Actor] = []
        self._prims, self._scenery, looks = [], [], LookReader(path)
        for prim in (prim for prim in prims if not is_prototype(prim.GetPrim())):
            with about(path):
                mesh = read_mesh(prim, Usd.TimeCode(self.frame), looks)
            matrix = world_matrix(prim, Usd.TimeCode(self.frame))
            mesh = mesh.transformed(matrix[:, :3], matrix[:, 3])
            is_collider = prim.GetPath().HasPrefix(COLLIDERS)
            if not len(mesh.counts):
                continue
            if not is_collider or prim.GetPointsAttr().ValueMightBeTimeVarying() or _is_carried(prim.GetPrim()):
                self._prims.append(prim)
                self.actors.append(Actor(mesh, None if is_collider else mesh.name))
            elif (
                self.floor is None and len(mesh.counts) == 1 and np.ptp(mesh.points[:, 1]) < 1e-6 * np.ptp(mesh.points)
            ):
                self.floor = float(mesh.points[0, 1])
            else:
                self._scenery.append(mesh)
        self._looks, self._instancers = looks, shown_instancers(self._stage, Usd.TimeCode(self.frame))
        self.actors += [Actor(mesh, mesh.name) for mesh in self._instances()]

    def _instances(self) -> list[Mesh]:
        time, found = Usd.TimeCode(self.frame), []
        for instancer in self._instancers:
            matrix = world_matrix(instancer, time)
            with about(self._path):
                found += [
                    mesh.transformed(matrix[:, :3], matrix[:, 3])
                    for mesh in read_instances(instancer, time, self._looks)
                ]
        return found

    def go_to(self, frame: int) -> None:
        self.frame = min(max(frame, self.kept[0]), self.kept[-1])

    def still(self, details: bool = False) -> Still:
        time, posed = Usd.TimeCode(self.frame), []
        for prim, actor in zip(self._prims, self.actors, strict=False):
            points, matrix = np.array(prim.GetPointsAttr().Get(time), float), world_matrix(prim, time)
            if len(points) != len(actor.mesh.points):
                raise InputError(f"{self._path}: {prim.GetPath()} changes its point count; export a mesh that keeps it")
            posed.append(points @ matrix[:, :3].T + matrix[:, 3])
        posed += [instance.points for instance in self._instances()]
        if list(map(len, posed)) != [len(actor.mesh.points) for actor in self.actors]:
            raise InputError(f"{self._path}: its instances change in number; export some that do not")
        return Still(self.frame, posed)

    def scenery(self, bounds: Floats) -> list[Mesh]:
        return self._scenery


def _is_carried(prim: Usd.Prim) -> bool:
    return any(UsdGeom.Xformable(ancestor).TransformMightBeTimeVarying() for ancestor in (prim, prim.GetParent()))
