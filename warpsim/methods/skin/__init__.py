"""The clip alone. Such a body pushes others, and nothing pushes it."""

from functools import partial

import numpy as np
import warp as wp

from warpsim.arrays import Floats, offsets
from warpsim.contact.surface import ProxyViews
from warpsim.errors import InputError
from warpsim.forces.grab import Release
from warpsim.geometry.proxy import Proxy
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import clean_soup
from warpsim.kernels.core.launches import launch
from warpsim.kernels.geometry import embedding
from warpsim.protocol import BodyInfo, Measures, Structure
from warpsim.rigging.player import Player
from warpsim.rigging.rigs import local_rig
from warpsim.rigging.surface import SkinnedSurface, exact_skinned_proxy, skinned_proxy
from warpsim.runtime.device import upload
from warpsim.runtime.state import StateArray
from warpsim.scene.resolved import PlacedBody, prepare_each
from warpsim.solver.stepping import Stepping
from warpsim.solver.unknowns import Unknowns


class SkinMethod:
    unknowns: Unknowns | None = None

    def __init__(self, bodies: list[PlacedBody], stepping: Stepping) -> None:
        self._dt, self._rigs = stepping.dt, prepare_each(bodies, local_rig)
        self._player = Player(bodies, self._rigs, stepping.fps, stepping.time, stepping.dt)
        self._touching = SkinnedSurface(bodies, prepare_each(bodies, _proxy), self._player.first_vertex)
        self._proxy_vertices = upload(self._touching.vertices, int)
        self._vertices = upload(np.arange(self._player.first_vertex[-1]), int)
        self.surface = self._touching.surface
        self.info = [BodyInfo("skin", mass=0.0, elements=int(rig.is_joint.sum()), young=0.0) for rig in self._rigs]
        self.points = wp.zeros(len(self._vertices), wp.vec3d)

    def predict(self) -> None:
        """There is nothing to solve for."""

    def place_proxy(self, views: ProxyViews) -> None:
        self._player.pose(2, 2)
        self._touching.place_proxy(partial(self._player.skin, self._proxy_vertices), views)

    def finish(self) -> None:
        """Time is the only state."""

    def skin(self) -> None:
        self._player.pose(1, 1)
        self._player.skin(self._vertices, self.points)

    def velocities(self) -> wp.array:
        before = wp.zeros_like(self.points)
        self._player.pose(2, 2)
        self._player.skin(self._vertices, before, ago=1)
        velocities = wp.zeros_like(before)
        launch(embedding.difference, len(before), [self.points, before, self._dt, velocities])
        return velocities

    def measure(self) -> Measures:
        return Measures()

    def structure(self, body: int) -> Structure:
        rig = self._rigs[body]
        shown = rig.is_joint if rig.is_joint.any() else np.ones(len(rig.names), bool)
        children = np.flatnonzero(shown & shown[rig.parents] & (rig.parents >= 0))
        bones = offsets(shown)[np.c_[rig.parents[children], children]]
        joints = self._player.node_matrices(body)[shown, :3, 3]
        return Structure(joints, np.zeros((0, 4), np.int64), np.arange(len(joints)), np.zeros(len(rig.points)), bones)

    def joint_matrices(self, body: int) -> tuple[tuple[str, ...], Floats]:
        return self._rigs[body].names, self._player.node_matrices(body)

    def grab(self, body: int, vertex: int, point: Floats) -> Release:
        raise InputError("a body of method 'skin' only plays its clip; use method 'lattice' to pull it")

    def state(self) -> dict[str, StateArray]:
        return {}


def _proxy(body: PlacedBody) -> Proxy:
    if body.exact:
        return exact_skinned_proxy(body)
    soup = clean_soup(body.asset.points * body.settings.scale, body.asset.triangles)
    return skinned_proxy(soup, Solid(soup))


prepare = SkinMethod
