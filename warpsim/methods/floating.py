"""The method protocol for bodies of reduced domains. `modal` and `substructure` differ in how they prepare them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, offsets, totals
from warpsim.contact.surface import Exposed, Piece, Surface
from warpsim.device import assemble, reader, upload
from warpsim.errors import InputError, about
from warpsim.kernels import domain_nodes, domain_skin
from warpsim.kernels.chunks import INNER, POINT, TURN
from warpsim.methods.points import GRAB_FREQUENCY
from warpsim.methods.protocol import BodyInfo, Measures, Stepping, Structure
from warpsim.methods.readings import surface_strain, volume_now
from warpsim.reduced.dynamics import Dynamics
from warpsim.reduced.fittings import Fittings
from warpsim.reduced.model import Model
from warpsim.reduced.packing import Packed
from warpsim.scene.placement import PlacedBody
from warpsim.solver.unknowns import Unknowns, new_iterate

GRAB_SHARE = 0.1  # of a held body's mass, by which the grab's spring is sized


class DomainCarriers:
    def __init__(self, packed: Packed, dynamics: Dynamics, frames: Any, blend: Any, h: float) -> None:
        self._dynamics, self.arms = dynamics, wp.zeros(len(blend.influences), wp.vec3)
        self._arguments = [dynamics.systems, frames, blend, self.arms]
        found = {id(model): _give(model, h) for model in packed.models}
        self.give, self.inertia, movable = np.concatenate([found[id(model)] for model in packed.models], axis=1)
        self.movable: Flags = movable > 0

    def follow(self, values: wp.array, aim: int, chosen: Any, flow: Any) -> None:
        self._dynamics.each(domain_nodes.from_moves, values, self._dynamics.systems)
        wp.launch(domain_skin.follow, chosen.threads, [*self._arguments, chosen, aim, flow])

    def spread(self, chosen: Any, flow: Any, gradient: wp.array) -> None:
        self._dynamics.each(domain_nodes.clear_loads, self._dynamics.systems)
        wp.launch(domain_skin.spread, chosen.threads, [*self._arguments, chosen, flow.force])
        self._dynamics.each(domain_nodes.add_to_forces, self._dynamics.systems, gradient)


def _give(model: Model, h: float) -> Floats:
    """As the rows: give, inertia and movable. A whole part's rigid moves are solved exactly, and do not count."""
    blend, domains = model.touching, model.domains
    inertia, modes = np.array([domain.mass / h**2 for domain in domains]), np.array([d.shape.modes for d in domains])
    crowd = totals(blend.domain, blend.weight, len(domains))
    parts = np.array([domain.part for domain in domains])
    swings = (np.bincount(parts)[parts] > 1) & np.array([domain.drive is None for domain in domains])
    give = model.mobility(blend, h) + (swings / inertia)[blend.domain]
    moves = (modes > 0) | np.array([domain.drive is None for domain in domains])
    own = (
        give * np.sqrt(np.maximum(crowd / (modes + 6.0), 1.0))[blend.domain],
        (inertia / np.maximum(crowd, 1e-9))[blend.domain],
        moves[blend.domain],
    )
    return np.array([totals(blend.point, blend.weight * values) for values in own])


class Floating:
    capturable = True

    def __init__(
        self, name: str, bodies: list[PlacedBody], stepping: Stepping, prepare: Callable[[PlacedBody, Floats], Model]
    ) -> None:
        made = {}
        for body in dict.fromkeys(body.original for body in bodies):
            with about(body.key):
                made[body] = prepare(body, stepping.gravity)
        models = [made[body.original] for body in bodies]
        packed = self._packed = Packed(bodies, models)
        self._stepping, count = stepping, packed.count
        inner = np.repeat(np.arange(count), np.diff(packed.first_node))
        inertia = packed.mass / stepping.h**2
        self._iterate = new_iterate(
            np.r_[inertia, np.zeros(count + len(inner))], np.ones(2 * count + len(inner), bool), turns=True
        )
        self._lag, self._lead, self._force = (wp.zeros_like(self._iterate.delta) for _ in range(3))
        self._fittings = Fittings(packed, stepping.fps, stepping.dt, stepping.h, stepping.time)
        blends = {
            "visible": packed.blend([(index, model.visible) for index, model in enumerate(models)]),
            "touching": packed.blend([(index, model.touching) for index, model in enumerate(models)]),
            "spheres": packed.blend([(index, tree) for index, model in enumerate(models) for _, tree in model.spheres]),
            "nodes": packed.blend(
                [(index, model.structure[0]) for index, model in enumerate(models) if model.structure]
            ),
        }
        dynamics = self._dynamics = Dynamics(packed, self._fittings, stepping.scheme(), stepping.dt, self._iterate)
        self._blends = {
            key: assemble(domain_skin.Blend, **fields, basis=dynamics.basis) for key, fields in blends.items()
        }
        self._frames = assemble(
            domain_skin.Frames,
            frame=wp.zeros(count, domain_skin.Frame),
            coordinate=wp.zeros(int(packed.first_mode[-1]), float),
            centre=wp.zeros(int(packed.first_part[-1]), wp.vec3d),
            root=upload(np.searchsorted(packed.part, np.arange(packed.first_part[-1])), int),
        )
        self._carriers = DomainCarriers(packed, dynamics, self._frames, self._blends["touching"], stepping.h)
        self._first_point = offsets([len(body.points) for body in bodies])
        self._poses, self._modes = reader(dynamics.reduced.now.pose), reader(dynamics.reduced.now.modes)

        self.info = [
            BodyInfo(name, sum(d.mass for d in m.domains), m.elements, m.young, m.frequencies_hz) for m in models
        ]
        self.points = wp.zeros(int(self._first_point[-1]), wp.vec3d)
        self.surface = Surface.join([_surface(body, model) for body, model in zip(bodies, models, strict=True)])
        turning = np.array([np.trace(domain.inertia) / 3.0 for domain in packed.domains]) / stepping.h**2
        owner = np.r_[np.arange(count), np.arange(count), inner]
        self.unknowns: Unknowns | None = Unknowns(
            part=packed.part[owner],
            kind=np.repeat([POINT, TURN, INNER], [count, count, len(inner)]),
            nodes=packed.centre[owner],
            free=np.ones(len(owner), bool),
            inertia=np.r_[inertia, turning, 0.0 * inner],
            stiffness=np.r_[inertia, turning, 0.0 * inner],
            carriers=self._carriers,
            iterate=self._iterate,
            add_gradient=self._add_gradient,
            respond=dynamics.respond,
            anchored=dynamics.anchored,
            push=self._push,
        )

    def _set_frames(self, motion: Any, with_centres: bool = True) -> None:
        if with_centres:
            wp.launch(domain_skin.find_centres, len(self._frames.centre), [motion, self._frames])
        self._dynamics.each(domain_skin.set_frames, self._dynamics.reduced, motion, self._frames)

    def predict(self) -> None:
        dynamics, iterate = self._dynamics, self._iterate
        dynamics.predict()
        self._set_frames(dynamics.reduced.now)
        dynamics.each(domain_nodes.set_up, self._stepping.h, self._frames.centre, dynamics.reduced, iterate)
        wp.copy(iterate.delta, iterate.target)
        if self._stepping.touching:  # the first guess is that contact pushes as it did in the last step
            wp.copy(iterate.drift, iterate.target)
            self._force.zero_()
            dynamics.each(domain_nodes.add_inertia, iterate, self._packed.count, self._lead, self._force)
            dynamics.add_gradient(self._lead, self._force)
            dynamics.respond(self._force, iterate.delta, keep=1.0)

    def _push(self, gradient: wp.array) -> None:
        self._dynamics.respond(gradient, self._iterate.target, keep=1.0, scale=-1.0)
        self._dynamics.each(domain_nodes.to_moves, 1.0, -1.0, self._dynamics.systems, self._iterate.delta)
        wp.copy(self._iterate.drift, self._iterate.target)

    def _add_gradient(self) -> None:
        wp.launch(domain_nodes.subtract, len(self._lag), [self._iterate.delta, self._iterate.target, self._lag])
        self._dynamics.add_gradient(self._lag, self._iterate.gradient)

    def expose(self, exposed: Exposed) -> None:
        frames, blend, count = self._frames, self._blends["touching"], len(exposed.position)
        wp.copy(exposed.centre, frames.centre)
        wp.launch(domain_skin.expose_start, count, [frames, blend, exposed.position])
        wp.launch(domain_skin.bound, len(exposed.spheres), [frames, self._blends["spheres"], exposed.spheres])
        self._set_frames(self._dynamics.reduced.trial, with_centres=False)
        wp.launch(
            domain_skin.expose_move, count, [frames, blend, exposed.position, self._carriers.arms, exposed.carried]
        )

    def finish(self) -> None:
        wp.launch(domain_nodes.subtract, len(self._lead), [self._iterate.delta, self._iterate.target, self._lead])
        self._dynamics.finish()

    def skin(self) -> None:
        self._set_frames(self._dynamics.reduced.now)
        wp.launch(domain_skin.skin, len(self.points), [self._frames, self._blends["visible"], self.points])

    def failed_body(self) -> int | None:
        places, modes = np.abs(self._poses()["position"]), np.abs(self._modes()[:, 0])
        if places.max() < 1e30 and modes.max() < 1e30:
            return None
        sound = (places.max(axis=1) < 1e30) & (np.maximum.reduceat(modes, self._packed.first_mode[:-1]) < 1e30)
        return int(self._packed.body[sound.argmin()])

    def _follow_solution(self, first: int, count: int) -> wp.array:
        moves = wp.zeros(count, wp.vec3d)
        wp.launch(
            domain_skin.follow_all, count, [self._dynamics.systems, self._frames, self._blends["visible"], first, moves]
        )
        return moves

    def velocities(self) -> wp.array:
        self._set_frames(self._dynamics.reduced.now)
        self._dynamics.each(domain_skin.load_velocities, self._dynamics.reduced)
        return self._follow_solution(0, len(self.points))

    def set_velocity(self, body: int, vertex: int, velocity: Floats) -> Floats:
        dynamics, point = self._dynamics, int(self._first_point[body]) + vertex
        change = velocity - self.velocities().numpy()[point]
        dynamics.factor_mass()

        def response(impulse: Floats) -> Floats:
            dynamics.each(domain_nodes.clear_loads, dynamics.systems)
            wp.launch(
                domain_skin.strike,
                1,
                [dynamics.systems, self._frames, self._blends["visible"], point, wp.vec3(*impulse)],
            )
            dynamics.solve()
            return np.array(self._follow_solution(point, 1).numpy()[0])

        mobility = np.array([response(axis) for axis in np.eye(3)]).T
        if not np.linalg.cond(mobility) < 1e7:
            raise InputError(f"vertex {vertex} is held, so no impulse can set its velocity; choose another")
        impulse = np.linalg.solve(mobility, change)
        response(impulse)
        dynamics.add_velocity()
        return impulse

    def _visible(self, body: int) -> Floats:
        return np.array(self.points[int(self._first_point[body]) : int(self._first_point[body + 1])].numpy())

    def measure(self) -> Measures:
        packed, (bulk, centre) = self._packed, self._dynamics.bulk()
        return Measures(
            kinetic=float(bulk["kinetic"].sum()),
            elastic=float(bulk["elastic"].sum()),
            gravitational=-float(packed.mass @ centre @ self._stepping.gravity),
            momentum=bulk["momentum"].sum(axis=0),
            angular_momentum=(bulk["spin"] + np.cross(centre, bulk["momentum"])).sum(axis=0),
            volume=sum(
                volume_now(body, self._visible(i), packed.models[i].volume) for i, body in enumerate(packed.bodies)
            ),
        )

    def structure(self, body: int) -> Structure:
        packed, model = self._packed, self._packed.models[body]
        strain, own = surface_strain(packed.bodies[body], self._visible(body)), slice(*packed.first[body : body + 2])
        driven = np.flatnonzero(packed.driven[own])
        if not model.structure:
            links = np.array([(index, d.parent) for index, d in enumerate(model.domains) if d.parent >= 0]).reshape(
                -1, 2
            )
            origins = np.array(self._dynamics.reduced.now.pose.numpy()["position"][own])
            return Structure(origins, np.zeros((0, 4), np.int64), driven, strain, links)
        first, (blend, tets) = (
            offsets([len(m.structure[0]) if m.structure else 0 for m in packed.models]),
            model.structure,
        )
        nodes = wp.zeros(int(first[-1]), wp.vec3d)
        self._set_frames(self._dynamics.reduced.now)
        wp.launch(domain_skin.skin, len(nodes), [self._frames, self._blends["nodes"], nodes])
        pinned = blend.point[np.isin(blend.domain, driven) & (model.mobility(blend, 1.0) == 0)]
        return Structure(np.array(nodes.numpy()[first[body] : first[body + 1]]), tets, pinned, strain)

    def posture(self, body: int) -> None:
        """Its bones deform, so no skeleton can stand for them."""

    def grab(self, body: int, vertex: int) -> None:
        packed, blend = self._packed, self._packed.models[body].visible
        influence = blend.strongest(vertex)
        domain = int(packed.first[body] + blend.domain[influence])
        part, omega = int(packed.part[domain]), 2.0 * np.pi * GRAB_FREQUENCY
        mass = self._fittings.part_mass[part] * (GRAB_SHARE if self._dynamics.anchored[part] else 1.0)
        site = domain, packed.row_in_basis(blend, influence)
        self._fittings.set_grab(
            site=site, rest=self._visible(body)[vertex], stiffness=mass * omega**2, damping=2.0 * mass * omega
        )
        self._dynamics.set_grabbed(part)

    def drag(self, target: Floats) -> None:
        self._fittings.set_grab(rest=target)

    def release(self) -> None:
        self._fittings.set_grab(stiffness=0.0)
        self._dynamics.set_grabbed(-1)

    def state(self) -> dict[str, wp.array]:
        return self._dynamics.state() | {"lead": self._lead}


def _surface(body: PlacedBody, model: Model) -> Surface:
    """A copy's stands where its original's does, so that both get the same tree."""
    piece = Piece.of_body(body, model.spacing)
    surface, spheres = Surface.of(model.proxy, piece, model.proxy_part(), model.parts), dict(model.spheres)
    return replace(surface, pieces=[replace(piece, spheres=len(spheres.get(part, ()))) for part in range(model.parts)])
