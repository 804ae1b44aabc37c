"""The tangent Hessian: the true one of a part's present shape, factored on the CPU while it steps.

At strains of tens of percent the turned Hessian can need hundreds of iterations, and this one needs a few. It starts
L-BFGS just as that one does, and from the shape in which it was factored it is turned with each node too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.refactoring import BlockMatrix
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver import tangent as kernels
from warpsim.kernels.solver.objective import Search
from warpsim.kernels.solver.quasi_newton import Tables
from warpsim.kernels.solver.turned import turn_back, turn_out
from warpsim.linalg.multifrontal import BlockFactor
from warpsim.linalg.refactored import RefactoredCholesky
from warpsim.runtime.device import assemble, upload, zeros
from warpsim.solver.turned import TurnedHessian


@dataclass(frozen=True)
class TangentTerms:
    """What a method gives for it."""

    plans: dict[int, BlockFactor]  # of the factor of each part that is to have one
    part: Ints  # these two are of all nodes
    free: Flags
    # For each part: how long an evaluation of its gradient takes, and a sum of its Hessian
    evaluating_seconds: Floats
    summing_seconds: Floats
    add_hessian: Callable[[wp.array, wp.array, BlockMatrix], None]  # at some positions, for the parts that are due
    fit_turns: Callable[[wp.array, wp.array], None]  # from those positions, to a turn for each node of `turned`


class TangentHessian:
    """For some of the parts of `turned`. Unless it is `kept`, each step forgets it, so that a run depends on nothing
    but its saved state.
    """

    def __init__(
        self, terms: TangentTerms, turned: TurnedHessian, iterate: Iterate, awake: wp.array, kept: bool
    ) -> None:
        self._terms, self._turned, self._iterate, self._awake, self._kept = terms, turned, iterate, awake, kept
        parts, count = np.array(list(terms.plans)), len(turned.nodes)
        flags = zeros(len(awake), int, "due", "serving") | zeros(1, int, "any_due", "any_serving")
        self._factor = factor = RefactoredCholesky(
            terms.plans, turned.nodes.numpy(), terms.part, terms.free, flags["due"], flags["serving"]
        )
        cost = np.zeros(len(awake))
        cost[parts] = (factor.factoring_seconds + terms.summing_seconds[parts]) / (
            factor.solving_seconds + terms.evaluating_seconds[parts]
        )
        self._refits = assemble(
            kernels.Refits,
            cost=upload(cost, float),
            slender=turned.slender,
            waits=wp.zeros(len(awake), kernels.Wait),
            is_definite=factor.is_definite,
            **flags,
        )
        self._fitted, self._undoing, self._turns = (wp.zeros(count, wp.mat33) for _ in range(3))
        self._force, self._move = wp.zeros(count, wp.vec4), wp.zeros(count, wp.vec4)
        self._change = wp.zeros(len(awake), wp.vec2)

    def forget(self) -> None:
        self._refits.waits.zero_()

    def end_step(self) -> None:
        if self._kept:
            launch(kernels.end_solve, len(self._awake), [self._refits])
        else:
            self.forget()

    def refit_if_slow(self, first_part: int, islands: wp.array, search: Search, tables: Tables) -> None:
        """Before an iteration of the minimiser, in which this method's parts begin at `first_part`."""

        def start_afresh() -> None:
            launch(kernels.start_afresh, 1, [first_part, islands, self._refits.due, search, tables])

        launch(kernels.find_slow, 1, [first_part, islands, search, self._refits])
        wp.capture_if(self._refits.any_due, lambda: self._refit(self._iterate.position, start_afresh))

    def refit_if_worn(self, position: wp.array) -> None:
        """Before a linear solve with the Hessian at these positions."""
        launch(kernels.end_solve, len(self._awake), [self._refits])
        launch(kernels.find_worn, 1, [self._refits])
        wp.capture_if(self._refits.any_due, lambda: self._refit(position))

    def _refit(self, position: wp.array, then: Callable[[], None] = lambda: None) -> None:
        def factorise() -> None:
            factor.clear(self._iterate.inertia)
            self._terms.add_hessian(position, refits.due, factor.matrix)
            factor.factorise()
            launch(kernels.note_factored, len(refits.due), [refits])
            launch(kernels.remember_turns, len(part), [part, refits.due, self._fitted, self._undoing, self._turns])
            then()

        factor, refits, part = self._factor, self._refits, self._turned.part
        self._terms.fit_turns(position, self._fitted)
        launch(kernels.measure_change, len(part), [part, self._fitted, self._undoing, self._change])
        launch(kernels.confirm, 1, [self._change, refits])
        wp.capture_if(refits.any_due, factorise)

    def follow_turns(self) -> None:
        """After those of `turned` were fitted."""
        arguments = [self._turned.part, self._refits.waits, self._turned.turns, self._undoing, self._turns]
        launch(kernels.follow_turns, len(self._turns), arguments)

    def precondition(self, force: wp.array, move: wp.array, otherwise: Callable[[wp.array, wp.array], None]) -> None:
        """The parts that have no factor are left to `otherwise`, which skips those that are not `awake`."""

        def solve() -> None:
            nodes, serving = self._turned.nodes, self._refits.serving
            launch(turn_back, len(nodes), [nodes, self._turns, force, self._force])
            self._factor.solve(self._force, self._move)
            launch(turn_out, len(nodes), [self._turned.part, serving, nodes, self._turns, self._move, move, move])
            launch(kernels.hand_back, len(serving), [serving, self._awake])

        launch(kernels.take_over, 1, [self._refits, self._awake])
        otherwise(force, move)
        wp.capture_if(self._refits.any_serving, solve)
