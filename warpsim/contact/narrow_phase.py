"""Detection between proxies."""

import numpy as np
import warp as wp

from warpsim.arrays import Ints, distinct_rows, offsets, sum_by, unit
from warpsim.contact.surface import Surface
from warpsim.contact.trees import BoxTrees
from warpsim.device import assemble, upload, zeros
from warpsim.geometry.soup import area_vectors
from warpsim.kernels.contact import broad_phase, lingering, narrow_phase, overlaps, patches
from warpsim.kernels.contact.broad_phase import Boxes
from warpsim.kernels.contact.contacts import Contacts
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.launches import launch, spanning_threads, strided_threads
from warpsim.kernels.solver.parts import Pairs, Parts
from warpsim.linalg.components import Components
from warpsim.threads import launch_shared

PATCH = 5e-8  # s, to bound one


class ProxyDetector:
    def __init__(self, surface: Surface, spheres: wp.array, runs: Components) -> None:
        points, triangles, parts = surface.points, surface.triangles, len(surface.parts)
        self._runs = runs
        self._tree = BoxTrees(
            points[triangles].mean(axis=1), surface.part[triangles[:, 0]], [own.spheres > 0 for own in surface.parts]
        )
        self._ellipsoids = upload(np.flatnonzero(surface.reach), int)
        self._first_ellipsoid = upload(offsets(np.bincount(surface.part[surface.reach > 0], minlength=parts)), int)
        worlds = np.array([own.world for own in surface.parts])
        self._grid = assemble(
            broad_phase.PartGrid,
            **zeros(parts, wp.vec3, "low", "high"),
            log_sizes=wp.zeros(1, float),
            head=wp.zeros(2 ** (2 * parts).bit_length() + int(worlds.max()) + 1, int),
            members=upload(np.argsort(worlds, kind="stable").reshape(worlds.max() + 1, -1), int),
            next=wp.zeros(parts, int),
        )
        corner, following, far = (np.roll(triangles, -k, axis=1).ravel() for k in range(3))
        facing = unit(area_vectors(points, triangles)) * ~surface.two_sided[:, None]
        owns = np.isin(np.arange(len(corner)), np.unique(corner, return_index=True)[1]).reshape(-1, 3)
        fan = np.c_[following, far, np.repeat(surface.two_sided, 3)][np.argsort(corner, kind="stable")]
        patch_count = len(self._tree.tree.patches)
        of_patch, members = np.divmod(np.unique(np.repeat(self._tree.patch, 3) * len(points) + corner), len(points))
        self._surfaces = assemble(
            patches.Surfaces,
            triangles=upload(triangles, wp.vec3i),
            two_sided=upload(surface.two_sided, int),
            owns=upload(owns @ [1, 2, 4], int),
            wings=upload(_wings(corner, following, far).reshape(-1, 3), wp.vec3i),
            ridges=wp.zeros(len(triangles), int),
            planes=wp.zeros(len(triangles), patches.Planes),
            outward=wp.zeros(len(corner), wp.vec3),
            fan_start=upload(offsets(np.bincount(corner, minlength=len(points))), int),
            fan=upload(fan, wp.vec3i),
            rest_normal=upload(unit(sum_by(corner, np.repeat(facing, 3, axis=0), len(points))), wp.vec3),
            tree=self._tree.tree,
            part=upload(surface.part[members[np.searchsorted(of_patch, np.arange(patch_count))]], int),
            corner_start=upload(offsets(np.bincount(of_patch, minlength=patch_count)), int),
            corners=upload(members, int),
            sphere=upload(self._tree.sphere, int),
            spheres=spheres,
            slabs=wp.zeros(patch_count, patches.Slab),
            near=wp.zeros(patch_count, int),
        )

    def find_pairs(self, parts: Parts, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> None:
        grid, count = self._grid, len(boxes.move)
        grid.log_sizes.zero_()
        grid.head.fill_(-1)
        launch(broad_phase.sweep_boxes, count, [proxies, boxes, contacts, grid])
        launch(broad_phase.fill_grid, count, [proxies, grid])
        launch(broad_phase.find_pairs, count, [parts, proxies, grid, boxes, pairs, contacts])
        launch(broad_phase.cap_pairs, 1, [pairs])

    def test_patches(
        self, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts, guarding: bool = False
    ) -> None:
        """The guard's zones are joined by one CPU thread."""
        surfaces, threads = self._surfaces, spanning_threads(len(self._surfaces.part))
        scene, seconds = [threads, surfaces, proxies, boxes, pairs, contacts], PATCH * len(surfaces.part) / threads
        launch_shared(patches.bound_patches, threads, scene, seconds)
        self._tree.bound()
        launch_shared(patches.find_near, threads, scene, 2 * seconds)
        launch_shared(patches.open_patches, threads, scene[:4], seconds)
        launch_shared(narrow_phase.test_patches, threads, scene, 0.0 if guarding else 8 * seconds)

    def detect(self, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> None:
        scene = [self._surfaces, proxies, boxes, pairs, contacts]
        if len(self._surfaces.part):
            self.test_patches(proxies, boxes, pairs, contacts)
            self._runs.per_chunk(overlaps.test_points, *scene)
            threads = strided_threads(len(contacts.kept))
            launch(lingering.enter_lost, threads, [threads, proxies, boxes, pairs, contacts])
        if len(self._ellipsoids):
            from warpsim.kernels.contact import ellipsoids  # late, since defining kernels takes time

            launch(ellipsoids.test, len(self._ellipsoids), [self._ellipsoids, self._first_ellipsoid, *scene])


def _wings(corner: Ints, following: Ints, far: Ints) -> Ints:
    """For the first face at each edge, the far corner of the last one; else -1."""
    first, edge = distinct_rows(np.sort(np.c_[corner, following], axis=1))
    last, wings = np.zeros(len(first), np.int64), np.full(len(corner), -1)
    last[edge] = np.arange(len(edge))
    wings[first] = far[last]
    return wings
