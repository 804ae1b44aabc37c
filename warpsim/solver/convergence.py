"""How well the steps have converged, as the host reads it."""

import numpy as np
import warp as wp

from warpsim.contact.system import ContactSystem
from warpsim.kernels.solver.stopping import Outcomes
from warpsim.runtime.device import reader
from warpsim.scene.model import Solver
from warpsim.scene.resolved import PlacedBody
from warpsim.solver.stepping import Stepping


class Convergence:
    """`owners` names the body of each of the minimiser's parts."""

    def __init__(
        self,
        outcomes: Outcomes,
        owners: list[str],
        stepping: Stepping,
        bodies: list[PlacedBody],
        contact: ContactSystem | None,
    ) -> None:
        self._outcomes, self._owners, self._stepping, self._contact = outcomes, owners, stepping, contact
        self._inflated = {body.name for body in bodies if body.settings.chamber and not body.settings.material.rubber}
        self._misses, self._was_pinched = reader(outcomes.misses), False

    def last_frame(self) -> tuple[int, float, bool]:
        """The most iterations in a step, the largest residual, and whether that is within the tolerance."""
        residual = self._outcomes.residual.numpy().max()
        converged = bool(residual <= self._stepping.tolerance.numpy()[0])
        return int(self._outcomes.iterations.numpy().max()), float(residual), converged

    def missed_steps(self) -> np.ndarray:
        """How many steps of each part have ended short of the tolerance."""
        return np.array(self._misses())

    def worst_body(self) -> str:
        return self._owners[self._misses().argmax()]

    def has_missed(self) -> bool:
        """Asked after a frame, it also notes a cause that would be gone later."""
        missed = bool(self._misses().any())
        if missed and self._contact and not self._was_pinched and not self.last_frame()[2]:
            self._was_pinched = bool(self._contact.lists.kept()["pinched"].any())
        return missed

    def warning(self, steps: int) -> str | None:
        misses = self.missed_steps()
        if not misses.any():
            return None
        body, others = self.worst_body(), len({self._owners[part] for part in np.flatnonzero(misses)}) - 1
        return (
            f"body '{body}' did not converge in {min(misses.max(), steps)} of {steps} steps"
            + f", nor did {others} more at times" * bool(others)
            + f"; {self._cure(body)}"
        )

    def _cure(self, body: str) -> str:
        solver, substeps = self._stepping.solver, round(1.0 / (self._stepping.dt * self._stepping.fps))
        if self._was_pinched:
            return "it is pinched between things that do not give way, so leave more room between them"
        if solver.iterations:
            return f"raise solver.iterations from {solver.iterations}, or solver.substeps"
        if solver.tolerance < Solver().tolerance:
            return f"raise solver.tolerance from {solver.tolerance:g}"
        if solver.hessian == "scalar":
            return "remove solver.hessian"
        if body in self._inflated:
            return "if its chamber balloons, lower the pressure, give it a rubber's model, or drive it by volume"
        return (
            f"raise solver.substeps from {substeps} to {8 * substeps}, or lessen the load or the speed that strains it"
        )

    def state(self) -> dict[str, wp.array]:
        return {f"convergence.{name}": getattr(self._outcomes, name) for name in ("iterations", "residual", "misses")}
