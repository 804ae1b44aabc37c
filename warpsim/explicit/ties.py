"""A world's attachments and seams during small steps."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints
from warpsim.contact.rips import Rips
from warpsim.contact.surface import Surface
from warpsim.contact.tie_layout import TieLayout
from warpsim.contact.timing import Timing
from warpsim.explicit.bodies import ExplicitBodies
from warpsim.kernels.core.launches import launch
from warpsim.kernels.explicit import ties as kernels
from warpsim.kernels.explicit.impulses import Impulses
from warpsim.runtime.device import assemble, upload, upload_records, zeros
from warpsim.scene.resolved import ResolvedScene


class ImpulseTies:
    def __init__(self, resolved: ResolvedScene, timing: Timing, bodies: ExplicitBodies, surface: Surface) -> None:
        """The bodies must be loaded with frame 0."""
        self._bodies, self._timing, self._part = bodies, timing, upload(surface.part, int)
        outside = surface.part >= bodies.dynamic
        moves = np.zeros((len(outside), 3))
        if outside.any():  # what is moved from outside is a step behind at frame 0, and its points are the last nodes
            moves[outside] = timing.dt * bodies.nodes.velocity.numpy()[-outside.sum() :, :3]
        self.layout = layout = TieLayout(resolved, surface, self._places() + moves, int((~outside).sum()), timing)
        self.rips = Rips(layout, surface.stitches)
        self.device = assemble(
            kernels.TieImpulses,
            bundles=self.rips.bundles,
            rows=layout.device_rows(),
            tie=upload_records(kernels.TieImpulse, sides=layout.sides, **layout.columns()),
            **zeros(len(layout.rows), wp.vec3, "force", "mean_force"),
        )

    def _places(self) -> Floats:
        places = wp.zeros(len(self._part), wp.vec3d)
        launch(kernels.place_points, len(places), [self._part, self._bodies.parts, self._bodies.points, places])
        return np.array(places.numpy())

    def _per_tie(self, kernel: wp.Kernel, *arguments: object) -> None:
        launch(kernel, len(self.device.tie), [*arguments, self.device])

    def gaps(self) -> Floats:
        """From where each tie between two parts would have its point to where that is, once the bodies are loaded."""
        places = self._places()
        return np.array([row.weights @ places[row.points] for row in self.layout.rows])

    def hold_open(self, gaps: Floats, rates: Floats) -> None:
        """Let such ties keep these gaps in the next step, which change at these rates."""
        ties = self.device.tie.numpy()
        ties["goal"], ties["goal_velocity"] = gaps, rates
        self.device.tie.assign(ties)

    def aim(self, impulses: Impulses) -> None:
        self.rips.renew_exemptions(impulses.exempt)
        self._per_tie(kernels.aim, self.layout.tracks, self._timing.time, self._timing.dt)

    def begin(self, impulses: Impulses) -> None:
        bodies = self._bodies
        self._per_tie(kernels.begin, bodies.clocks, bodies.parts, bodies.points, impulses.changed)

    def apply(self) -> None:
        self._per_tie(kernels.apply, self._bodies.points)

    def relax(self, reused: bool, impulses: Impulses) -> None:
        bodies = self._bodies
        self._per_tie(kernels.relax, reused, bodies.clocks, bodies.parts.world, bodies.points, impulses)

    def carry_forces(self) -> None:
        self._per_tie(kernels.carry_forces, self._bodies.clocks, self._bodies.parts)

    def finish(self) -> None:
        self.rips.rip(self.device.mean_force)

    def loads(self) -> tuple[Floats, Floats]:
        moves = self._timing.dt * self._bodies.parts.velocity.numpy()[self._part.numpy()]
        return np.array(self.device.mean_force.numpy(), float), self._places() + moves

    def with_forces(self, points: Ints, pushes: Floats) -> tuple[Ints, Floats]:
        return self.layout.with_tie_forces(points, pushes, self.device.mean_force.numpy())

    def state(self) -> dict[str, wp.array]:
        return {"tie_forces": self.device.force, "mean_tie_forces": self.device.mean_force}
