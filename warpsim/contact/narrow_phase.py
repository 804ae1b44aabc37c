"""Detection between proxies."""

import numpy as np
import warp as wp

from warpsim.arrays import offsets
from warpsim.contact.grid import fill_grid, new_grid
from warpsim.contact.surface import Surface
from warpsim.contact.topology import Topology, patch_corners
from warpsim.contact.trees import BoxTrees
from warpsim.kernels.contact import broad_phase, narrow_phase, overlaps, patches, unmatched
from warpsim.kernels.contact.broad_phase import Boxes
from warpsim.kernels.contact.contacts import Contacts
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.launches import launch, spanning_threads, strided_threads
from warpsim.kernels.solver.parts import Pairs, Parts
from warpsim.linalg.components import Components
from warpsim.runtime.device import assemble, stored, upload
from warpsim.runtime.threads import launch_shared

PATCH = 5e-8  # s, to bound one


class ProxyDetector:
    def __init__(self, surface: Surface, spheres: wp.array, runs: Components) -> None:
        points, triangles, parts = surface.points, surface.triangles, len(surface.parts)
        self._runs = runs
        self._tree = BoxTrees(
            points[triangles].mean(axis=1), surface.part[triangles[:, 0]], [part.spheres > 0 for part in surface.parts]
        )
        self._ellipsoids = upload(np.flatnonzero(surface.reach), int)
        self._first_ellipsoid = upload(offsets(np.bincount(surface.part[surface.reach > 0], minlength=parts)), int)
        self._grid = new_grid(np.array([part.world for part in surface.parts]))
        topology = Topology.of(points, triangles, surface.two_sided)
        patch_count = len(self._tree.tree.patches)
        corner_start, corners = patch_corners(self._tree.patch, triangles)
        self._surfaces = assemble(
            patches.Surfaces,
            triangles=upload(triangles, wp.vec3i),
            two_sided=upload(surface.two_sided, int),
            owns=upload(topology.owns, int),
            wings=upload(topology.wings, wp.vec3i),
            convex_edges=wp.zeros(len(triangles), int),
            planes=wp.zeros(len(triangles), patches.Planes),
            outward=wp.zeros(triangles.size, wp.vec3),
            fan_start=upload(topology.fan_start, int),
            fan=upload(topology.fan, wp.vec3i),
            rest_normal=upload(topology.normal, wp.vec3),
            tree=self._tree.tree,
            part=upload(surface.part[corners[corner_start[:-1]]], int),
            corner_start=upload(corner_start, int),
            corners=upload(corners, int),
            sphere=upload(self._tree.sphere, int),
            spheres=spheres,
            slabs=wp.zeros(patch_count, patches.Slab),
            near=wp.zeros(patch_count, int),
        )
        self._stored = stored(self._surfaces)

    def find_pairs(self, parts: Parts, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> None:
        grid, count = self._grid, len(boxes.move)
        fill_grid(grid, lambda: launch(broad_phase.sweep_boxes, count, [proxies, boxes, contacts, grid]))
        launch(broad_phase.find_pairs, count, [parts, proxies, grid, boxes.neighbours, pairs, contacts])
        launch(broad_phase.cap_pairs, 1, [pairs])

    def test_patches(
        self, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts, guarding: bool = False
    ) -> None:
        """The guard's zones are joined by one CPU thread."""
        surfaces, threads = self._surfaces, spanning_threads(len(self._surfaces.part))
        scene, seconds = [threads, self._stored, proxies, boxes, pairs, contacts], PATCH * len(surfaces.part) / threads
        launch_shared(patches.bound_patches, threads, scene, seconds)
        self._tree.bound()
        launch_shared(patches.find_near, threads, scene, 2 * seconds)
        launch_shared(patches.open_patches, threads, [threads, surfaces, proxies, boxes], seconds)
        names = vars(narrow_phase.Nearby)["vars"]
        fields = {name: getattr(boxes if hasattr(boxes, name) else pairs, name) for name in names}
        arguments = [threads, surfaces, proxies, assemble(narrow_phase.Nearby, **fields), contacts]
        launch_shared(narrow_phase.test_patches, threads, arguments, 0.0 if guarding else 8 * seconds)

    def detect(self, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> None:
        scene = [self._stored, proxies, boxes, pairs, contacts]
        if len(self._surfaces.part):
            self.test_patches(proxies, boxes, pairs, contacts)
            self._runs.per_chunk(overlaps.test_points, *scene)
            threads = strided_threads(len(contacts.kept))
            launch(unmatched.enter_lost, threads, [threads, proxies, boxes, pairs, contacts])
        if len(self._ellipsoids):
            from warpsim.kernels.contact import ellipsoids  # late, since defining kernels takes time

            launch(ellipsoids.test, len(self._ellipsoids), [self._ellipsoids, self._first_ellipsoid, *scene])
