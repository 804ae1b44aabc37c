"""Leashes during small steps."""

import warp as wp

from warpsim.explicit.mechanics import Slot
from warpsim.kernels.cloth import restraining
from warpsim.kernels.core.launches import launch, strided_threads
from warpsim.methods.leashes import Leashes
from warpsim.methods.point_masses import PointMasses
from warpsim.runtime.device import upload_records


class Tethers:
    def __init__(self, leashes: Leashes, masses: PointMasses, slot: Slot) -> None:
        self._leashes, self._masses, self._slot = leashes, masses, slot
        leashed = leashes.leashes.numpy()["node"]
        self._skinned_before = wp.zeros_like(leashes.skinned)
        self._tethers = upload_records(
            restraining.Tether, node=slot.first_node + leashed, part=slot.first_part + masses.part[leashed]
        )

    def load(self) -> None:
        leashes, masses, slot = self._leashes, self._masses, self._slot
        leashes.aim(masses.nodes, masses.iterate, self._skinned_before)
        aims = [leashes.leashes, leashes.skinned, self._skinned_before, leashes.spheres, masses.dt]
        launch(restraining.load, len(self._tethers), [*aims, slot.parts, slot.points.nodes, self._tethers])

    def restrain(self) -> None:
        """After all other forces."""
        slot, threads = self._slot, strided_threads(len(self._tethers))
        launch(restraining.restrain, threads, [threads, self._tethers, slot.clocks, slot.parts, slot.points.nodes])
