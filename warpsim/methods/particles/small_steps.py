"""Oriented particles in small steps: each is a node with a frame."""

from collections.abc import Callable

import numpy as np
import warp as wp

from warpsim.arrays import Floats, offsets, once_each, totals
from warpsim.explicit.mechanics import FrameTable, Mechanics, Slot, Spectrum
from warpsim.geometry.volume import Embedding
from warpsim.kernels.core.lanes import LANES, in_blocks, padded_count
from warpsim.kernels.core.launches import disjoint_runs, lane_threads, launch
from warpsim.kernels.particles import small_steps as kernels
from warpsim.kernels.particles.bonds import WORK_ROWS, Particles
from warpsim.methods.held_points import HeldPoints
from warpsim.methods.particles.body import Prepared
from warpsim.methods.particles.local_global import BOND
from warpsim.methods.particles.packing import PackedParticles
from warpsim.methods.particles.stiffness import fastest_vibration
from warpsim.methods.particles.touching import carriers
from warpsim.methods.point_masses import PointMasses
from warpsim.runtime.device import assemble, upload, view
from warpsim.runtime.threads import launch_shared


def particle_mechanics(
    packed: PackedParticles, masses: PointMasses, particles: Particles, stored: Callable[[], None]
) -> Mechanics:
    """`stored` is launched when a step's state has been stored."""
    vibrations, count = once_each(_vibration, packed.prepared), len(packed.mass)
    carried = once_each(lambda prepared: carriers(prepared.graph, prepared.skin), packed.prepared)
    nodes = np.concatenate([table[0] + first for table, first in zip(carried, packed.first, strict=False)])
    weights = np.concatenate([table[1] for table in carried])
    bases = {id(table): table[2].reshape(-1, 4) for table in carried}  # copies share theirs
    first_row = dict(zip(bases, offsets([len(rows) for rows in bases.values()]), strict=False))
    rows = np.concatenate([first_row[id(table)] + np.arange(table[1].size) for table in carried])
    used = np.flatnonzero(weights.ravel())
    shapes = [
        np.zeros((len(prepared.skin.carried), 3, 3)) if prepared.skin else prepared.shape
        for prepared in packed.prepared
    ]
    frames = FrameTable(
        inertia=packed.inertia,
        modes=np.zeros(count, np.int64),
        basis=np.concatenate(list(bases.values())),
        point=used // weights.shape[1],
        frame=nodes.ravel()[used],
        row=rows[used],
        weight=weights.ravel()[used],
        ellipsoids=np.concatenate(shapes),
    )
    return Mechanics(
        part=packed.part,
        mass=packed.mass,
        free=np.ones(count, bool),
        stiffness_share=np.concatenate([share for _, share in vibrations]),
        spectra=[
            spectrum
            for (spectrum, _), prepared in zip(vibrations, packed.prepared, strict=True)
            for _ in range(prepared.graph.part[-1] + 1)
        ],
        node_weights=Embedding(nodes, weights).matrix(count),
        frames=frames,
        forces=lambda slot: BondForces(packed, masses, particles, stored, slot),
    )


def _vibration(prepared: Prepared) -> tuple[Spectrum, Floats]:
    """A body's spectrum, and each particle's `stiffness_share`."""
    (highest, nearness), bonds = fastest_vibration(prepared.graph, prepared.ties), prepared.graph.bonds
    around = totals(bonds.pairs.ravel(), np.repeat(bonds.stiffness, 2), len(prepared.graph.mass))
    relaxation = float(prepared.relaxation.max(initial=0.0))
    ratio = prepared.graph.damping[bonds.pairs].mean(axis=1).max(initial=0.0)
    lowest = 2.0 * ratio / relaxation if relaxation else 0.0
    return Spectrum(highest, lowest, relaxation), nearness / np.maximum(around, 1e-30)


class BondForces(HeldPoints):
    def __init__(
        self, packed: PackedParticles, masses: PointMasses, particles: Particles, stored: Callable[[], None], slot: Slot
    ) -> None:
        super().__init__(masses, slot)
        self._spins, self._stored, bonds = particles.spin, stored, particles.bonds.numpy()
        frames_of_method = slot.first_frame + np.array([0, len(packed.mass)])
        self._orientation, self._torque = (
            view(slot.points.frames.orientation, frames_of_method),
            view(slot.points.frames.gradient, frames_of_method),
        )
        bending = packed.join(lambda prepared: prepared.graph.bonds.bending)[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        stiffness, relaxation = (
            packed.join(lambda prepared: prepared.graph.bonds.stiffness),
            packed.join(lambda prepared: prepared.relaxation),
        )
        leverage = 1.0 / np.maximum(*(np.square(bonds[arm]).sum(axis=1) for arm in ("arm_a", "arm_b")))
        capacity = padded_count(len(bonds))
        self._bonds = assemble(
            kernels.RelaxingBonds,
            ends=particles.ends,
            part=upload(packed.part[packed.pairs[:, 0]], int),
            model=upload(
                in_blocks(np.c_[bonds["arm_a"], bonds["arm_b"], stiffness, bending, relaxation, leverage]), float
            ),
            relaxed=wp.zeros(capacity * kernels.RELAXED_ROWS, float),
            relaxing=wp.zeros(capacity * kernels.RELAXING_ROWS, float),
            work=wp.zeros(capacity * WORK_ROWS, float),
        )
        runs = disjoint_runs(packed.pairs)
        self._runs, self._run_seconds = upload(runs, int), BOND * np.diff(runs)

    def load(self, applied: wp.array) -> None:
        slot = self.slot
        launch(kernels.load_spins, len(self._spins), [slot.first_frame, self._spins, applied, slot.points.frames])

    def add_forces(self) -> None:
        slot, bonds = self.slot, self._bonds
        arguments = [slot.position, self._orientation, slot.active, slot.relaxing, bonds]
        launch_shared(kernels.evaluate, lane_threads(len(bonds.ends)), arguments, 2 * LANES * BOND)
        arguments = [self._runs, slot.active, bonds, slot.gradient, self._torque]
        launch_shared(kernels.scatter, len(self._run_seconds), arguments, self._run_seconds)
        super().add_forces()

    def store(self) -> None:
        slot = self.slot
        launch(kernels.store_spins, len(self._spins), [slot.first_frame, slot.parts, slot.points.frames, self._spins])
        self._stored()

    def state(self) -> dict[str, wp.array]:
        return {"relaxed": self._bonds.relaxed}
