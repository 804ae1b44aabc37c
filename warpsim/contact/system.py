"""All contact in a world: detection at the start of a step, and its terms in the step's objective."""

from typing import Any

import numpy as np
import warp as wp

from warpsim.arrays import Floats, offsets
from warpsim.contact.meshes import MeshColliders
from warpsim.contact.narrow import ProxyDetector
from warpsim.contact.shapes import ShapeDetector
from warpsim.contact.surface import Exposed, Piece, Surface, Toucher, spring_compliance
from warpsim.contact.traits import ignored_names, upload_traits
from warpsim.device import assemble, strided_threads, upload, zeros
from warpsim.kernels import broad_phase, contact_energy, proxies
from warpsim.kernels.contacts import Contact, Contacts, Grip
from warpsim.kernels.parts import Pair, Pairs
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.scene.model import Scene
from warpsim.scene.placement import PlacedCollider

# The share of a gap that one step may close. BDF2 feels an impulse a step late: stopped dead, a stiff body would
# leave at 1.25 times the speed it came with.
CLOSING = {"euler": 1.0, "bdf2": 0.45}
RESPONSE = {"euler": 1.0, "bdf2": 4.0 / 9.0}  # (h / dt)^2
LEAST_BOUNCE = 6.0  # steps of free fall
PAIRS_PER_PART = 16  # times solver.contacts


class ContactSystem:
    """`methods` lists those with unknowns first."""

    def __init__(self, methods: list[Toucher], colliders: list[PlacedCollider], scene: Scene, time: wp.array) -> None:
        dt = 1.0 / (scene.fps * scene.substeps)
        meshes, shapes = [c for c in colliders if c.asset], [c for c in colliders if not c.asset]
        self._touchers: list[Toucher] = [*methods, *([MeshColliders(meshes, time, dt)] if meshes else [])]
        surfaces = [toucher.surface for toucher in self._touchers]
        self._first_part = offsets([len(surface.pieces) for surface in surfaces]).tolist()
        self._first_point = offsets([len(surface.points) for surface in surfaces]).tolist()
        surface = Surface.join(surfaces)
        shape_pieces = [Piece.of_collider(collider) for collider in shapes]
        ignored = ignored_names(surface.pieces + shape_pieces)

        self._carried = [
            (
                (DeviceMatrix(toucher.unknowns.carriers).rows, first),
                len(toucher.surface.points),
                toucher.unknowns.iterate,
            )
            for toucher, first in zip(self._touchers, self._first_point, strict=False)
            if toucher.unknowns
        ]
        self._proxies = self._new_proxies(surface, ignored)
        self._between = None
        if len(surface.pieces) > 1 or surface.pieces[0].touches_itself:
            self._between = ProxyDetector(surface)
        self._shapes = None
        if shapes:
            yielding = Surface.join(surfaces[: len(self._carried)])
            self._shapes = ShapeDetector(shapes, upload_traits(shape_pieces, ignored), yielding, time)
        owners = len(surface.points) + (self._between.ridge_count if self._between else 0) + len(surface.triangles)
        self._allocate(surface, owners, scene, dt)

    def _new_proxies(self, surface: Surface, ignored: list[str]) -> Any:
        compliance = [
            spring_compliance(t.unknowns, t.surface.part) if t.unknowns else np.zeros(len(t.surface.part))
            for t in self._touchers
        ]
        return assemble(
            proxies.Proxies,
            traits=upload_traits(surface.pieces, ignored),
            centre=wp.zeros(len(surface.pieces), wp.vec3d),
            part=upload(surface.part, int),
            thickness=upload(surface.thickness, float),
            rest=upload(surface.local_points(), wp.vec3),
            compliance=upload(np.concatenate(compliance), float),
            **zeros(len(surface.points), wp.vec3, "position", "carried", "move", "direction", "force"),
            **zeros(len(surface.points), int, "touched"),
        )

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
            ball=wp.zeros(parts, wp.vec4),
            neighbours=wp.zeros(parts, wp.vec2i),
        )
        room = round(scene.solver.contacts * max(self._first_point[len(self._carried)], 2000))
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
        """Once the methods have predicted their moves."""
        own, contacts = self._proxies, self._contacts
        for index, toucher in enumerate(self._touchers):
            pieces, points = (slice(*first[index : index + 2]) for first in (self._first_part, self._first_point))
            toucher.expose(Exposed(own.centre[pieces], own.position[points], own.carried[points]))
        wp.copy(own.move, own.carried)
        self._follow_moves(everywhere=True)
        contacts.first.fill_(-1)
        wp.launch(broad_phase.begin, len(own.centre), [parts, own, self._boxes, self.pairs, contacts])
        wp.launch(broad_phase.average_moves, len(own.part), [own, self._boxes])
        wp.launch(broad_phase.bound_parts, len(own.part), [own, contacts, self._boxes])
        if self._shapes:
            self._shapes.detect(own, self._boxes, self.pairs, contacts)
        if self._between:
            self._between.detect(parts, own, self._boxes, self.pairs, contacts)

    def _follow_moves(self, everywhere: bool = False) -> None:
        for carriers, points, iterate in self._carried:
            wp.launch(proxies.follow_moves, points, [*carriers, iterate.delta, everywhere, self._proxies])

    def add_gradient(self, parts: Any, search: Any) -> None:
        self._follow_moves()
        self._per_contact(contact_energy.add_forces, self._contacts, self.pairs, parts, self._proxies, search)
        for carriers, points, iterate in self._carried:
            wp.launch(proxies.spread_forces, points, [*carriers, self._proxies, iterate.gradient])

    def add_stiffness(self, parts: Any, loaded: bool) -> None:
        for carriers, points, iterate in self._carried if loaded else ():
            wp.launch(proxies.follow_direction, points, [*carriers, iterate.direction, self._proxies])
        self._per_contact(contact_energy.clear_stiffness, self.pairs)
        self._per_contact(contact_energy.add_stiffness, self._contacts, self._proxies, loaded, self.pairs, parts)

    def renew_friction(self) -> None:
        self._per_contact(contact_energy.renew_limits, self._proxies, self._contacts)

    def finish(self) -> None:
        self._follow_moves()
        self.measure_overlaps(moved=1.0)
        self._per_contact(contact_energy.remember, self.pairs, self._proxies, self._contacts)
        wp.copy(self._contacts.last_first, self._contacts.first)

    def measure_overlaps(self, moved: float) -> None:
        """At the start of the step, with `moved` 0, or at its end, with 1."""
        self._contacts.overlap.zero_()
        self._per_contact(contact_energy.measure_overlaps, self.pairs, self._proxies, moved, self._contacts)
        wp.launch(contact_energy.judge_tangles, len(self._proxies.centre), [self._proxies, self._contacts])

    def overflowed(self) -> bool:
        return bool(self._contacts.refused.numpy()[0])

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
