"""All contact in a world: its list, the checks that fill it, and its terms in the step's objective."""

from typing import TYPE_CHECKING

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints
from warpsim.contact.depths import Judged, visible_penetration
from warpsim.contact.guard import Guard
from warpsim.contact.lists import ContactLists
from warpsim.contact.narrow_phase import ProxyDetector
from warpsim.contact.sensing import ForceSensors, shared_out
from warpsim.contact.shapes import ShapeDetector
from warpsim.contact.sleep import Sleepers
from warpsim.contact.state import CollisionState
from warpsim.contact.timing import Timing
from warpsim.kernels.contact import broad_phase, contact_energy, persistence, rolling
from warpsim.kernels.contact.contacts import sort_news
from warpsim.kernels.contact.proxies import DIRECTIONS, MOVES
from warpsim.kernels.core.launches import is_serial, launch, strided_threads
from warpsim.kernels.solver.braking import Brakes
from warpsim.kernels.solver.parts import Parts
from warpsim.kernels.solver.stopping import Shortfalls
from warpsim.linalg.components import Components
from warpsim.runtime.device import assemble, upload, zeros
from warpsim.scene.resolved import PlacedCollider

if TYPE_CHECKING:
    from warpsim.contact.ties import Attachments

MOST_CHECKS = 12  # in a step; two or three are usual in an impact


def _new_fits(parts: int) -> rolling.RigidFits:
    return assemble(rolling.RigidFits, moments=wp.zeros(parts, wp.mat44), moves=wp.zeros(parts, wp.spatial_vector))


class ContactSystem:
    def __init__(
        self,
        collision: CollisionState,
        shapes: list[PlacedCollider],
        ties: "Attachments | None",
        capacity: float,
        timing: Timing,
    ) -> None:
        self.ties, self.materials = ties, collision.materials
        self.collision, self._proxies, surface = collision, collision.proxies, collision.surface
        self._flow, self._touched, self._timing = collision.flow, collision.touched_points, timing
        self._runs, parts = Components(surface.part), len(surface.parts)
        first_face = len(surface.points) + 3 * len(surface.triangles) * collision.between
        self._between = ProxyDetector(surface, collision.spheres, self._runs) if collision.between else None
        self.shapes = None
        if shapes:
            self.shapes = ShapeDetector(shapes, collision.shape_materials, collision.yielding, first_face, timing)
        self.lists = ContactLists(
            surface, first_face + len(surface.triangles), len(ties.parts) if ties else 0, capacity, timing
        )
        self._contacts, self.pairs, self.centres = self.lists.contacts, self.lists.pairs, self._proxies.centre
        self._boxes = assemble(
            broad_phase.Boxes,
            **zeros(len(surface.points), wp.vec3, "checked", "point_low", "point_high"),
            point_share=upload(1.0 / np.bincount(surface.part, minlength=parts).clip(1), float),
            **zeros(parts, wp.vec3, "move", "low", "high"),
            **zeros(parts, float, "drift", "leeway", "furthest", "unrest", "search_range", "padding", "stray"),
            neighbours=wp.zeros(parts, wp.vec2i),
            disturbed=wp.zeros(parts, int),
            asleep=None,  # until the solver is attached
            stale=wp.zeros(1, int),
        )
        self.rolling = assemble(
            rolling.Rolling,
            friction=upload([part.rolling_friction * timing.rests for part in surface.parts], float),
            hold=wp.zeros(parts, float),
            fits=_new_fits(parts),
            **zeros(parts, wp.vec3, "spring", "turn"),
        )
        things = surface.parts + (self.shapes.parts if self.shapes else [])
        self.sensors = ForceSensors(things, len(collision.yielding.parts), timing)
        self._rebound_fits = _new_fits(parts) if any(thing.settings.restitution for thing in things) else None
        self.worlds = np.array([part.world for part in surface.parts])
        self._finest = min(part.tolerance for part in surface.parts)
        self._guarded = any(part.exact for part in collision.yielding.parts)
        self._crowds = wp.zeros(collision.cells, float)
        has_layers = self._between and any(part.cloth for part in surface.parts)
        self._guard = Guard(collision, self._contacts.zones) if has_layers else None
        self.unanswered = wp.zeros(1, int)

    def attach(self, parts: Parts, blown: bool) -> None:
        """Bind it to the solver's parts, before any other call. No part sleeps in the wind, or if it is tied."""
        self._parts, self._boxes.asleep = parts, parts.asleep
        tied = np.isin(np.arange(len(parts.island)), self.ties.parts if self.ties else ())
        self.sleep = Sleepers(
            self.collision.surface.parts, (parts.compliance.numpy() > 0) & ~(tied | blown), self._timing
        )

    def _per_contact(self, kernel: wp.Kernel, *arguments: object) -> None:
        threads = strided_threads(len(self._contacts.contact))
        launch(kernel, threads, [threads, *arguments])

    def _clear(self) -> None:
        launch(persistence.clear, len(self._proxies.touched), [self._proxies.touched, self._contacts])

    def carry(self) -> None:
        """List the persistent contacts for the smooth step. The collision state must be up to date."""
        self._clear()
        self.pairs.touching.zero_()
        self._contacts.kept_first.fill_(-1)
        self._per_contact(persistence.carry, self._parts, self._proxies, self.pairs, self._contacts)
        if self.ties:
            self.ties.enter(self._parts, self.pairs)
        self.collision.choose_touched()
        self.follow_moves()

    def follow_moves(self) -> None:
        """Bring up to date the moves of the points that contacts use."""
        self.collision.follow(MOVES, self._touched)

    def begin_checks(self) -> None:
        """Empty the list after the smooth step, so that detection can fill it."""
        self._per_contact(persistence.hand_back, self._contacts)
        self._clear()
        self._contacts.first.fill_(-1)
        self._boxes.disturbed.zero_()
        if self.shapes:
            self.shapes.pose(self._timing.dt)

    def check(self, moving: bool = True) -> None:
        """Detect the contacts along the present moves, and set `unanswered` if the solver has more to do.

        The first check of a step lists everything within the search range. Later ones add only what is violated.
        """
        proxies, boxes, count = self._proxies, self._boxes, len(self._boxes.move)
        if moving:
            self.collision.follow_all()
        launch(broad_phase.clear, count, [boxes])
        self._runs.per_chunk(broad_phase.average_moves, proxies, boxes)
        launch(broad_phase.choose_search_ranges, count, [self._finest, self._parts, proxies, self._contacts, boxes])
        self._per_contact(broad_phase.age_pairs, self.pairs)
        wp.capture_if(boxes.stale, self._detect)
        if self._rebound_fits:
            self._allow_for_squash(self._rebound_fits)
        self._per_contact(broad_phase.find_broken, proxies, self.pairs, self._contacts)
        launch(broad_phase.count_check, 1, [MOST_CHECKS, self._contacts, self.lists.full, self.unanswered])

    def _allow_for_squash(self, fits: rolling.RigidFits) -> None:
        from warpsim.kernels.contact import rebounds  # late, since defining kernels takes time

        fits.moments.zero_()
        fits.moves.zero_()
        self._runs.per_chunk(rebounds.add_moves, self._proxies, fits)
        self._per_contact(rebounds.allow_for_squash, self._proxies, fits, self.pairs, self._contacts)

    def check_again(self) -> None:
        """Only exact surfaces are checked a second time."""
        if self._guarded:
            self.check()
        else:
            self.unanswered.zero_()

    def guard_layers(self) -> None:
        """After the last check, keep layers of cloth from crossing, among the pairs that the checks found."""

        def search() -> None:
            assert self._between
            launch(broad_phase.clear, len(self._boxes.move), [self._boxes])
            self._runs.per_chunk(broad_phase.average_moves, self._proxies, self._boxes)
            self._runs.per_chunk(broad_phase.bound_parts, self._proxies, self._boxes)
            self._between.test_patches(self._proxies, self._boxes, self.pairs, self._contacts, guarding=True)

        if self._guard:
            self.collision.follow_all()
            self._boxes.padding.zero_()
            self._guard.run(search)

    def _detect(self) -> None:
        scene = self._proxies, self._boxes, self.pairs, self._contacts
        if self._between or (self.shapes and self.shapes.can_poke):
            self.collision.thicken()
        self._runs.per_chunk(broad_phase.bound_parts, self._proxies, self._boxes)
        launch(broad_phase.pair_with_shapes, len(self._boxes.move), [self._parts, self._proxies, self.pairs])
        if self.ties:
            self.ties.enter(self._parts, self.pairs)
        if self._between:
            self._between.find_pairs(self._parts, *scene)
        if self.shapes:
            self.shapes.find_near(self._proxies, self._boxes)
        self.sleep.wake_near_restless(self._parts, self._boxes, self.pairs)
        self._per_contact(broad_phase.find_own_pairs, *scene)
        for detector in (self.shapes, self._between):
            if detector:
                detector.detect(*scene)
        launch(sort_news, int(is_serial()), [self._contacts])
        self.collision.choose_touched()

    def survey(self) -> None:
        """Measure how deep the parts start in one another."""
        self._flow.move.zero_()
        self.pairs.touching.zero_()
        self._regain_margins()
        for thinned in (False, True):
            self.begin_checks()
            self.check(moving=False)
            if not thinned:
                self._per_contact(persistence.thin_margins, self._proxies, self._contacts)
        if not self.lists.overflowed():
            self._measure_overlaps()

    def _regain_margins(self) -> None:
        asleep = self._parts.asleep
        launch(persistence.regain_margins, len(asleep), [self._proxies, self.pairs, self._contacts, asleep])

    def measure_blows(self, brakes: Brakes) -> None:
        """Tell the brakes how hard each part is hit. `choose_stiffness` must have run."""
        brakes.blow.zero_()
        scene = self._contacts, self._proxies, self.pairs, self._parts
        self._per_contact(contact_energy.measure_blows, self._timing.impact_inertia, *scene, brakes)

    def choose_stiffness(self) -> None:
        self._crowds.zero_()
        self.pairs.load.zero_()
        self._per_contact(
            contact_energy.count_crowds, self._contacts, self._proxies, self._flow, self._crowds, self.pairs
        )
        scene = self._proxies, self.pairs, self._parts, self._contacts
        self._per_contact(contact_energy.choose_stiffness, self._timing.lengthening, self._crowds, *scene)

    def add_gradient(self, energies: wp.array) -> None:
        """Add the contacts' and the ties' forces to each method's gradient, and their energy to each island's."""
        self.follow_moves()
        self._per_contact(
            contact_energy.add_forces, self._contacts, self.pairs, self._flow, self._parts.island, energies
        )
        if self.ties:
            self.ties.add_forces(self._parts, self.pairs, energies)
        self.collision.spread_forces(self._touched)

    def add_stiffness(self, loaded: bool) -> None:
        """Sum each pair's stiffness against rigid moves; if `loaded`, also the wrenches that the direction brings."""
        if loaded:
            self.collision.follow(DIRECTIONS, self._touched)
        self._per_contact(contact_energy.clear_stiffness, self.pairs)
        self._per_contact(contact_energy.add_stiffness, self._contacts, self._flow, loaded, self.pairs, self._parts)
        if self.ties:
            self.ties.add_stiffness(self._parts, self.pairs, loaded)

    def renew_forces(self, shortfalls: Shortfalls) -> None:
        """Update the multipliers, after a descent."""
        self._per_contact(
            contact_energy.renew_forces, self._flow, self.pairs, self._parts.island, self._contacts, shortfalls
        )
        if self.ties:
            self.ties.renew_forces(self._parts, self.pairs, shortfalls)

    def finish(self) -> None:
        """After the solve: read the sensors, measure overlaps, put parts to sleep, and keep the persistent contacts."""
        self.follow_moves()
        self.sensors.add_step(self._contacts, self._proxies, self._parts.asleep)
        self._per_contact(rolling.add_holds, self._contacts, self.pairs, self.rolling)
        self._runs.per_chunk(rolling.add_moves, self._proxies, self.rolling)
        launch(rolling.resist, len(self._parts.island), [self._timing.impact_inertia, self._parts, self.rolling])
        self._measure_overlaps()
        self._regain_margins()
        self.sleep.settle(self._parts, self._boxes)
        self._contacts.kept_count.zero_()
        self._per_contact(persistence.keep, self._timing.commands.frozen, self._proxies, self.pairs, self._contacts)

    def _measure_overlaps(self) -> None:
        self._contacts.overlap.zero_()
        self._contacts.penetration.zero_()
        self._per_contact(persistence.measure_overlaps, self._proxies, self._contacts)
        launch(persistence.judge_tangles, len(self._proxies.centre), [self._proxies, self._contacts])

    def wake_all(self) -> None:
        self.sleep.wake_all(self._parts)

    def forget(self, worlds: Flags) -> None:
        """Drop the persistent contacts of these worlds, whose bodies have been put elsewhere."""
        self._per_contact(persistence.forget, upload(worlds, int), self._proxies, self._contacts)
        self.sleep.rouse()

    def penetration(self, things: list[Judged]) -> float:
        depths = self._contacts.penetration.numpy()
        return visible_penetration(self.collision.yielding.parts, depths, things, self.shapes)

    def add_force(self, name: str, other: str | None, total: wp.array) -> None:
        self.sensors.add_force(name, other, total)

    def point_forces(self) -> tuple[Ints, Floats]:
        """Points of the surface, some more than once, and the forces of contacts and ties on them."""
        kept = self.lists.kept()
        found = shared_out(kept["points"], kept["weights"], kept["force"])
        return self.ties.with_forces(*found) if self.ties else found

    def pressing_points(self) -> Floats:
        kept, proxies = self.lists.kept(), self._proxies
        places = proxies.centre.numpy()[proxies.part.numpy()] + proxies.position.numpy() + proxies.move.numpy()
        return np.einsum("ck,ckd->cd", kept["weights"].clip(0.0), places[kept["points"]]) + kept["arm"]

    def state(self) -> dict[str, wp.array]:
        overlaps = {name: getattr(self._contacts, name) for name in ("overlap", "tangled", "penetration")}
        overlaps["shape_skin"] = self._contacts.shape_margin  # by the key that checkpoints have
        return (
            overlaps
            | self.sleep.state(self._parts)
            | self.sensors.state()
            | {"rolling_spring": self.rolling.spring, "rolling_turn": self.rolling.turn}
        )
