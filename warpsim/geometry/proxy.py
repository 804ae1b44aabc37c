"""The triangles by which an object collides: its own surface, coarser, facing out, without what is buried."""

from dataclasses import dataclass, field, replace

import numpy as np

from warpsim.arrays import Flags, Floats, Ints, totals, unit
from warpsim.geometry.decimation import decimate
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import Soup, area_vectors, refine

LONGEST_EDGE = 1.6  # cells, so that the proxy bends as the cells do
LONGEST_SHARE = 0.4  # of the object's size, so that even a cube has vertices within its faces
BULGE = 0.6  # of the most that decimation moved the surface
TOLERANCE, TOLERANCE_SHARE = 0.12, 0.008  # of a cell, and of the size


@dataclass(frozen=True)
class Details:
    """Visible vertices that are no corners of a proxy's triangles, in the order of those that they are over."""

    triangle: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    weights: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    height: Floats = field(default_factory=lambda: np.zeros(0))
    point: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # of the proxy, if it is watched

    @staticmethod
    def join(lists: list["Details"], first_triangle: Ints, first_point: Ints) -> "Details":
        return Details(
            np.concatenate([details.triangle + first for details, first in zip(lists, first_triangle, strict=False)]),
            np.concatenate([details.weights for details in lists]),
            np.concatenate([details.height for details in lists]),
            np.concatenate([details.point + first for details, first in zip(lists, first_point, strict=False)]),
        )


@dataclass(frozen=True)
class Proxy:
    points: Floats
    triangles: Ints
    two_sided: Flags  # a sheet has no inside
    thickness: Floats  # at each point, by which the true surface bulges past the triangles
    vertex: Ints  # each point's index in the surface that this was made from; past its end for a new one
    details: Details = field(default_factory=Details)  # taken to stay where they are over it
    watched: Details = field(default_factory=Details)  # those that are points of it, and set its thickness as they move
    lining: int = 0  # how many of the triangles, at the end, double the others
    unwatched: bool = False  # whether it stands for visible vertices that are not watched

    @staticmethod
    def of(points: Floats, triangles: Ints) -> "Proxy":
        return Proxy(points, triangles, np.zeros(len(triangles), bool), np.zeros(len(points)), np.arange(len(points)))

    def only(self, kept: Flags) -> "Proxy":
        used, triangles = np.unique(self.triangles[kept], return_inverse=True)
        return Proxy(
            self.points[used], triangles.reshape(-1, 3), self.two_sided[kept], self.thickness[used], self.vertex[used]
        )


def coarse_surface(
    points: Floats, triangles: Ints, spacing: float, add_points: bool = True, whole: float = 0.0
) -> tuple[Proxy, Ints]:
    """For cells of side `spacing`, with the triangle that each of its own came from. Only large faces gain vertices.

    `whole` is the size of the body, if these are only a part of it.
    """
    size = max(np.ptp(points, axis=0).max(), whole)
    longest = min(LONGEST_EDGE * spacing, LONGEST_SHARE * size)
    points, triangles, parent = refine(points, triangles, longest if add_points else np.inf)
    triangles, origin, error = decimate(points, triangles, min(TOLERANCE * spacing, TOLERANCE_SHARE * size), longest)
    return replace(Proxy.of(points, triangles), thickness=BULGE * error).only(np.ones(len(triangles), bool)), parent[
        origin
    ]


def soup_proxy(soup: Soup, solid: Solid, spacing: float | None, add_points: bool = True) -> Proxy:
    """Without a `spacing` the triangles stay as they are."""
    size = soup.extent.max()
    if spacing is None:
        return facing_out(Proxy.of(soup.points, soup.triangles), soup, soup.patch, solid, 1e-4 * size)
    proxy, parent = coarse_surface(soup.points, soup.triangles, spacing, add_points)
    depth = min(TOLERANCE * spacing, TOLERANCE_SHARE * size)
    return facing_out(proxy, soup, soup.patch[parent], solid, depth)


def facing_out(proxy: Proxy, soup: Soup, patch: Ints, solid: Solid, depth: float) -> Proxy:
    """Each patch faces away from the side that is solid at `depth`; if neither is, it is a sheet."""
    # Among many open sheets, such as leaves, winding numbers add up to insides where there are none.
    can_bury = soup.patch_area[soup.patch_is_open].sum() < 0.3 * soup.patch_area.sum()
    vectors = area_vectors(proxy.points, proxy.triangles)
    area, corners, step = np.linalg.norm(vectors, axis=1), proxy.points[proxy.triangles], depth * unit(vectors)
    ahead, behind = solid.contains(corners.mean(axis=1) + step), solid.contains(corners.mean(axis=1) - step)
    lean = totals(patch, area * behind - area * ahead)
    flipped, two_sided = (lean < 0)[patch], (np.abs(lean) <= 0.5 * totals(patch, area * ~(ahead & behind)))[patch]
    buried = ahead & behind & can_bury
    for side in (step, -step):
        buried[buried] = (
            solid.contains((corners[buried] + side[buried, None]).reshape(-1, 3)).reshape(-1, 3).all(axis=1)
        )
    turned = replace(
        proxy, triangles=np.where(flipped[:, None], proxy.triangles[:, ::-1], proxy.triangles), two_sided=two_sided
    )
    return turned.only((area > 0) & (~buried | buried.all()))
