"""The triangles that stand for a body of cloth, their weave, and what holds them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from warpsim.arrays import Flags, Floats, Ints, totals, unit
from warpsim.assets.model import Mesh
from warpsim.assets.painting import painted_weights
from warpsim.contact.stitches import Stitches
from warpsim.errors import InputError
from warpsim.forces.pins import select_pins
from warpsim.geometry.exact_proxy import embed_on_triangles, nearest_faces
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.proxy import Proxy
from warpsim.geometry.remeshing import remeshed
from warpsim.geometry.soup import Soup, area_vectors, clean_soup
from warpsim.geometry.volume import Embedding
from warpsim.methods.cloth.seams import parted_points, stitch
from warpsim.runtime.limits import check_count
from warpsim.scene.cloth import Fabric, Garment
from warpsim.scene.maps import Painted
from warpsim.scene.painted import LEAST_FACTOR, painted_vertices
from warpsim.scene.resolved import PlacedBody

# Vertices: with fewer a mesh cannot fold, and with more it is simulated on about THINNED.
FEWEST, MOST, THINNED, MOST_NODES = 400, 12_000, 4_000, 1_000_000
FEWEST_IN_DRAFT = 200
TOP = 0.06  # of a garment's size, which is held if nothing else is
UNPAINTED = 0.01
LEAST_SQUASHED = 1e-3  # of a triangle's area
LIMIT, WORN_LIMIT = 0.1, 0.02  # a drape needs shear; a clip pulls at up to a hundred times gravity


@dataclass(frozen=True)
class Sheet:
    """One cloth as it is simulated. The copies of a body share it, so it lies where the original does."""

    fabric: Fabric
    nodes: Floats  # at rest, which for sewn panels is as they lay flat
    start: Floats  # the same, or as they were sewn
    triangles: Ints
    part: Ints
    spacing: float
    along: Floats  # the weave's direction in each triangle
    visible: Embedding
    heights: Floats  # of the visible vertices over their triangles
    source: Embedding  # of each node, among the visible vertices
    pin: Ints  # or -1
    pivots: list[Floats]
    reach: Floats  # from the skinned pose; infinite without one
    worn: bool
    stretch_factors: Floats  # painted, of each triangle
    bend_factors: Floats
    stitches: Stitches
    shown: Soup  # the visible mesh, welded but for its seams

    @cached_property
    def moduli(self) -> Floats:
        """Each triangle's: along, across and in shear, N/m."""
        stretch = self.fabric.stretch
        return np.outer(self.stretch_factors, [*stretch, self.fabric.shear or 0.1 * min(stretch)])

    @property
    def limit(self) -> float:
        assert self.fabric.limit
        return self.fabric.limit

    @cached_property
    def areas(self) -> Floats:
        return np.linalg.norm(area_vectors(self.nodes, self.triangles), axis=1)

    @cached_property
    def mass(self) -> Floats:
        return totals(self.triangles.ravel(), np.repeat(self.fabric.density * self.areas / 3.0, 3))

    @property
    def free(self) -> Flags:
        return (self.pin < 0) & (self.reach > 0)

    @cached_property
    def gradients(self) -> Floats:
        """(triangles, 2, 3): of each corner's weight, along and across the weave."""
        corners, normals = self.nodes[self.triangles], unit(area_vectors(self.nodes, self.triangles))
        slopes = np.cross(normals[:, None], np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1))
        return (
            np.stack([self.along, np.cross(normals, self.along)], axis=1)
            @ slopes.mT
            / (2.0 * self.areas[:, None, None])
        )


def prepare_sheet(body: PlacedBody) -> Sheet:
    if body.asset.tets is not None or body.asset.curves:
        raise InputError("method 'cloth' needs a surface; use 'projective' for a volume, or 'particles' for a curve")
    sewn_nodes, body = body.sewn_nodes, replace(body, asset=body.pattern) if body.pattern else body
    parted = parted_points(body)
    soup = clean_soup(parted, body.asset.triangles)
    nodes, triangles, spacing = _triangulation(body, soup)
    before, after = (
        np.linalg.norm(area_vectors(places, triangles), axis=1) for places in (nodes, nodes * body.settings.squash)
    )
    if (after < LEAST_SQUASHED * before).any():
        raise InputError("squash: leaves some of its triangles no area, and so no side; keep each factor away from 0")
    stitches = stitch(body, soup, nodes, triangles, spacing)
    part = components(len(nodes), np.r_[ring_links(triangles), stitches.links()])
    order = np.argsort(part, kind="stable")
    nodes, part, triangles = nodes[order], part[order], np.argsort(order)[triangles]
    stitches = stitches.renumbered(np.argsort(order))
    triangles = triangles[np.argsort(part[triangles[:, 0]], kind="stable")]

    shown = Proxy.of(parted, body.asset.triangles)
    under, weights = nearest_faces(shown, nodes, body.diagonal)
    source = Embedding(shown.triangles[under], weights / weights.sum(axis=1, keepdims=True))
    visible, heights = embed_on_triangles(body.points, nodes, triangles, near=parted, size=body.diagonal)

    middles = nearest_faces(shown, nodes[triangles].mean(axis=1), body.diagonal)[0]
    weave = np.concatenate([_u_directions(mesh) for mesh in body.meshes])[middles]
    along = _in_plane([weave, *body.settings.turn.T[[0, 2]]], unit(area_vectors(nodes, triangles)))
    pin, pinned = np.full(len(nodes), -1), select_pins(body.settings.pin, body.points, lambda point: point, nodes)
    nearest_node = visible.nodes[np.arange(len(visible)), visible.weights.argmax(axis=1)]
    for index, selection in enumerate(pinned):
        held = selection.with_nearest(body.points)
        pin[_nodes_under(held, source, nearest_node) if selection.pin.map else nearest_node[held]] = index
        pin[selection.pin.contains(nodes)] = index
    reach: Floats = np.full(len(nodes), np.inf)
    if isinstance(body.garment, Garment):
        reach = _reach(body, body.garment, nodes, source, nearest_node)
    fabric, pivots = body.settings.fabric or Fabric(), [held_part.pivot for held_part in pinned]
    fabric = fabric.model_copy(update={"limit": fabric.limit or (WORN_LIMIT if body.worn else LIMIT)})
    return Sheet(
        fabric=fabric,
        nodes=nodes,
        start=nodes if sewn_nodes is None else sewn_nodes,
        triangles=triangles,
        part=part,
        spacing=spacing,
        along=along,
        visible=visible,
        heights=heights,
        source=source,
        pin=pin,
        pivots=pivots,
        reach=reach,
        worn=body.worn,
        stretch_factors=_factors(body, body.settings.maps.stiffness, source, triangles),
        bend_factors=_factors(body, body.settings.maps.bend, source, triangles),
        stitches=stitches,
        shown=soup,
    )


def _factors(body: PlacedBody, painted: Painted | None, source: Embedding, triangles: Ints) -> Floats:
    """A map's mean over each triangle."""
    if painted is None:
        return np.ones(len(triangles))
    return source.of(painted_weights(body.asset, painted)[:, None])[triangles, 0].mean(axis=1).clip(LEAST_FACTOR)


def _triangulation(body: PlacedBody, soup: Soup) -> tuple[Floats, Ints, float]:
    area, count = float(soup.patch_area.sum()), len(soup.points)
    spacing = float(np.sqrt(area / (THINNED if count > MOST else max(count, FEWEST))))
    spacing = min(spacing / np.sqrt(body.detail), max(spacing, float(np.sqrt(area / FEWEST_IN_DRAFT))))
    if body.settings.resolution:
        spacing = body.size / body.settings.resolution
    copies = body.settings.count or 1
    check_count(
        copies * area / spacing**2,
        MOST_NODES,
        "nodes" + ", with its copies" * (copies > 1),
        "lower 'resolution'" + " or 'count'" * (copies > 1),
    )
    return *remeshed(soup.points, soup.triangles, spacing), spacing


def _u_directions(mesh: Mesh) -> Floats:
    """Zero where its UVs do not say."""
    corners = mesh.triangle_corners()
    if not (uvs := next(iter(mesh.uv_sets.values()), None)):
        return np.zeros((len(corners), 3))
    points, v = mesh.points[mesh.corners[corners]], uvs.values[uvs.index[corners], 1]
    return unit(np.einsum("tk,tkd->td", np.roll(v, -1, axis=1) - np.roll(v, 1, axis=1), points - points[:, :1]))


def _in_plane(choices: list[Floats], normals: Floats) -> Floats:
    """The first that is not nearly along the normal."""
    chosen = np.zeros_like(normals)
    for direction in reversed(choices):
        flat = direction - (direction * normals).sum(axis=1, keepdims=True) * normals
        chosen = np.where(np.linalg.norm(flat, axis=1, keepdims=True) > 0.1, flat, chosen)
    return unit(chosen)


def _reach(body: PlacedBody, garment: Garment, nodes: Floats, source: Embedding, nearest_node: Ints) -> Floats:
    painted = garment.paint or garment.maps.reach
    reach = np.full(len(nodes), garment.reach or (body.size if painted else np.inf))
    if painted:
        for mesh in body.asset.meshes if garment.paint else ():
            if not mesh.colors:
                raise InputError(f"paint: mesh '{mesh.name}' has no vertex colours; paint some, or use 'hold'")
        weights = source.of(painted_weights(body.asset, painted)[:, None])[:, 0]
        reach *= weights.clip(0.0, 1.0) * (weights > UNPAINTED)
    if garment.maps.pin:
        reach[_nodes_under(painted_vertices(body.asset, garment.maps.pin), source, nearest_node)] = 0.0
    elif not (painted or garment.hold):
        reach[nodes[:, 1] > nodes[:, 1].max() - TOP * body.size] = 0.0
    for index, table in enumerate(garment.hold):
        if not (chosen := table.contains(nodes)).any():
            raise InputError(f"hold[{index}] selects nothing; move it onto the garment, as it is in the bind pose")
        reach[chosen] = table.distance
    return reach


def _nodes_under(vertices: Ints, source: Embedding, nearest_node: Ints) -> Flags:
    """The nodes nearest to some visible vertices, and those of a finer mesh that lie between them."""
    under = (source.weights * np.isin(source.nodes, vertices)).sum(axis=1) > 1.0 - UNPAINTED
    under[nearest_node[vertices]] = True
    return np.asarray(under)
