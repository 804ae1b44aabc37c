"""Who may sleep, and after how long."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats
from warpsim.contact.surface import ContactPart
from warpsim.contact.timing import Timing
from warpsim.kernels.contact import sleep as kernels
from warpsim.kernels.contact.broad_phase import Boxes
from warpsim.kernels.core.launches import launch, strided_threads
from warpsim.kernels.solver.parts import Pairs, Parts
from warpsim.runtime.device import assemble, upload, writer, zeros

PATIENCE = 0.5  # s
# A part is calm while it is slower than this many tolerances a second, and than it would fall in this long.
STIR, FALLING = 9.0, 3e-4


def patience(timing: Timing) -> int:
    """For how many steps a part must be calm before it sleeps."""
    return max(round(PATIENCE / timing.dt), 2)


def calm_speeds(parts: list[ContactPart], free: Flags, timing: Timing) -> Floats:
    """0 for a part that never sleeps. `free` marks those of the first `parts` that only contact and gravity act on."""
    passive = np.pad(free, (0, len(parts) - len(free))) & [part.passive and timing.rests for part in parts]
    return passive * np.minimum([STIR * part.tolerance for part in parts], FALLING * np.linalg.norm(timing.gravity))


class Sleepers:
    def __init__(self, parts: list[ContactPart], free: Flags, timing: Timing) -> None:
        self._sleep = assemble(
            kernels.Sleep,
            patience=patience(timing),
            stir=upload(calm_speeds(parts, free, timing) * timing.dt, float),
            **zeros(len(parts), int, "calm", "restless", "offered"),
            changed=wp.zeros(1, int),
            any_awake=wp.ones(1, int),
        )
        self.any_awake = self._sleep.any_awake

    def wake_near_restless(self, parts: Parts, boxes: Boxes, pairs: Pairs) -> None:
        """Spread restlessness through the pairs of parts, once those are found."""

        def spread() -> None:
            threads = strided_threads(len(pairs.pair))
            launch(kernels.offer, threads, [threads, pairs, parts, self._sleep])
            launch(kernels.take, len(parts.asleep), [parts, self._sleep])

        launch(kernels.find_restless, len(self._sleep.calm), [parts, boxes, self._sleep])
        wp.capture_while(self._sleep.changed, spread)

    def settle(self, parts: Parts, boxes: Boxes) -> None:
        self.any_awake.zero_()
        launch(kernels.settle, len(parts.asleep), [parts, boxes, self._sleep])

    @cached_property
    def rouse(self) -> Callable[[], None]:
        """Have the next step look for what wakes them."""
        return partial(writer(self.any_awake), np.ones(1, np.int32))

    def wake_all(self, parts: Parts) -> None:
        self._sleep.calm.zero_()
        parts.asleep.zero_()
        self.any_awake.fill_(1)

    def state(self, parts: Parts) -> dict[str, wp.array]:
        return {"calm": self._sleep.calm, "asleep": parts.asleep, "any_awake": self.any_awake}
