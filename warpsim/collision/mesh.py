"""All surfaces as one mesh on the device, with its triangles in the order of their patches."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats, Ints, offsets, ranks
from warpsim.collision.tree import PatchTrees
from warpsim.contact.surface import Surface
from warpsim.contact.topology import Topology, patch_corners
from warpsim.geometry.graphs import adjacency, ring_links
from warpsim.geometry.hierarchy import nested_order
from warpsim.geometry.proxy import Details
from warpsim.kernels.collision import mesh as kernels
from warpsim.kernels.collision.patch_pairs import WORD, BitRows, IndexSet
from warpsim.kernels.core.launches import launch, spanning_threads
from warpsim.kernels.core.octets import EIGHT
from warpsim.kernels.core.sieve import PatchTable, patch_tables
from warpsim.kernels.core.spans import STRIDE
from warpsim.kernels.explicit.points import CarriedPoints
from warpsim.runtime.device import assemble, upload, upload_records, zeros
from warpsim.runtime.threads import launch_shared

POINT, PATCH = 8e-9, 1.5e-7  # s, to place or to bound one


class BoundedMesh:
    def __init__(self, surface: Surface, materials: wp.array, ellipsoids: Floats, points: CarriedPoints) -> None:
        """`ellipsoids` has the shape of each point's at rest, or is empty."""
        self._points, centres = points, np.flatnonzero(surface.reach)
        triangles = np.r_[surface.triangles, np.repeat(centres[:, None], 3, axis=1)]
        places, part_count = surface.points[triangles].mean(axis=1), len(surface.parts)
        cloth = np.array([part.cloth for part in surface.parts])[surface.part[triangles[:, 0]]]
        lining = np.pad(surface.lining, (0, len(centres)))
        group = 2 * surface.part[triangles[:, 0]] + (cloth & lining)  # its large triangles get patches of their own
        order = nested_order(places, group, EIGHT)
        patch = np.cumsum(ranks(np.bincount(group)) % EIGHT == 0) - 1
        triangles, two_sided = triangles[order], np.pad(surface.two_sided, (0, len(centres)))[order]
        topology = Topology.of(surface.points, triangles, two_sided)
        first_watched, watched = _by_triangle(surface.watched, order)
        first_detail, details = _by_triangle(surface.details, order)
        weights = surface.watched.weights[watched]
        cloth, lining = cloth[order], lining[order]
        self.mesh = assemble(
            kernels.CollisionMesh,
            materials=materials,
            triangles=upload_records(
                kernels.Triangle,
                corners=triangles,
                wings=topology.wings,
                owns=topology.owns,
                two_sided=two_sided,
                cloth=cloth,
                lining=lining,
                sewn=surface.stitches.sewn(len(surface.points))[triangles].any(axis=1),
            ),
            part=upload(surface.part, int),
            **zeros(len(surface.points), wp.vec4, "position", "velocity"),
            thickness=upload(surface.thickness, float),
            rest=upload(surface.local_points(), wp.vec3),
            rest_normal=upload(topology.normal, wp.vec3),
            fan_start=upload(topology.fan_start, int),
            fan=upload(topology.fan, wp.vec3i),
            radius=upload(surface.reach, float),
            rest_shape=upload(ellipsoids, wp.mat33),
            shape=upload(ellipsoids, wp.mat33),
            first_watched=upload(first_watched, int),
            watched=upload(surface.watched.point[watched], int),
            watched_shares=upload(
                np.pad(weights / np.square(weights).sum(axis=1, keepdims=True), ((0, 0), (0, 1))), wp.vec4
            ),
            first_detail=upload(first_detail, int),
            details=upload(np.c_[surface.details.weights, surface.details.height][details], wp.vec4),
        )
        first_triangle = offsets(np.bincount(patch))
        first_corner, corners = patch_corners(patch, triangles)
        self.patch_part: Ints = surface.part[corners[first_corner[:-1]]]
        shape = len(self.patch_part), len(surface.points)
        rings = sparse.csr_array((np.ones(len(corners)), corners, first_corner), shape)
        of_cloth = np.repeat(cloth, 3) * 1.0, triangles.ravel(), 3 * np.arange(len(triangles) + 1)
        around = sparse.csr_array(rings @ sparse.csr_array(of_cloth, (len(triangles), shape[1])).T)
        links = adjacency(len(surface.points), ring_links(triangles))
        rings = sparse.csr_array(rings + rings @ links)
        rings.sort_indices()
        # Two rows for each patch: the points that it needs, and those that it also needs when it is near a shape.
        rows = np.r_[2 * rings.tocoo().row, 2 * np.repeat(patch, np.diff(first_watched)) + 1]
        self.needs = _bit_rows(rows, np.r_[rings.indices, surface.watched.point[watched]], 2 * shape[0], shape[1])
        first_corner, corners = _padded_runs(first_corner, corners)
        self._trees = PatchTrees(np.bincount(self.patch_part, minlength=part_count))
        self.patches = assemble(
            kernels.Patches,
            tree=self._trees.tree,
            part=upload(self.patch_part, int),
            first_triangle=upload(first_triangle, int),
            tables=upload(patch_tables(first_triangle, triangles, topology.owns, topology.wings >= 0), PatchTable),
            first_corner=upload(first_corner, int),
            corners=upload(corners, int),
            first_ring=upload(rings.indptr, int),
            ring=upload(rings.indices, int),
            first_around=upload(around.indptr, int),
            around=upload(triangles[around.indices], wp.vec3i),
            velocity=wp.zeros(len(self.patch_part), wp.vec4),
            bounds=wp.zeros(len(self.patch_part), kernels.PatchBound),
            **zeros(part_count, int, "refit", "thicken"),
        )
        self._corners, self._fixed_thickness = upload(np.unique(corners), int), wp.clone(self.mesh.thickness)
        self._corner_count = wp.full(1, len(self._corners), int)

    def _track_points(self, count: wp.array, listed: wp.array, parts: wp.array) -> None:
        threads = spanning_threads(len(self._corners))
        arguments = [threads, count, listed, parts, self._points, self.mesh]
        launch_shared(kernels.track_points, threads, arguments, POINT * len(self._corners) / threads)

    def track(self, points: IndexSet, patches: IndexSet, parts: wp.array) -> None:
        """The places and velocities of some points, and the bounds of some patches, if their `parts` are flagged."""
        self._track_points(points.count, points.listed, parts)
        threads = spanning_threads(len(self.patch_part))
        arguments = [threads, patches.count, patches.listed, parts, self.mesh, self.patches]
        launch_shared(kernels.track_patches, threads, arguments, 0.2 * PATCH * len(self.patch_part) / threads)

    def refit(self) -> None:
        """The parts that `patches` flags."""
        threads = spanning_threads(len(self.patch_part))
        seconds = PATCH * len(self.patch_part) / threads
        self._track_points(self._corner_count, self._corners, self.patches.refit)
        if len(self.mesh.watched):
            arguments = [self._corners, self._fixed_thickness, self.patches, self.mesh]
            launch(kernels.reset_thickness, len(self._corners), arguments)
            launch_shared(kernels.thicken, threads, [threads, self.patches, self._points, self.mesh], 2 * seconds)
            launch(kernels.pad_corners, len(self._corners), [self._corners, self.patches, self.mesh])
        launch_shared(kernels.bound_patches, threads, [threads, self.mesh, self.patches], seconds)
        self._trees.refit(self.patches.refit)


def _bit_rows(rows: Ints, indices: Ints, row_count: int, index_count: int) -> BitRows:
    """No row has an index twice, so that its bits can be summed."""
    words = sparse.csr_array((1 << indices % WORD, (rows, indices // WORD)), (row_count, index_count))
    return assemble(BitRows, start=upload(words.indptr, int), words=upload(np.c_[words.indices, words.data], wp.vec2i))


def _padded_runs(first: Ints, values: Ints) -> tuple[Ints, Ints]:
    """Each run is made a multiple of STRIDE long by repeating its last value."""
    lengths = -(-np.diff(first) // STRIDE) * STRIDE
    rows = np.minimum(np.repeat(first[:-1], lengths) + ranks(lengths), np.repeat(first[1:] - 1, lengths))
    return offsets(lengths), values[rows]


def _by_triangle(details: Details, order: Ints) -> tuple[Ints, Ints]:
    """Where those of each triangle start when the triangles are in this order, and their own new order."""
    triangle = np.argsort(order)[details.triangle]
    return offsets(np.bincount(triangle, minlength=len(order))), np.argsort(triangle, kind="stable")
