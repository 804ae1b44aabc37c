"""L-BFGS with a line search, as device loops."""

from collections.abc import Callable
from typing import Any

import numpy as np
import warp as wp

from warpsim.arrays import sum_by
from warpsim.device import assemble, upload
from warpsim.kernels import objective, quasi_newton, subspace
from warpsim.kernels.quasi_newton import PAIRS
from warpsim.linalg import LinearSolver
from warpsim.linalg.islands import Islands
from warpsim.methods.projective.packing import Packed

FLOAT32_ROUNDING = 6e-8

Terms = Callable[[], None]  # adds every term of the objective but inertia to `iterate.gradient`


class Minimiser:
    def __init__(self, packed: Packed, islands: Islands, linear: LinearSolver) -> None:
        self._islands, self._linear = islands, linear
        nodes, count = islands.node_count, islands.count

        def per_node(*names: str) -> dict[str, wp.array]:
            return {name: wp.zeros(nodes, wp.vec4) for name in names}

        def per_island(dtype: Any, *names: str) -> dict[str, wp.array]:
            return {name: wp.zeros(count, dtype) for name in names}

        inertia = np.bincount(packed.island, packed.inertia)
        centres = sum_by(packed.island, packed.inertia[:, None] * packed.nodes, count) / inertia[:, None]
        reach = np.square(packed.nodes - centres[packed.island]).sum(axis=1)
        noise = FLOAT32_ROUNDING**2 * reach
        self.iterate = assemble(
            objective.Iterate,
            inertia=upload(packed.inertia, float),
            free=upload(packed.free, float),
            pin_stiffness=upload(packed.pin_stiffness(), float),
            weight=wp.zeros(nodes, float),
            **per_node("start", "drift", "target", "delta", "position", "gradient", "direction"),
        )
        self.search = assemble(
            objective.Search,
            compliance=upload((np.bincount(packed.island, ~packed.free) == 0) / inertia, float),
            rounding=upload(4.0 * np.bincount(packed.island, noise * packed.laplacian.diagonal()), float),
            negligible=upload(np.bincount(packed.island, noise * packed.inertia), float),
            least_turning=upload(1e-6 * np.bincount(packed.island, reach * packed.inertia), float),
            **per_island(int, "stage"),
            **per_island(wp.float64, "energy", "accepted_energy"),
            **per_island(float, "slope", "step", "move"),
            **per_island(wp.spatial_vector, "wrench", "twist"),
            **per_island(wp.spatial_matrix, "rigid_inertia", "rigid_contact"),
            **{name: wp.zeros(1, int) for name in ("searching", "unconverged", "remaining", "iterating")},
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
            **per_island(wp.spatial_vector, "last_wrench"),
            **per_island(float, "first_slope"),
            **per_island(int, "newest"),
        )
        self._motion = assemble(
            subspace.Motion, **per_island(wp.spatial_vector, "momentum"), **per_island(wp.vec2, "work")
        )

    def forget(self) -> None:
        """Drop the curvature learnt in the last step."""
        self._memory.inverse_curvature.zero_()
        self._memory.newest.zero_()

    def minimise(self, add_gradient: Terms, iterations: int) -> None:
        """L-BFGS, from `iterate.delta` on."""
        islands, iterate, search, memory = self._islands, self.iterate, self.search, self._memory

        def choose_direction() -> None:
            islands.per_chunk(quasi_newton.balance, iterate, search, memory)
            self._linear.solve(memory.balanced, memory.solved)
            islands.per_chunk(quasi_newton.record, iterate, search, memory)
            islands.per_island(quasi_newton.choose_direction, search, memory)
            islands.per_chunk(quasi_newton.combine, search, memory, iterate)

        self._descend(choose_direction, add_gradient, iterations)

    def minimise_rigidly(self, add_gradient: Terms, iterations: int) -> None:
        """Newton's method within rigid motions, for which `add_gradient` can leave elasticity out."""

        def choose_direction() -> None:
            self._islands.per_island(subspace.choose_rigid_move, self.search)
            self._islands.per_chunk(subspace.follow_rigid_move, self.search, self.iterate)

        self._descend(choose_direction, add_gradient, iterations)

    def cancel_leftover_work(self, add_gradient: Terms) -> None:
        """Straight after `minimise`, whose last gradient it uses."""
        islands, iterate, search, motion = self._islands, self.iterate, self.search, self._motion
        islands.per_chunk(subspace.sum_momentum, iterate, motion)
        islands.per_island(subspace.fit_rigid_motion, search, motion)
        islands.per_chunk(subspace.follow_deformation, search, iterate, motion)
        islands.per_island(subspace.probe_deformation, motion, search)
        wp.capture_while(search.searching, lambda: self._evaluate(add_gradient))

    def _descend(self, choose_direction: Callable[[], None], add_gradient: Terms, iterations: int) -> None:
        def improve() -> None:
            choose_direction()
            wp.capture_while(self.search.searching, lambda: self._evaluate(add_gradient))
            wp.launch(objective.count_iteration, 1, [self.search])

        wp.launch(objective.restart, self._islands.count, [iterations, self.search])
        self._evaluate(add_gradient)
        wp.capture_while(self.search.iterating, improve)

    def _evaluate(self, add_gradient: Terms) -> None:
        self._islands.per_chunk(objective.advance, self.search, self.iterate)
        self._islands.per_island(objective.clear_sums, self.search)
        add_gradient()
        self._islands.per_chunk(objective.total, self.iterate, self.search)
        self._islands.per_island(objective.judge, self.search)
