"""Who sleeps during small steps."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import warp as wp

from warpsim.arrays import Flags
from warpsim.contact.sleep import calm_speeds, patience
from warpsim.contact.surface import ContactPart
from warpsim.contact.timing import Timing
from warpsim.kernels.collision import sleep as kernels
from warpsim.kernels.collision.neighbours import Neighbours
from warpsim.kernels.core.launches import launch
from warpsim.kernels.explicit.parts import PartMotions
from warpsim.runtime.device import assemble, put_rows, upload, writer, zeros


class Resting:
    def __init__(self, kinds: list[ContactPart], free: Flags, parts: PartMotions, timing: Timing) -> None:
        """`free` marks the dynamic parts that no force but contact and gravity acts on."""
        self._parts, self._count = parts, len(free)
        self._rest = assemble(
            kernels.Rest,
            patience=patience(timing),
            calm_speed=upload(calm_speeds(kinds, free, timing)[: len(free)], float),
            **zeros(len(free), int, "calm", "restless", "offered"),
            spreading=wp.zeros(1, int),
            any_awake=wp.ones(1, int),
        )
        self.any_awake = self._rest.any_awake

    def update(self, near: Neighbours) -> None:
        """Wake the parts near a restless one, once the pairs are found."""

        def spread() -> None:
            launch(kernels.offer, self._count, [near, self._rest])
            launch(kernels.take, self._count, [self._parts, self._rest])

        launch(kernels.find_restless, self._count, [self._parts, near, self._rest])
        wp.capture_while(self._rest.spreading, spread)

    def end_step(self) -> None:
        self.any_awake.zero_()
        launch(kernels.count_calm, self._count, [self._parts, self._rest])

    @cached_property
    def rouse(self) -> Callable[[], None]:
        """Have the next step look for what wakes them."""
        return partial(writer(self.any_awake), np.ones(1, np.int32))

    def wake(self, parts: Flags) -> None:
        put_rows(self._rest.calm, parts[: self._count], 0)
        put_rows(self._parts.asleep, parts, 0)
        self.rouse()

    def wake_all(self) -> None:
        self._rest.calm.zero_()
        self._parts.asleep.zero_()
        self.rouse()

    def state(self) -> dict[str, wp.array]:
        return {"calm": self._rest.calm, "asleep": self._parts.asleep, "any_awake": self.any_awake}
