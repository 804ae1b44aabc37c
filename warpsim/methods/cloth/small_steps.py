"""The forces of cloth in small steps."""

from typing import TYPE_CHECKING

import numpy as np
import warp as wp

from warpsim.arrays import Ints
from warpsim.explicit.mechanics import Slot
from warpsim.kernels.cloth import folding, stretching
from warpsim.kernels.core.lanes import LANES, in_blocks, padded_count
from warpsim.kernels.core.launches import disjoint_runs, lane_threads, launch, strided_threads
from warpsim.methods.cloth.hinges import DeviceHinges
from warpsim.methods.cloth.vibration import RELAXATION, SHARPEST, SheetVibration
from warpsim.methods.held_points import HeldPoints
from warpsim.methods.leashes import Leashes
from warpsim.methods.point_masses import PointMasses
from warpsim.methods.tethers import Tethers
from warpsim.runtime.device import assemble, upload, view, zeros
from warpsim.runtime.threads import launch_shared

if TYPE_CHECKING:  # else imported late, since defining their kernels takes time
    from warpsim.forces.actuators import Actuators
    from warpsim.methods.cloth.creases import Creases

TRIANGLE = 4e-9  # s, to evaluate or to scatter one


class ClothForces(HeldPoints):
    def __init__(
        self,
        masses: PointMasses,
        each: list[SheetVibration],
        first_node: Ints,
        leashes: Leashes | None,
        creases: "Creases | None",
        chambers: "Actuators | None",
        slot: Slot,
    ) -> None:
        super().__init__(masses, slot)
        nodes = np.concatenate(
            [vibration.sheet.triangles + first for vibration, first in zip(each, first_node, strict=False)]
        )
        count = padded_count(len(nodes))
        self.panels = assemble(
            stretching.WovenTriangles,
            triangles=upload(np.c_[nodes, masses.part[nodes[:, 0]]], wp.vec4i),
            relaxation=RELAXATION,
            model=upload(in_blocks(np.concatenate([vibration.model() for vibration in each])), float),
            work=wp.zeros(count * stretching.WORK_ROWS, float),
            past=wp.zeros(count * stretching.PAST_ROWS, float),
        )
        runs = disjoint_runs(nodes)
        self._runs, self._run_seconds = upload(runs, int), TRIANGLE * np.diff(runs)
        first_part, parts = masses.part[first_node[:-1]], [int(vibration.sheet.part[-1]) + 1 for vibration in each]
        self.hinges = DeviceHinges([vibration.hinges for vibration in each], first_node, first_part, SHARPEST)
        self.held = assemble(
            folding.HeldBending,
            longest=upload(np.repeat([vibration.longest_hold for vibration in each], parts), float),
            taut=upload(np.repeat([vibration.taut_hold for vibration in each], parts), float),
            tensions=wp.zeros(sum(parts), wp.vec2),
            lag=upload(np.repeat([vibration.fold_lag for vibration in each], parts), float),
            **zeros(sum(parts), float, "until", "lead", "share"),
            due=wp.zeros(sum(parts), int),
            any_due=wp.zeros(1, int),
            **zeros(len(masses.part), wp.vec4, "move", "gradient"),
        )
        self._velocity = view(slot.points.nodes.velocity, slot.first_node + first_node[[0, -1]])
        self._creases, self._inflation = creases, None
        if chambers:
            from warpsim.methods.cloth.chambers import Inflation

            self._inflation = Inflation(chambers, masses, slot)
        self._tethers = Tethers(leashes, masses, slot) if leashes else None

    def load(self, applied: wp.array) -> None:
        super().load(applied)
        self.held.until.zero_()
        self.held.tensions.zero_()
        threads = strided_threads(len(self.panels.triangles))
        whose = [self.slot.first_part, self.slot.clocks, self.slot.parts]
        launch(stretching.sum_tensions, threads, [threads, *whose, self.panels, self.held.tensions])
        if self._inflation:
            self._inflation.load()
        if self._tethers:
            self._tethers.load()

    def add_forces(self) -> None:
        slot, held = self.slot, self.held
        self._add_stretching(slot.position, slot.active, slot.relaxing, slot.gradient)
        launch(folding.schedule, len(held.due), [slot.first_part, slot.clocks, slot.parts, held])
        wp.capture_if(held.any_due, self._bend)
        self._masses.components.per_chunk(folding.add_held, held, slot.gradient)
        if self._inflation:
            self._inflation.add_forces()
        super().add_forces()
        if self._tethers:
            self._tethers.restrain()

    def add_gradient_between_steps(self, position: wp.array, gradient: wp.array) -> None:
        """Of stretch and bending, without the yarns' viscosity. It leaves the state as it is."""
        everywhere = wp.ones_like(self.slot.active)
        elastic = wp.full(len(everywhere), wp.vec2(0.0, 1.0), wp.vec2)  # no viscous spring, and no memory
        past = wp.clone(self.panels.past)
        self._add_stretching(position, everywhere, elastic, gradient)
        wp.copy(self.panels.past, past)
        self.hinges.measure(everywhere, position, wp.zeros_like(position))
        self.hinges.add_gradient(everywhere, gradient)

    def _add_stretching(self, position: wp.array, active: wp.array, relaxing: wp.array, gradient: wp.array) -> None:
        threads = lane_threads(len(self.panels.triangles))
        launch_shared(stretching.evaluate, threads, [position, active, relaxing, self.panels], LANES * TRIANGLE)
        self.launch_on_runs(stretching.scatter, active, self.panels, gradient)

    def launch_on_runs(self, kernel: wp.Kernel, *arguments: object) -> None:
        """Over runs of triangles that share no node."""
        launch_shared(kernel, len(self._run_seconds), [self._runs, *arguments], self._run_seconds)

    def _bend(self) -> None:
        held, folds = self.held, self.hinges.folds
        threads = strided_threads(len(folds.hinges))
        self._masses.components.per_chunk(folding.look_ahead, self._velocity, held)
        if self._creases:
            self._creases.crease(self.slot.position, folds, held.due)
        self.hinges.measure(held.due, self.slot.position, held.move)
        launch(folding.follow, threads, [threads, held, folds])
        self.hinges.add_gradient(held.due, held.gradient)

    def state(self) -> dict[str, wp.array]:
        return {"past_stress": self.panels.past, "past_folds": self.hinges.folds.before}
