"""The loop of conjugate gradients over many independent systems at once."""

from collections.abc import Callable

import warp as wp

from warpsim.kernels.core.launches import launch
from warpsim.kernels.linalg import krylov
from warpsim.runtime.device import assemble, zeros


class KrylovLoop:
    def __init__(self, systems: int, tolerance: float, most_steps: int) -> None:
        self._systems, self._tolerance, self._most_steps = systems, tolerance, most_steps
        self.progress = assemble(
            krylov.Progress,
            **zeros(systems, wp.float64, "curvature", "size", "next_size", "goal"),
            **zeros(systems, float, "carry"),
            **zeros(1, int, "steps", "unfinished"),
        )

    def run(self, step: Callable[[], None]) -> None:
        """Once `next_size` holds the first residuals, and `steps` is 0. `step` counts, and clears `unfinished`."""

        def judge() -> None:
            launch(krylov.judge, self._systems, [self._tolerance, self._most_steps, self.progress])

        def judged_step() -> None:
            step()
            judge()

        judge()
        wp.capture_while(self.progress.unfinished, judged_step)
