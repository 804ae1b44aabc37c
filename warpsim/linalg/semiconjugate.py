"""Semi-conjugate gradients, as a loop on the device."""

from collections.abc import Callable

import numpy as np
import warp as wp

from warpsim.arrays import Ints
from warpsim.kernels.core.launches import chunk_length, is_serial, launch
from warpsim.kernels.linalg import semiconjugate as kernels
from warpsim.runtime.device import assemble, upload, zeros

MEMORY, MEMORY_BYTES = (32, 400), 2**29  # the least and the most earlier directions, and what they may fill


class SemiconjugateGradients:
    """For vectors of vec4 whose first rows are in these `worlds`, and that have room for `capacity` rows.

    The caller puts the right side into `space.residual`. If there are more rows, which make the system unsymmetric, it
    also sets `length` and their `world`.
    """

    def __init__(self, worlds: Ints, capacity: int) -> None:
        self._rows, count, memory = len(worlds), int(worlds.max()) + 1, kernels.SYMMETRIC
        if capacity > len(worlds):
            memory = int(np.clip(MEMORY_BYTES // (32 * capacity + 8 * count * MEMORY[1]), *MEMORY))
        self._threads, self._sums = 1 if is_serial() else -(-capacity // chunk_length()), wp.zeros(count, wp.float64)
        self.space = assemble(
            kernels.SolveSpace,
            capacity=capacity,
            world=upload(np.pad(worlds, (0, capacity - len(worlds))), int),
            **zeros(capacity, wp.vec4, "right_side", "solution", "residual", "direction", "image"),
            **{name: wp.empty(memory * capacity, wp.vec4) for name in ("directions", "images")},
            progress=wp.zeros(count, kernels.SolveProgress),
            shares=wp.zeros((count, memory), wp.float64),
            products=wp.zeros((count, memory, memory), wp.float64),
            shortfall=wp.zeros(count, float),
            length=wp.full(1, len(worlds), int),
            **zeros(1, int, "memory", "iterations", "running"),
        )

    def _per_row(self, kernel: wp.Kernel, *arguments: object) -> None:
        launch(kernel, self._threads, [self._threads, *arguments])

    def solve(self, precondition: Callable[[], None], multiply: Callable[[], None], tolerance: float) -> None:
        """`precondition` makes `space.direction` of `space.residual`, and `multiply` makes `space.image` of that."""
        space, sums = self.space, self._sums

        def judge(stage: int) -> None:
            precondition()
            self._per_row(kernels.measure, space, sums)
            launch(kernels.judge, len(sums), [stage, tolerance, sums, space])

        def iterate() -> None:
            multiply()
            self._per_row(kernels.find_overlaps, space)
            launch(kernels.find_shares, len(sums), [space])
            self._per_row(kernels.conjugate, space, sums)
            self._per_row(kernels.advance, sums, space)
            launch(kernels.end_iteration, len(sums), [sums, space])
            judge(kernels.ITERATING)

        def checked_round() -> None:
            wp.capture_while(space.running, iterate)
            wp.copy(space.direction, space.solution)
            multiply()
            self._per_row(kernels.find_residual, space)
            judge(kernels.CHECKING)

        self._per_row(kernels.begin, self._rows, space)
        judge(kernels.STARTING)
        wp.capture_while(space.running, checked_round if space.capacity > self._rows else iterate)
        launch(kernels.end, len(sums), [space])
