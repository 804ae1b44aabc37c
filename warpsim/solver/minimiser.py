"""L-BFGS with a line search over all methods' unknowns, as device loops."""

import numpy as np
import warp as wp

from warpsim.arrays import offsets
from warpsim.contact.system import ContactSystem
from warpsim.kernels.contact import rolling, sleep
from warpsim.kernels.core.launches import launch
from warpsim.kernels.solver import balance, directions, objective, quasi_newton, regrouping, stopping
from warpsim.kernels.solver.directions import CANCEL_WORK, DEFORM, MOMENTUM, RIGID
from warpsim.kernels.solver.parts import Parts
from warpsim.kernels.solver.quasi_newton import PAIRS
from warpsim.kernels.solver.regrouping import IMPACT, LATE_IMPACT, SMOOTH
from warpsim.kernels.solver.stopping import DISTURBED, UNFINISHED
from warpsim.linalg.components import Components
from warpsim.runtime.device import assemble, upload, zeros
from warpsim.solver.braking import Braking
from warpsim.solver.rigid import RigidSolver, per_pair
from warpsim.solver.stepping import Stepping
from warpsim.solver.unknowns import Unknowns
from warpsim.solver.watcher import StepWatcher

LANDING_ITERATIONS = 4  # within rigid moves, before the main ones
BALANCING_STEPS = 2  # of Newton's method
ITERATIONS_PER_TANGENT = 10  # each new one costs L-BFGS its memory
ITERATIONS_PER_ALIGNMENT = 48  # a first guess that is far off gives a poor turned Hessian
LEAST_TURNED_SCALE = 0.002  # of that Hessian: rubber that is stretched 4 times is some hundred times stiffer
PASS = 4e-9  # s, for a node in a pass over a few vectors


class _Block:
    def __init__(self, unknowns: Unknowns, first_part: int) -> None:
        self.unknowns, self.iterate, self._first_part = unknowns, unknowns.iterate, first_part
        self.components = Components(unknowns.part, first_part, unknowns.kind)
        self.per_chunk, self.share_chunks = self.components.per_chunk, self.components.share_chunks
        awake = wp.zeros(0, int) if unknowns.awake is None else unknowns.awake
        self.waking = assemble(objective.Waking, first_part=first_part, awake=awake)
        nodes = len(unknowns.part)
        self.memory = assemble(
            quasi_newton.Memory,
            inertia=upload(unknowns.inertia * unknowns.free, float),
            **zeros(nodes, wp.vec4, "without_net_force", "solved", "last_solved", "last_gradient", "change"),
            **zeros(PAIRS * nodes, wp.vec4, "steps", "responses"),
        )

    def tell_touched(self, parts: Parts, search: objective.Search) -> None:
        if (pushed := self.unknowns.pushed) is not None:
            launch(regrouping.tell_touched, len(pushed), [self._first_part, parts.island, search, pushed])


class Minimiser:
    def __init__(self, unknowns: list[Unknowns], contact: ContactSystem | None, stepping: Stepping) -> None:
        self._contact, self._pairs, self._stepping = contact, contact.pairs if contact else None, stepping
        self._goals = assemble(stopping.Goals, tolerance=stepping.tolerance, iterations=stepping.iterations)
        first_parts = offsets([block.part[-1] + 1 for block in unknowns]).tolist()
        self._blocks = [_Block(*block) for block in zip(unknowns, first_parts, strict=False)]
        self._manifolds = [block.manifold for block in unknowns if block.manifold]
        self._aligners = [block.align for block in unknowns if block.align]
        self._tangents = [(b.tangent, first) for b, first in zip(unknowns, first_parts, strict=False) if b.tangent]
        columns = zip(*(block.part_columns() for block in unknowns), strict=True)
        compliance, least_turning, tolerances = map(np.concatenate, columns)
        self._rigid = RigidSolver(
            np.concatenate([block.part_inertia() for block in unknowns]), compliance, least_turning, self._pairs
        )
        self._tolerances = upload(tolerances, wp.vec2)
        self.parts, count = self._rigid.parts, self._rigid.count
        self._search = assemble(
            objective.Search,
            lines=wp.zeros(count, objective.Line),
            tolerances=wp.zeros(count, wp.vec2),
            **zeros(count, int, "held", "touched"),
            energy=wp.zeros(count, wp.float64),
            **zeros(count, float, "forces", "slope", "tried_slope"),
            **zeros(1, int, "searching", "iterating", "unfinished"),
        )
        self._tables = assemble(
            quasi_newton.Tables,
            newest=wp.zeros(count, int),
            scale=wp.ones(count, float),
            dots=wp.zeros((count, PAIRS + 1), wp.vec4),
            inverse_curvature=wp.zeros((count, PAIRS), float),
            shares=wp.zeros((count, PAIRS), wp.vec2),
            **zeros((count, PAIRS, PAIRS), float, "step_change", "response_change"),
        )
        self._tallies = assemble(regrouping.Tallies, **zeros(count, regrouping.Tally, "of_part", "of_island"))
        self._shortfalls = assemble(
            stopping.Shortfalls,
            due=wp.zeros(count, int),
            sums=wp.zeros(count, wp.vec3),
            violation=wp.zeros(count, float),
        )
        self._balance = contact and assemble(
            balance.Balance,
            centre=contact.centres,
            **zeros(count, int, "braked", "driven"),
            moments=wp.zeros(count, wp.vec4d),
            whole=wp.zeros(count, wp.mat44d),
            turning=wp.zeros(count, wp.mat33d),
            **zeros(count, wp.vec3d, "travel", "impact", "torque", "force"),
            **zeros(count, wp.vec3, "shift", "pivot", "turn"),
        )
        self._braking = Braking([(block.components, block.iterate) for block in self._blocks], self.parts, self._search)
        self._stage = wp.zeros(1, int)
        self.outcomes = assemble(
            stopping.Outcomes, **zeros(count, int, "iterations", "misses"), residual=wp.zeros(count, float)
        )

    def solve(self, watcher: StepWatcher | None = None) -> None:
        """Take every `iterate.delta` from its first guess toward the minimum."""
        self._set_relief(0.0)
        if self._contact:
            for block in self._blocks:
                block.per_chunk(sleep.hold_still, self.parts, block.iterate)
            self._contact.carry()
        self._stage.fill_(SMOOTH)
        self._regroup()
        self._converge(smooth=True)
        if watcher:
            watcher.smooth_step_solved()
        if self._contact:
            self._collide(self._contact)
        for tangent, _ in self._tangents:
            tangent.end_step()

    def _collide(self, contact: ContactSystem) -> None:
        """Detect the contacts along the moves and solve for them, until a check finds nothing new."""

        def answer() -> None:
            self._regroup()
            wp.capture_if(self._search.unfinished, lambda: self._converge(smooth=False))
            self._stage.fill_(LATE_IMPACT)
            contact.check_again()

        for block in self._blocks:
            wp.copy(block.iterate.smooth, block.iterate.delta)
        self._set_relief(1.0 - self._stepping.impact_inertia)
        self._stage.fill_(IMPACT)
        contact.begin_checks()
        contact.check()
        wp.capture_while(contact.unanswered, answer)
        contact.guard_layers()
        for _ in range(BALANCING_STEPS):
            self._balance_torques()
        self._braking.release()

    def _balance_torques(self) -> None:
        arguments = self.parts.island, self._search, self._balance
        for block in self._blocks:
            block.per_chunk(balance.add_nodes, block.iterate, *arguments)
        self._per_part(balance.add_parts, self._braking.brakes.blow, *arguments)
        self._per_part(balance.solve, self._stepping.impact_inertia, *arguments)
        for block in self._blocks:
            block.per_chunk(balance.finish, *arguments, block.iterate)

    def refuse_shortfall(self, may_cut: wp.array, refused: wp.array) -> None:
        arguments = self._goals, self.parts.island, self._search, self.outcomes
        self._per_part(stopping.refuse_shortfall, may_cut, *arguments, refused)

    def finish(self) -> None:
        for manifold in self._manifolds:
            manifold.retract()
        if self._contact:
            self._contact.finish()
        time, dt = self._stepping.time, self._stepping.dt
        substeps = round(1.0 / (dt * self._stepping.fps))
        self._per_part(stopping.record, time, dt, substeps, self._goals, self.parts.island, self._search, self.outcomes)

    def clear_workspace(self) -> None:
        """Zero the scratch that a failure may have left a NaN in. A solve starts by multiplying these arrays by 0,
        which would keep it. Tangent Hessians are forgotten too.
        """
        tables = self._tables
        stale: list = [tables.step_change, tables.response_change, tables.inverse_curvature, tables.shares]
        stale += [self._balance.pivot] if self._balance else []
        for block in self._blocks:
            memory = block.memory
            stale += [block.iterate.direction, memory.solved, memory.last_solved, memory.steps, memory.responses]
        for array in stale:
            array.zero_()
        for tangent, _ in self._tangents:
            tangent.forget()

    def _set_relief(self, relief: float) -> None:
        for block in self._blocks if self._contact else ():
            block.iterate.relief.fill_(relief)

    def _per_part(self, kernel: wp.Kernel, *arguments: object) -> None:
        launch(kernel, self._rigid.count, list(arguments))

    def _regroup(self) -> None:
        parts, search, tallies = self.parts, self._search, self._tallies
        self._per_part(regrouping.hand_over, self._stage, parts, search, tallies)
        self._rigid.find_islands()
        self._per_part(regrouping.clear, parts, search)
        self._per_part(regrouping.sum_islands, self._tolerances, parts, search, tallies)
        if self._pairs:
            per_pair(regrouping.find_touched, self._pairs, parts.island, tallies)
        self._per_part(regrouping.take_over, self._stage, self._goals, tallies, search)
        for block in self._blocks:
            block.tell_touched(parts, search)

    def _converge(self, smooth: bool) -> None:
        """Run descents until every island is within the tolerance. Each descent has new multipliers and a new tangent
        space.
        """

        def stiffen(contact: ContactSystem) -> None:
            contact.choose_stiffness()
            if not smooth:
                contact.measure_blows(self._braking.brakes)

        def align() -> None:
            for fit in self._aligners:
                fit()
            self._per_part(quasi_newton.forget, True, self._search, self._tables)

        def descend() -> None:
            for manifold in self._manifolds:
                manifold.linearise()
                self._per_part(quasi_newton.forget, False, self._search, self._tables)
            if realigns:
                align()
            most = ITERATIONS_PER_ALIGNMENT if realigns else self._goals.iterations
            self._descend(DEFORM, UNFINISHED, ITERATIONS_PER_TANGENT if self._manifolds else most)
            if self._contact:
                self._contact.renew_forces(self._shortfalls)
                stiffen(self._contact)
            self._per_part(
                stopping.find_unfinished, float(not smooth), self._goals, islands, self._shortfalls, self._search
            )

        realigns = bool(self._aligners and not (self._contact or self._manifolds))
        islands, self._braking.possible = self.parts.island, not smooth
        for block in self._blocks:
            block.per_chunk(objective.weigh, block.iterate, self.parts)
        if self._contact:
            stiffen(self._contact)
            for block in self._blocks if smooth else ():
                share = self._stepping.impact_inertia
                block.per_chunk(rolling.turn_targets, share, self.parts, self._contact.rolling, block.iterate)
        self._descend(RIGID, DISTURBED, LANDING_ITERATIONS)  # from deep in a collider, L-BFGS would crush the flesh
        if realigns:
            self._search.unfinished.fill_(1)
        else:
            align()
        wp.capture_while(self._search.unfinished, descend)
        if smooth:
            self._descend(CANCEL_WORK, DISTURBED, 1)
        self._choose_direction(MOMENTUM)
        self._advance()

    def _descend(self, aim: int, who: int, iterations: int) -> None:
        def descend() -> None:
            self._evaluate(aim)
            wp.capture_while(self._search.iterating, lambda: self._improve(aim))

        if aim != RIGID or self._rigid.any_free:
            self._per_part(stopping.restart, who, iterations, self.parts.island, self._search, self._shortfalls)
            wp.capture_if(self._search.iterating, descend)

    def _improve(self, aim: int) -> None:
        self._choose_direction(aim)
        wp.capture_while(self._search.searching, lambda: self._evaluate(aim))

    def _choose_direction(self, aim: int) -> None:
        parts, search, deforming = self.parts, self._search, aim in (DEFORM, CANCEL_WORK)
        self._per_part(directions.clear, aim, parts, search)
        if aim == DEFORM:
            self._quasi_newton_direction()
        for block in self._blocks:
            if aim == CANCEL_WORK:
                block.per_chunk(directions.follow_velocity, block.iterate)
                if block.unknowns.manifold:
                    block.unknowns.manifold.project(block.iterate.direction)
                block.share_chunks(directions.sum_slope, parts, block.iterate, search, seconds=PASS, posts=2)
            if not deforming:
                block.iterate.direction.zero_()
        if self._rigid.any_free:
            if self._contact:
                self._contact.add_stiffness(loaded=deforming)
                self._braking.add_stiffness()
            self._rigid.solve()
        if aim == MOMENTUM and self._pairs:
            per_pair(directions.find_held, self._pairs, parts, search)
        self._per_part(directions.begin_search, aim, self._goals, parts.rigid_slope, self._tables.scale, search)

    def _quasi_newton_direction(self) -> None:
        parts, search, tables = self.parts, self._search, self._tables
        arguments: tuple[object, ...]
        for tangent, first_part in self._tangents:
            tangent.refit_if_slow(first_part, parts.island, search, tables)
        for block in self._blocks:
            iterate, memory = block.iterate, block.memory
            arguments = iterate, parts, search, block.waking, memory
            block.share_chunks(quasi_newton.remove_net_force, *arguments, seconds=PASS, posts=1)
            block.unknowns.precondition(memory.without_net_force, memory.solved)
            arguments = iterate, parts.island, search.lines, memory, tables
            block.share_chunks(quasi_newton.record, *arguments, seconds=2 * PASS, posts=PAIRS + 1)
        self._per_part(quasi_newton.choose_shares, LEAST_TURNED_SCALE if self._aligners else 1.0, search, tables)
        for block in self._blocks:
            arguments = parts, search.lines, block.memory, tables, block.iterate
            block.share_chunks(quasi_newton.combine, *arguments, seconds=2 * PASS, posts=1)

    def _advance(self) -> None:
        for block in self._blocks:
            block.share_chunks(objective.advance, self.parts, self._search, block.waking, block.iterate, seconds=PASS)

    def _evaluate(self, aim: int) -> None:
        self._advance()
        if self._contact:
            self._contact.add_gradient(self._search.energy)
            self._braking.add_gradient()
        for block in self._blocks:
            if aim != RIGID:
                block.unknowns.add_gradient()
            block.share_chunks(objective.total, block.iterate, self.parts, self._search, seconds=PASS, posts=4)
        self._per_part(objective.judge, self._search)
