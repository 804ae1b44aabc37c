"""A step as many small explicit ones."""

from functools import partial
from typing import TYPE_CHECKING

import warp as wp

from warpsim.arrays import Flags
from warpsim.explicit.mechanics import Mechanics
from warpsim.explicit.system import SmallSteps
from warpsim.kernels.core.launches import launch
from warpsim.kernels.solver import integration
from warpsim.protocol import Explicit, Method, Restiffenable
from warpsim.runtime.state import Saved, StateArray
from warpsim.runtime.threads import Team
from warpsim.scene.resolved import ResolvedScene
from warpsim.solver.stepping import Stepping
from warpsim.world.stepper.base import SMALL_STEPS, Stepper

if TYPE_CHECKING:  # else imported late, so that only a rollout pays for their kernels
    from warpsim.adjoint.base import Adjoint
    from warpsim.adjoint.linearised import Linearised


class ExplicitStepper(Stepper):
    def __init__(
        self,
        methods: list[Method],
        mechanics: list[Mechanics],
        resolved: ResolvedScene,
        stepping: Stepping,
        team: Team,
        graph: bool,
    ) -> None:
        """`mechanics` are those of the methods that can take small steps."""
        super().__init__(methods, resolved, stepping, team, graph)
        stepped = [method for method in methods if isinstance(method, Explicit)]
        surfaces = [table.surface or method.surface for table, method in zip(mechanics, stepped, strict=True)]
        self._mechanics = list(zip(stepped, mechanics, strict=True))
        self._place_surfaces(stepped, surfaces)
        applied = [self.loads[id(method)].gradient for method in stepped]
        steps = SmallSteps(mechanics, surfaces, self._driven(), applied, resolved, stepping, self._timing)
        self.contact = self.convergence = self._steps = steps
        self.steps = "explicit", steps.bodies.fewest * resolved.scene.substeps
        self.summary = f"explicit, {self.steps[1]} small steps a frame or more"
        self._begin()

    def _step(self) -> None:
        tick = partial(launch, integration.tick, 1, [self._stepping.dt, self._stepping.time])
        wp.capture_if(self._steps.detector.full, None, tick)
        if self._all_may_sleep:
            wp.capture_if(self._steps.sleep.any_awake, self._small_steps)
        else:
            self._small_steps()

    def _small_steps(self) -> None:
        steps = self._steps
        wp.capture_if(steps.detector.full, None, steps.begin)
        steps.run()
        wp.capture_if(steps.detector.full, None, steps.finish)

    def _new_adjoint(self, methods: "list[Linearised]") -> "Adjoint":
        from warpsim.adjoint.small_steps import SmallStepsAdjoint

        self._steps.watcher = adjoint = SmallStepsAdjoint(
            self._steps, methods, self._stepping, self._team.size, self._graph
        )
        return adjoint

    def _grow_lists(self) -> int | None:
        if not self._steps.detector.overflowed():
            return None
        self._steps.grow()
        return 1

    def _own_state(self) -> dict[str, StateArray]:
        by_part, worlds = self._steps.state_by_part(), self._steps.bodies.worlds
        return {
            SMALL_STEPS + key: StateArray(array, worlds[: len(array)] if key in by_part else None)
            for key, array in self._steps.state().items()
        }

    def _saved_lists(self) -> Saved:
        return {SMALL_STEPS + key: rows for key, rows in self._steps.detector.saved_lists().items()}

    def _lists_fit(self, saved: Saved) -> bool:
        return bool(saved[SMALL_STEPS + "things"] == len(self._steps.detector.mesh.materials))

    def _restore_lists(self, saved: Saved) -> bool:
        return self._steps.restore_lists({key.removeprefix(SMALL_STEPS): rows for key, rows in saved.items()})

    def materials_changed(self) -> None:
        super().materials_changed()
        each = [
            method.spectra() if isinstance(method, Restiffenable) else prepared.spectra
            for method, prepared in self._mechanics
        ]
        self._steps.bodies.set_spectra([spectrum for spectra in each for spectrum in spectra])
        self._steps.bodies.plan_for_new_spectra()

    def jolt(self, worlds: Flags) -> None:
        self._steps.forget(worlds)
