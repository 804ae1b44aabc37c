"""All contact in a world: detection at the start of a step, and its terms in the step's objective."""

from typing import Any

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.contact.exposure import Exposure
from warpsim.contact.narrow import ProxyDetector
from warpsim.contact.shapes import ShapeDetector
from warpsim.contact.surface import Piece, Surface
from warpsim.contact.traits import upload_traits
from warpsim.device import assemble, reader, strided_threads, upload, zeros
from warpsim.kernels import broad_phase, contact_energy
from warpsim.kernels.contacts import Contact, Contacts, Grip
from warpsim.kernels.parts import Pair, Pairs
from warpsim.kernels.proxies import DIRECTIONS, MOVES
from warpsim.linalg.islands import Islands
from warpsim.scene.model import Scene
from warpsim.scene.placement import PlacedCollider

# The share of a gap that one step may close. BDF2 feels an impulse a step late: stopped dead, a stiff body would
# leave at 1.25 times the speed it came with.
CLOSING = {"euler": 1.0, "bdf2": 0.45}
RESPONSE = {"euler": 1.0, "bdf2": 4.0 / 9.0}  # (h / dt)^2
LEAST_BOUNCE = 6.0  # steps of free fall
PAIRS_PER_PART = 16  # times solver.contacts


class ContactSystem:
    def __init__(self, exposure: Exposure, colliders: list[PlacedCollider], scene: Scene, time: wp.array) -> None:
        self._exposure, self._proxies, surface = exposure, exposure.proxies, exposure.surface
        self._flow, self._touched = exposure.flow, exposure.touched_points
        self._runs, self._between = Islands(surface.part), None
        if exposure.between:
            self._between = ProxyDetector(surface, exposure.spheres)
        self._shapes = None
        if shapes := [collider for collider in colliders if not collider.asset]:
            traits = upload_traits([Piece.of_collider(collider) for collider in shapes], exposure.ignored)
            self._shapes = ShapeDetector(shapes, traits, exposure.yielding, time)
        owners = len(surface.points) + (self._between.ridge_count if self._between else 0) + len(surface.triangles)
        self._allocate(surface, owners, scene, 1.0 / (scene.fps * scene.substeps))
        self._refused = reader(self._contacts.refused)

    def _allocate(self, surface: Surface, owners: int, scene: Scene, dt: float) -> None:
        parts = len(surface.pieces)
        room = parts * (1 + min(parts, round(PAIRS_PER_PART * scene.solver.contacts)))
        self.pairs = assemble(
            Pairs,
            count=wp.zeros(1, int),
            pair=wp.zeros(room, Pair),
            touching=wp.zeros(room, int),
            stiffness=wp.zeros(room, wp.spatial_matrix),
        )
        self._boxes = assemble(
            broad_phase.Boxes,
            point_share=upload(1.0 / np.bincount(surface.part, minlength=parts).clip(1), float),
            **zeros(parts, wp.vec3, "move", "low", "high"),
            stray=wp.zeros(parts, float),
            ball=wp.zeros(parts, wp.vec4),
            found=wp.zeros((parts, broad_phase.REMEMBERED), int),
            neighbours=wp.zeros(parts, wp.vec2i),
        )
        room = round(scene.solver.contacts * max(len(self._exposure.yielding.points), 2000))
        self._threads = strided_threads(room)
        sizes = np.zeros(parts)
        np.maximum.at(sizes, surface.part, np.linalg.norm(surface.local_points(), axis=1))
        self._contacts = assemble(
            Contacts,
            dt=dt,
            closing=CLOSING[scene.solver.integrator],
            response=RESPONSE[scene.solver.integrator],
            least_bounce=LEAST_BOUNCE * float(np.linalg.norm(scene.gravity)) * dt**2,
            **zeros(1, int, "count", "refused"),
            contact=wp.zeros(room, Contact),
            **zeros(room, Grip, "grip", "last_grip"),
            **{name: wp.full(owners, -1, int) for name in ("first", "last_first")},
            overlap=upload(sizes, float),  # until it is measured, look for overlaps of any depth
            tangled=wp.full(parts, -1, int),
        )

    def _per_contact(self, kernel: wp.Kernel, *arguments: object) -> None:
        wp.launch(kernel, self._threads, [self._threads, *arguments])

    def detect(self, parts: Any) -> None:
        """Once the exposure is up to date."""
        own, contacts = self._proxies, self._contacts
        contacts.first.fill_(-1)
        wp.launch(broad_phase.begin, len(own.centre), [parts, own, self._boxes, self.pairs, contacts])
        self._runs.per_chunk(broad_phase.average_moves, own, self._boxes)
        self._runs.per_chunk(broad_phase.bound_parts, own, contacts, self._boxes)
        if self._shapes:
            self._shapes.detect(own, self._boxes, self.pairs, contacts)
        if self._between:
            self._between.detect(parts, own, self._boxes, self.pairs, contacts)
        self._exposure.choose_touched()

    def add_gradient(self, groups: wp.array, energies: wp.array) -> None:
        """Each part is in one of `groups`, whose energy grows too."""
        self._exposure.follow(MOVES, self._touched)
        self._per_contact(contact_energy.add_forces, self._contacts, self.pairs, self._flow, groups, energies)
        self._exposure.spread_forces(self._touched)

    def add_stiffness(self, parts: Any, loaded: bool) -> None:
        if loaded:
            self._exposure.follow(DIRECTIONS, self._touched)
        self._per_contact(contact_energy.clear_stiffness, self.pairs)
        self._per_contact(contact_energy.add_stiffness, self._contacts, self._flow, loaded, self.pairs, parts)

    def renew_friction(self) -> None:
        self._per_contact(contact_energy.renew_limits, self._flow, self._contacts)

    def finish(self) -> None:
        self._exposure.follow(MOVES, self._touched)
        self.measure_overlaps(moved=1.0)
        self._per_contact(contact_energy.remember, self.pairs, self._proxies, self._flow, self._contacts)
        wp.copy(self._contacts.last_first, self._contacts.first)

    def measure_overlaps(self, moved: float) -> None:
        """At the start of the step, with `moved` 0, or at its end, with 1."""
        self._contacts.overlap.zero_()
        self._per_contact(contact_energy.measure_overlaps, self.pairs, self._flow, moved, self._contacts)
        wp.launch(contact_energy.judge_tangles, len(self._proxies.centre), [self._proxies, self._contacts])

    def overflowed(self) -> bool:
        return bool(self._refused()[0])

    def penetration(self) -> float:
        """The deepest of all contacts, m."""
        return float(self._contacts.overlap.numpy().max())

    def pressing_points(self) -> Floats:
        grips = self._contacts.last_grip.numpy()[: self._contacts.count.numpy()[0]]
        return np.array(grips["place"][grips["depth"] > 0], float).reshape(-1, 3)

    def state(self) -> dict[str, wp.array]:
        return {
            name: getattr(self._contacts, name)
            for name in ("count", "refused", "last_grip", "last_first", "overlap", "tangled")
        }
