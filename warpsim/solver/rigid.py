"""The rigid moves of all parts, solved together, and the groups in which they are coupled."""

from typing import Any

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.device import assemble, strided_threads, upload, zeros
from warpsim.kernels import grouping, rigid
from warpsim.kernels.parts import Parts
from warpsim.linalg.krylov import KrylovLoop

TOLERANCE, MOST_STEPS = 1e-3, 200


class RigidSolver:
    def __init__(self, compliance: Floats, least_turning: Floats, pairs: Any | None) -> None:
        self._pairs = pairs
        count = self.count = len(compliance)
        self.any_free = bool(compliance.any())
        self.parts = assemble(
            Parts,
            compliance=upload(compliance, float),
            group=upload(np.arange(count), int),
            **zeros(count, wp.spatial_matrix, "inertia"),
            **zeros(count, wp.spatial_vector, "wrench", "load", "twist"),
            rigid_slope=wp.zeros(count, float),
        )
        self._loop = KrylovLoop(count, TOLERANCE, MOST_STEPS)
        self._twists = assemble(
            rigid.Twists,
            least_turning=upload(least_turning, float),
            **zeros(count, wp.spatial_matrixd, "against_held", "against_free", "own", "inverse"),
            **zeros(count, wp.spatial_vectord, "residual", "solved", "direction", "product"),
            progress=self._loop.progress,
        )
        room = len(pairs.pair) if pairs else 0
        self._links = assemble(rigid.Links, count=wp.zeros(1, int), pair=wp.zeros(room, int))
        self._offered, self._changed = wp.zeros(count, int), wp.zeros(1, int)

    def regroup(self) -> None:
        def spread() -> None:
            per_pair(grouping.offer_labels, self._pairs, self.parts, self._offered, self._changed)
            wp.launch(grouping.take_labels, self.count, [self._offered, self.parts, self._changed])

        if self._pairs and self.count > 1:
            wp.launch(grouping.separate, self.count, [self.parts, self._offered, self._changed])
            wp.capture_while(self._changed, spread)

    def solve(self) -> None:
        """From `parts.load` to `parts.twist`."""
        pairs, arguments = self._pairs, [self.parts, self._twists]

        def step() -> None:
            wp.launch(rigid.turn, self.count, arguments)
            per_pair(rigid.couple, pairs, self._links, *arguments)
            wp.launch(rigid.descend, self.count, arguments)

        if pairs:
            self._links.count.zero_()
            per_pair(rigid.add_pair_blocks, pairs, self._twists, self._links)
        wp.launch(rigid.begin, self.count, arguments)
        if pairs and self.count > 1:
            self._loop.run(step)


def per_pair(kernel: wp.Kernel, pairs: Any, *arguments: object) -> None:
    threads = strided_threads(len(pairs.pair))
    wp.launch(kernel, threads, [threads, pairs, *arguments])
