"""What both kinds of step share: the methods' state, and how it is saved, restored and reset."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints, offsets
from warpsim.contact.meshes import mesh_colliders
from warpsim.contact.surface import Collidable, Surface
from warpsim.contact.timing import Timing
from warpsim.errors import InputError
from warpsim.forces.loads import Loads
from warpsim.protocol import Explicit, Method, Retimed, Unordered
from warpsim.runtime.device import put_rows, repeatable, scrub
from warpsim.runtime.threads import Team
from warpsim.scene.digest import settings_digest
from warpsim.scene.resolved import ResolvedScene
from warpsim.solver.stepping import Stepping
from warpsim.world.stepper.readings import StepContacts, StepConvergence

Saved = dict[str, np.ndarray]
SMALL_STEPS = "small_steps."  # begins the keys that only they save


class Stepper(ABC):
    """`methods` lists those with unknowns first."""

    contact: StepContacts | None = None
    convergence: StepConvergence | None = None
    summary: str  # which kind of step it is, for the user
    steps: tuple[str, int]  # its integrator, and the fewest steps or small steps in a frame
    reason = ""  # why that kind was chosen

    def __init__(
        self, methods: list[Method], resolved: ResolvedScene, stepping: Stepping, team: Team, graph: bool
    ) -> None:
        self._methods, self._stepping, self._team = methods, stepping, team
        self._graph, self._device, scene = graph, wp.get_device(), resolved.scene
        self._timing = Timing(
            stepping.time, stepping.dt, stepping.impact_inertia, stepping.gravity, stepping.commands, scene.substeps
        )
        self.loads = {id(method): self._new_loads(method) for method in methods if method.unknowns}
        self._settings = np.frombuffer(settings_digest(scene), np.uint8)
        keyframed = any(collider.moves for collider in resolved.colliders)
        self._all_may_sleep = len(self.loads) == len(methods) and not keyframed
        self._meshes, self._shapes = (
            [c for c in resolved.colliders if bool(c.asset) == mesh] for mesh in (True, False)
        )

    def _new_loads(self, method: Method) -> Loads:
        assert method.unknowns
        return Loads(method.unknowns)

    def _driven(self) -> list[Collidable]:
        """The surfaces that move regardless of contact."""
        played = [Collidable(method.surface, method.place_proxy) for method in self._methods if not method.unknowns]
        return played + ([mesh_colliders(self._meshes, self._timing)] if self._meshes else [])

    @abstractmethod
    def _step(self) -> None:
        """Launch one step."""

    @abstractmethod
    def _make_room(self) -> int | None:
        """If a list has overflowed, enlarge it, and return how many steps were begun but are not over."""

    @abstractmethod
    def _own_state(self) -> dict[str, tuple[wp.array, Ints | None]]:
        """Each array with the world of each row, unless `contact.forget` resets it."""

    @abstractmethod
    def _saved_lists(self) -> Saved:
        """Those whose length changes."""

    @abstractmethod
    def _lists_fit(self, saved: Saved) -> bool: ...

    @abstractmethod
    def _restore_lists(self, saved: Saved) -> bool:
        """Whether they had to grow."""

    def _record(self) -> None:
        with wp.ScopedDevice(self._device), self._team.recording():
            self._take_step = partial(self._team.run, repeatable(self._step, self._graph))

    def _begin(self) -> None:
        """Once it is built."""
        self._record()
        self._own_start = {
            key: np.array(own.numpy()) for key, (own, _) in self._own_state().items()
        } | self._saved_lists()

    def advance(self, steps: int, total: int) -> None:
        """Up to the `total`th since the start."""
        for _ in range(steps):
            self._take_step()
        while (unfinished := self._make_room()) is not None:
            self._record()
            for _ in range(total + unfinished - self._steps_taken()):
                self._take_step()

    def allow_cuts(self, make_finer: "Callable[[], Stepper] | None") -> None:  # noqa: B027
        """Let a step that falls short be taken in halves. Small steps shorten themselves, and have no use for it."""

    def _steps_taken(self) -> int:
        return round(float(self._stepping.time.numpy()[0]) / self._stepping.dt)

    def clear_loads(self) -> None:
        for loads in self.loads.values():
            loads.clear()

    def _methods_state(self) -> dict[str, wp.array]:
        states = [own.state() | (self.loads[id(own)].state() if own.unknowns else {}) for own in self._methods]
        arrays = {f"{index}.{key}": array for index, state in enumerate(states) for key, array in state.items()}
        return arrays | {"commands": self._stepping.commands.device, "origins": self._stepping.commands.origins}

    def _state(self) -> dict[str, wp.array]:
        own = {key: array for key, (array, _) in self._own_state().items()}
        return self._methods_state() | own | {"time": self._stepping.time}

    @cached_property
    def _row_worlds(self) -> dict[str, Ints]:
        """Of each row of the state that belongs to one world."""
        count = len(self._stepping.commands.origins)
        order = {key: (np.arange(len(own)) + 0.5) / max(len(own), 1) for key, own in self._methods_state().items()}
        for index, method in enumerate(self._methods):
            own = method.state_order() if isinstance(method, Unordered) else {}
            own |= {"loads": (method.unknowns.part + 0.5) / len(method.surface.parts)} if method.unknowns else {}
            order |= {f"{index}.{key}": rows for key, rows in own.items()}
        worlds: dict[str, Ints] = {key: (count * rows).astype(np.int64) for key, rows in order.items()}
        return worlds | {key: rows for key, (_, rows) in self._own_state().items() if rows is not None}

    def reset(self, start: Saved, worlds: Flags) -> None:
        """Other worlds keep their state, and the shared clock is not reset."""
        for key, array in self._state().items():
            if key in self._row_worlds and (rows := worlds[self._row_worlds[key]]).any():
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

    def saved(self) -> Saved:
        """Checkpoints store these keys."""
        arrays = {key: np.array(array.numpy()) for key, array in self._state().items()}
        return arrays | self._saved_lists() | ({"settings": self._settings} if self.contact else {})

    def restore(self, saved: Saved) -> None:
        """Other materials may have had the other kind of step. Then only the bodies' motion carries over."""
        state = self._state()
        other_kind = _is_of_small_steps(saved) != _is_of_small_steps(self._own_start)
        saved = saved | self._own_start if other_kind else saved
        fits = all(key in saved and len(saved[key]) == len(array) for key, array in state.items())
        if not (fits and self._lists_fit(saved)):
            raise InputError("the snapshot is of other bodies or colliders; restore it into a world of its own scene")
        for key, array in state.items():
            array.assign(saved[key])
        self._restored()
        if self._restore_lists(saved):
            self._record()
        if other_kind:
            self.restart_history()
        if not np.array_equal(saved.get("settings", ()), self._settings):  # what rested there need not rest here
            self.wake()

    def restart_history(self) -> None:
        with wp.ScopedDevice(self._device):
            for method in self._methods:
                if isinstance(method, Explicit):
                    method.restart_history()

    def scale_history(self, ratio: float) -> None:
        with wp.ScopedDevice(self._device):
            for method in self._methods:
                if isinstance(method, Retimed):
                    method.scale_history(ratio)

    def stop(self) -> None:
        with wp.ScopedDevice(self._device):
            for method in self._methods:
                if isinstance(method, Retimed):
                    method.stop()

    def take_rest(self, rested: Saved) -> None:
        """From a stepper that has brought the same bodies to rest. The clock, the controls and the counts stay."""
        own = self.saved()
        kept = ("time", "commands", "origins", "settings", "convergence.misses")
        self.restore(rested | {key: own[key] for key in kept if key in own and key in rested})
        for key, array in self._state().items():  # the readings, which the other kind of step saves under other keys
            name = key.removeprefix(SMALL_STEPS).removeprefix("mean_")
            found = rested.get(name, rested.get(f"{len(self._methods)}.{name}"))
            if name != key and name.startswith(("felt_", "tie_")) and found is not None and len(found) == len(array):
                array.assign(found)
        self.stop()
        self._stepping.commands.complete()
        self.clear_loads()
        self.wake()

    def surface_forces(self, method: Method) -> Floats:
        """Of contacts and attachments at the end of the last step, on each point of a method's surface."""
        forces = np.zeros((len(method.surface.points), 3))
        if self.contact and id(method) in self._first_points:
            points, pushes = self.contact.point_forces()
            points = points - self._first_points[id(method)]
            own = (points >= 0) & (points < len(forces))
            np.add.at(forces, points[own], pushes[own])
        return forces

    def _place_surfaces(self, methods: Sequence[object], surfaces: list[Surface]) -> None:
        """Those that come first among the points that contact numbers."""
        first = offsets([len(own.points) for own in surfaces]).tolist()
        self._first_points = dict(zip(map(id, methods), first, strict=False))

    def wake(self) -> None:
        if self.contact:
            self.contact.wake_all()

    def jolt(self) -> None:
        """After velocities were set from outside."""
        self.wake()


def _is_of_small_steps(saved: Saved) -> bool:
    return any(key.startswith(SMALL_STEPS) for key in saved)
