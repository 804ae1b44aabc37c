"""Free domains with linear modes in small steps: each is a node with a frame."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.explicit.mechanics import FrameTable, Mechanics, Slot, Spectrum
from warpsim.kernels.core.launches import launch
from warpsim.kernels.reduced import small_steps as kernels
from warpsim.kernels.reduced.domain_skin import Influences
from warpsim.kernels.reduced.domains import Domains
from warpsim.reduced.constraints import DomainConstraints
from warpsim.reduced.dynamics import DOMAIN
from warpsim.reduced.packing import PackedDomains
from warpsim.runtime.device import assemble, zeros
from warpsim.runtime.threads import launch_shared
from warpsim.solver.stepping import Stepping


def domain_mechanics(
    packed: PackedDomains, reduced: Domains, constraints: DomainConstraints, touching: Influences, stepping: Stepping
) -> Mechanics:
    influences, counts = touching.influences.numpy(), np.diff(touching.start.numpy())
    point, frame, weight = np.repeat(np.arange(len(counts)), counts), influences["domain"], influences["weight"]
    inertia = np.array([domain.shape.inertia() for domain in packed.domains])
    return Mechanics(
        part=packed.part,
        mass=packed.mass,
        free=np.ones(packed.count, bool),
        stiffness_share=np.zeros(packed.count),
        spectra=[
            Spectrum(0.0, 2.0 * np.pi * min(model.frequencies_hz, default=0.0))
            for model in packed.models
            for _ in range(model.parts)
        ],
        node_weights=sparse.csr_array((weight, (point, frame)), (len(counts), packed.count)),
        frames=FrameTable(inertia, packed.modes, touching.basis.numpy(), point, frame, influences["row"], weight),
        forces=lambda slot: DomainForces(reduced, constraints, stepping, slot),
        few_unknowns=not constraints.jointed,
    )


class DomainForces:
    def __init__(self, reduced: Domains, constraints: DomainConstraints, stepping: Stepping, slot: Slot) -> None:
        self._reduced, self._constraints, self._stepping, self._slot = reduced, constraints, stepping, slot
        self._count = len(reduced.domains)
        self._free = assemble(
            kernels.FreeDomains,
            first_node=slot.first_node,
            first_frame=slot.first_frame,
            first_row=slot.first_row,
            **zeros(self._count, wp.vec3d, "position", "velocity", "last_spin"),
            applied=None,  # until it is loaded
        )
        self.position, self.velocity = self._free.position, self._free.velocity
        self._arms = wp.zeros(len(constraints.anchors), wp.vec3)

    def expose(self) -> None:
        launch(kernels.expose, self._count, [self._reduced, self._free])

    def load(self, applied: wp.array) -> None:
        self._free.applied = applied
        launch(kernels.load, self._count, [self._reduced, self._free, self._slot.points])

    def add_forces(self) -> None:
        slot, constraints = self._slot, self._constraints
        launch_shared(kernels.kick_modes, self._count, [slot.parts, self._reduced, self._free, slot.points], DOMAIN / 2)
        scene = slot.clocks, slot.parts, self._free, slot.points
        launch(kernels.actuate, len(constraints.actuators), [constraints.actuators, self._stepping.time, *scene])
        launch(kernels.pull, 1, [constraints.springs, self._stepping.grab_goal, *scene])

    def hold_joints(self, first: bool, solving: wp.array) -> None:
        slot, constraints = self._slot, self._constraints
        joints = first, solving, constraints.linkages, constraints.anchors, self._arms
        arguments = [*joints, slot.clocks, slot.parts, self._free, slot.points, self._reduced.store]
        launch_shared(kernels.hold_joints, len(constraints.linkages), arguments, DOMAIN * (4 if first else 1))

    def store(self) -> None:
        launch(kernels.store, self._count, [self._slot.parts, self._slot.points, self._free, self._reduced])

    def state(self) -> dict[str, wp.array]:
        return {}
