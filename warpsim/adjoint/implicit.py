"""The implicit step run backward, by linear solves that the step's own factor preconditions."""

from typing import TYPE_CHECKING, cast

import numpy as np
import warp as wp

from warpsim.adjoint.base import Adjoint
from warpsim.adjoint.linearised import Linearised
from warpsim.adjoint.spin import SpinAdjoint
from warpsim.adjoint.tape import TapedFrame, TapeRecord
from warpsim.arrays import Floats, Ints
from warpsim.contact.system import ContactSystem
from warpsim.kernels.adjoint import integration as kernels
from warpsim.kernels.core.launches import launch
from warpsim.kernels.solver.objective import ALONE
from warpsim.linalg.semiconjugate import SemiconjugateGradients
from warpsim.runtime.device import assemble, upload, zeros
from warpsim.solver.stepping import Stepping
from warpsim.solver.unknowns import Unknowns
from warpsim.solver.watcher import StepWatcher

if TYPE_CHECKING:  # else imported late, since defining kernels takes time
    from warpsim.adjoint.constraints import ConstraintAdjoint

# Of the linear solves. The first leaves a gradient within 0.02%, and the second within 0.5%.
TOLERANCE, TOLERANCE_IN_CONTACT = 2e-5, 3e-3
KEPT_INERTIA = 1e-4


class ImplicitAdjoint(Adjoint, StepWatcher):
    """`applied` has the loads on each method, and `worlds` is the world of each node."""

    def __init__(
        self,
        methods: list[Linearised],
        unknowns: list[Unknowns],
        applied: list[wp.array],
        worlds: Ints,
        contact: ContactSystem | None,
        stepping: Stepping,
        threads: int,
        graph: bool,
    ) -> None:
        super().__init__(methods, 0, stepping, threads, graph)
        self._unknowns, self._applied, self._worlds, self._scheme = unknowns, applied, worlds, stepping.scheme()
        self._of_step = assemble(
            kernels.StepCotangents, **zeros(self._rows, wp.vec4, *vars(kernels.StepCotangents)["vars"])
        )
        self._position, self._direction = wp.zeros(self._rows, wp.vec4), wp.zeros(self._rows, wp.vec4)
        self._inertia = upload(np.concatenate([block.inertia for block in unknowns]), float)
        self._free = upload(np.concatenate([block.free for block in unknowns]), float)
        self._continued = wp.ones(1, float)
        taped = [stepping.time, stepping.commands.device, self._continued, *applied]
        for method, block in zip(methods, unknowns, strict=True):
            iterate = block.iterate
            taped += [iterate.start, iterate.delta, iterate.target, *[iterate.smooth] * bool(contact), *method.taped]
        each = zip(methods, unknowns, self.first_node.tolist(), applied, strict=False)
        self._spins = [
            SpinAdjoint(method.layout, block, first, loads, self._scheme, bool(contact))
            for method, block, first, loads in each
            if method.layout.spins.any()
        ]
        self._record = TapeRecord(self.tape, taped + [array for spin in self._spins for array in spin.taped])
        self._constraints: ConstraintAdjoint | None = None
        if contact:
            from warpsim.adjoint import constraints

            weights, ties = constraints.surface_weights(methods, contact), contact.ties
            self._feel(contact.materials, contact.sensors.felt.things, weights, len(ties.layout.rows) if ties else 0)
            self._constraints = constraints.ConstraintAdjoint(contact, self, self._of_step, stepping)
        self._solver: SemiconjugateGradients | None = None

    def fit_capacity(self) -> None:
        super().fit_capacity()
        self._capacity = self._rows + (self._constraints.fit_capacity() if self._constraints else 0)

    def begin_run(self, strained: bool = False) -> None:
        super().begin_run()
        self._continued.fill_(float(not strained))
        self._forget_tangents()

    def _forget_tangents(self) -> None:
        """So that a run that is taken again, or run backward again, gives the same numbers."""
        for block in self._unknowns:
            if block.tangent:
                block.tangent.forget()

    def clear(self) -> None:
        super().clear()
        self._forget_tangents()
        self._of_step.last_position.zero_()
        self._of_step.last_velocity.zero_()
        for spin in self._spins:
            spin.clear()
        if self._constraints:
            self._constraints.clear()
        if self._solver:
            self._solver.space.shortfall.zero_()

    def start_cotangents(self) -> tuple[Floats, Floats]:
        """Those changes went into the history too, as `PointMasses.add_motion` has it."""
        position, velocity = super().start_cotangents()
        past, past_velocity = (
            array.numpy()[:, :3] for array in (self._of_step.last_position, self._of_step.last_velocity)
        )
        return position + past, velocity + past_velocity + self.stepping.past(-self.stepping.dt * past, past)

    def shortfall(self) -> float:
        return float(self._solver.space.shortfall.numpy().max()) if self._solver else 0.0

    def smooth_step_solved(self) -> None:
        if self._constraints:
            self._constraints.note(smooth=True)

    def step_solved(self) -> None:
        if self._constraints:
            self._constraints.note(smooth=False)
            self._constraints.write()
        self._record.write()
        self._continued.fill_(1.0)

    def rewind(self, frame: TapedFrame, steps: int) -> None:
        if not self._solver or self._solver.space.capacity < self._capacity:
            self._solver = SemiconjugateGradients(self._worlds, self._capacity)
        super().rewind(frame, steps)

    def _reverse_step(self) -> None:
        def both_stages() -> None:
            self._reverse_solve(smooth=False, relief=1.0 - self.stepping.impact_inertia)
            self._reverse_solve(smooth=True, relief=0.0)

        def one_stage() -> None:
            launch(kernels.merge_stages, self._rows, [self._of_step])
            self._reverse_solve(smooth=False, relief=0.0)

        self._record.read()
        for spin in self._spins:
            spin.account(self.cotangents, self._of_step)
        launch(kernels.finish, self._rows, [self._scheme, self.cotangents, self._of_step])
        for spin in self._spins:
            spin.correct(self.cotangents, self._of_step)
        self._align()
        if self._constraints:
            wp.capture_if(self._constraints.read(), both_stages, one_stage)
        else:
            one_stage()
        self._predict()
        for method, block, rows in zip(
            self.methods, self._unknowns, self._views(self.cotangents.position), strict=True
        ):
            method.recall(block.iterate.start, self._continued, rows)

    def _align(self) -> None:
        """Fit the preconditioners to the end of the step."""
        for block in self._unknowns:
            if block.awake is not None:
                block.awake.fill_(ALONE)
            if block.align:
                block.align()

    def _predict(self) -> None:
        for first, method in zip(self.first_node.tolist(), self.methods, strict=False):
            pins = [first, self._scheme, method.layout.tracks, self.stepping.time, method.layout.nodes]
            launch(kernels.predict, len(method.layout.mass), [*pins, self.cotangents, self._of_step])

    def _scale(self, factor: float, weights: wp.array, values: wp.array, result: wp.array) -> None:
        launch(kernels.scale, self._rows, [factor, weights, values, result])

    def _reverse_solve(self, smooth: bool, relief: float, viscous: bool = True) -> None:
        """Of the smooth step, or of the whole. What it leaves of the cotangent of its positions is that of the pins."""
        assert self._solver
        space, constraints, methods = self._solver.space, self._constraints, self.methods
        of_positions = self._of_step.smooth if smooth else self._of_step.end
        moves = [block.iterate.smooth if smooth else block.iterate.delta for block in self._unknowns]

        def precondition() -> None:
            for block, *rows in zip(
                self._unknowns, self._views(space.residual), self._views(space.direction), strict=True
            ):
                block.precondition(*rows)
            if constraints:
                constraints.precondition(smooth, space)

        def multiply() -> None:
            self._scale(1.0 - relief, self._inertia, space.direction, space.image)
            for method, *rows in zip(methods, self._views(space.direction), self._views(space.image), strict=True):
                method.add_product(*rows)
            if constraints:
                constraints.multiply(smooth, space)
            self._scale(1.0, self._free, space.image, space.image)

        for method, block, move, position in zip(
            methods, self._unknowns, moves, self._views(self._position), strict=True
        ):
            launch(kernels.place, len(position), [block.iterate.start, move, position])
            method.linearise(position, viscous)
            if block.tangent:
                block.tangent.refit_if_worn(position)
        wp.copy(space.residual, of_positions)
        if constraints:
            constraints.begin_system(smooth, space)
        self._scale(1.0, self._free, space.residual, space.residual)
        self._solver.solve(
            precondition, multiply, TOLERANCE_IN_CONTACT if (smooth or relief) and viscous else TOLERANCE
        )
        self._scale(-1.0, self._free, space.solution, self._direction)
        for method, direction, rows in zip(
            methods, self._views(self._direction), self._views(of_positions), strict=True
        ):
            method.pull_back(direction, rows, cast(wp.array, self.cotangents.commands))
        if constraints:
            constraints.take_solution(smooth, space.solution, of_positions)
        for first, block, move, applied in zip(
            self.first_node.tolist(), self._unknowns, moves, self._applied, strict=False
        ):
            arguments = [first, self._scheme, relief, block.iterate, move, applied, space.solution, of_positions]
            launch(kernels.take_solution, len(move), [*arguments, self.cotangents, self._of_step])


class EquilibriumAdjoint(ImplicitAdjoint):
    """For steps of backward Euler from an equilibrium that no contact presses on, and so to the same one.

    Neither inertia nor viscosity has a part in it. So the reverse leaves out the viscosity, and keeps only so much
    inertia that a free body has an answer. What that hands back to the start is a small remainder of the cotangent.
    """

    def _forget_tangents(self) -> None:
        """Each settling begins without them, and then the one that it ends with serves its reverse."""

    def _reverse_step(self) -> None:
        self._record.read()
        launch(kernels.begin_equilibrium, self._rows, [self.cotangents, self._of_step])
        self._align()
        if self._constraints:
            self._constraints.read()
        self._reverse_solve(smooth=False, relief=1.0 - KEPT_INERTIA, viscous=False)
        self._predict()
        launch(kernels.end_equilibrium, self._rows, [self._of_step, self.cotangents])
