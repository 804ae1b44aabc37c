"""Point masses during small steps, with their pins and the grab."""

import numpy as np
import warp as wp

from warpsim.explicit.mechanics import Slot
from warpsim.kernels.core.launches import launch
from warpsim.kernels.explicit import held
from warpsim.methods.point_masses import PointMasses
from warpsim.runtime.device import upload


class HeldPoints:
    """A method's `Forces`, but for its inner ones."""

    def __init__(self, masses: PointMasses, slot: Slot) -> None:
        self._masses, self.slot = masses, slot
        self.position, self.velocity = masses.nodes.position, masses.nodes.velocity
        pinned = np.flatnonzero(masses.nodes.track.numpy() >= 0)
        self._pinned = upload(np.c_[pinned, slot.first_part + masses.part[pinned]], wp.vec2i)

    def expose(self) -> None:
        pass

    def load(self, applied: wp.array) -> None:
        masses, slot = self._masses, self.slot
        arguments = [slot.first_node, *masses.clock, masses.dt, masses.nodes, slot.parts, slot.points.nodes]
        launch(held.aim_pins, len(self._pinned), [self._pinned, *arguments])

    def add_forces(self) -> None:
        """Add the pull of a grab, after the inner forces."""
        masses, slot = self._masses, self.slot
        method_rows = slot.first_part, slot.first_node, masses.sums.grabbed, masses.nodes
        masses.components.per_chunk(held.pull, *method_rows, slot.clocks, slot.parts, slot.points.nodes)

    def hold_joints(self, first: bool, solving: wp.array) -> None:
        pass

    def store(self) -> None:
        launch(held.place_pins, len(self._pinned), [self._pinned, *self._masses.clock, self._masses.nodes])

    def state(self) -> dict[str, wp.array]:
        return {}
