"""The rigid moves of all parts, solved together, and the islands in which they are coupled."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.kernels.core.launches import launch, strided_threads
from warpsim.kernels.solver import islands, rigid
from warpsim.kernels.solver.parts import Pairs, Parts
from warpsim.linalg.krylov import KrylovLoop
from warpsim.runtime.device import assemble, upload, zeros

TOLERANCE, MOST_STEPS = 1e-3, 200  # the line search absorbs the rest


class RigidSolver:
    def __init__(self, inertia: Floats, compliance: Floats, least_turning: Floats, pairs: "Pairs | None") -> None:
        self._pairs = pairs
        count = self.count = len(compliance)
        self.any_free = bool(compliance.any())
        self.parts = assemble(
            Parts,
            compliance=upload(compliance, float),
            asleep=wp.zeros(count, int),
            island=upload(np.arange(count), int),
            own_inertia=upload(inertia, float),
            **zeros(count, wp.spatial_matrix, "inertia"),
            **zeros(count, wp.spatial_vector, "wrench", "load", "twist"),
            pivot=wp.zeros(count, wp.vec3),
            moments=wp.zeros(count, wp.vec4),
            **zeros(count, float, "brake", "rigid_slope"),
        )
        self._loop = KrylovLoop(count, TOLERANCE, MOST_STEPS)
        self._twists = assemble(
            rigid.Twists,
            least_turning=upload(least_turning, float),
            **zeros(count, wp.spatial_matrixd, "against_held", "against_free", "diagonal", "inverse"),
            **zeros(count, wp.spatial_vectord, "residual", "solved", "direction", "product"),
            progress=self._loop.progress,
        )
        self._offered, self._changed = wp.zeros(count, int), wp.zeros(1, int)

    def find_islands(self) -> None:
        def spread() -> None:
            assert self._pairs
            per_pair(islands.offer_labels, self._pairs, self.parts, self._offered, self._changed)
            launch(islands.take_labels, self.count, [self._offered, self.parts, self._changed])

        if self._pairs and self.count > 1:
            launch(islands.separate, self.count, [self.parts, self._offered, self._changed])
            wp.capture_while(self._changed, spread)

    def solve(self) -> None:
        """Find each part's rigid `twist` that balances its `load`."""
        pairs, arguments = self._pairs, [self.parts, self._twists]

        def step() -> None:
            assert pairs
            launch(rigid.turn, self.count, arguments)
            per_pair(rigid.couple, pairs, *arguments)
            launch(rigid.descend, self.count, arguments)

        if pairs:
            per_pair(rigid.add_pair_blocks, pairs, self._twists)
        launch(rigid.begin, self.count, arguments)
        if pairs and self.count > 1:
            self._loop.run(step)


def per_pair(kernel: wp.Kernel, pairs: Pairs, *arguments: object) -> None:
    threads = strided_threads(len(pairs.pair))
    launch(kernel, threads, [threads, pairs, *arguments])
