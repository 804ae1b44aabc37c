"""Collision detection during small steps: the search for candidates, and the contacts among them."""

from typing import Any, cast

import numpy as np
import warp as wp

from warpsim.arrays import Flags
from warpsim.collision.mesh import PATCH, BoundedMesh
from warpsim.contact.grid import fill_grid, new_grid
from warpsim.contact.shapes import ColliderShapes
from warpsim.kernels.collision import candidates, neighbours, patch_pairs, shapes, touches
from warpsim.kernels.core.launches import launch, spanning_threads, strided_threads
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.parts import PartMotions
from warpsim.runtime.device import assemble, put_rows, reader, zeros
from warpsim.runtime.threads import launch_shared

FEWEST_POINTS, PAIRS_PER_PART = 2000, 16  # both times `solver.contacts`, for the capacities to start with
GROWTH = 2.0  # over what was asked for, since recording the step again takes a moment


def new_index_set(indices: int) -> patch_pairs.IndexSet:
    return assemble(patch_pairs.IndexSet, count=wp.zeros(1, int), **zeros(indices, int, "listed", "has"))


class Detector:
    def __init__(
        self,
        bounded: BoundedMesh,
        colliders: ColliderShapes,
        clocks: Clocks,
        parts: PartMotions,
        capacity: float,
    ) -> None:
        """`capacity` is `solver.contacts`."""
        self._bounded, self._clocks, self._parts = bounded, clocks, parts
        self._worlds, self._device, self.mesh = parts.world.numpy().copy(), wp.get_device(), bounded.mesh
        count, point_count, worlds = len(self._worlds), len(self.mesh.part), len(clocks.clock)
        self._keys = colliders.rest, *colliders.clock
        self._over_step = wp.zeros(len(colliders.parts), shapes.MovingShape)
        self.near = assemble(
            neighbours.Neighbours,
            materials=self.mesh.materials,
            shapes=wp.zeros(len(colliders.parts), shapes.MovingShape),
            shapes_per_world=len(colliders.parts) // worlds,
            **zeros(count, float, "radius", "leeway", "deformation"),
            **zeros(count, int, "count", "new_count", "bounded", "disturbed"),
            **zeros((parts.dynamic, 0), neighbours.Neighbour, "pairs", "new_pairs"),
            stale=wp.zeros(worlds, int),
            any_stale=wp.zeros(1, int),
        )
        self._grid, patches = new_grid(self._worlds), len(bounded.patch_part)
        self._patch_worlds = self._worlds[bounded.patch_part[bounded.patch_part < parts.dynamic]]
        self.patch_pairs = assemble(
            patch_pairs.PatchPairs,
            **zeros(1, int, "count", "pooled"),
            pairs=wp.zeros(0, patch_pairs.PatchPair),
            pool=wp.zeros(0, patch_pairs.PooledPair),
            runs=wp.zeros(len(self._patch_worlds), wp.vec2i),
            new_count=wp.zeros(len(self._patch_worlds), int),
        )
        self.candidates, self._spare = (
            assemble(
                candidates.Candidates,
                count=wp.zeros(1, int),
                pool=wp.zeros(0, candidates.Candidate),
                **zeros(count, float, "depth", "crossed"),
                tangled=wp.zeros(point_count, int),
            )
            for _ in range(2)
        )
        self._tracked, self._needed, self._near_shape = (
            new_index_set(patches),
            new_index_set(point_count),
            wp.zeros(patches, int),
        )
        self.full = wp.zeros(1, int)  # whether a list was too short, so that the substeps have stopped
        self._wanted, self._read_full = wp.zeros(3, int), reader(self.full)
        items = capacity * max(point_count, FEWEST_POINTS)
        self._enlarge(*np.maximum([capacity * PAIRS_PER_PART, items / 4, items], 1.0).astype(int).tolist())

    @property
    def _pairs(self) -> wp.array:
        return cast(wp.array, self.near.pairs)

    def _enlarge(self, pairs: int, pairs_of_patches: int, count: int) -> bool:
        """Grow the lists to so many pairs for each part, pairs of patches and candidates. Returns whether any grew."""
        grew = False
        with wp.ScopedDevice(self._device):
            if pairs > self._pairs.shape[1]:
                wider: Any = wp.zeros((self._parts.dynamic, pairs), neighbours.Neighbour)
                if self._pairs.size:
                    put_rows(wider, np.s_[:, : self._pairs.shape[1]], self._pairs.numpy())
                self.near.pairs, self.near.new_pairs, grew = wider, wp.zeros_like(wider), True
            if pairs_of_patches > len(self.patch_pairs.pairs):
                self.patch_pairs.pairs = _lengthened(self.patch_pairs.pairs, pairs_of_patches)
                self.patch_pairs.pool, grew = wp.zeros(pairs_of_patches, patch_pairs.PooledPair), True
            if count > len(self.candidates.pool):
                self.candidates.pool = _lengthened(self.candidates.pool, count)
                self._spare.pool = wp.zeros(count, candidates.Candidate)
                self.touches, grew = wp.zeros(count, touches.NearTouch), True
        return grew

    def overflowed(self) -> bool:
        return bool(self._read_full()[0])

    def grow(self) -> None:
        """Enlarge the lists to hold what did not fit. Launches that were recorded before must be recorded again."""
        self._enlarge(*(GROWTH * self._wanted.numpy()).astype(int).tolist())
        self._wanted.zero_()

    def travel(self, first_substep: bool) -> None:
        """After each drift, use up the pairs' gaps by the distance travelled."""
        if first_substep:
            launch(shapes.pose, len(self._over_step), [*self._keys, True, self._clocks, self._over_step])
        launch(shapes.pose, len(self._over_step), [*self._keys, False, self._clocks, self.near.shapes])
        launch(neighbours.travel, len(self._worlds), [first_substep, self._clocks, self._parts, self.near])

    def search(self) -> None:
        """Look for new candidates. Unless that sets `full`, `commit` must follow."""
        motion, near, patches = [self._clocks, self._parts], self.near, self._bounded.patches
        launch(neighbours.choose_refits, len(self._worlds), [*motion, near, patches])
        self._bounded.refit()
        arguments = [*motion, patches, near, self._grid]
        fill_grid(self._grid, lambda: launch(neighbours.enclose_parts, len(self._worlds), arguments))
        launch(neighbours.find_pairs, self._parts.dynamic, [*motion, self._grid, self._over_step, near, self._wanted])
        self.patch_pairs.pooled.zero_()
        self._share(patch_pairs.search, 2.0, *motion, self.mesh, patches, near, self.patch_pairs)
        launch(patch_pairs.check_capacity, 1, [self._wanted, self.patch_pairs, self._tracked, self._needed, self.full])

    def _share(self, kernel: wp.Kernel, cost: float, *arguments: object) -> None:
        """`cost` is over that of bounding all patches."""
        threads = spanning_threads(len(self.patch_pairs.pairs))
        launch_shared(kernel, threads, [threads, *arguments], cost * PATCH * len(self._patch_worlds) / threads)

    def _stride(self, kernel: wp.Kernel, *arguments: object) -> None:
        threads = strided_threads(len(self.patch_pairs.pairs))
        launch(kernel, threads, [threads, *arguments])

    def commit(self) -> None:
        launch(neighbours.commit_pairs, self._parts.dynamic, [self.near])
        launch(patch_pairs.allot_runs, len(self._patch_worlds), [self.patch_pairs])
        self._stride(patch_pairs.arrange, self.patch_pairs, self._tracked, self._near_shape)
        self._stride(patch_pairs.mark_points, self._tracked, self._near_shape, self._bounded.needs, self._needed)
        self._stride(patch_pairs.list_marked, self._needed)
        self._spare.count.zero_()
        self._stride(candidates.compact, self.patch_pairs, self.candidates, self._spare)
        self._stride(candidates.take_back, self._spare, self.candidates)

    def renew_candidates(self) -> None:
        """Before each substep. If they do not fit, it sets `full` and stops the clocks."""
        self._bounded.track(self._needed, self._tracked, self._parts.active)
        scene = [self._clocks.clock, self._parts, self.mesh, self._bounded.patches, self.near]
        self._share(candidates.renew, 1.0, *scene, self.patch_pairs, self.candidates)
        launch(candidates.check_capacity, 1, [self.candidates, self._wanted, self.full, self._clocks.running])

    def find_contacts(self) -> None:
        """Measure the candidates, and write those that are near into `touches`."""
        scene = [self._clocks, self._parts, self.mesh, self.near]
        self._share(touches.find_contacts, 0.5, *scene, self.patch_pairs, self.candidates, self.touches)

    def forget(self, worlds: Flags) -> None:
        """The pairs and candidates of these worlds, whose bodies have been put elsewhere."""
        put_rows(self.patch_pairs.runs, worlds[self._patch_worlds], 0)
        for array in (self.near.count, self.near.bounded, self.candidates.depth, self.candidates.crossed):
            put_rows(array, worlds[self._worlds], 0)
        put_rows(self.candidates.tangled, worlds[self._worlds[self.mesh.part.numpy()]], 0)

    def state(self) -> dict[str, wp.array]:
        """The arrays that last from step to step, but for the lists whose length changes."""
        pairs = {f"pairs.{name}": getattr(self.near, name) for name in ("count", "radius", "deformation")}
        found = {name: getattr(self.candidates, name) for name in ("depth", "crossed", "tangled")}
        return pairs | found | {"runs": self.patch_pairs.runs, "thickness": self.mesh.thickness}

    def saved_lists(self) -> dict[str, np.ndarray]:
        lists = {
            "pairs": self._pairs.numpy()[:, : self.near.count.numpy().max()],
            "patch_pairs": self.patch_pairs.pairs.numpy()[: self.patch_pairs.count.numpy()[0]],
            "candidates": self.candidates.pool.numpy()[: self.candidates.count.numpy()[0]],
            "things": len(self.mesh.materials),
        }
        return {name: np.array(rows) for name, rows in lists.items()}

    def restore_lists(self, saved: dict[str, np.ndarray]) -> bool:
        """Whether they had to grow."""
        pairs, pairs_of_patches, found = (saved[name] for name in ("pairs", "patch_pairs", "candidates"))
        grew = self._enlarge(pairs.shape[1], len(pairs_of_patches), len(found))
        put_rows(self._pairs, np.s_[:, : pairs.shape[1]], pairs)
        put_rows(self.patch_pairs.pairs, np.s_[: len(pairs_of_patches)], pairs_of_patches)
        put_rows(self.candidates.pool, np.s_[: len(found)], found)
        self.patch_pairs.count.fill_(len(pairs_of_patches))
        self.candidates.count.fill_(len(found))
        self.near.bounded.zero_()
        return grew


def _lengthened(array: wp.array, length: int) -> wp.array:
    longer = wp.zeros(length, array.dtype)
    if len(array):
        wp.copy(longer, array)
    return longer
