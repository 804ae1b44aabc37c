"""One step as small steps:

a step:      load the methods' state; search for candidates
a substep:   forces -> contacts among the candidates -> impulses -> positions; search again where that is due
"""

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints
from warpsim.collision.detector import Detector
from warpsim.collision.mesh import BoundedMesh
from warpsim.collision.sleep import Resting
from warpsim.contact.depths import Judged, visible_penetration
from warpsim.contact.materials import upload_materials
from warpsim.contact.sensing import ForceSensors
from warpsim.contact.shapes import ColliderShapes
from warpsim.contact.surface import Collidable, Surface
from warpsim.contact.tie_layout import has_ties
from warpsim.contact.timing import Timing
from warpsim.explicit.bodies import ExplicitBodies
from warpsim.explicit.impulses import ImpulseSolver
from warpsim.explicit.mechanics import Mechanics
from warpsim.explicit.watcher import SubstepWatcher
from warpsim.kernels.core.launches import launch
from warpsim.kernels.explicit import outcomes
from warpsim.runtime.device import assemble, put_rows, reader, zeros
from warpsim.scene.resolved import ResolvedScene
from warpsim.solver.stepping import Stepping


class SmallSteps:
    def __init__(
        self,
        mechanics: list[Mechanics],
        surfaces: list[Surface],
        driven: list[Collidable],
        applied: list[wp.array],
        resolved: ResolvedScene,
        stepping: Stepping,
        timing: Timing,
    ) -> None:
        """`surfaces` are those of the methods with these `mechanics`, and `applied` has the loads on each."""
        surface, scene = Surface.join(surfaces + [obstacle.surface for obstacle in driven]), resolved.scene
        bodies = self.bodies = ExplicitBodies(mechanics, driven, surface, stepping)
        self._timing, self._applied, self._kinds = timing, applied, surface.parts[: bodies.dynamic]
        self.shapes = ColliderShapes([collider for collider in resolved.colliders if not collider.asset], timing)
        things, may_sleep = surface.parts + self.shapes.parts, bodies.free.copy()
        mesh = BoundedMesh(surface, upload_materials(things), bodies.ellipsoids, bodies.points)
        self.detector = Detector(mesh, self.shapes, bodies.clocks, bodies.parts, stepping.solver.contacts)
        self.sensors = ForceSensors(things, bodies.dynamic, timing)
        self.watcher = SubstepWatcher()
        self.ties = self._wind = None
        if has_ties(resolved):  # these two are imported late, since defining kernels takes time
            from warpsim.explicit.ties import ImpulseTies

            bodies.load(applied)
            self.ties = ImpulseTies(resolved, timing, bodies, surface)
            may_sleep &= ~np.isin(np.arange(bodies.dynamic), self.ties.layout.sides)
        if scene.wind:
            from warpsim.explicit.wind import NodalWind

            self._wind = NodalWind(scene.wind, stepping, bodies, Surface.join(surfaces))
            may_sleep &= not any(scene.wind.velocity)
        self.solver = ImpulseSolver(bodies, self.detector, self.sensors.felt, self.ties)
        self.sleep = Resting(surface.parts, may_sleep, bodies.parts, timing)
        self._shortcuts = assemble(
            outcomes.Shortcuts,
            steps_per_frame=timing.substeps,
            **zeros(bodies.dynamic, int, "iterations", "in_frame", "sunk", "steps", "crossings"),
        )
        self._read_misses = [reader(self._shortcuts.steps), reader(self._shortcuts.crossings)]

    def begin(self) -> None:
        self.bodies.load(self._applied)
        self.detector.candidates.crossed.zero_()
        if self.ties:
            self.ties.aim(self.solver.impulses)
        if self._wind:
            self._wind.blow()
        self.solver.impulses.most_iterations.zero_()
        self.sensors.begin_step(self.bodies.parts.asleep[: self.bodies.dynamic])
        self.bodies.drift()
        self.watcher.step_begun()
        self.detector.travel(first_substep=True)

    def run(self) -> None:
        """The substeps. If a search does not fit they stop before it, and go on from there when they are run again."""
        self.bodies.clocks.running.fill_(1)
        self._search()
        wp.capture_while(self.bodies.clocks.running, self._substep)

    def _substep(self) -> None:
        bodies, detector = self.bodies, self.detector
        detector.find_contacts()
        if bodies.reuses_contacts:
            bodies.remember_paths()
        self._advance(reused=False)
        if bodies.reuses_contacts:  # cloth takes several substeps with the same contacts
            wp.capture_while(bodies.clocks.any_reusing, self._substep_with_same_contacts)
        self.watcher.contacts_served()
        self.solver.record()
        detector.travel(first_substep=False)
        wp.capture_if(detector.near.any_stale, self._search, self._prepare_substep)

    def _advance(self, reused: bool) -> None:
        """Forces change the velocities, impulses correct them, and the velocities move the positions."""
        self.watcher.before_forces()
        self.bodies.add_forces()
        self.watcher.forces_added()
        self.bodies.kick()
        self.solver.solve(reused, self.watcher)
        self.watcher.impulses_solved()
        self.bodies.drift()
        if self.bodies.reuses_contacts:
            self.bodies.choose_reuse(self.detector.mesh.materials)

    def _substep_with_same_contacts(self) -> None:
        self.bodies.begin_substep(reused=True)
        self._advance(reused=True)

    def _search(self) -> None:
        """Look for new candidates. If they do not fit in their lists, the substeps stop."""

        def take_candidates() -> None:
            self.detector.commit()
            self.sleep.update(self.detector.near)
            self._prepare_substep()

        self.detector.search()
        wp.capture_if(self.detector.full, self.bodies.clocks.running.zero_, take_candidates)

    def _prepare_substep(self) -> None:
        self.bodies.begin_substep(reused=False)
        self.detector.renew_candidates()

    def finish(self) -> None:
        bodies, solver = self.bodies, self.solver
        bodies.store()
        self.watcher.step_finished()
        if self.ties:
            self.ties.finish()
        self.sleep.end_step()
        scene = [self.detector.mesh.materials, bodies.parts, solver.impulses, solver.penetration]
        scene.append(self.detector.candidates.crossed)
        launch(outcomes.record, bodies.dynamic, [self._timing.time, self._timing.dt, *scene, self._shortcuts])

    def grow(self) -> None:
        self.detector.grow()
        self.solver.fit_capacity()

    def restore_lists(self, saved: dict[str, np.ndarray]) -> bool:
        grew = self.detector.restore_lists(saved)
        self.solver.fit_capacity()
        return grew

    def forget(self, worlds: Flags) -> None:
        """Drop the contacts and the viscous stress of these worlds, whose bodies have been set from outside."""
        clocks = self.bodies.clocks.clock
        fresh = np.zeros(1, clocks.numpy().dtype)
        fresh["fresh"] = 1
        put_rows(clocks, worlds, fresh)
        self.detector.forget(worlds)
        self.sleep.wake(worlds[self.bodies.worlds])

    def wake_all(self) -> None:
        self.sleep.wake_all()

    def penetration(self, things: list[Judged]) -> float:
        crossed = self.detector.candidates.crossed.numpy()[: self.bodies.dynamic]
        return visible_penetration(
            self._kinds, np.maximum(self.solver.penetration.numpy(), crossed), things, self.shapes
        )

    def add_force(self, name: str, other: str | None, total: wp.array) -> None:
        self.sensors.add_force(name, other, total)

    def point_forces(self) -> tuple[Ints, Floats]:
        found = self.solver.point_forces()
        return self.ties.with_forces(*found) if self.ties else found

    def pressing_points(self) -> Floats:
        return self.solver.pressing_points()

    def last_frame(self) -> tuple[int, float, bool]:
        """The most iterations, a residual of 0, since nothing iterates to one, and whether no step was cut short."""
        return int(self._shortcuts.iterations.numpy().max()), 0.0, not self._shortcuts.in_frame.numpy().any()

    def missed_steps(self) -> np.ndarray:
        return np.array(self._shortcuts.steps.numpy())

    def has_missed(self) -> bool:
        return any(read().any() for read in self._read_misses)

    def _named(self, counts: np.ndarray) -> str:
        """The bodies whose parts have any, those with the most first."""
        names = list(dict.fromkeys(self._kinds[part].names[0] for part in np.argsort(-counts) if counts[part]))
        named = ", ".join(f"'{name}'" for name in names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
        return f"{'bodies' if len(names) > 1 else 'body'} {named}"

    def warning(self, steps: int) -> str | None:
        missed, crossings, lines = self.missed_steps(), self._shortcuts.crossings.numpy(), []
        if missed.any():
            lines.append(
                f"{self._named(missed)}: pinched or crushed in up to {missed.max()} of {steps} steps, which were cut "
                "short; leave more room between the colliders, or raise solver.substeps"
            )
        if crossings.any():
            lines.append(
                f"{self._named(crossings)}: cloth crossed itself or another surface in up to {crossings.max()} of "
                f"{steps} steps; start it clear of them and unpinched, or raise its thickness"
            )
        return "; and ".join(lines) or None

    def state_by_part(self) -> dict[str, wp.array]:
        shortcuts = {
            name: getattr(self._shortcuts, name) for name in ("iterations", "in_frame", "sunk", "steps", "crossings")
        }
        return (
            shortcuts | self.sensors.state() | {"penetration": self.solver.penetration, "hold": self.bodies.spins.hold}
        )

    def state(self) -> dict[str, wp.array]:
        """All that small steps carry but for the lists. `forget` resets whatever is not also in `state_by_part`."""
        clocks: dict[str, wp.array] = {"clock": self.bodies.clocks.clock, "rate": self.bodies.clocks.rate}
        carried = {
            f"{index}.{key}": a for index, forces in enumerate(self.bodies.forces) for key, a in forces.state().items()
        }
        carried |= self.ties.state() if self.ties else {}
        return clocks | carried | self.state_by_part() | self.detector.state() | self.sleep.state()
