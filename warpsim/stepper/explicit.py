"""A step as many small explicit ones."""

import numpy as np
import warp as wp

from warpsim.arrays import Ints
from warpsim.explicit.mechanics import Mechanics
from warpsim.explicit.system import SmallSteps
from warpsim.kernels.core.launches import launch
from warpsim.kernels.solver import integration
from warpsim.protocol import Method
from warpsim.scene.placement import ResolvedScene
from warpsim.solver.stepping import Stepping
from warpsim.stepper.base import SMALL_STEPS, Saved, Stepper
from warpsim.threads import Team


class ExplicitStepper(Stepper):
    contact: SmallSteps

    def __init__(
        self,
        methods: list[Method],
        mechanics: list[Mechanics],
        resolved: ResolvedScene,
        stepping: Stepping,
        team: Team,
        graph: bool,
    ) -> None:
        """`mechanics` are those of the methods with unknowns."""
        super().__init__(methods, resolved, stepping, team, graph)
        surfaces = [method.surface for method in methods if method.unknowns]
        steps = SmallSteps(mechanics, surfaces, self._driven(), self._shapes, stepping, self._timing)
        self.contact = self.convergence = steps
        self.summary = f"explicit, {steps.bodies.fewest * resolved.scene.substeps} small steps a frame or more"
        self._begin()

    def _step(self) -> None:
        steps = self.contact

        def begin() -> None:
            launch(integration.tick, 1, [self._stepping.dt, self._stepping.time])

        def step() -> None:
            wp.capture_if(steps.detector.full, None, lambda: steps.begin([own.gradient for own in self.loads.values()]))
            steps.run()
            wp.capture_if(steps.detector.full, None, steps.finish)

        wp.capture_if(steps.detector.full, None, begin)
        if self._all_may_sleep:
            wp.capture_if(steps.sleep.any_awake, step)
        else:
            step()

    def _make_room(self) -> int | None:
        if not self.contact.detector.overflowed():
            return None
        self.contact.grow()
        return 1

    def _own_state(self) -> dict[str, tuple[wp.array, Ints | None]]:
        by_part, worlds = self.contact.state_by_part(), self.contact.bodies.worlds
        return {
            SMALL_STEPS + key: (array, worlds[: len(array)] if key in by_part else None)
            for key, array in self.contact.state().items()
        }

    def _saved_lists(self) -> Saved:
        return {SMALL_STEPS + key: rows for key, rows in self.contact.detector.saved_lists().items()}

    def _lists_fit(self, saved: Saved) -> bool:
        return bool(saved[SMALL_STEPS + "things"] == len(self.contact.detector.mesh.materials))

    def _restore_lists(self, saved: Saved) -> bool:
        return self.contact.restore_lists({key.removeprefix(SMALL_STEPS): rows for key, rows in saved.items()})

    def jolt(self) -> None:
        self.contact.forget(np.ones(len(self._stepping.commands.origins), bool))
