"""The proxies of skinned bodies."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints
from warpsim.assets.posing import posed_points
from warpsim.contact.surface import ContactPart, ProxyViews, Surface
from warpsim.geometry.exact_proxy import exact_proxy
from warpsim.geometry.proxy import Proxy, soup_proxy
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import Soup
from warpsim.kernels.core.launches import launch
from warpsim.kernels.rigging import skinning
from warpsim.runtime.device import upload
from warpsim.scene.resolved import PlacedBody

RESOLUTION = 24  # edges along its longest side, which keeps limbs apart
POSES = 8  # of a wearer's clip, which its simplified surface must fit


def skinned_proxy(soup: Soup, solid: Solid) -> Proxy:
    """Of the asset's own vertices alone, since they alone have weights; `vertex` lists them."""
    proxy = soup_proxy(soup, solid, soup.extent.max() / RESOLUTION, add_points=False)
    return replace(proxy, vertex=soup.originals()[proxy.vertex])


def exact_skinned_proxy(body: PlacedBody) -> Proxy:
    return exact_proxy(body.asset, body.settings.scale, body.size / RESOLUTION, False, _dressed_poses(body))


def _dressed_poses(body: PlacedBody) -> tuple[Floats, ...]:
    """A wearer's scaled vertices through its clip. A triangle that spans a joint would let the bent joint show through
    a tight garment.
    """
    rig, settings = body.asset.rig, body.settings
    if not (rig and settings.garment and body.plays_a_clip):
        return ()
    clip = rig.clip(settings.clip)
    return tuple(posed_points(rig, clip, np.linspace(0.0, clip.duration, POSES)) * settings.scale)


class SkinnedSurface:
    def __init__(self, bodies: list[PlacedBody], proxies: list[Proxy], first_vertex: Ints) -> None:
        pairs = zip(bodies, proxies, strict=True)
        self.surface = Surface.join(
            [Surface.of(proxy, ContactPart.of_body(body, body.size / RESOLUTION)) for body, proxy in pairs]
        )
        self.vertices = np.concatenate([p.vertex + first for p, first in zip(proxies, first_vertex, strict=False)])
        part = self.surface.part
        self._parts = upload(part, int), upload(np.searchsorted(part, np.arange(len(bodies))), int)
        self._ends = [wp.zeros(len(part), wp.vec3d) for _ in range(2)]

    def place_proxy(self, place: Callable[[wp.array, int], None], views: ProxyViews) -> None:
        """`place` fills an array with where the points were so many steps ago."""
        for ago, points in enumerate(self._ends):
            place(points, ago)
        arrays = [*self._ends[::-1], views.centre, views.position, views.carried]
        launch(skinning.place_proxy, len(views.position), [*self._parts, *arrays])
