"""One substep of all methods and of the contact between them."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Ints
from warpsim.contact.meshes import mesh_colliders
from warpsim.contact.state import CollisionState
from warpsim.contact.surface import Collidable, ContactPart, Coupling
from warpsim.contact.system import ContactSystem
from warpsim.contact.timing import Timing
from warpsim.device import put_rows, repeatable, scrub
from warpsim.errors import InputError
from warpsim.forces.loads import Loads
from warpsim.kernels.core.launches import launch
from warpsim.kernels.solver import integration
from warpsim.protocol import Method, Unordered
from warpsim.scene.digest import settings_digest
from warpsim.scene.placement import ResolvedScene
from warpsim.solver.convergence import Convergence
from warpsim.solver.minimiser import Minimiser
from warpsim.solver.stepping import Stepping
from warpsim.threads import Team

if TYPE_CHECKING:  # else imported late, since defining kernels takes time
    from warpsim.contact.ties import Attachments


class Stepper:
    """`methods` lists those with unknowns first."""

    def __init__(
        self, methods: list[Method], resolved: ResolvedScene, stepping: Stepping, team: Team, graph: bool
    ) -> None:
        self._team = team
        self._methods, self._stepping, scene = methods, stepping, resolved.scene
        unknowns = [method.unknowns for method in methods if method.unknowns]
        parts = [part for method in methods for part in method.surface.parts]
        touching = bool(resolved.colliders or sum(not own.world for own in parts) > 1 or parts[0].touches_itself)
        timing = Timing(
            stepping.time, stepping.dt, stepping.impact_inertia, stepping.gravity, stepping.commands, scene.substeps
        )
        self.loads = {id(method): Loads(method.unknowns) for method in methods if method.unknowns}
        self.collision = self.contact = self._wind = None
        if scene.attachment and not unknowns:
            raise InputError("attachment: every body only follows its clip; give one a method that gives way")
        if unknowns and (touching or scene.wind):
            meshes, shapes = ([c for c in resolved.colliders if bool(c.asset) == is_mesh] for is_mesh in (True, False))
            collidables = [_collidable(method) for method in methods]
            collidables += [mesh_colliders(meshes, timing)] if meshes else []
            self.collision = CollisionState(collidables, [ContactPart.of_collider(shape) for shape in shapes])
            if touching:
                ties = self._attach(resolved, self.collision, timing) if scene.attachment else None
                self.contact = ContactSystem(self.collision, shapes, ties, scene.solver.contacts, timing)
            if scene.wind:
                from warpsim.forces.wind import WindForce  # late, since defining kernels takes time

                self._wind = WindForce(scene.wind, self.collision, unknowns, stepping.time, stepping.dt)
        unsolved = [(m, m.unknowns) for m in methods if m.unknowns and (touching or not m.unknowns.push)]
        self._blown = [own.pushed for own in unknowns if scene.wind and own.pushed is not None]
        self._minimiser = self.convergence = None
        if unsolved:
            self._minimiser = Minimiser([own for _, own in unsolved], self.contact, stepping)
            owners = [part.names[0] for method, _ in unsolved for part in method.surface.parts]
            self._solved_worlds = np.array([part.world for method, _ in unsolved for part in method.surface.parts])
            self.convergence = Convergence(self._minimiser.outcomes, owners, stepping)
        keyframed = any(collider.moves for collider in resolved.colliders)
        self._all_may_sleep = len(unknowns) == len(methods) and not keyframed
        self._settings = np.frombuffer(settings_digest(scene), np.uint8)
        self._graph, self._device, self._time_before = graph, wp.get_device(), wp.zeros(1, wp.float64)
        if self.contact and self._minimiser:
            self.contact.attach(self._minimiser.parts, bool(scene.wind))
            self._predict()
            self.contact.survey()
            while self.contact.room.overflowed():
                self.contact.room.grow()
                self.contact.survey()
        self._record()

    def _attach(self, resolved: ResolvedScene, collision: CollisionState, timing: Timing) -> "Attachments":
        from warpsim.contact.ties import Attachments

        self._predict()
        return Attachments(resolved, collision, timing)

    def _record(self) -> None:
        with wp.ScopedDevice(self._device), self._team.recording():
            self._take_substep = partial(self._team.run, repeatable(self._substep, self._graph))

    def advance(self, substeps: int, total: int) -> None:
        """Up to the `total`th since the start. One that finds no room for its contacts changes nothing."""
        for _ in range(substeps):
            self._take_substep()
        while self.contact and self.contact.room.overflowed():
            self.contact.room.grow()
            self._record()
            for _ in range(total - round(float(self._stepping.time.numpy()[0]) / self._stepping.dt)):
                self._take_substep()
        for loads in self.loads.values():
            loads.clear()

    def _predict(self) -> None:
        for method in self._methods:
            method.predict()
        if self.collision:
            self.collision.update()
        if self._wind:
            self._wind.blow()
        for loads in self.loads.values():
            loads.apply()

    def _substep(self) -> None:
        time = self._stepping.time
        wp.copy(self._time_before, time)
        launch(integration.tick, 1, [self._stepping.dt, time])
        if self.contact and self._all_may_sleep:
            wp.capture_if(self.contact.sleep.any_awake, self._step)
        else:
            self._step()

    def _step(self) -> None:
        self._predict()
        if self._minimiser:
            self._minimiser.solve()
        if self.contact:
            wp.capture_if(self.contact.room.full, lambda: wp.copy(self._stepping.time, self._time_before), self._finish)
        else:
            self._finish()

    def _finish(self) -> None:
        if self._minimiser:
            self._minimiser.finish()
        for pushed in self._blown:
            pushed.fill_(1)
        for loads in self.loads.values():
            loads.tell_pushed()
        for method in self._methods:
            method.finish()

    def _state(self) -> dict[str, wp.array]:
        states = [
            method.state() | (self.loads[id(method)].state() if method.unknowns else {}) for method in self._methods
        ]
        states += [self.contact.state()] if self.contact else []
        arrays = {f"{index}.{key}": array for index, state in enumerate(states) for key, array in state.items()}
        arrays |= self.contact.ties.state() if self.contact and self.contact.ties else {}
        arrays |= {"commands": self._stepping.commands.device, "origins": self._stepping.commands.origins}
        return arrays | (self.convergence.state() if self.convergence else {}) | {"time": self._stepping.time}

    @cached_property
    def _row_worlds(self) -> dict[str, Ints]:
        """Of each row of the state that belongs to one world."""
        state, count = self._state(), len(self._stepping.commands.origins)
        order = {key: (np.arange(len(array)) + 0.5) / max(len(array), 1) for key, array in state.items()}
        for index, method in enumerate(self._methods):
            own = method.state_order() if isinstance(method, Unordered) else {}
            own |= {"loads": (method.unknowns.part + 0.5) / len(method.surface.parts)} if method.unknowns else {}
            order |= {f"{index}.{key}": rows for key, rows in own.items()}
        worlds: dict[str, Ints] = {key: (count * rows).astype(np.int64) for key, rows in order.items()}
        for key in self.contact.state() if self.contact else ():
            assert self.contact
            worlds[f"{len(self._methods)}.{key}"] = self.contact.worlds[: len(state[f"{len(self._methods)}.{key}"])]
        worlds |= dict.fromkeys(self.convergence.state(), self._solved_worlds) if self.convergence else {}
        return worlds

    def reset(self, start: dict[str, np.ndarray], worlds: Flags) -> None:
        """The others go on, and so does time."""
        for key, array in self._state().items():
            if key != "time" and (rows := worlds[self._row_worlds[key]]).any():
                put_rows(array, rows, start[key][rows])
        put_rows(self._stepping.commands.origins, worlds, self._stepping.time.numpy()[0])
        self._restored()
        if self.contact:
            self.contact.forget(worlds)

    def scrub(self) -> None:
        """Clear what a failure left outside the state."""
        state = {key: np.array(array.numpy()) for key, array in self._state().items()}
        scrub(self)
        for key, array in self._state().items():
            array.assign(state[key])

    def _restored(self) -> None:
        self._stepping.commands.restored()
        for loads in self.loads.values():
            loads.restored()

    def saved(self) -> dict[str, np.ndarray]:
        """Checkpoints store these keys."""
        arrays = {key: np.array(array.numpy()) for key, array in self._state().items()}
        return arrays | (self.contact.room.saved() | {"settings": self._settings} if self.contact else {})

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        state = self._state()
        fits = all(key in saved and len(saved[key]) == len(array) for key, array in state.items())
        if not fits or (self.contact and not self.contact.room.fits(saved)):
            raise InputError("the snapshot is of other bodies or colliders; restore it into a world of its own scene")
        for key, array in state.items():
            array.assign(saved[key])
        self._restored()
        if self.contact and self.contact.room.restore(saved):
            self._record()
        if not np.array_equal(saved.get("settings", ()), self._settings):  # what rested there need not rest here
            self.wake()

    def wake(self) -> None:
        if self.contact:
            self.contact.wake_all()


def _collidable(method: Method) -> Collidable:
    own = method.unknowns
    coupling = Coupling(own.jacobian, own.iterate, own.rectify, own.brace) if own else None
    return Collidable(method.surface, method.place_proxy, coupling)
