"""Colliders made of triangles."""

from dataclasses import replace

import numpy as np
import warp as wp

from warpsim.arrays import offsets
from warpsim.contact.surface import Collidable, ContactPart, ProxyViews, Surface
from warpsim.contact.timing import Timing
from warpsim.errors import about
from warpsim.geometry.proxy import Proxy, soup_proxy
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import clean_soup
from warpsim.kernels.contact import mesh_colliders as kernels
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import upload
from warpsim.scene.colliders import MeshCollider
from warpsim.scene.resolved import PlacedCollider


def mesh_colliders(colliders: list[PlacedCollider], timing: Timing) -> Collidable:
    made = {collider.asset: _proxy(collider) for collider in colliders if not collider.world}
    proxies, time, dt = [made[collider.asset] for collider in colliders], timing.time, timing.dt
    surface = Surface.join(
        [Surface.of(proxy, ContactPart.of_collider(c)) for proxy, c in zip(proxies, colliders, strict=True)]
    )
    clock = timing.commands.tracks([(c, c.settings, c.pivot) for c in colliders]), time
    middles, part = upload(np.array([collider.middle for collider in colliders]), wp.vec3d), upload(surface.part, int)
    unkeyed = upload(np.stack([surface.points] * 2), wp.vec3d)
    caches = [
        (upload(c.cache.times, wp.float64), upload(c.cache.points[:, surface.vertex], wp.vec3d), int(first))
        for c, surface, first in zip(
            colliders, proxies, offsets([len(proxy.points) for proxy in proxies]), strict=False
        )
        if c.cache
    ]

    def place(views: ProxyViews) -> None:
        for times, points, first in caches:
            launch(kernels.play_cache, (2, points.shape[1]), [time, dt, times, points, first, unkeyed])
        launch(kernels.pose_centres, len(middles), [*clock, middles, views.centre])
        arguments = [*clock, dt, part, unkeyed, views.centre, views.position, views.carried]
        launch(kernels.pose_points, len(views.position), arguments)

    return Collidable(surface, place)


def _proxy(collider: PlacedCollider) -> Proxy:
    assert isinstance(collider.settings, MeshCollider) and collider.asset
    with about(f"collider.{collider.name}.mesh"):
        soup = clean_soup(collider.asset.points, collider.asset.triangles)
    if collider.settings.hollow:
        proxy = replace(Proxy.of(soup.points, soup.triangles), two_sided=np.ones(len(soup.triangles), bool))
    else:
        proxy = soup_proxy(soup, Solid(soup), None)
    return replace(proxy, vertex=soup.originals()[proxy.vertex])
