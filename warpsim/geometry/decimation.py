"""Fewer triangles over a subset of the same vertices, by collapsing many edges at a time."""

from collections.abc import Sequence

import numpy as np

from warpsim.arrays import Flags, Floats, Ints, best_by, distinct_rows, offsets, ranks, sum_by, unit
from warpsim.geometry.graphs import ring_links
from warpsim.geometry.soup import area_vectors

MOST_ROUNDS = 120  # only so that the loop ends
LEAST_AGREEMENT = 0.3  # the cosine between a triangle's normals before and after


def decimate(
    points: Floats, triangles: Ints, tolerance: float, longest: float, poses: Sequence[Floats] = ()
) -> tuple[Ints, Ints, Floats]:
    """The new triangles, the old one that each was, and about how far the surface moved round each vertex.

    `poses` are other places of the points, in which the tolerance must hold too.
    """
    count, random = len(points), np.random.default_rng(0)
    error, untried, origin = np.zeros(count), np.ones(count, bool), np.arange(len(triangles))
    for _ in range(MOST_ROUNDS):
        links = ring_links(triangles)
        chosen = _independent(links, untried & (np.bincount(triangles.ravel(), minlength=count) > 0), random)
        if chosen.sum() <= 0.004 * len(triangles):
            break
        untried &= ~chosen
        source, target, moved = _best_collapses(points, poses, triangles, links, chosen, longest)
        moved = np.hypot(moved, error[source])
        source, target, moved = source[moved < tolerance], target[moved < tolerance], moved[moved < tolerance]
        np.maximum.at(error, target, moved)
        renamed = np.arange(count)
        renamed[source] = target
        triangles = renamed[triangles]
        kept = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
        triangles, origin = triangles[kept], origin[kept]
    once = np.sort(distinct_rows(np.sort(triangles, axis=1))[0])
    return triangles[once], origin[once], error


def _independent(links: Ints, eligible: Flags, random: np.random.Generator) -> Flags:
    """Vertices of which no two are neighbours, so that their collapses touch different triangles."""
    chosen, open_ = np.zeros_like(eligible), eligible.copy()
    priority = random.random(len(eligible))
    for _ in range(3):
        a, b = links[open_[links[:, 0]] & open_[links[:, 1]]].T
        winners = open_.copy()
        winners[np.where(priority[a] < priority[b], a, b)] = False
        chosen |= winners
        open_ &= ~winners
        open_[links[winners[links[:, 0]] | winners[links[:, 1]]]] = False
    return chosen


def _best_collapses(
    points: Floats, poses: Sequence[Floats], triangles: Ints, links: Ints, chosen: Flags, longest: float
) -> tuple[Ints, Ints, Floats]:
    """For each chosen vertex, the neighbour to merge into and how far that moves the surface; infinite if none."""
    count = len(points)
    keys, uses = np.unique(np.r_[links @ [count, 1], links @ [1, count]], return_counts=True)
    collapsing = chosen[keys // count]
    source, target, shared = keys[collapsing] // count, keys[collapsing] % count, uses[collapsing]

    # Every triangle round each source, with the source's corner first, against every target.
    fans = np.concatenate([np.roll(triangles[chosen[triangles[:, k]]], -k, axis=1) for k in range(3)])
    fans = fans[np.argsort(fans[:, 0], kind="stable")]
    sizes = np.bincount(fans[:, 0], minlength=count)
    option = np.repeat(np.arange(len(source)), sizes[source])
    fan = offsets(sizes)[source[option]] + ranks(sizes[source])
    remains = (fans[fan, 1] != target[option]) & (fans[fan, 2] != target[option])
    option, fan = option[remains], fan[remains]
    collapses = source[option], target[option], fans[fan, 1:]
    sides, normal, height = _collapsed(points, *collapses)
    for posed in poses:
        height = np.maximum(height, _collapsed(posed, *collapses)[2])
    before = unit(area_vectors(points, fans))[fan]
    reach = np.sqrt(np.einsum("tkd,tkd->tk", sides, sides).max(axis=1))
    height[(np.einsum("td,td->t", normal, before) < LEAST_AGREEMENT * before.any(axis=1)) | (reach > longest)] = np.inf
    moved, span = np.zeros(len(source)), np.zeros(len(source))
    np.maximum.at(moved, option, height)
    np.maximum.at(span, option, reach)

    # An edge that exists already, other than across the collapsing triangles, would pinch the surface.
    new_edges = count * target[option, None] + fans[fan, 1:]
    existing = (keys[np.searchsorted(keys, new_edges).clip(max=len(keys) - 1)] == new_edges).sum(axis=1)
    moved[(np.bincount(option, existing, len(source)) > shared) | (span == 0)] = np.inf

    # A vertex on a border or a seam of three faces may only slide along it.
    border = shared != 2
    borders = np.bincount(source, border, count)[source]
    other_end = sum_by(source[border], points[target[border]], count)[source] - points[target]
    aside = np.linalg.norm(np.cross(unit(other_end - points[target]), points[source] - points[target]), axis=1)
    moved = np.where(borders == 0, moved, np.where(border & (borders == 2), np.maximum(moved, aside), np.inf))
    best = best_by(source, -(moved + 0.02 * span))
    return source[best], target[best], moved[best]


def _collapsed(points: Floats, source: Ints, target: Ints, others: Ints) -> tuple[Floats, Floats, Floats]:
    """Of triangles that have `target` in place of `source`: their sides from it, their normals, and how far they pass
    from `source`.
    """
    apex = np.take(points, target, axis=0)
    sides = np.take(points, others, axis=0) - apex[:, None]
    normal = unit(np.cross(sides[:, 0], sides[:, 1]))
    return sides, normal, np.abs(np.einsum("td,td->t", normal, np.take(points, source, axis=0) - apex))
