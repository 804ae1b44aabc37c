"""Detection between proxies."""

from typing import Any

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints, distinct_rows, offsets, sum_by, unit
from warpsim.contact.surface import Surface
from warpsim.contact.trees import BoxTrees
from warpsim.device import assemble, upload, zeros
from warpsim.geometry.graphs import adjacency, ring_links
from warpsim.geometry.soup import area_vectors
from warpsim.kernels import broad_phase, narrow_phase

RIDGE_DEGREES = 30.0  # a flatter edge is left to the points at its ends


class ProxyDetector:
    def __init__(self, surface: Surface, spheres: wp.array) -> None:
        points, triangles = surface.points, surface.triangles
        facing = unit(area_vectors(points, triangles))
        ridges = find_ridges(surface, facing)
        self.ridge_count = len(ridges)
        rings = adjacency(len(points), ring_links(triangles))
        self._spheres, by_spheres = spheres, [piece.spheres > 0 for piece in surface.pieces]
        self._trees = (
            BoxTrees(points[triangles].mean(axis=1), surface.part[triangles[:, 0]], by_spheres),
            BoxTrees(points[ridges[:, :2]].mean(axis=1), surface.part[ridges[:, 0]], [False] * len(by_spheres)),
        )
        self._ellipsoids = upload(np.flatnonzero(surface.reach), int)
        self._first_ellipsoid = upload(
            offsets(np.bincount(surface.part[surface.reach > 0], minlength=len(by_spheres))), int
        )
        at_points = sum_by(triangles.ravel(), np.repeat(facing * ~surface.two_sided[:, None], 3, axis=0), len(points))
        self._surfaces = assemble(
            narrow_phase.Surfaces,
            triangles=upload(triangles, wp.vec3i),
            two_sided=upload(surface.two_sided, int),
            ring_start=upload(rings.indptr, int),
            ring=upload(rings.indices, int),
            ridges=upload(ridges, wp.vec4i),
            **zeros(len(triangles), wp.vec3, "face_normal"),
            **zeros(len(points), wp.vec3, "normal"),
            rest_normal=upload(unit(at_points), wp.vec3),
            triangle_tree=self._trees[0].tree,
            ridge_tree=self._trees[1].tree,
        )

    def detect(self, parts: Any, proxies: Any, boxes: Any, pairs: Any, contacts: Any) -> None:
        surfaces = self._surfaces
        wp.launch(broad_phase.bound_by_balls, len(boxes.move), [parts, proxies, contacts, boxes])
        wp.launch(broad_phase.find_pairs, len(boxes.move), [parts, proxies, boxes, pairs, contacts])
        wp.launch(broad_phase.cap_pairs, 1, [pairs])
        surfaces.normal.zero_()
        wp.launch(narrow_phase.bound_triangles, len(surfaces.triangles), [proxies, boxes, contacts, surfaces])
        wp.launch(narrow_phase.bound_ridges, self.ridge_count, [proxies, boxes, contacts, surfaces])
        for tree in self._trees:
            tree.bound(self._spheres, boxes.stray)
        wp.launch(narrow_phase.test_points, len(proxies.part), [surfaces, proxies, boxes, pairs, contacts])
        wp.launch(narrow_phase.test_ridges, self.ridge_count, [surfaces, proxies, boxes, pairs, contacts])
        if len(self._ellipsoids):
            from warpsim.kernels import ellipsoids  # late, since defining kernels takes time

            listed = [self._ellipsoids, self._first_ellipsoid]
            wp.launch(ellipsoids.test, len(self._ellipsoids), [*listed, surfaces, proxies, boxes, pairs, contacts])


def find_ridges(surface: Surface, facing: Floats) -> Ints:
    """(r, 4): the ends of each convex or border edge, and the far corners of its faces."""
    links, wing = ring_links(surface.triangles), np.roll(surface.triangles, 1, axis=1).ravel()
    first, edge = distinct_rows(np.sort(links, axis=1))
    last = np.zeros(len(first), np.int64)
    last[edge] = np.arange(len(edge))
    cosine = np.einsum("ij,ij->i", facing[first // 3], facing[last // 3])
    rise = np.einsum("ij,ij->i", facing[first // 3], surface.points[wing[last]] - surface.points[links[first, 0]])
    sharp = (cosine < np.cos(np.radians(RIDGE_DEGREES))) & ((rise < 0) | surface.two_sided[first // 3])
    return np.c_[links[first], wing[first], wing[last]][sharp | (first == last)]
