"""L-BFGS with a line search, as device loops."""

from collections.abc import Callable

import numpy as np
import warp as wp

from warpsim.arrays import sum_by
from warpsim.device import assemble, upload
from warpsim.kernels import integration, objective, quasi_newton
from warpsim.kernels.quasi_newton import PAIRS
from warpsim.linalg import LinearSolver
from warpsim.linalg.islands import Islands
from warpsim.methods.projective.packing import Packed

FLOAT32_ROUNDING = 6e-8


class Minimiser:
    def __init__(self, packed: Packed, islands: Islands, linear: LinearSolver) -> None:
        self._islands, self._linear = islands, linear
        nodes, count = islands.node_count, islands.count

        def per_node(*names: str) -> dict[str, wp.array]:
            return {name: wp.zeros(nodes, wp.vec4) for name in names}

        def per_island(dtype: object, *names: str) -> dict[str, wp.array]:
            return {name: wp.zeros(count, dtype) for name in names}

        inertia = np.bincount(packed.island, packed.inertia)
        centres = sum_by(packed.island, packed.inertia[:, None] * packed.nodes, count) / inertia[:, None]
        noise = FLOAT32_ROUNDING**2 * np.square(packed.nodes - centres[packed.island]).sum(axis=1)
        self.iterate = assemble(
            objective.Iterate,
            inertia=upload(packed.inertia, float),
            free=upload(packed.free, float),
            weight=wp.zeros(nodes, float),
            **per_node("start", "target", "delta", "position", "gradient", "direction"),
        )
        self.search = assemble(
            objective.Search,
            compliance=upload((np.bincount(packed.island, ~packed.free) == 0) / inertia, float),
            rounding=upload(4.0 * np.bincount(packed.island, noise * packed.laplacian.diagonal()), float),
            negligible=upload(np.bincount(packed.island, noise * packed.inertia), float),
            **per_island(int, "stage"),
            **per_island(wp.float64, "energy", "accepted_energy"),
            **per_island(float, "slope", "step", "move"),
            **per_island(wp.spatial_vector, "wrench"),
            **per_island(wp.spatial_matrix, "rigid_inertia", "rigid_contact"),
            searching=wp.zeros(1, int),
        )
        self._memory = assemble(
            quasi_newton.Memory,
            **per_node("balanced", "solved", "last_solved", "last_gradient", "change"),
            **{name: wp.zeros(PAIRS * nodes, wp.vec4) for name in ("steps", "responses")},
            dots=wp.zeros((count, PAIRS + 1), wp.vec4),
            inverse_curvature=wp.zeros((count, PAIRS), float),
            wrench_change=wp.zeros((count, PAIRS), wp.spatial_vector),
            shares=wp.zeros((count, PAIRS), wp.vec2),
            **{name: wp.zeros((count, PAIRS, PAIRS), float) for name in ("step_change", "response_change")},
            **per_island(wp.spatial_vector, "last_wrench", "twist"),
            **per_island(float, "first_slope"),
            **per_island(int, "newest"),
            **{name: wp.zeros(1, int) for name in ("remaining", "unconverged", "iterating")},
        )

    def minimise(self, add_gradient: Callable[[], None], iterations: int) -> None:
        """From `iterate.delta` on. `add_gradient` adds every term but inertia to `iterate.gradient`."""
        islands, iterate, search, memory = self._islands, self.iterate, self.search, self._memory

        def evaluate() -> None:
            islands.per_chunk(objective.advance, search, iterate)
            islands.per_island(objective.clear_sums, search)
            add_gradient()
            islands.per_chunk(objective.total, iterate, search)
            islands.per_island(objective.judge, search)

        def improve() -> None:
            islands.per_chunk(quasi_newton.balance, iterate, search, memory)
            self._linear.solve(memory.balanced, memory.solved)
            islands.per_chunk(quasi_newton.record, iterate, search, memory)
            islands.per_island(quasi_newton.choose_direction, search, memory)
            islands.per_chunk(quasi_newton.combine, search, memory, iterate)
            wp.capture_while(search.searching, evaluate)
            wp.launch(quasi_newton.count_iteration, 1, [memory])

        islands.per_island(integration.restart, search)
        evaluate()
        wp.launch(quasi_newton.allow, 1, [iterations, memory])
        wp.capture_while(memory.iterating, improve)

    def forget(self) -> None:
        self._memory.inverse_curvature.zero_()

    def state(self) -> dict[str, wp.array]:
        kept = ("steps", "responses", "inverse_curvature", "wrench_change", "step_change", "response_change", "newest")
        return {name: getattr(self._memory, name) for name in kept}
