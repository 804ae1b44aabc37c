"""L-BFGS with a line search over all methods' unknowns, as device loops."""

import numpy as np
import warp as wp

from warpsim.arrays import offsets
from warpsim.contact.system import ContactSystem
from warpsim.device import assemble, upload, zeros
from warpsim.kernels import directions, objective, quasi_newton
from warpsim.kernels.directions import BALANCE, CALM, DEFORM, SETTLE
from warpsim.kernels.quasi_newton import PAIRS
from warpsim.linalg.islands import Islands
from warpsim.solver.rigid import RigidSolver, per_pair
from warpsim.solver.unknowns import Unknowns

LANDING_ITERATIONS, SETTLING_ITERATIONS = 4, 2  # within rigid moves, before and after the main ones
ITERATIONS_PER_TANGENT, MOST_TANGENTS = 10, 20


class _Block:
    def __init__(self, unknowns: Unknowns, first_part: int) -> None:
        self.unknowns, self.iterate = unknowns, unknowns.iterate
        self.per_chunk = Islands(unknowns.part, first_part, unknowns.kind).per_chunk
        nodes = len(unknowns.part)
        self.memory = assemble(
            quasi_newton.Memory,
            **zeros(nodes, wp.vec4, "balanced", "solved", "last_solved", "last_gradient", "change"),
            **zeros(PAIRS * nodes, wp.vec4, "steps", "responses"),
        )


class Minimiser:
    def __init__(self, unknowns: list[Unknowns], contact: ContactSystem | None, iterations: int) -> None:
        self._contact, self._pairs, self._iterations = contact, contact and contact.pairs, iterations
        first_parts = offsets([block.part[-1] + 1 for block in unknowns]).tolist()
        self._blocks = [_Block(*block) for block in zip(unknowns, first_parts, strict=False)]
        self._manifolds = [block.manifold for block in unknowns if block.manifold]
        columns = zip(*(block.part_columns() for block in unknowns), strict=True)
        compliance, least_turning, tolerances = map(np.concatenate, columns)
        self._rigid = RigidSolver(compliance, least_turning, self._pairs)
        self._tolerances = upload(tolerances, wp.vec2)
        self.parts, count = self._rigid.parts, self._rigid.count
        self._search = assemble(
            objective.Search,
            lines=wp.zeros(count, objective.Line),
            tolerances=wp.zeros(count, wp.vec2),
            held=wp.zeros(count, int),
            energy=wp.zeros(count, wp.float64),
            slope=wp.zeros(count, float),
            **zeros(1, int, "searching", "remaining", "iterating"),
        )
        self._tables = assemble(
            quasi_newton.Tables,
            newest=wp.zeros(count, int),
            dots=wp.zeros((count, PAIRS + 1), wp.vec4),
            inverse_curvature=wp.zeros((count, PAIRS), float),
            shares=wp.zeros((count, PAIRS), wp.vec2),
            **zeros((count, PAIRS, PAIRS), float, "step_change", "response_change"),
        )

    def solve(self) -> None:
        """Take every `iterate.delta` from its first guess toward the minimum."""
        self._begin()
        # An unfinished step that starts deep in a collider would leave the flesh crushed, and explode.
        self._descend(SETTLE, LANDING_ITERATIONS)
        rounds = min(-(-self._iterations // ITERATIONS_PER_TANGENT), MOST_TANGENTS) if self._manifolds else 1
        for done in range(rounds):
            self._deform((self._iterations + done) // rounds)
        self._improve(CALM)
        if self._contact:
            self._contact.renew_friction()
            self._descend(SETTLE, SETTLING_ITERATIONS)
        self._choose_direction(BALANCE)
        self._advance()
        for manifold in self._manifolds:
            manifold.retract()

    def _deform(self, iterations: int) -> None:
        self._tables.inverse_curvature.zero_()
        self._tables.newest.zero_()
        for manifold in self._manifolds:
            manifold.linearise()
        first_half = iterations // 2 if self._contact else 0
        if self._contact and first_half:  # it finds the normal forces that limit friction in the second
            self._descend(DEFORM, first_half)
            self._contact.renew_friction()
        self._descend(DEFORM, iterations - first_half)

    def _per_part(self, kernel: wp.Kernel, *arguments: object) -> None:
        wp.launch(kernel, self._rigid.count, list(arguments))

    def _begin(self) -> None:
        self._rigid.regroup()
        self._per_part(objective.clear_step, self.parts, self._search)
        self._per_part(objective.sum_groups, self._tolerances, self.parts, self._search)
        for block in self._blocks:
            block.per_chunk(objective.weigh, block.iterate, self.parts)

    def _descend(self, aim: int, iterations: int) -> None:
        if aim == DEFORM or self._rigid.any_free:
            self._per_part(objective.restart, iterations, self._search)
            self._evaluate(aim)
            wp.capture_while(self._search.iterating, lambda: self._improve(aim))

    def _improve(self, aim: int) -> None:
        self._choose_direction(aim)
        wp.capture_while(self._search.searching, lambda: self._evaluate(aim))

    def _choose_direction(self, aim: int) -> None:
        parts, search, deforming = self.parts, self._search, aim in (DEFORM, CALM)
        self._per_part(directions.clear, aim, parts, search)
        if aim == DEFORM:
            self._quasi_newton_direction()
        for block in self._blocks:
            if aim == CALM:
                block.per_chunk(directions.follow_velocity, block.iterate)
                if block.unknowns.manifold:
                    block.unknowns.manifold.project(block.iterate.direction)
                block.per_chunk(directions.sum_slope, parts, block.iterate, search)
            if not deforming:
                block.iterate.direction.zero_()
        if self._rigid.any_free:
            if self._contact:
                self._contact.add_stiffness(parts, loaded=deforming)
            self._rigid.solve()
        if aim == BALANCE and self._pairs:
            per_pair(directions.find_held, self._pairs, parts, search)
        self._per_part(directions.begin_search, aim, parts.rigid_slope, search)

    def _quasi_newton_direction(self) -> None:
        parts, search, tables = self.parts, self._search, self._tables
        for block in self._blocks:
            block.per_chunk(quasi_newton.balance, block.iterate, parts, search.lines, block.memory)
            block.unknowns.respond(block.memory.balanced, block.memory.solved)
            block.per_chunk(quasi_newton.record, block.iterate, parts.group, search.lines, block.memory, tables)
        self._per_part(quasi_newton.choose_shares, search, tables)
        for block in self._blocks:
            block.per_chunk(quasi_newton.combine, parts, search.lines, block.memory, tables, block.iterate)

    def _advance(self) -> None:
        for block in self._blocks:
            block.per_chunk(objective.advance, self.parts, self._search, block.iterate)

    def _evaluate(self, aim: int) -> None:
        self._advance()
        if self._contact:
            self._contact.add_gradient(self.parts.group, self._search.energy)
        for block in self._blocks:
            if aim != SETTLE:
                block.unknowns.add_gradient()
            block.per_chunk(objective.total, block.iterate, self.parts, self._search.energy)
        self._per_part(objective.judge, self._search)
