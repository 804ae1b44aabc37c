"""Making an arbitrary heap of triangles fit to ask questions of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from warpsim.arrays import Flags, Floats, Ints, distinct_rows, totals, unit
from warpsim.errors import InputError
from warpsim.geometry.graphs import border_links, components, ring_links

SHEET_BORDER = 1.5  # the least length of open border, over the root of the area


@dataclass(frozen=True)
class Soup:
    """Welded triangles, wound consistently within each patch (a piece connected through vertices)."""

    points: Floats
    triangles: Ints
    point_of: Ints  # the welded point of each original one, or -1 if no triangle uses it
    patch: Ints  # of each triangle
    patch_area: Floats
    patch_volume: Floats  # enclosed; meaningful for a closed patch
    patch_is_open: Flags

    def originals(self) -> Ints:
        """The first original point of each welded one."""
        welded, first = np.unique(self.point_of, return_index=True)
        return first[welded >= 0]

    @cached_property
    def extent(self) -> Floats:
        return np.ptp(self.points, axis=0)


def area_vectors(points: Floats, triangles: Ints) -> Floats:
    """Normal times area."""
    a, b, c = points[triangles].transpose(1, 0, 2)
    return 0.5 * np.cross(b - a, c - a)


def solid_angles(points: Floats, triangles: Ints) -> Floats:
    """The solid angle of each triangle from the origin, after Van Oosterom and Strackee."""
    corners = unit(points[triangles])
    return 2.0 * np.arctan2(np.linalg.det(corners), 1.0 + (corners * np.roll(corners, 1, axis=1)).sum(axis=(1, 2)))


def triangle_weights(points: Floats, corners: Floats) -> Floats:
    """Of (n, 3) points on their (n, 3, 3) triangles: each corner's is the area of the piece opposite it."""
    arms = corners - points[:, None]
    areas = np.linalg.norm(np.cross(np.roll(arms, 1, axis=1), np.roll(arms, 2, axis=1)), axis=2) + 1e-300
    return areas / areas.sum(axis=1, keepdims=True)


def weld(points: Floats, tolerance: float) -> tuple[Ints, Ints]:
    """One representative of each cluster of coincident points, and each point's cluster."""
    return distinct_rows(np.rint((points - points.min(axis=0)) / tolerance).astype(np.int64))


def clean_soup(points: Floats, triangles: Ints) -> Soup:
    size = np.ptp(points[triangles.ravel()], axis=0).max()
    first, cluster = weld(points, 1e-7 * size)
    faces = cluster[triangles]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    faces = faces[np.sort(distinct_rows(np.sort(faces, axis=1))[0])]  # a two-sided face counts once
    area = np.linalg.norm(area_vectors(points[first], faces), axis=1)
    if area.sum() <= 1e-12 * size**2:
        raise InputError("its faces have no area; export it again as a surface")

    used = np.unique(faces)
    renumber = np.full(len(first), -1)
    renumber[used] = np.arange(len(used))
    welded, faces = points[first[used]], renumber[faces]
    links = ring_links(faces)
    _, edge = distinct_rows(np.sort(links, axis=1))
    uses = np.bincount(edge)[edge]
    faces = _orient(faces, links, edge, uses, area)

    patch = components(len(welded), links)[faces[:, 0]]
    patch_area = totals(patch, area)
    middles = welded[faces].mean(axis=1)
    centres = np.stack([np.bincount(patch, x) for x in middles.T], axis=1) / np.bincount(patch)[:, None]
    cones = np.einsum("ij,ij->i", middles - centres[patch], area_vectors(welded, faces)) / 3.0
    is_open = np.bincount(np.repeat(patch, 3), uses == 1) > 0
    return Soup(welded, faces, renumber[cluster], patch, patch_area, np.abs(np.bincount(patch, cones)), is_open)


def _orient(faces: Ints, links: Ints, edge: Ints, uses: Ints, area: Floats) -> Ints:
    """Flip the faces that disagree with most of their sheet.

    Every face is two nodes, itself and its flipped self. Neighbours join the two that wind alike, so an orientable
    sheet falls into two components, and the one with more unflipped area wins.
    """
    count = len(faces)
    shared = np.flatnonzero(uses == 2)
    a, b = shared[np.argsort(edge[shared], kind="stable")].reshape(-1, 2).T
    clash = count * (links[a, 0] == links[b, 0])
    a, b = a // 3, b // 3
    side = components(2 * count, np.concatenate([np.c_[a, b + clash], np.c_[a + count, b + count - clash]]))
    votes = np.bincount(side[:count], area, side.max() + 1)
    rank = np.argsort(np.argsort(votes, kind="stable"))  # so that a tie has a winner too
    return np.where((rank[side[count:]] > rank[side[:count]])[:, None], faces[:, ::-1], faces)


def refine(points: Floats, triangles: Ints, longest: float) -> tuple[Floats, Ints, Ints]:
    """Bisect until no edge exceeds `longest`. Returns points (the old ones first), triangles and each one's parent."""
    old_count = len(points)
    parent = np.arange(len(triangles))
    finished = []
    while len(triangles):
        lengths = np.linalg.norm(points[triangles] - points[np.roll(triangles, -1, axis=1)], axis=2)
        short = lengths.max(axis=1) <= 1.0001 * longest
        finished.append((triangles[short], parent[short]))
        turn = (lengths[~short] * [1.0002, 1.0001, 1.0]).argmax(axis=1)  # rounding must not break ties
        a, b, c = np.take_along_axis(triangles[~short], (turn[:, None] + np.arange(3)) % 3, axis=1).T
        middle = len(points) + np.arange(len(a))
        points = np.concatenate([points, 0.5 * (points[a] + points[b])])
        triangles = np.concatenate([np.c_[a, middle, c], np.c_[middle, b, c]])
        parent = np.tile(parent[~short], 2)
    # Both sides of an edge compute bit-identical midpoints, so welding them leaves no cracks.
    first, cluster = distinct_rows(points[old_count:])
    renumber = np.concatenate([np.arange(old_count), old_count + cluster])
    faces, parents = (np.concatenate(column) for column in zip(*finished, strict=True))
    return np.concatenate([points[:old_count], points[old_count + first]]), renumber[faces], parents


def is_open_sheet(soup: Soup) -> bool:
    border = np.linalg.norm(np.diff(soup.points[border_links(soup.triangles)], axis=1), axis=2).sum()
    area = soup.patch_area.sum()
    return bool(border > SHEET_BORDER * np.sqrt(area) and soup.patch_area.max() > 0.3 * area)
