"""Triangles of a fair size and shape on a surface."""

import numpy as np

from warpsim.arrays import Floats, Ints, distinct_rows, unit
from warpsim.geometry.decimation import decimate
from warpsim.geometry.graphs import ring_links, sharing_pairs
from warpsim.geometry.soup import area_vectors, refine

MOST_ROUNDS = 30
SHORTEST, LONGEST = 0.1, 4.0  # edges that are left alone, in spacings
REFINED = 1.6  # the longest, in a mesh that is too coarse
THINNING = 0.04, 1.7  # the error and the longest edge, in spacings
ALIKE = 1.5  # the ratio of counts of points
LEVEL = 0.95  # the cosine between two faces whose edge may be flipped
FLATTEST = 1e-3  # a triangle's height in spacings, below which it has no gradient


def remeshed(points: Floats, triangles: Ints, spacing: float) -> tuple[Floats, Ints]:
    """Good ones of about the right size stay as they are."""
    excess = len(points) * spacing**2 / np.linalg.norm(area_vectors(points, triangles), axis=1).sum()
    longest, widest = (LONGEST, 1.7) if 1.0 / ALIKE < excess < ALIKE else (REFINED if excess < 1 else 2.0, 1.15)
    if excess >= ALIKE:
        triangles = decimate(points, triangles, THINNING[0] * spacing, THINNING[1] * spacing)[0]
    points, triangles, _ = refine(points, _flipped(points, triangles, widest), longest * spacing)
    triangles = _flipped(points, _collapsed(points, triangles, SHORTEST * spacing), widest)
    triangles = triangles[np.linalg.norm(area_vectors(points, triangles), axis=1) > FLATTEST * SHORTEST * spacing**2]
    used, triangles = np.unique(triangles, return_inverse=True)
    return points[used], triangles.reshape(-1, 3)


def hinges_of(triangles: Ints) -> tuple[Ints, Ints]:
    """For two faces that share an edge: its two numbers, 3 face + corner; and its ends, then the far corners."""
    links = ring_links(triangles)
    pairs = sharing_pairs(np.sort(links, axis=1))
    pairs = pairs[~np.isin(pairs[:, 0], pairs[:, 1])]
    return pairs, np.c_[links[pairs[:, 0]], np.roll(triangles, -2, axis=1).ravel()[pairs]]


def _apart(groups: Ints, cost: Floats) -> Ints:
    """Rows that share no number with a cheaper one."""
    order = np.argsort(cost, kind="stable")
    first = np.full(groups.max(initial=0) + 1, len(order))
    np.minimum.at(first, groups[order], np.arange(len(order))[:, None])
    return order[(first[groups[order]] == np.arange(len(order))[:, None]).all(axis=1)]


def _collapsed(points: Floats, triangles: Ints, shortest: float) -> Ints:
    """A border keeps its points."""
    for _ in range(MOST_ROUNDS):
        links = np.sort(ring_links(triangles), axis=1)
        first, edge = distinct_rows(links)
        on_border = np.isin(np.arange(len(points)), links[np.bincount(edge)[edge] == 1])
        lengths = np.linalg.norm(points[links[first, 0]] - points[links[first, 1]], axis=1)
        short = links[first[lengths < shortest]]
        if not len(short):
            break
        a, b = short[_apart(short, np.random.default_rng(0).random(len(short)))].T
        renamed = np.arange(len(points))
        renamed[np.where(on_border[b], a, b)] = np.where(on_border[b], b, a)
        triangles = renamed[triangles]
        triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    return triangles[np.sort(distinct_rows(np.sort(triangles, axis=1))[0])]


def _flipped(points: Floats, triangles: Ints, widest: float) -> Ints:
    """Toward Delaunay's, where the angles across an edge are over so many half turns."""
    triangles = triangles.copy()
    for _ in range(MOST_ROUNDS):
        pairs, hinges = hinges_of(triangles)
        a, b, c, d = points[hinges].transpose(1, 0, 2)
        cosines = [(unit(a - far) * unit(b - far)).sum(axis=1).clip(-1.0, 1.0) for far in (c, d)]
        level = (unit(np.cross(b - a, c - a)) * unit(np.cross(d - a, b - a))).sum(axis=1) > LEVEL
        angle, links = np.arccos(cosines).sum(axis=0), np.sort(ring_links(triangles), axis=1) @ [len(points), 1]
        wanted = (angle > widest * np.pi) & (level | (np.minimum(*cosines) < -0.99))
        wanted = np.flatnonzero(wanted & ~np.isin(np.sort(hinges[:, 2:], axis=1) @ [len(points), 1], links))
        if not len(wanted):
            break
        chosen = wanted[_apart(pairs[wanted] // 3, -angle[wanted])]
        triangles[pairs[chosen, 0] // 3] = hinges[chosen][:, [0, 3, 2]]
        triangles[pairs[chosen, 1] // 3] = hinges[chosen][:, [1, 2, 3]]
    return triangles
