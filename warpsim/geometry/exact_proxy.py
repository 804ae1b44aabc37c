"""A proxy that is the visible surface itself, or for a dense one, a simpler surface thick enough to hold it."""

from dataclasses import replace

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints, unit
from warpsim.assets.model import Asset
from warpsim.cache import cached
from warpsim.geometry.decimation import decimate
from warpsim.geometry.proxy import LONGEST_EDGE, Details, Proxy, facing_out
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import area_vectors, clean_soup
from warpsim.geometry.volume import Embedding
from warpsim.kernels.core.launches import launch
from warpsim.kernels.geometry import solidity
from warpsim.runtime.device import upload

FEW_VERTICES = 1000  # so many are quick enough as they are
# How far simplifying may move a surface, in diagonals, and its longest edge, in cells. The two sides' thickness is how
# far bodies at rest hover.
WATCHED = (3.5e-3, 1.2)  # if the vertices that are left out are watched, and its thickness follows them
FIXED = (2e-3, 0.8)  # if not, it must bend as they do
SMOOTHEST = 0.06  # of the diagonal; modes and skinning bend no more sharply than cells of this size
MOST_WATCHED, THINNED = 12_000, (2e-4, 0.25)  # more vertices are thinned, by less than the tolerance of contact
SLIGHTEST = 2e-5  # of the diagonal; a vertex that stands out less is not worth a test
COARSE_SHARE = 0.02  # of the area in long triangles, past which their corners alone would not bear a load well


@cached
def exact_proxy(
    asset: Asset, scale: tuple[float, ...], spacing: float, watched: bool, poses: tuple[Floats, ...] = ()
) -> Proxy:
    """In the scaled asset's frame, for cells of side `spacing`. `vertex` lists the asset's own vertices.

    With `watched`, for a surface that creases within a cell, those that its triangles leave out are still its points.
    Without, it holds them in each of `poses` too, which are other places of the scaled vertices.
    """
    points = asset.points * scale
    soup = clean_soup(points, asset.triangles) if asset.tets is None else None
    triangles = soup.originals()[soup.triangles] if soup else asset.triangles
    shown = np.unique(triangles)
    origin: Ints = np.arange(len(triangles))
    diagonal = float(np.linalg.norm(np.ptp(points[shown], axis=0)))
    if watched and len(shown) > MOST_WATCHED:
        triangles, origin, _ = decimate(points, triangles, THINNED[0] * diagonal, THINNED[1] * spacing)
        shown = np.unique(triangles)
    error, longest = WATCHED if watched else FIXED
    spacing = spacing if watched else max(spacing, SMOOTHEST * diagonal)
    if len(shown) > FEW_VERTICES:
        triangles, kept, _ = decimate(points, triangles, error * diagonal, longest * spacing, poses)
        origin = origin[kept]
    proxy = Proxy.of(points, triangles).only(np.ones(len(triangles), bool))
    left_out = np.setdiff1d(shown, proxy.vertex)
    if soup:
        proxy = facing_out(proxy, soup, soup.patch[origin], Solid(soup), 2.0 * error * diagonal)
    if not len(left_out):
        return proxy
    face, weights = nearest_faces(proxy, points[left_out], diagonal)
    under = proxy.vertex[proxy.triangles[face]]
    offset, height = _over_faces(points, left_out, under, weights)
    heights = np.array([height, *(_over_faces(posed, left_out, under, weights)[1] for posed in poses)])
    out = np.where(proxy.two_sided[face], np.abs(heights), heights).max(axis=0)
    unburied = np.linalg.norm(offset, axis=1) < 4.0 * error * diagonal
    kept = np.flatnonzero(unburied & (watched | (out > SLIGHTEST * diagonal)))
    kept = kept[np.argsort(face[kept], kind="stable")]
    details = Details(face[kept], weights[kept], height[kept], len(proxy.points) + np.arange(len(kept)))
    if watched:
        vertex = np.r_[proxy.vertex, left_out[kept]]
        return Proxy(points[vertex], proxy.triangles, proxy.two_sided, np.zeros(len(vertex)), vertex, watched=details)
    return replace(proxy, thickness=_thickness(proxy, details, out[kept]), details=details, unwatched=True)


def _over_faces(points: Floats, vertices: Ints, corners: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """Each vertex's offset from its weighted corners, and its height over their triangle."""
    offset = points[vertices] - np.einsum("pk,pkd->pd", weights, points[corners])
    return offset, np.einsum("pd,pd->p", offset, unit(area_vectors(points, corners)))


def _thickness(proxy: Proxy, details: Details, heights: Floats) -> Floats:
    """At each triangle's corners, the least squares that reach so high over it at each detail."""
    needed = heights[:, None] * details.weights / np.square(details.weights).sum(axis=1, keepdims=True)
    thickness = np.zeros(len(proxy.points))
    np.maximum.at(thickness, proxy.triangles[details.triangle], needed)
    return thickness


def nearest_faces(proxy: Proxy, points: Floats, size: float) -> tuple[Ints, Floats]:
    """Each point's nearest triangle, and the weights of its nearest place there."""
    origin = proxy.points.min(axis=0)
    with wp.ScopedDevice("cpu"):
        mesh = wp.Mesh(upload((proxy.points - origin) / size, wp.vec3), upload(proxy.triangles.ravel(), int))
        face, weights = wp.zeros(len(points), int), wp.zeros(len(points), wp.vec3)
        launch(solidity.find_nearest, len(points), [mesh.id, upload((points - origin) / size, wp.vec3), face, weights])
    return np.array(face.numpy(), np.int64), np.array(weights.numpy(), float)


def embed_on_triangles(
    points: Floats, nodes: Floats, triangles: Ints, near: Floats, size: float
) -> tuple[Embedding, Floats]:
    """Each point in the plane of the triangle that is nearest to its row of `near`, and its height over that."""
    over = triangles[nearest_faces(Proxy.of(nodes, triangles), near, size)[0]]
    frames = np.stack([*(nodes[over[:, k]] - nodes[over[:, 0]] for k in (1, 2)), unit(area_vectors(nodes, over))], 2)
    local = np.linalg.solve(frames, (points - nodes[over[:, 0]])[..., None])[..., 0]
    return Embedding(over, np.c_[1.0 - local[:, 0] - local[:, 1], local[:, :2]]), local[:, 2]


def needs_lining(proxy: Proxy, spacing: float) -> bool:
    """Whether its triangles span several cells, so that the flesh between their corners must collide as well."""
    corners = proxy.points[proxy.triangles]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    area = np.linalg.norm(area_vectors(proxy.points, proxy.triangles), axis=1)
    return bool(area[longest > 1.5 * LONGEST_EDGE * spacing].sum() > COARSE_SHARE * area.sum())


def lined(proxy: Proxy, lining: Proxy) -> Proxy:
    """With the points and triangles of a proxy that follows the flesh after its own."""
    return replace(
        proxy,
        points=np.concatenate([proxy.points, lining.points]),
        triangles=np.concatenate([proxy.triangles, lining.triangles + len(proxy.points)]),
        two_sided=np.r_[proxy.two_sided, lining.two_sided],
        thickness=np.r_[proxy.thickness, 0.0 * lining.thickness],
        vertex=np.r_[proxy.vertex, lining.vertex],
        lining=len(lining.triangles),
    )
