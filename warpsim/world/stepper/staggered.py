"""A step for characters in cloth: their flesh takes an implicit step, and the cloth then follows it in small steps.

The cloth does not push back on the flesh, which is far heavier and follows its clip.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints, offsets
from warpsim.contact.depths import Judged
from warpsim.contact.surface import Collidable, ProxyViews
from warpsim.explicit.mechanics import Mechanics
from warpsim.explicit.system import SmallSteps
from warpsim.forces.loads import Loads
from warpsim.protocol import Explicit, Method
from warpsim.runtime.device import view
from warpsim.runtime.state import Saved, StateArray
from warpsim.runtime.threads import Team
from warpsim.scene.resolved import ResolvedScene
from warpsim.solver.stepping import Stepping
from warpsim.world.stepper.explicit import ExplicitStepper
from warpsim.world.stepper.implicit import ImplicitStepper
from warpsim.world.stepper.readings import StepContacts, StepConvergence

FLESH = "flesh."  # begins the keys that the implicit step saves


class StaggeredStepper(ExplicitStepper):
    def __init__(
        self,
        methods: list[Method],
        mechanics: list[Mechanics],
        resolved: ResolvedScene,
        stepping: Stepping,
        team: Team,
        graph: bool,
    ) -> None:
        self._wearers = [method for method in methods if not isinstance(method, Explicit)]
        wearers = [body for body in resolved.bodies if not body.worn]
        untied = replace(resolved, scene=resolved.scene.model_copy(update={"attachment": ()}), bodies=wearers)
        self._flesh = ImplicitStepper(self._wearers, untied, stepping, team, graph=False)
        self._flesh.predict()  # so that attachments find its surface
        super().__init__(methods, mechanics, resolved, stepping, team, graph)
        self.summary += f" for cloth, and {self._flesh.summary} for flesh"
        self.contact = self.convergence = BothSteps(self._steps, self._flesh)

    def _new_loads(self, method: Method) -> Loads:
        return self._flesh.loads.get(id(method)) or super()._new_loads(method)

    def _driven(self) -> list[Collidable]:
        surfaces = [wearer.surface for wearer in self._wearers if wearer.unknowns]
        first_part, first_point = offsets([len(s.parts) for s in surfaces]), offsets([len(s.points) for s in surfaces])
        return [
            Collidable(
                surface, partial(self._place_flesh, first_part[index : index + 2], first_point[index : index + 2])
            )
            for index, surface in enumerate(surfaces)
        ] + super()._driven()

    def _place_flesh(self, parts: Ints, points: Ints, views: ProxyViews) -> None:
        collision = self._flesh.collision
        assert collision
        collision.follow_all()
        wp.copy(views.centre, view(collision.proxies.centre, parts))
        wp.copy(views.position, view(collision.flow.position, points))
        wp.copy(views.carried, view(collision.flow.move, points))

    def _step(self) -> None:
        wp.capture_if(self._steps.detector.full, None, self._flesh._step)
        if self._flesh.contact:
            wp.capture_if(self._flesh.contact.lists.full, None, self._small_steps)
        else:
            self._small_steps()

    def _grow_lists(self) -> int | None:
        unfinished = self._flesh._grow_lists()
        return super()._grow_lists() if unfinished is None else unfinished

    def clear_workspace(self) -> None:
        self._flesh.clear_workspace()

    def _own_state(self) -> dict[str, StateArray]:
        return super()._own_state() | {FLESH + key: entry for key, entry in self._flesh._own_state().items()}

    def _saved_lists(self) -> Saved:
        return super()._saved_lists() | {FLESH + key: rows for key, rows in self._flesh._saved_lists().items()}

    def _lists_fit(self, saved: Saved) -> bool:
        return super()._lists_fit(saved) and self._flesh._lists_fit(_of_flesh(saved))

    def _restore_lists(self, saved: Saved) -> bool:
        return super()._restore_lists(saved) | self._flesh._restore_lists(_of_flesh(saved))


def _of_flesh(saved: Saved) -> Saved:
    return {key.removeprefix(FLESH): rows for key, rows in saved.items() if key.startswith(FLESH)}


class BothSteps:
    """The contacts and the convergence of the cloth's and the flesh's steps, read as those of one."""

    def __init__(self, cloth: SmallSteps, flesh: ImplicitStepper) -> None:
        self.ties, self.sleep, self.sensors = cloth.ties, cloth.sleep, cloth.sensors
        self._contacts: list[StepContacts] = [cloth, *filter(None, [flesh.contact])]
        self._convergences: list[StepConvergence] = [cloth, *filter(None, [flesh.convergence])]

    def add_force(self, name: str, other: str | None, total: wp.array) -> None:
        for contacts in self._contacts:
            contacts.add_force(name, other, total)

    def penetration(self, things: list[Judged]) -> float:
        return max(contact.penetration(things) for contact in self._contacts)

    def pressing_points(self) -> Floats:
        return np.concatenate([contact.pressing_points() for contact in self._contacts])

    def point_forces(self) -> tuple[Ints, Floats]:
        return self._contacts[0].point_forces()

    def forget(self, worlds: Flags) -> None:
        for contact in self._contacts:
            contact.forget(worlds)

    def wake_all(self) -> None:
        for contact in self._contacts:
            contact.wake_all()

    def last_frame(self) -> tuple[int, float, bool]:
        iterations, residuals, converged = zip(
            *(convergence.last_frame() for convergence in self._convergences), strict=True
        )
        return max(iterations), max(residuals), all(converged)

    def missed_steps(self) -> np.ndarray:
        return np.concatenate([convergence.missed_steps() for convergence in self._convergences])

    def has_missed(self) -> bool:
        return sum(convergence.has_missed() for convergence in self._convergences) > 0

    def warning(self, steps: int) -> str | None:
        return "; and ".join(filter(None, (convergence.warning(steps) for convergence in self._convergences))) or None
