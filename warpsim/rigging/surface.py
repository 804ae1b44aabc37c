"""The proxies of skinned bodies."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import warp as wp

from warpsim.arrays import Ints
from warpsim.contact.surface import Exposed, Piece, Surface
from warpsim.device import upload
from warpsim.geometry.proxy import Proxy, soup_proxy
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import Soup
from warpsim.kernels import skinning
from warpsim.scene.placement import PlacedBody

RESOLUTION = 24


def skinned_proxy(soup: Soup, solid: Solid) -> Proxy:
    """Of the asset's own vertices alone, since they alone have weights; `vertex` lists them."""
    proxy = soup_proxy(soup, solid, soup.extent.max() / RESOLUTION, add_points=False)
    return replace(proxy, vertex=soup.originals()[proxy.vertex])


class SkinnedSurface:
    def __init__(self, bodies: list[PlacedBody], proxies: list[Proxy], first_vertex: Ints) -> None:
        pairs = zip(bodies, proxies, strict=True)
        self.surface = Surface.join(
            [Surface.of(proxy, Piece.of_body(body, body.size / RESOLUTION)) for body, proxy in pairs]
        )
        self.vertices = np.concatenate([p.vertex + first for p, first in zip(proxies, first_vertex, strict=False)])
        part = self.surface.part
        self._parts = upload(part, int), upload(np.searchsorted(part, np.arange(len(bodies))), int)
        self._ends = [wp.zeros(len(part), wp.vec3d) for _ in range(2)]

    def expose(self, place: Callable[[wp.array, int], None], exposed: Exposed) -> None:
        """`place` fills an array with where the points were so many steps ago."""
        for ago, points in enumerate(self._ends):
            place(points, ago)
        arrays = [*self._ends[::-1], exposed.centre, exposed.position, exposed.carried]
        wp.launch(skinning.expose_points, len(exposed.position), [*self._parts, *arrays])
