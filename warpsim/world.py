"""The world owns time: it steps every method and the contact between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import warp as wp
from numpy.typing import ArrayLike

from warpsim.arrays import Floats, offsets
from warpsim.contact.exposure import Exposure
from warpsim.contact.system import ContactSystem
from warpsim.device import find_device, reader, repeatable
from warpsim.errors import InputError, SimulationError, about, suggestion
from warpsim.kernels import embedding, integration
from warpsim.methods import prepare_method
from warpsim.methods.protocol import (
    Binding,
    BodyInfo,
    Coarse,
    Impulsive,
    Measures,
    Method,
    Posture,
    Skinned,
    Stepping,
    Structure,
)
from warpsim.scene.model import Scene
from warpsim.scene.placement import PlacedBody, place_bodies, place_colliders
from warpsim.solver.minimiser import Minimiser

_ALL_FINITE = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Snapshot:
    """A moment of a world, on the host."""

    frame: int
    _arrays: dict[str, np.ndarray]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays.values())


@dataclass(frozen=True)
class _Member:
    """A body's place in its method."""

    body: PlacedBody
    method: Method
    index: int
    points: slice


class _Skin:
    """Keeps a method's `points` current: after every frame, or for a coarse method when they are read."""

    def __init__(self, method: Method, recording: bool) -> None:
        self._method, self._first_non_finite = method, wp.zeros(1, int)
        self._read_non_finite = reader(self._first_non_finite)
        self.watched, self.stale = not isinstance(method, Coarse), False
        self._launch()
        self._skin = repeatable(self._launch, recording)

    def _launch(self) -> None:
        self._method.skin()
        if not isinstance(self._method, Coarse):
            self._first_non_finite.fill_(_ALL_FINITE)
            wp.launch(
                embedding.find_non_finite, len(self._method.points), [self._method.points, self._first_non_finite]
            )

    def refresh(self) -> None:
        if self.stale:
            self._skin()
        self.stale = False

    def update(self, members: list[_Member]) -> str | None:
        """After a change. Returns the name of a body that is no longer finite."""
        self.stale = True
        if self.watched:
            self.refresh()
        if isinstance(self._method, Coarse):
            index = self._method.failed_body()
            return next((member.body.name for member in members if member.index == index), None)
        point = int(self._read_non_finite()[0])
        return next((member.body.name for member in members if point < member.points.stop), None)


class World:
    """A scene, prepared and ready to step.

    `device` is "cpu", "cuda" or "cuda:N"; by default a GPU if there is one. With `graph` a frame is recorded once
    and replayed; without, every kernel is launched from Python, which gives the same result and suits debugging.
    """

    def __init__(self, scene: Scene, *, device: str | None = None, graph: bool = True) -> None:
        self.scene = scene
        self.device = find_device(device)
        self._frame = 0
        self._members: dict[str, _Member] = {}
        self._methods: list[Method] = []
        self._held: Method | None = None
        with about(scene.source), wp.ScopedDevice(self.device):
            dt = 1.0 / (scene.fps * scene.substeps)
            bodies, self._colliders = place_bodies(scene), place_colliders(scene)
            touching = bool(self._colliders or len(bodies) > 1 or bodies[0].settings.self_collision)
            self._stepping = Stepping(
                scene.fps, dt, np.array(scene.gravity), scene.solver, wp.zeros(1, wp.float64), touching
            )
            self._prepare(bodies)
            self._couple()
            recording = graph and all(method.capturable for method in self._methods)
            self._skins = {id(method): _Skin(method, recording) for method in self._methods}
            self._take_substep = repeatable(self._substep, recording)

    def _prepare(self, bodies: list[PlacedBody]) -> None:
        for name in dict.fromkeys(body.method for body in bodies):
            own = [body for body in bodies if body.method == name]
            method = prepare_method(name, own, self._stepping)
            self._methods.append(method)
            first = offsets([len(body.points) for body in own]).tolist()
            for index, body in enumerate(own):
                self._members[body.name] = _Member(body, method, index, slice(first[index], first[index + 1]))
        self._members = {body.name: self._members[body.name] for body in bodies}

    def _couple(self) -> None:
        self._methods.sort(key=lambda method: method.unknowns is None)
        scene, stepping = self.scene, self._stepping
        unknowns = [method.unknowns for method in self._methods if method.unknowns]
        pieces = [piece for method in self._methods for piece in method.surface.pieces]
        touching = bool(self._colliders or len(pieces) > 1 or pieces[0].touches_itself)
        self._exposure = self._contact = self._wind = None
        if unknowns and (touching or scene.wind):
            self._exposure = Exposure(list(self._methods), self._colliders, stepping.time, stepping.dt)
            if touching:
                self._contact = ContactSystem(self._exposure, self._colliders, scene, stepping.time)
            if scene.wind:
                from warpsim.contact.wind import WindForce  # late, since defining kernels takes time

                self._wind = WindForce(scene.wind, self._exposure, stepping.time, stepping.dt)
        unsolved = [block for block in unknowns if touching or not block.push]
        self._minimiser = Minimiser(unsolved, self._contact, scene.solver.iterations) if unsolved else None
        if self._contact:
            self._predict()
            self._contact.measure_overlaps(moved=0.0)

    def _predict(self) -> None:
        for method in self._methods:
            method.predict()
        if self._exposure:
            self._exposure.update()
        if self._wind:
            self._wind.blow()
        if self._contact and self._minimiser:
            self._contact.detect(self._minimiser.parts)

    def _substep(self) -> None:
        wp.launch(integration.tick, 1, [self._stepping.dt, self._stepping.time])
        self._predict()
        if self._minimiser:
            self._minimiser.solve()
        if self._contact:
            self._contact.finish()
        for method in self._methods:
            method.finish()

    def step(self, frames: int = 1) -> None:
        """Advance by whole frames. Raises SimulationError if a body stops being finite, or contacts find no room."""
        for _ in range(frames):
            for _ in range(self.scene.substeps):
                self._take_substep()
            self._frame += 1
            self._check()

    def _check(self) -> None:
        for method in self._methods:
            members = [member for member in self._members.values() if member.method is method]
            if failed := self._skins[id(method)].update(members):
                cure = "check its scale, speed and material, or raise solver.substeps"
                raise SimulationError(f"body '{failed}' stopped being finite", self._frame, cure, failed)
        if self._contact and self._contact.overflowed():
            cure = f"raise solver.contacts, say to {3 * self.scene.solver.contacts:g}"
            raise SimulationError("there was no room for all contacts", self._frame, cure)

    @property
    def frame(self) -> int:
        """0 is the start state."""
        return self._frame

    @property
    def time(self) -> float:
        """s."""
        return self._frame / self.scene.fps

    @property
    def bodies(self) -> dict[str, BodyInfo]:
        """By name, in the scene's order."""
        return {name: member.method.info[member.index] for name, member in self._members.items()}

    def _member(self, body: str, vertex: int = 0) -> _Member:
        """With its points up to date."""
        if body not in self._members:
            raise InputError(f"there is no body '{body}'; {suggestion(body, self._members)}")
        member = self._members[body]
        if not 0 <= vertex < len(member.body.points):
            raise InputError(f"body '{body}' has no vertex {vertex}; its last is {len(member.body.points) - 1}")
        self._skins[id(member.method)].refresh()
        return member

    def device_positions(self, body: str) -> wp.array:
        """The body's own vertices in their own order, m: a `wp.vec3d` view that every step overwrites."""
        member = self._member(body)
        self._skins[id(member.method)].watched = True
        return member.method.points[member.points]

    def positions(self, body: str) -> Floats:
        """The same as an (n, 3) float64 copy."""
        member = self._member(body)
        return np.array(member.method.points[member.points].numpy())

    def velocities(self, body: str) -> Floats:
        """Of the same vertices, m/s."""
        member = self._member(body)
        with wp.ScopedDevice(self.device):
            return np.array(member.method.velocities().numpy()[member.points])

    def measure(self) -> Measures:
        """Energy, momenta, volume and penetration, over all bodies."""
        touching = Measures(penetration=self._contact.penetration() if self._contact else 0.0)
        for skin in self._skins.values():
            skin.refresh()
        with wp.ScopedDevice(self.device):
            return sum((method.measure() for method in self._methods), touching)

    def set_velocity(self, body: str, vertex: int, velocity: ArrayLike) -> Floats:
        """Give a vertex of a `modal` or `substructure` body this velocity by an impulse there. Returns it, N s."""
        member = self._member(body, vertex)
        if not isinstance(member.method, Impulsive):
            raise InputError(f"body '{body}' takes no impulses; use method 'modal' or 'substructure', or grab it")
        with wp.ScopedDevice(self.device):
            return member.method.set_velocity(member.index, vertex, np.asarray(velocity, float))

    def grab(self, body: str, vertex: int) -> None:
        """Take hold of a body's surface around one of its vertices, with a spring."""
        member = self._member(body, vertex)
        self.release()
        member.method.grab(member.index, vertex)
        self._held = member.method

    def drag(self, target: ArrayLike) -> None:
        """Draw the held vertex toward a point in world space."""
        if self._held is None:
            raise InputError("nothing is held; call grab first")
        self._held.drag(np.asarray(target, float))

    def release(self) -> None:
        if self._held:
            self._held.release()
        self._held = None

    def snapshot(self) -> Snapshot:
        return Snapshot(self._frame, {key: np.array(array.numpy()) for key, array in self._state().items()})

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot. It may come from a world that differs from this one in materials or gravity."""
        state = self._state()
        saved = snapshot._arrays
        if any(key not in saved or len(saved[key]) != len(array) for key, array in state.items()):
            raise InputError("the snapshot is of other bodies or colliders; restore it into a world of its own scene")
        for key, array in state.items():
            array.assign(saved[key])
        self._frame = snapshot.frame
        for skin in self._skins.values():
            skin.update([])

    def _state(self) -> dict[str, wp.array]:
        holders: list[Any] = [*self._methods, *filter(None, [self._contact])]
        arrays = {f"{i}.{key}": array for i, holder in enumerate(holders) for key, array in holder.state().items()}
        return arrays | {"time": self._stepping.time}


class Inspector:
    """What the exporter and the viewer see of a world beyond its public interface."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.bodies = [member.body for member in world._members.values()]
        self.colliders = [collider for collider in world._colliders if collider.settings.visible]

    def structure(self, body: str) -> Structure:
        member = self._world._member(body)
        with wp.ScopedDevice(self._world.device):
            return member.method.structure(member.index)

    def posture(self, body: str) -> Posture | None:
        member = self._world._member(body)
        return member.method.posture(member.index)

    def binding(self, body: str) -> Binding | None:
        member = self._world._member(body)
        return member.method.binding(member.index) if isinstance(member.method, Skinned) else None

    def contact_points(self) -> Floats:
        return self._world._contact.pressing_points() if self._world._contact else np.zeros((0, 3))
