"""A step as one minimisation, over the unknowns of all methods and the contact between them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.contact.state import CollisionState
from warpsim.contact.surface import Collidable, ContactPart, Coupling
from warpsim.contact.system import ContactSystem
from warpsim.contact.tie_layout import has_ties
from warpsim.errors import InputError
from warpsim.kernels.core.launches import launch
from warpsim.kernels.solver import integration
from warpsim.protocol import Method
from warpsim.runtime.device import reader
from warpsim.runtime.state import Saved, StateArray
from warpsim.runtime.threads import Team
from warpsim.scene.resolved import ResolvedScene
from warpsim.solver.convergence import Convergence
from warpsim.solver.minimiser import Minimiser
from warpsim.solver.stepping import Stepping
from warpsim.solver.watcher import StepWatcher
from warpsim.world.stepper.base import WIND, Stepper

if TYPE_CHECKING:  # else imported late, since defining kernels takes time
    from warpsim.adjoint.base import Adjoint
    from warpsim.adjoint.linearised import Linearised
    from warpsim.contact.ties import Attachments


class ImplicitStepper(Stepper):
    contact: ContactSystem | None
    convergence: Convergence | None

    def __init__(
        self, methods: list[Method], resolved: ResolvedScene, stepping: Stepping, team: Team, graph: bool
    ) -> None:
        super().__init__(methods, resolved, stepping, team, graph)
        scene, unknowns = resolved.scene, [method.unknowns for method in methods if method.unknowns]
        self.summary = f"{stepping.integrator}, {scene.substeps} implicit step{'s' * (scene.substeps > 1)} a frame"
        self.steps = stepping.integrator, scene.substeps
        parts = [part for method in methods for part in method.surface.parts]
        touching = bool(
            resolved.colliders
            or sum(not part.world for part in parts) > 1
            or parts[0].touches_itself
            or has_ties(resolved)
        )
        self.collision = self.contact = self._wind = None
        if scene.attachment and not unknowns:
            raise InputError("attachment: every body only follows its clip; give one a method that gives way")
        if unknowns and (touching or scene.wind):
            collidables, shapes = (
                [_collidable(method) for method in methods if method.unknowns] + self._driven(),
                self._shapes,
            )
            self.collision = CollisionState(collidables, [ContactPart.of_collider(shape) for shape in shapes])
            self._place_surfaces(methods, [collidable.surface for collidable in collidables])
            if touching:
                ties = self._attach(resolved, self.collision) if has_ties(resolved) else None
                self.contact = ContactSystem(self.collision, shapes, ties, scene.solver.contacts, self._timing)
            if scene.wind:
                from warpsim.forces.wind import WindForce  # late, since defining kernels takes time

                self._wind = WindForce(scene.wind, self.collision, unknowns, stepping)
        unsolved = [(m, m.unknowns) for m in methods if m.unknowns and (touching or not m.unknowns.push)]
        self._blown = [block.pushed for block in unknowns if scene.wind and block.pushed is not None]
        self._watcher = StepWatcher()
        self._minimiser = self.convergence = None
        if unsolved:
            self._minimiser = Minimiser([block for _, block in unsolved], self.contact, stepping)
            owners = [part.names[0] for method, _ in unsolved for part in method.surface.parts]
            self._solved_worlds = np.array([part.world for method, _ in unsolved for part in method.surface.parts])
            self.convergence = Convergence(self._minimiser.outcomes, owners, stepping, resolved.bodies, self.contact)
        self._time_before, self._may_cut, self._refused = wp.zeros(1, wp.float64), wp.zeros(1, int), wp.zeros(1, int)
        self._read_refused = reader(self._refused)
        self._make_finer: Callable[[], Stepper] | None = None
        self._finer: Stepper | None = None
        if self.contact and self._minimiser:
            self.contact.attach(self._minimiser.parts, bool(scene.wind))
            self.predict()
            self.contact.survey()
            while self.contact.lists.overflowed():
                self.contact.lists.grow()
                self.contact.survey()
        self._begin()

    def _attach(self, resolved: ResolvedScene, collision: CollisionState) -> "Attachments":
        from warpsim.contact.ties import Attachments

        self.predict()
        return Attachments(resolved, collision, self._timing)

    def _new_adjoint(self, methods: "list[Linearised]") -> "Adjoint":
        from warpsim.adjoint.implicit import EquilibriumAdjoint, ImplicitAdjoint

        solved = [(method, method.unknowns) for method in self._methods if method.unknowns]
        worlds = [np.array([part.world for part in method.surface.parts])[block.part] for method, block in solved]
        blocks = [block for _, block in solved], [self.loads[id(method)].gradient for method, _ in solved]
        self._watcher = adjoint = (EquilibriumAdjoint if self._stepping.commands.frozen else ImplicitAdjoint)(
            methods, *blocks, np.concatenate(worlds), self.contact, self._stepping, self._team.size, self._graph
        )
        return adjoint

    def _grow_lists(self) -> int | None:
        """A step that finds no room for its contacts changes nothing."""
        if not (self.contact and self.contact.lists.overflowed()):
            return None
        self.contact.lists.grow()
        return 0

    def allow_cuts(self, make_finer: Callable[[], Stepper] | None) -> None:
        """`make_finer` prepares the same bodies for steps half as long, when the first step falls short."""
        self._make_finer = make_finer
        self._may_cut.fill_(int(bool(make_finer)))

    @contextmanager
    def without_cuts(self) -> Iterator[None]:
        make_finer = self._make_finer
        self.allow_cuts(None)
        try:
            yield
        finally:
            self.allow_cuts(make_finer)

    def advance(self, steps: int, total: int) -> None:
        super().advance(steps, total)
        while self._make_finer and self._read_refused()[0]:
            self._finer = self._finer or self._make_finer()
            self._take_in_halves(self._finer)
            super().advance(total - self.steps_taken(), total)

    def _take_in_halves(self, finer: Stepper) -> None:
        """The step that was refused. It has changed nothing but the ties' forces, which only start the next search."""
        self.clear_workspace()
        saved = self.saved()
        finer.restore(saved | {key: np.nan_to_num(array) for key, array in saved.items() if key == "tie_forces"})
        finer.scale_history(0.5)
        finer.advance(2, 2 * self.steps_taken() + 2)
        self.restore(finer.saved())
        self.scale_history(2.0)
        self._refused.zero_()

    def predict(self) -> None:
        for method in self._methods:
            method.predict()
        if self.collision:
            self.collision.update()
        if self._wind:
            self._wind.blow()
        for loads in self.loads.values():
            loads.apply()

    def _step(self) -> None:
        """Once a step is refused, the replays that follow do nothing, until the host has taken it in halves."""
        wp.capture_if(self._refused, None, self._try_step)

    def _try_step(self) -> None:
        time = self._stepping.time
        wp.copy(self._time_before, time)
        launch(integration.tick, 1, [self._stepping.dt, time])
        if self.contact and self._all_may_sleep:
            wp.capture_if(self.contact.sleep.any_awake, self._solve)
        else:
            self._solve()

    def _solve(self) -> None:
        """Predict, minimise, and finish. The step is taken back if a list of contacts was full, or if it fell short."""
        self.predict()
        if self._minimiser:
            self._minimiser.solve(self._watcher)
        if self.contact:
            wp.capture_if(self.contact.lists.full, self._turn_back, self._finish_unless_short)
        else:
            self._finish_unless_short()

    def _turn_back(self) -> None:
        wp.copy(self._stepping.time, self._time_before)

    def _finish_unless_short(self) -> None:
        if self._minimiser:
            self._minimiser.refuse_shortfall(self._may_cut, self._refused)
        wp.capture_if(self._refused, self._turn_back, self._finish)

    def _finish(self) -> None:
        if self._minimiser:
            self._minimiser.finish()
        if self.contact and self.contact.ties:
            self.contact.ties.finish()
        for pushed in self._blown:
            pushed.fill_(1)
        for loads in self.loads.values():
            loads.tell_pushed()
        self._watcher.step_solved()
        for method in self._methods:
            method.finish()

    def materials_changed(self) -> None:
        super().materials_changed()
        self._finer = None

    def clear_workspace(self) -> None:
        if self._minimiser:
            self._minimiser.clear_workspace()

    def surface_forces(self, method: Method) -> Floats:
        forces = super().surface_forces(method)
        return forces - self._wind.gradient.array.numpy()[self._points_of[id(method)]] if self._wind else forces

    def _own_state(self) -> dict[str, StateArray]:
        state = {}
        if contact := self.contact:
            for key, array in contact.state().items():
                worlds = None if array is contact.sleep.any_awake else contact.worlds[: len(array)]
                state[f"{len(self._methods)}.{key}"] = StateArray(array, worlds)
            if ties := contact.ties:
                state |= {key: StateArray(array, ties.layout.world) for key, array in ties.state().items()}
        if self._wind and self.collision:
            worlds = np.array([part.world for part in self.collision.yielding.parts])
            state[WIND] = self._wind.gradient.in_worlds(worlds)
        if self.convergence:
            state |= {key: StateArray(array, self._solved_worlds) for key, array in self.convergence.state().items()}
        return state

    def _saved_lists(self) -> Saved:
        return self.contact.lists.saved() if self.contact else {}

    def _lists_fit(self, saved: Saved) -> bool:
        return not self.contact or self.contact.lists.fits(saved)

    def _restore_lists(self, saved: Saved) -> bool:
        return bool(self.contact and self.contact.lists.restore(saved))


def _collidable(method: Method) -> Collidable:
    unknowns = method.unknowns
    assert unknowns
    return Collidable(
        method.surface,
        method.place_proxy,
        Coupling(unknowns.jacobian, unknowns.iterate, unknowns.rectify, unknowns.brace),
    )
