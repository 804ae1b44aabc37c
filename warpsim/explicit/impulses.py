"""The impulse solver of small steps."""

from collections.abc import Callable

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.collision.detector import Detector, new_index_set
from warpsim.device import assemble, upload, zeros
from warpsim.explicit.bodies import ExplicitBodies
from warpsim.kernels.contact.sensing import Felt
from warpsim.kernels.core.launches import launch, spanning_threads, strided_threads
from warpsim.kernels.explicit import impulses as kernels
from warpsim.threads import launch_shared

GATHER = 1e-9  # s for each patch of the mesh, which is about a hundredth of a touched point


class ImpulseSolver:
    def __init__(self, bodies: ExplicitBodies, detector: Detector, felt: Felt) -> None:
        self._bodies, self._detector, self._felt = bodies, detector, felt
        points, worlds = len(bodies.freedom), len(bodies.clocks.clock)
        self.impulses = assemble(
            kernels.Impulses,
            **zeros(1, int, "count", "iterating"),
            contacts=wp.zeros(0, kernels.ContactImpulse),
            touched=new_index_set(points),
            freedom=upload(bodies.freedom, float),
            **zeros(points, wp.vec4, "pending", "velocity"),
            pending_torque=wp.zeros(points * bool(len(bodies.frames.part)), wp.vec4),
            mobility=wp.zeros(points, wp.mat33),
            **zeros(worlds, int, "unsettled", "changed", "iterations", "most_iterations", "relaxed"),
        )
        self.penetration = wp.zeros(bodies.dynamic, float)  # m, of each part in the last substep
        self.fit_capacity()

    def fit_capacity(self) -> None:
        """To that of the candidates."""
        if len(self.impulses.contacts) < len(self._detector.touches):
            self.impulses.contacts = wp.zeros(
                len(self._detector.touches), kernels.ContactImpulse, self.penetration.device
            )

    def solve(self, hold_joints: Callable[[bool, wp.array], None]) -> None:
        """Once the detector has found the contacts. It has the clocks plan the drift, which they must hold for."""
        bodies, detector, impulses = self._bodies, self._detector, self.impulses
        threads, points = strided_threads(len(impulses.contacts)), bodies.points

        def apply(first: bool) -> None:
            launch(kernels.apply, threads, [threads, impulses, points])
            hold_joints(first, impulses.relaxed)

        def iterate() -> None:
            """The usual number at once, since a test of the loop's condition costs a GPU as much as a launch."""
            spans = spanning_threads(len(impulses.contacts))
            for iteration in range(kernels.USUAL_ITERATIONS):
                arguments = [iteration == 0, points, impulses]
                launch_shared(kernels.gather, spans, [spans, *arguments], GATHER * len(bodies.freedom) / spans)
                launch(kernels.relax, threads, [threads, *arguments])
                apply(False)

        launch(
            kernels.begin,
            len(bodies.worlds),
            [bodies.clocks, bodies.parts, detector.candidates, impulses, self.penetration],
        )
        found = [detector.mesh.materials, detector.patch_pairs, detector.candidates, detector.touches]
        launch(kernels.list_contacts, threads, [threads, bodies.clocks, bodies.parts, points, *found, impulses])
        apply(True)
        wp.capture_while(impulses.iterating, iterate)
        launch(
            kernels.record,
            threads,
            [threads, bodies.clocks, impulses, detector.candidates, self.penetration, bodies.spins, self._felt],
        )

    def pressing_points(self) -> Floats:
        """Where the contacts of the last substep pressed, in world space."""
        contacts = self.impulses.contacts.numpy()[: self.impulses.count.numpy()[0]]
        touches, parts, mesh = (
            contacts["touch"][contacts["applied"].any(axis=1)],
            self._bodies.parts,
            self._detector.mesh,
        )
        origins = parts.origin.numpy() + self._bodies.clocks.dt * parts.velocity.numpy()
        places = origins[mesh.part.numpy()[touches["points"]]] + mesh.position.numpy()[touches["points"], :3]
        return np.einsum("ck,ckd->cd", touches["weights"].clip(0.0), places) + touches["arm"]
