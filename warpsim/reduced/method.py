"""The method protocol for bodies of reduced domains. `modal` and `substructure` differ in how they prepare them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import warp as wp
from scipy.spatial.transform import Rotation

from warpsim.arrays import Flags, Floats, offsets, totals
from warpsim.contact.jacobians import launch_following
from warpsim.contact.surface import ContactPart, ProxyViews, Surface
from warpsim.errors import InputError
from warpsim.explicit.mechanics import Mechanics
from warpsim.forces.grab import Release, grab_spring
from warpsim.forces.reactions import PinLoads
from warpsim.kernels.contact.proxies import Chosen, Flow
from warpsim.kernels.core.chunks import INNER, POINT, TURN
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.modes import Frame
from warpsim.kernels.reduced import domain_nodes, domain_skin
from warpsim.kernels.reduced.domain_skin import Frames, Influences
from warpsim.kernels.reduced.domains import Motion
from warpsim.meshing.readings import surface_strain, volume_now
from warpsim.protocol import BodyInfo, Measures, Structure
from warpsim.reduced.constraints import DomainConstraints
from warpsim.reduced.dynamics import Dynamics
from warpsim.reduced.model import ReducedModel
from warpsim.reduced.packing import PackedDomains
from warpsim.reduced.sketches import ModeSketches
from warpsim.reduced.stresses import ReducedStresses, stress_obstacle
from warpsim.runtime.device import assemble, put_rows, reader, upload
from warpsim.runtime.state import StateArray
from warpsim.runtime.threads import launch_shared
from warpsim.scene.reduced import Domain
from warpsim.scene.resolved import PlacedBody, prepare_each
from warpsim.solver.stepping import Stepping
from warpsim.solver.unknowns import Unknowns, new_iterate

GRAB_SHARE = 0.1  # of a held body's mass, by which the grab's spring is sized
POINT_SECONDS = 2e-8


class DomainJacobian:
    def __init__(self, packed: PackedDomains, dynamics: Dynamics, frames: Frames, skin: Influences, h: float) -> None:
        self._dynamics, self.arms = dynamics, wp.zeros(len(skin.influences), wp.vec3)
        self._arguments = [dynamics.systems, frames, skin, self.arms]
        found = {id(model): _compliance(model, h) for model in packed.models}
        self.compliance, self.inertia, movable = np.concatenate([found[id(model)] for model in packed.models], axis=1)
        self.movable: Flags = movable > 0

    def follow(self, values: wp.array, aim: int, chosen: Chosen, flow: Flow) -> None:
        self._dynamics.each(domain_nodes.from_moves, values, self._dynamics.systems)
        launch_following(domain_skin.follow, chosen, [*self._arguments, chosen, aim, flow])

    def spread(self, chosen: Chosen, flow: Flow, gradient: wp.array) -> None:
        self._dynamics.each(domain_nodes.clear_loads, self._dynamics.systems)
        launch(domain_skin.spread, chosen.threads, [*self._arguments, chosen, flow.force])
        self._dynamics.each(domain_nodes.add_to_forces, self._dynamics.systems, gradient)


def _compliance(model: ReducedModel, h: float) -> Floats:
    """Three rows: each proxy point's compliance, its inertia, and whether it can move. A whole part's rigid moves are
    solved exactly, and do not count.
    """
    skin, domains = model.touching, model.domains
    inertia, modes = np.array([domain.mass / h**2 for domain in domains]), np.array([d.shape.modes for d in domains])
    crowd = totals(skin.domain, skin.weight, len(domains))
    parts = np.array([domain.part for domain in domains])
    swings = (np.bincount(parts)[parts] > 1) & np.array([domain.drive is None for domain in domains])
    compliance = model.mobility(skin, h) + (swings / inertia)[skin.domain]
    moves = (modes > 0) | np.array([domain.drive is None for domain in domains])
    columns = (
        compliance,
        (inertia / np.maximum(crowd, 1e-9))[skin.domain],
        moves[skin.domain],
    )
    return np.array([totals(skin.point, skin.weight * values) for values in columns])


class ReducedMethod:
    def __init__(
        self,
        name: str,
        prepare: Callable[[PlacedBody, Floats], ReducedModel],
        bodies: list[PlacedBody],
        stepping: Stepping,
    ) -> None:
        models = prepare_each(bodies, lambda body: prepare(body, stepping.gravity))
        packed = self._packed = PackedDomains(bodies, models)
        self._stepping, count = stepping, packed.count
        inner = np.repeat(np.arange(count), np.diff(packed.first_node))
        inertia = packed.mass / stepping.h**2
        self._iterate = new_iterate(
            np.r_[inertia, np.zeros(count + len(inner))], np.ones(2 * count + len(inner), bool), turns=True
        )
        self._lag, self._lead, self._force = (wp.zeros_like(self._iterate.delta) for _ in range(3))
        self._constraints = DomainConstraints(packed, stepping)
        skins = {
            "visible": packed.influences([(index, model.visible) for index, model in enumerate(models)]),
            "touching": packed.influences([(index, model.touching) for index, model in enumerate(models)]),
            "spheres": packed.influences(
                [(index, tree) for index, model in enumerate(models) for _, tree in model.spheres]
            ),
            "nodes": packed.influences(
                [(index, model.structure[0]) for index, model in enumerate(models) if model.structure]
            ),
        }
        dynamics = self._dynamics = Dynamics(packed, self._constraints, stepping, self._iterate)
        self._skins = {
            key: assemble(domain_skin.Influences, **fields, basis=dynamics.basis) for key, fields in skins.items()
        }
        self._frames = assemble(
            domain_skin.Frames,
            frame=wp.zeros(count, Frame),
            coordinate=wp.zeros(int(packed.first_mode[-1]), float),
            centre=wp.zeros(int(packed.first_part[-1]), wp.vec3d),
            root=upload(np.searchsorted(packed.part, np.arange(packed.first_part[-1])), int),
        )
        self._jacobian = DomainJacobian(packed, dynamics, self._frames, self._skins["touching"], stepping.h)
        self._first_point = offsets([len(body.points) for body in bodies])
        self._poses, self._modes = reader(dynamics.reduced.now.pose), reader(dynamics.reduced.now.modes)
        self._readers: dict[int, ReducedStresses] = {}  # by the id of a model

        self.info = [
            BodyInfo(name, sum(d.mass for d in m.domains), m.elements, m.young, m.frequencies_hz) for m in models
        ]
        self.points = wp.zeros(int(self._first_point[-1]), wp.vec3d)
        self.surface = Surface.join([_surface(body, model) for body, model in zip(bodies, models, strict=True)])
        turning = np.array([np.trace(domain.inertia) / 3.0 for domain in packed.domains]) / stepping.h**2
        owner = self._owner = np.r_[np.arange(count), np.arange(count), inner]
        self.unknowns: Unknowns | None = Unknowns(
            part=packed.part[owner],
            kind=np.repeat([POINT, TURN, INNER], [count, count, len(inner)]),
            nodes=packed.centre[owner],
            free=np.ones(len(owner), bool),
            inertia=np.r_[inertia, turning, 0.0 * inner],
            stiffness=np.r_[inertia, turning, 0.0 * inner],
            jacobian=self._jacobian,
            iterate=self._iterate,
            add_gradient=self._add_gradient,
            precondition=dynamics.precondition,
            from_vertices=self._from_vertices,
            anchored=dynamics.anchored,
            push=self._push,
            rectify=self._rectify if any(body.exact for body in bodies) else None,
        )

    def _set_frames(self, motion: Motion, with_centres: bool = True) -> None:
        if with_centres:
            launch(domain_skin.find_centres, len(self._frames.centre), [motion, self._frames])
        self._dynamics.each(domain_skin.set_frames, self._dynamics.reduced, motion, self._frames)

    def predict(self) -> None:
        dynamics, iterate = self._dynamics, self._iterate
        dynamics.predict()
        self._set_frames(dynamics.reduced.now)
        dynamics.each(domain_nodes.set_up, self._stepping.h, self._frames.centre, dynamics.reduced, iterate)
        wp.copy(iterate.delta, iterate.target)
        if self._stepping.touching:  # the first guess is that contact pushes as it did in the last step
            dynamics.set_drift()
            self._force.zero_()
            dynamics.each(domain_nodes.add_inertia, iterate, self._packed.count, self._lead, self._force)
            dynamics.add_gradient(self._lead, self._force)
            dynamics.precondition(self._force, iterate.delta, keep=1.0)

    def _push(self, gradient: wp.array) -> None:
        self._dynamics.precondition(gradient, self._iterate.target, keep=1.0, scale=-1.0)
        self._dynamics.each(domain_nodes.to_moves, 1.0, -1.0, self._dynamics.systems, self._iterate.delta)
        self._dynamics.set_drift()

    def _add_gradient(self) -> None:
        launch(domain_nodes.subtract, len(self._lag), [self._iterate.delta, self._iterate.target, self._lag])
        self._dynamics.add_gradient(self._lag, self._iterate.gradient)
        self._dynamics.each(domain_nodes.relieve_modes, self._stepping.h, self._dynamics.systems, self._iterate)

    def place_proxy(self, views: ProxyViews) -> None:
        frames, skin, count = self._frames, self._skins["touching"], len(views.position)
        wp.copy(views.centre, frames.centre)
        launch_shared(domain_skin.proxy_start, count, [frames, skin, views.position], POINT_SECONDS)
        launch(domain_skin.bound, len(views.spheres), [frames, self._skins["spheres"], views.spheres])
        self._set_frames(self._dynamics.reduced.trial, with_centres=False)
        arguments = [frames, skin, views.position, self._jacobian.arms, views.carried]
        launch_shared(domain_skin.proxy_move, count, arguments, POINT_SECONDS)

    def _rectify(self, chosen: Chosen, flow: Flow) -> None:
        with self._dynamics.at_end() as motion:
            self._set_frames(motion, with_centres=False)
        launch_following(domain_skin.rectify, chosen, [self._frames, self._skins["touching"], chosen, flow])
        self._set_frames(self._dynamics.reduced.trial, with_centres=False)

    def finish(self) -> None:
        launch(domain_nodes.subtract, len(self._lead), [self._iterate.delta, self._iterate.target, self._lead])
        launch(domain_nodes.subtract, len(self._lead), [self._lead, self._iterate.impact, self._lead])
        self._dynamics.finish(self._frames.centre)

    def obstacle(self) -> str | None:
        packed = self._packed
        if self._dynamics.anchored.any():
            return "pins or driven bones of a modal body"
        if any(body.settings.self_collision for body in packed.bodies):
            return "self_collision of a modal body"
        keys = [
            f"modal.{key}"
            for body in packed.bodies
            for key in ("correction", "bd_tree")
            if key in body.settings.modal.model_fields_set
        ]
        off_centre = any(np.abs(domain.shape.means).max() * domain.mass**0.5 > 1e-6 for domain in packed.domains)
        return keys[0] if keys else "modes that move a body's centre of mass" if off_centre else None

    def mechanics(self) -> Mechanics:
        from warpsim.reduced.small_steps import domain_mechanics  # late, since defining kernels takes time

        reduced, touching = self._dynamics.reduced, self._skins["touching"]
        return domain_mechanics(self._packed, reduced, self._constraints, touching, self._stepping)

    def restart_history(self) -> None:
        self._dynamics.restart_history()
        self._lead.zero_()

    def scale_history(self, ratio: float) -> None:
        self._dynamics.scale_history(ratio)
        self._lead.zero_()

    def stop(self) -> None:
        self._dynamics.stop()
        self._lead.zero_()

    def skin(self) -> None:
        self._set_frames(self._dynamics.reduced.now)
        launch(domain_skin.skin_points, len(self.points), [self._frames, self._skins["visible"], self.points])

    def failed_body(self) -> int | None:
        places, modes = np.abs(self._poses()["position"]), np.abs(self._modes()[:, 0])
        if places.max() < 1e30 and modes.max() < 1e30:
            return None
        sound = (places.max(axis=1) < 1e30) & (np.maximum.reduceat(modes, self._packed.first_mode[:-1]) < 1e30)
        return int(self._packed.body[sound.argmin()])

    def _follow_solution(self, first: int, count: int) -> wp.array:
        moves = wp.zeros(count, wp.vec3d)
        launch(
            domain_skin.follow_all, count, [self._dynamics.systems, self._frames, self._skins["visible"], first, moves]
        )
        return moves

    def velocities(self) -> wp.array:
        self._set_frames(self._dynamics.reduced.now)
        self._dynamics.each(domain_skin.load_velocities, self._dynamics.reduced)
        return self._follow_solution(0, len(self.points))

    def _load(self, vertices: wp.array, forces: wp.array) -> None:
        self._dynamics.each(domain_nodes.clear_loads, self._dynamics.systems)
        visible = self._dynamics.systems, self._frames, self._skins["visible"]
        launch(domain_skin.strike, len(vertices), [*visible, vertices, forces])

    def _from_vertices(self, vertices: wp.array, forces: wp.array, on_nodes: wp.array) -> None:
        self._dynamics.bulk()
        self._set_frames(self._dynamics.reduced.now)
        self._load(vertices, forces)
        self._dynamics.each(domain_nodes.add_to_forces, self._dynamics.systems, on_nodes)

    def pin_loads(self, on_surface: Floats, on_nodes: Floats) -> PinLoads:
        from warpsim.reduced.reactions import domain_pin_loads  # late, since defining kernels takes time

        points = wp.zeros(len(on_surface), wp.vec3d)
        self._set_frames(self._dynamics.reduced.now)
        launch(domain_skin.skin_points, len(points), [self._frames, self._skins["touching"], points])
        on_points = self.surface.part, points.numpy(), on_surface
        return domain_pin_loads(self._packed, self._dynamics, self._constraints, on_points, on_nodes)

    def set_velocity(self, body: int, vertex: int, velocity: Floats) -> Floats:
        dynamics, point = self._dynamics, int(self._first_point[body]) + vertex
        change = velocity - self.velocities().numpy()[point]
        dynamics.factor_mass()

        def response(impulse: Floats) -> Floats:
            self._load(upload([point], int), upload(impulse[None], wp.vec3))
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
        strain, of_body = (
            surface_strain(packed.bodies[body], self._visible(body)),
            slice(*packed.first[body : body + 2]),
        )
        driven = np.flatnonzero(packed.driven[of_body])
        if not model.structure:
            links = np.array([(index, d.parent) for index, d in enumerate(model.domains) if d.parent >= 0]).reshape(
                -1, 2
            )
            origins = np.array(self._dynamics.reduced.now.pose.numpy()["position"][of_body])
            return Structure(origins, np.zeros((0, 4), np.int64), driven, strain, links)
        first = offsets([len(m.structure[0]) if m.structure else 0 for m in packed.models])
        skin, tets = model.structure
        nodes = wp.zeros(int(first[-1]), wp.vec3d)
        self._set_frames(self._dynamics.reduced.now)
        launch(domain_skin.skin_points, len(nodes), [self._frames, self._skins["nodes"], nodes])
        pinned = skin.point[np.isin(skin.domain, driven) & (model.mobility(skin, 1.0) == 0)]
        return Structure(np.array(nodes.numpy()[first[body] : first[body + 1]]), tets, pinned, strain)

    def stress_obstacle(self, body: int) -> str | None:
        return stress_obstacle(self._packed.models[body])

    def _stresses(self, body: int) -> tuple[ReducedStresses, tuple[Floats, Floats, list[Floats]]]:
        """A body's reader, and the present state as that takes it."""
        packed, model = self._packed, self._packed.models[body]
        if id(model) not in self._readers:
            self._readers[id(model)] = ReducedStresses(model)
        first, stop = packed.first[body : body + 2]
        poses, modes, bounds = self._poses()[first:stop], self._modes()[:, 0], packed.first_mode[first : stop + 1]
        coordinates = [modes[start + 1 : end] for start, end in pairwise(bounds)]
        return self._readers[id(model)], (poses["position"], Rotation.from_quat(poses["turn"]).as_matrix(), coordinates)

    def stress(self, body: int) -> Floats:
        reader, state = self._stresses(body)
        return reader.stress(*state, self._dynamics.reduced.tuning.numpy()[slice(*self._packed.first[body : body + 2])])

    def strain(self, body: int) -> Floats:
        reader, state = self._stresses(body)
        return reader.strain(*state)

    def tune(self, bodies: list[int], table: Domain) -> None:
        domains = self._packed.models[bodies[0]].domains
        centres = np.array([domain.centre for domain in domains])
        chosen = np.flatnonzero(
            table.chooses(centres, [domain.names for domain in domains], [domain.region for domain in domains])
        )
        if not len(chosen := chosen[[domains[index].shape.modes > 0 for index in chosen]]):
            raise InputError("selects only rigid domains; give them 'modes' in the scene")
        for body in bodies:
            hertz = np.array([domain.hertz for domain in self._packed.models[body].domains])[chosen]
            put_rows(self._dynamics.reduced.tuning, self._packed.first[body] + chosen, (table.frequency / hertz) ** 2)

    def grab(self, body: int, vertex: int, point: Floats) -> Release:
        packed, skin = self._packed, self._packed.models[body].visible
        influence = skin.strongest(vertex)
        domain = int(packed.first[body] + skin.domain[influence])
        part = int(packed.part[domain])
        mass = self._constraints.part_mass[part] * (GRAB_SHARE if self._dynamics.anchored[part] else 1.0)
        self._constraints.set_grab(domain, packed.row_in_basis(skin, influence), *grab_spring(mass))
        self._dynamics.set_grabbed(part)
        return self._release

    def _release(self) -> None:
        self._constraints.set_grab(0, 0, 0.0, 0.0)
        self._dynamics.set_grabbed(-1)

    @cached_property
    def _sketches(self) -> ModeSketches:
        return ModeSketches(self._packed)

    def basis_sketch(self, each_domain: bool = False) -> Floats:
        return self._sketches.of_each_domain() if each_domain else self._sketches.joined

    def in_own_basis(self, state: dict[str, np.ndarray], sketch: Floats) -> dict[str, np.ndarray]:
        return self._sketches.converted(state, sketch)

    def state(self) -> dict[str, StateArray]:
        return self._dynamics.state() | {"lead": StateArray(self._lead, self._packed.part[self._owner])}


def _surface(body: PlacedBody, model: ReducedModel) -> Surface:
    """A copy's stands where its original's does, so that both get the same tree."""
    piece = ContactPart.of_body(body, model.spacing)
    surface, spheres = Surface.of(model.proxy, piece, model.proxy_part(), model.parts), dict(model.spheres)
    return replace(
        surface, parts=[replace(kind, spheres=len(spheres.get(part, ()))) for part, kind in enumerate(surface.parts)]
    )
