"""The forces of flesh in small steps."""

from typing import TYPE_CHECKING

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.explicit.mechanics import Slot
from warpsim.fem.elements import Elements
from warpsim.fem.small_steps import RelaxingForces
from warpsim.methods.held_points import HeldPoints
from warpsim.methods.point_masses import PointMasses

if TYPE_CHECKING:
    from warpsim.methods.projective.prestress import Prestress


class FleshForces(HeldPoints):
    def __init__(
        self,
        masses: PointMasses,
        elements: list[tuple[Elements, Floats]],
        prestress: "Prestress | None",
        viscous_time: float,
        local_position: wp.array,
        slot: Slot,
    ) -> None:
        """Each kind of element comes with their weights. `local_position` is where the method's readings look."""
        super().__init__(masses, slot)
        self._local_position, self._prestress = local_position, prestress
        self._kinds = [RelaxingForces(kind, np.array(weight), viscous_time) for kind, weight in elements]

    def add_forces(self) -> None:
        slot = self.slot
        for kind in self._kinds:
            kind.add_gradient(slot.position, slot.active, slot.relaxing, slot.gradient)
        if self._prestress:
            self._prestress.add_gradient(slot.position, slot.gradient, with_energy=False)
        super().add_forces()

    def store(self) -> None:
        super().store()
        wp.copy(self._local_position, self.slot.position)
