"""From the pairs of visible vertices that a seam names to stitches among the simulated nodes."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints, best_by, distinct_rows, ranks, sum_by, totals, unit
from warpsim.contact.stitches import Stitches
from warpsim.errors import InputError, about
from warpsim.geometry.exact_proxy import embed_on_triangles
from warpsim.geometry.graphs import adjacency, border_links, ring_links
from warpsim.geometry.soup import Soup, area_vectors, weld
from warpsim.scene.resolved import PlacedBody

PARTING = 2e-5  # of its size: how far each side of a cut is drawn back, which float32 can still tell apart
NEAR = 2.5  # spacings, within which two stitches are neighbours
SAMPLES = 16  # in a spacing, by which the length of a seam is shared among its stitches


def parted_points(body: PlacedBody) -> Floats:
    """Its vertices, with the two sides of each cut drawn a little apart. Else they would be welded, as those of a UV
    seam are, and no search by distance could tell which side is which.
    """
    points, triangles = body.points, body.asset.triangles
    if not body.settings.seam:
        return points
    for index, seam in enumerate(body.settings.seam):
        if len(unknown := np.setdiff1d(seam.pairs, triangles)):
            cure = f"name those of its faces, from 0 to {len(points) - 1}"
            raise InputError(f"seam[{index}].pairs: vertex {unknown[-1]} is on no face; {cure}")
    named = np.unique(np.concatenate([seam.pairs for seam in body.settings.seam]))
    cluster = weld(points, 1e-7 * body.size)[1]
    inward = _inward_directions(points, triangles)
    # A double that no seam names goes with the named vertex whose faces lie most like its own.
    members = sparse.csr_array((np.ones(len(points)), (np.arange(len(points)), cluster)))
    vertex, leader = sparse.coo_array(members @ members[named].T).coords
    on_cut, leader = np.bincount(vertex)[vertex] > 1, named[leader]
    vertex, leader = vertex[on_cut], leader[on_cut]
    best = best_by(vertex, (inward[vertex] * inward[leader]).sum(axis=1))
    parted = points.copy()
    parted[vertex[best]] = points[leader[best]] + PARTING * body.size * inward[leader[best]]
    return parted


def _inward_directions(points: Floats, triangles: Ints) -> Floats:
    """At each vertex of a border, the direction within the cloth that leads away from both of its edges."""
    links = ring_links(triangles)
    edge = distinct_rows(np.sort(links, axis=1))[1]
    normals = np.repeat(area_vectors(points, triangles), 3, axis=0)
    across = unit(np.cross(normals, points[links[:, 1]] - points[links[:, 0]])) * (np.bincount(edge)[edge, None] == 1)
    return unit(sum_by(links.ravel(), np.repeat(across, 2, axis=0), len(points)))


def stitch(body: PlacedBody, soup: Soup, nodes: Floats, triangles: Ints, spacing: float) -> Stitches:
    """`soup` is of its `parted_points`. Each seam ties the nodes of its finer side to the triangles of the other."""
    made = []
    for index, seam in enumerate(body.settings.seam):
        pairs = soup.point_of[np.array(seam.pairs)]
        if (pairs < 0).any() or (pairs[:, 0] == pairs[:, 1]).all():
            with about(f"seam[{index}].pairs"):
                raise InputError("join no two places of the cloth; name a vertex on each side of the seam")
        spans = _spans(pairs, soup)
        sides = [_along(soup.points[pairs[:, ::order]], spans, nodes, spacing, body.size) for order in (1, -1)]
        side = int(len(sides[1][0]) > len(sides[0][0]))
        node, goals, lengths = sides[side]
        is_shut = np.linalg.norm(nodes[node] - goals, axis=1, keepdims=True) < 4.0 * PARTING * body.size
        on = embed_on_triangles(np.where(is_shut, nodes[node], goals), nodes, triangles, goals, body.diagonal)[0]
        kept = np.flatnonzero((on.weights * (on.nodes == node[:, None])).sum(axis=1) < 0.5)  # not the tip of a cut
        strength, each = lengths[kept] * (seam.strength or np.inf), np.ones(len(kept), np.int64)
        beside = np.array(
            KDTree(nodes[node[kept]]).query(nodes[node[kept]], [2, 3], distance_upper_bound=NEAR * spacing)[1]
        )
        beside[beside == len(kept)] = -1
        made.append(Stitches(node[kept], on.nodes[kept], on.weights[kept], strength, index * each, side * each, beside))
    return Stitches.join(made, np.zeros(len(made), np.int64))


def _spans(pairs: Ints, soup: Soup) -> Ints:
    """Two rows of `pairs` for each stretch of the seam: an edge on both sides, or on one where the other is gathered
    to a point. The edge is on a border, or else its rows are listed one after the other.
    """
    count = len(soup.points)
    edges = adjacency(count, ring_links(soup.triangles)) + sparse.eye_array(count)
    near, far = (sparse.csr_array(edges)[side][:, side] for side in pairs.T)
    spans = np.transpose(sparse.coo_array(sparse.triu(near * far, 1)).coords).reshape(-1, 2)
    border = np.sort(border_links(soup.triangles), axis=1) @ [count, 1]
    on_border = np.isin(np.sort(pairs[spans].mT, axis=2) @ [count, 1], border).any(axis=1)
    return spans[on_border | (np.diff(spans)[:, 0] == 1)]


def _along(places: Floats, spans: Ints, nodes: Floats, spacing: float, size: float) -> tuple[Ints, Floats, Floats]:
    """The nodes on the first side of a seam whose pairs are at these (n, 2, 3) `places`; the place on the other side
    that each is sewn to; and the length of seam that it carries. A pair that is in no span carries a spacing.
    """
    tree, lone = KDTree(nodes), np.setdiff1d(np.arange(len(places)), spans)
    node, goals = [np.atleast_1d(tree.query(places[lone, 0])[1])], [places[lone, 1]]
    starts, ways = places[spans[:, 0]], places[spans[:, 1]] - places[spans[:, 0]]
    lengths = np.linalg.norm(ways[:, 0], axis=1)
    for start, way, length in zip(starts[lengths > 0], ways[lengths > 0], lengths[lengths > 0], strict=True):
        near = np.array(tree.query_ball_point(start[0] + 0.5 * way[0], 0.5 * length + PARTING * size), np.int64)
        shares = ((nodes[near] - start[0]) @ way[0] / length**2).clip(0.0, 1.0)[:, None]
        on_line = np.linalg.norm(start[0] + shares * way[0] - nodes[near], axis=1) < 0.1 * PARTING * size
        node.append(near[on_line])
        goals.append(start[1] + shares[on_line] * way[1])
    if not sum(map(len, node)):  # a coarser mesh has kept none of them
        node, goals = [np.atleast_1d(tree.query(places[:, 0])[1])], [places[:, 1]]
    distinct, first = np.unique(np.concatenate(node).astype(np.int64), return_index=True)
    counts = SAMPLES * np.ceil(lengths / spacing).astype(np.int64)
    span = np.repeat(np.arange(len(spans)), counts)
    samples = np.r_[starts[span, 0] + ((ranks(counts) + 0.5) / counts[span])[:, None] * ways[span, 0], places[lone, 0]]
    carrier = np.atleast_1d(KDTree(nodes[distinct]).query(samples)[1])
    carried = totals(carrier, np.r_[lengths[span] / counts[span], np.full(len(lone), spacing)], len(distinct))
    return distinct, np.concatenate(goals)[first], np.maximum(carried, spacing / SAMPLES)
