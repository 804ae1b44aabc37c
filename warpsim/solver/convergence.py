"""How well the steps have converged, as the host reads it."""

import numpy as np
import warp as wp

from warpsim.kernels.solver.stopping import Outcomes
from warpsim.solver.stepping import Stepping


class Convergence:
    """`owners` names the body of each of the minimiser's parts."""

    def __init__(self, outcomes: Outcomes, owners: list[str], stepping: Stepping) -> None:
        self._outcomes, self._owners, self._stepping = outcomes, owners, stepping

    def last_frame(self) -> tuple[int, float, bool]:
        """The most iterations in a step, the largest residual, and whether that is within the tolerance."""
        residual = self._outcomes.residual.numpy().max()
        converged = bool(residual <= np.float32(self._stepping.solver.tolerance))
        return int(self._outcomes.iterations.numpy().max()), float(residual), converged

    def missed_steps(self) -> np.ndarray:
        """Of each part."""
        return np.array(self._outcomes.misses.numpy())

    def warning(self, steps: int) -> str | None:
        misses = self.missed_steps()
        if not misses.any():
            return None
        others = len({self._owners[part] for part in np.flatnonzero(misses)}) - 1
        return (
            f"body '{self._owners[misses.argmax()]}' did not converge in {misses.max()} of {steps} steps"
            + f", nor did {others} more at times" * bool(others)
            + f"; raise solver.iterations from {self._stepping.iterations}, or solver.substeps"
        )

    def state(self) -> dict[str, wp.array]:
        return {f"convergence.{name}": getattr(self._outcomes, name) for name in ("iterations", "residual", "misses")}
