"""The generalised conjugate residual method, as a loop on the device."""

from collections.abc import Callable

import numpy as np
import warp as wp

from warpsim.arrays import Ints
from warpsim.kernels.core.launches import chunk_length, is_serial, launch
from warpsim.kernels.linalg import residuals as kernels
from warpsim.runtime.device import assemble, upload, zeros

MOST_ITERATIONS = 600


class ConjugateResiduals:
    """For vectors of vec4 whose first rows are in these `worlds`, and that have room for `capacity` rows.

    The caller puts the right side into `space.residual`, and if there are more rows sets `length` and their `world`.
    """

    def __init__(self, worlds: Ints, capacity: int, memory: int) -> None:
        self._worlds, self._threads = int(worlds.max()) + 1, 1 if is_serial() else -(-capacity // chunk_length())
        self.space = assemble(
            kernels.ResidualSpace,
            capacity=capacity,
            memory=memory,
            most_iterations=MOST_ITERATIONS,
            world=upload(np.pad(worlds, (0, capacity - len(worlds))), int),
            **zeros(capacity, wp.vec4, "solution", "residual", "seed", "direction", "image"),
            **{name: wp.empty(memory * capacity, wp.vec4) for name in ("directions", "images")},
            progress=wp.zeros(self._worlds, kernels.ResidualProgress),
            overlaps=wp.zeros((self._worlds, memory), wp.float64),
            sums=wp.zeros(self._worlds, wp.vec2d),
            squares=wp.zeros(self._worlds, wp.float64),
            shortfall=wp.zeros(self._worlds, float),
            length=wp.full(1, len(worlds), int),
            **zeros(1, int, "iterations", "running"),
        )

    def _per_row(self, *each: wp.Kernel) -> None:
        for kernel in each:
            launch(kernel, self._threads, [self._threads, self.space])

    def solve(self, find_direction: Callable[[], None], tolerance: float) -> None:
        """`find_direction` preconditions `space.seed` into `space.direction`, and multiplies that into `space.image`."""

        def iterate() -> None:
            find_direction()
            self._per_row(kernels.find_overlaps, kernels.orthogonalise, kernels.advance, kernels.measure)
            self.space.running.zero_()
            launch(kernels.judge, self._worlds, [tolerance, self.space])
            launch(kernels.count_iteration, 1, [self.space])

        self._per_row(kernels.measure)
        launch(kernels.begin, self._worlds, [tolerance, self.space])
        self._per_row(kernels.first_seed)
        wp.capture_while(self.space.running, iterate)
