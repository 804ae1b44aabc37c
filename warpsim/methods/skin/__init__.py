"""The clip alone. Such a body pushes others, and nothing pushes it."""

from functools import partial

import numpy as np
import warp as wp

from warpsim.arrays import Floats, offsets
from warpsim.contact.surface import Exposed
from warpsim.device import upload
from warpsim.errors import InputError, about
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import clean_soup
from warpsim.methods.protocol import BodyInfo, Measures, Method, Stepping, Structure
from warpsim.rigging.player import Player
from warpsim.rigging.rigs import local_rig
from warpsim.rigging.surface import SkinnedSurface, skinned_proxy
from warpsim.scene.placement import PlacedBody
from warpsim.solver.unknowns import Unknowns


class Skin:
    capturable = True
    unknowns: Unknowns | None = None

    def __init__(self, bodies: list[PlacedBody], stepping: Stepping) -> None:
        rigs, proxies = {}, {}
        for body in dict.fromkeys(body.original for body in bodies):
            with about(body.key):
                soup = clean_soup(body.asset.points * body.settings.scale, body.asset.triangles)
                rigs[body], proxies[body] = local_rig(body), skinned_proxy(soup, Solid(soup))
        self._dt, self._rigs = stepping.dt, [rigs[body.original] for body in bodies]
        self._player = Player(bodies, self._rigs, stepping.fps, stepping.time, stepping.dt)
        self._touching = SkinnedSurface(bodies, [proxies[body.original] for body in bodies], self._player.first_vertex)
        self._proxy_vertices = upload(self._touching.vertices, int)
        self._vertices = upload(np.arange(self._player.first_vertex[-1]), int)
        self.surface = self._touching.surface
        self.info = [BodyInfo("skin", mass=0.0, elements=int(rig.is_joint.sum()), young=0.0) for rig in self._rigs]
        self.points = wp.zeros(len(self._vertices), wp.vec3d)

    def predict(self) -> None:
        """There is nothing to solve for."""

    def expose(self, exposed: Exposed) -> None:
        self._player.pose(2, 2)
        self._touching.expose(partial(self._player.skin, self._proxy_vertices), exposed)

    def finish(self) -> None:
        """Time is the only state."""

    def skin(self) -> None:
        self._player.pose(1, 1)
        self._player.skin(self._vertices, self.points)

    def velocities(self) -> wp.array:
        before = wp.zeros_like(self.points)
        self._player.pose(2, 2)
        self._player.skin(self._vertices, before, ago=1)
        return upload((self.points.numpy() - before.numpy()) / self._dt, wp.vec3d)

    def measure(self) -> Measures:
        return Measures()

    def structure(self, body: int) -> Structure:
        rig = self._rigs[body]
        shown = rig.is_joint if rig.is_joint.any() else np.ones(len(rig.names), bool)
        children = np.flatnonzero(shown & shown[rig.parents] & (rig.parents >= 0))
        bones = offsets(shown)[np.c_[rig.parents[children], children]]
        joints = self._player.node_matrices(body)[shown, :3, 3]
        return Structure(joints, np.zeros((0, 4), np.int64), np.arange(len(joints)), np.zeros(len(rig.points)), bones)

    def posture(self, body: int) -> None:
        """Its bones are played, and not simulated."""

    def grab(self, body: int, vertex: int) -> None:
        raise InputError("a body of method 'skin' only plays its clip; use method 'lattice' to pull it")

    def drag(self, target: Floats) -> None:
        """Nothing can be held."""

    def release(self) -> None:
        """Nothing can be held."""

    def state(self) -> dict[str, wp.array]:
        return {}


def prepare(bodies: list[PlacedBody], stepping: Stepping) -> Method:
    return Skin(bodies, stepping)
