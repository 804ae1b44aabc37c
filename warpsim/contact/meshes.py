"""Colliders made of triangles."""

from dataclasses import replace

import numpy as np
import warp as wp

from warpsim.contact.surface import Exposed, Piece, Surface
from warpsim.device import upload
from warpsim.errors import about
from warpsim.geometry.proxy import Proxy, soup_proxy
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import clean_soup
from warpsim.kernels import rigid_meshes
from warpsim.scene.colliders import MeshCollider
from warpsim.scene.placement import PlacedCollider
from warpsim.scene.tracks import upload_tracks


class MeshColliders:
    unknowns = None

    def __init__(self, colliders: list[PlacedCollider], time: wp.array, dt: float) -> None:
        self.surface = Surface.join([Surface.of(_proxy(c), Piece.of_collider(c)) for c in colliders])
        self._clock, self._dt = [upload_tracks([(c.settings, c.pivot) for c in colliders]), time], dt
        self._middles = upload(np.array([collider.middle for collider in colliders]), wp.vec3d)
        self._rest = upload(self.surface.part, int), upload(self.surface.points, wp.vec3d)

    def expose(self, exposed: Exposed) -> None:
        wp.launch(rigid_meshes.pose_centres, len(self._middles), [*self._clock, self._middles, exposed.centre])
        arguments = [*self._clock, self._dt, *self._rest, exposed.centre, exposed.position, exposed.carried]
        wp.launch(rigid_meshes.pose_points, len(exposed.position), arguments)


def _proxy(collider: PlacedCollider) -> Proxy:
    assert isinstance(collider.settings, MeshCollider) and collider.asset
    with about(f"collider.{collider.name}.mesh"):
        soup = clean_soup(collider.asset.points, collider.asset.triangles)
    if collider.settings.hollow:
        return replace(Proxy.of(soup.points, soup.triangles), two_sided=np.ones(len(soup.triangles), bool))
    return soup_proxy(soup, Solid(soup), None)
