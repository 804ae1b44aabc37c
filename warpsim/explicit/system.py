"""One step as small steps:

a step:      load the methods' state; search for candidates
a substep:   forces -> contacts among the candidates -> impulses -> positions; search again where that is due
"""

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats
from warpsim.collision.detector import Detector
from warpsim.collision.mesh import BoundedMesh
from warpsim.collision.sleep import Resting
from warpsim.contact.depths import Judged, visible_penetration
from warpsim.contact.materials import upload_materials
from warpsim.contact.sensing import ForceSensors
from warpsim.contact.shapes import ColliderShapes
from warpsim.contact.surface import Collidable, Surface
from warpsim.contact.timing import Timing
from warpsim.device import assemble, put_rows, zeros
from warpsim.explicit.bodies import ExplicitBodies
from warpsim.explicit.impulses import ImpulseSolver
from warpsim.explicit.mechanics import Mechanics
from warpsim.kernels.core.launches import launch
from warpsim.kernels.explicit import outcomes
from warpsim.scene.placement import PlacedCollider
from warpsim.solver.stepping import Stepping


class SmallSteps:
    ties = None

    def __init__(
        self,
        mechanics: list[Mechanics],
        surfaces: list[Surface],
        driven: list[Collidable],
        shapes: list[PlacedCollider],
        stepping: Stepping,
        timing: Timing,
    ) -> None:
        """`surfaces` are those of the methods with these `mechanics`."""
        surface, self._timing = Surface.join(surfaces + [own.surface for own in driven]), timing
        bodies = self.bodies = ExplicitBodies(mechanics, driven, surface, stepping)
        self._shapes, self._kinds = ColliderShapes(shapes, timing), surface.parts[: bodies.dynamic]
        things = surface.parts + self._shapes.parts
        mesh = BoundedMesh(surface, upload_materials(things), bodies.ellipsoids, bodies.points)
        self.detector = Detector(mesh, self._shapes, bodies.clocks, bodies.parts, stepping.solver.contacts)
        self.sensors = ForceSensors(things, bodies.dynamic, timing)
        self._solver = ImpulseSolver(bodies, self.detector, self.sensors.felt)
        self.sleep = Resting(surface.parts, bodies.free, bodies.parts, timing)
        self._shortcuts = assemble(
            outcomes.Shortcuts,
            steps_per_frame=timing.substeps,
            **zeros(bodies.dynamic, int, "iterations", "in_frame", "sunk", "steps"),
        )

    def begin(self, applied: list[wp.array]) -> None:
        """`applied` has the loads on each method."""
        self.bodies.load(applied)
        self._solver.impulses.most_iterations.zero_()
        self.sensors.begin_step(self.bodies.parts.asleep[: self.bodies.dynamic])
        self.bodies.drift()
        self.detector.travel(first_substep=True)

    def run(self) -> None:
        """The substeps. If a search does not fit they stop before it, and go on from there when they are run again."""
        running = self.bodies.clocks.running

        def search() -> None:
            self.detector.search()
            wp.capture_if(self.detector.full, running.zero_, commit)

        def commit() -> None:
            self.detector.commit()
            self.sleep.update(self.detector.near)
            prepare()

        def prepare() -> None:
            self.bodies.begin_substep()
            self.detector.renew_candidates()

        def substep() -> None:
            self.detector.find_contacts()
            self.bodies.kick()
            self._solver.solve(hold_joints)
            self.bodies.drift()
            self.detector.travel(first_substep=False)
            wp.capture_if(self.detector.near.any_stale, search, prepare)

        def hold_joints(first: bool, solving: wp.array) -> None:
            for forces in self.bodies.forces:
                forces.hold_joints(first, solving)

        running.fill_(1)
        search()
        wp.capture_while(running, substep)

    def finish(self) -> None:
        bodies, solver = self.bodies, self._solver
        bodies.store()
        self.sleep.end_step()
        scene = [self.detector.mesh.materials, bodies.parts, solver.impulses, solver.penetration]
        launch(outcomes.record, bodies.dynamic, [self._timing.time, self._timing.dt, *scene, self._shortcuts])

    def grow(self) -> None:
        self.detector.grow()
        self._solver.fit_capacity()

    def restore_lists(self, saved: dict[str, np.ndarray]) -> bool:
        grew = self.detector.restore_lists(saved)
        self._solver.fit_capacity()
        return grew

    def forget(self, worlds: Flags) -> None:
        """The contacts and the viscous stress of these worlds, whose bodies have been set from outside."""
        clocks = self.bodies.clocks.clock
        fresh = np.zeros(1, clocks.numpy().dtype)
        fresh["fresh"] = 1
        put_rows(clocks, worlds, fresh)
        self.detector.forget(worlds)
        self.sleep.wake(worlds[self.bodies.worlds])

    def wake_all(self) -> None:
        self.sleep.wake_all()

    def penetration(self, things: list[Judged]) -> float:
        return visible_penetration(self._kinds, self._solver.penetration.numpy(), things, self._shapes)

    def pressing_points(self) -> Floats:
        return self._solver.pressing_points()

    def last_frame(self) -> tuple[int, float, bool]:
        """As `solver.convergence.Convergence` gives it. Nothing iterates to a residual."""
        return int(self._shortcuts.iterations.numpy().max()), 0.0, not self._shortcuts.in_frame.numpy().any()

    def missed_steps(self) -> np.ndarray:
        return np.array(self._shortcuts.steps.numpy())

    def warning(self, steps: int) -> str | None:
        missed = self.missed_steps()
        names = list(dict.fromkeys(self._kinds[part].names[0] for part in np.argsort(-missed) if missed[part]))
        if not names:
            return None
        named = ", ".join(f"'{name}'" for name in names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
        return (
            f"{'bodies' if len(names) > 1 else 'body'} {named}: pinched or crushed in up to {missed.max()} of {steps} "
            "steps, which were cut short; leave more room between the colliders, or raise solver.substeps"
        )

    def state_by_part(self) -> dict[str, wp.array]:
        shortcuts = {name: getattr(self._shortcuts, name) for name in ("iterations", "in_frame", "sunk", "steps")}
        return (
            shortcuts | self.sensors.state() | {"penetration": self._solver.penetration, "hold": self.bodies.spins.hold}
        )

    def state(self) -> dict[str, wp.array]:
        """Of which `forget` resets all that is not in `state_by_part`."""
        clocks: dict[str, wp.array] = {"clock": self.bodies.clocks.clock, "rate": self.bodies.clocks.rate}
        own = {
            f"{index}.{key}": a for index, forces in enumerate(self.bodies.forces) for key, a in forces.state().items()
        }
        return clocks | own | self.state_by_part() | self.detector.state() | self.sleep.state()
