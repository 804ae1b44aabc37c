"""The forces of hair in small steps."""

import warp as wp

from warpsim.explicit.mechanics import Slot
from warpsim.methods.hair.rods import DeviceRods, RodArrays
from warpsim.methods.held_points import HeldPoints
from warpsim.methods.leashes import Leashes
from warpsim.methods.point_masses import PointMasses
from warpsim.methods.tethers import Tethers


class HairForces(HeldPoints):
    def __init__(self, masses: PointMasses, rods: DeviceRods, leashes: Leashes | None, slot: Slot) -> None:
        super().__init__(masses, slot)
        self._rods, self._tethers = rods, Tethers(leashes, masses, slot) if leashes else None
        twists, by_twist = (wp.zeros(len(rods.start), wp.vec4) for _ in range(2))
        self._arrays = RodArrays(slot.position, twists, slot.gradient, by_twist)
        self._kicks = slot.parts.kick[slot.first_part :]

    def load(self, applied: wp.array) -> None:
        super().load(applied)
        self._arrays.twists.zero_()
        if self._tethers:
            self._tethers.load()

    def add_forces(self) -> None:
        slot = self.slot
        self._rods.add_gradient(self._arrays, slot.active, slot.relaxing, in_small_steps=True)
        self._rods.kick_twists(self._arrays, self._kicks)
        super().add_forces()
        if self._tethers:
            self._tethers.restrain()

    def store(self) -> None:
        super().store()
        self._rods.finish(self._arrays, dt=0.0)
