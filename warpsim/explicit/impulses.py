"""The impulse solver of small steps."""

from typing import TYPE_CHECKING

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints
from warpsim.collision.detector import Detector, new_index_set
from warpsim.contact.sensing import shared_out
from warpsim.explicit.bodies import ExplicitBodies
from warpsim.explicit.watcher import SubstepWatcher
from warpsim.kernels.contact.sensing import Felt
from warpsim.kernels.core.launches import launch, spanning_threads, strided_threads
from warpsim.kernels.explicit import impulses as kernels
from warpsim.runtime.device import assemble, upload, zeros
from warpsim.runtime.threads import launch_shared

if TYPE_CHECKING:
    from warpsim.explicit.ties import ImpulseTies

GATHER = 1e-9  # s for each patch of the mesh, which is about a hundredth of a touched point


class ImpulseSolver:
    def __init__(self, bodies: ExplicitBodies, detector: Detector, felt: Felt, ties: "ImpulseTies | None") -> None:
        self._bodies, self._detector, self._felt, self._ties = bodies, detector, felt, ties
        points, worlds = len(bodies.freedom), len(bodies.clocks.clock)
        self.impulses = assemble(
            kernels.Impulses,
            usual_iterations=1 if bodies.all_thin else kernels.USUAL_ITERATIONS,
            **zeros(1, int, "count", "iterating", "unmeasured"),
            contacts=wp.zeros(0, kernels.ContactImpulse),
            touched=new_index_set(points),
            freedom=upload(bodies.freedom, float),
            exempt=upload(ties.layout.exempt if ties else [], int),
            **zeros(points, wp.vec4, "pending", "velocity"),
            pending_torque=wp.zeros(points * bool(len(bodies.frames.part)), wp.vec4),
            mobility=wp.zeros(points, wp.mat33),
            found_at=detector.mesh.position,
            move=wp.zeros(points * bodies.reuses_contacts, wp.vec4),
            **zeros(worlds, int, "unsettled", "changed", "iterations", "most_iterations", "relaxed"),
        )
        self.penetration = wp.zeros(bodies.dynamic, float)  # m, of each part in the last substep
        self.fit_capacity()

    def fit_capacity(self) -> None:
        """Make the list of contacts as long as the detector's list of candidates."""
        if len(self.impulses.contacts) < len(self._detector.touches):
            self.impulses.contacts = wp.zeros(
                len(self._detector.touches), kernels.ContactImpulse, self.penetration.device
            )

    def solve(self, reused: bool, watcher: SubstepWatcher) -> None:
        """Solve one substep's impulses, once the contacts are found or are to be `reused`. It also has the clocks plan
        the drift that follows.
        """
        bodies, detector, impulses, ties = self._bodies, self._detector, self.impulses, self._ties
        threads, points, clocks = strided_threads(len(impulses.contacts)), bodies.points, bodies.clocks

        def apply(first: bool) -> None:
            launch(kernels.apply, threads, [threads, impulses, points])
            if ties:
                ties.apply()
            for forces in bodies.forces:
                forces.hold_joints(first, impulses.relaxed)

        def iterate() -> None:
            """The usual number at once, since a test of the loop's condition costs a GPU as much as a launch."""
            spans = spanning_threads(len(impulses.contacts))
            for _ in range(impulses.usual_iterations):
                seconds = GATHER * len(bodies.freedom) / spans
                launch_shared(kernels.gather, spans, [spans, reused, points, impulses], seconds)
                launch(kernels.relax, threads, [threads, reused, clocks, points, impulses])
                if ties:
                    ties.relax(reused, impulses)
                watcher.impulses_relaxed()
                apply(False)

        if reused:
            launch(kernels.begin_reuse, len(clocks.clock), [clocks, impulses])
            launch(kernels.reuse_contacts, threads, [threads, clocks, impulses])
        else:
            launch(
                kernels.begin,
                len(bodies.worlds),
                [clocks, bodies.parts, detector.candidates, impulses, self.penetration],
            )
            found = [detector.mesh.materials, detector.patch_pairs, detector.candidates, detector.touches]
            launch(
                kernels.list_contacts,
                threads,
                [threads, clocks, bodies.parts, points.first_influence, *found, impulses],
            )
        if ties:
            ties.begin(impulses)
        apply(True)
        watcher.impulses_begun(reused)
        wp.capture_while(impulses.iterating, iterate)
        if ties:
            ties.carry_forces()

    def record(self) -> None:
        """Store the contacts' forces, once they have served their last substep."""
        threads, bodies = strided_threads(len(self.impulses.contacts)), self._bodies
        results = [self._detector.candidates, self.penetration, bodies.spins, self._felt]
        launch(kernels.record, threads, [threads, bodies.clocks, self.impulses, *results])

    def point_forces(self) -> tuple[Ints, Floats]:
        """The points that the last substep's contacts act on, and the force on each."""
        contacts = self.impulses.contacts.numpy()[: self.impulses.count.numpy()[0]]
        return shared_out(contacts["touch"]["points"], contacts["touch"]["weights"], contacts["force"])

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
