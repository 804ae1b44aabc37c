"""What both kinds of step share: the methods' state, and how it is saved, restored and reset."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints, offsets
from warpsim.contact.meshes import mesh_colliders
from warpsim.contact.surface import Collidable, Surface
from warpsim.contact.timing import Timing
from warpsim.errors import InputError
from warpsim.forces.loads import Loads
from warpsim.protocol import Differentiable, Explicit, Method, Retimed
from warpsim.runtime.device import repeatable
from warpsim.runtime.state import Layout, Saved, State, StateArray
from warpsim.runtime.threads import Team
from warpsim.scene.digest import settings_digest
from warpsim.scene.resolved import ResolvedScene
from warpsim.solver.stepping import Stepping
from warpsim.world.stepper.readings import StepContacts, StepConvergence

if TYPE_CHECKING:  # else imported late, so that only a rollout pays for their kernels
    from warpsim.adjoint.base import Adjoint
    from warpsim.adjoint.linearised import Linearised

WIND = "wind_gradient"  # the key of the last step's drag
SMALL_STEPS = "small_steps."  # begins the keys that only they save
OTHER_BODIES = "the snapshot is of other bodies or colliders; restore it into a world of its own scene"


class Stepper(ABC):
    """`methods` lists those with unknowns first."""

    contact: StepContacts | None = None
    convergence: StepConvergence | None = None
    summary: str  # which kind of step it is, for the user
    steps: tuple[str, int]  # its integrator, and the fewest steps or small steps in a frame
    _adjoint: "Adjoint | None" = None
    reason = ""  # why that kind was chosen

    def __init__(
        self, methods: list[Method], resolved: ResolvedScene, stepping: Stepping, team: Team, graph: bool
    ) -> None:
        self._methods, self._stepping, self._team = methods, stepping, team
        self._worlds, self.time = stepping.commands.worlds, stepping.time
        self._points_of: dict[int, slice] = {}  # by the id of a method
        self._graph, self._device, scene = graph, wp.get_device(), resolved.scene
        self._timing = Timing(
            stepping.time,
            stepping.dt,
            stepping.impact_inertia,
            stepping.gravity,
            stepping.commands,
            scene.substeps,
            stepping.rests,
            stepping.lengthening,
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
    def _grow_lists(self) -> int | None:
        """If a list has overflowed, enlarge it, and return how many steps were begun but are not over."""

    @abstractmethod
    def _own_state(self) -> dict[str, StateArray]:
        """What this kind of step carries beside the methods' motion, with worlds as the owners of its rows."""

    @abstractmethod
    def _saved_lists(self) -> Saved:
        """The lists of contacts, which are saved apart from the state because their length changes."""

    @abstractmethod
    def _lists_fit(self, saved: Saved) -> bool: ...

    @abstractmethod
    def _restore_lists(self, saved: Saved) -> bool:
        """Whether they had to grow."""

    def _record(self) -> None:
        """Record the step's launches: at first, and again whenever a list has been given new arrays."""
        self.state = State(self._motion | self._own_state() | {"time": StateArray(self._stepping.time)}, self._worlds)
        with wp.ScopedDevice(self._device), self._team.recording():
            if self._adjoint:
                self._adjoint.fit_capacity()
            self._take_step = partial(self._team.run, repeatable(self._step, self._graph))

    @abstractmethod
    def _new_adjoint(self, methods: "list[Linearised]") -> "Adjoint":
        """It is also told of each moment in a step that it must note."""

    def start_taping(self) -> "Adjoint":
        """From now on each step writes a tape, by which the result can run it backward."""
        methods = [method.linearised() for method in self._methods if isinstance(method, Differentiable)]
        self._adjoint = self._new_adjoint(methods)
        self._record()
        return self._adjoint

    def grow_tape_if_full(self) -> bool:
        """If so, what was on it is lost."""
        assert self._adjoint
        if grew := self._adjoint.tape.grow_if_full():
            self._record()
        return grew

    def _begin(self) -> None:
        """A subclass calls this when it is built."""
        self._motion = self._motion_state()
        self._record()
        self._own_start = State(self._own_state(), self._worlds).save() | self._saved_lists()

    def advance(self, steps: int, total: int) -> None:
        """Take so many steps, which end with the `total`th since the start. If a list overflows, it grows and they go
        on.
        """
        for _ in range(steps):
            self._take_step()
        while (unfinished := self._grow_lists()) is not None:
            self._record()
            for _ in range(total + unfinished - self.steps_taken()):
                self._take_step()

    def allow_cuts(self, make_finer: "Callable[[], Stepper] | None") -> None:  # noqa: B027
        """Let a step that falls short be taken in halves. Small steps shorten themselves, and have no use for it."""

    @contextmanager
    def without_cuts(self) -> Iterator[None]:
        yield

    def fresh_counts(self) -> Saved:
        """The part of a saved state that says that no step has fallen short yet."""
        return {key: array for key, array in self._own_start.items() if key.startswith("convergence.")}

    def steps_taken(self) -> int:
        return round(float(self._stepping.time.numpy()[0]) / self._stepping.dt)

    def clear_loads(self) -> None:
        for loads in self.loads.values():
            loads.clear()

    def _motion_state(self) -> dict[str, StateArray]:
        """The bodies' motion, what has ripped and the controls, which both kinds of step save under the same keys."""
        arrays: dict[str, StateArray] = {}
        for index, method in enumerate(self._methods):
            worlds = np.array([part.world for part in method.surface.parts], np.int32)
            state = method.state() | (self.loads[id(method)].state() if method.unknowns else {})
            arrays |= {f"{index}.{key}": entry.in_worlds(worlds) for key, entry in state.items()}
        if self.contact and self.contact.ties:
            arrays |= self.contact.ties.rips.state()
        return arrays | self._stepping.commands.state()

    def restore_worlds(self, saved: Saved, layout: Layout, sources: Ints, targets: Ints, with_clock: bool) -> None:
        """Give each target world the state of its source world in `saved`, and drop its persistent contacts.

        The other worlds keep their state, and the shared clock is set only `with_clock`. If `saved` is of the other
        kind of step, only the bodies' motion carries over.
        """
        if not self._motion.keys() <= self.state.matching_keys(layout, sources, targets):
            raise InputError(OTHER_BODIES)
        if with_clock:
            self._stepping.time.assign(saved["time"])
        chosen = np.isin(np.arange(self._worlds), targets)
        if other_kind := _is_of_small_steps(saved) != _is_of_small_steps(self._own_start):
            own_layout = {key: rows for key, rows in self.state.layout.items() if key in self._own_start}
            self.state.load_worlds(self._own_start, own_layout, targets, targets)
        self.state.load_worlds(saved, layout, sources, targets)
        if other_kind:
            with self.keeping(~chosen):
                self.restart_history()
        self._stepping.commands.delay(chosen, float(self._stepping.time.numpy()[0] - saved["time"][0]))
        self._restored()
        if self.contact:
            self.contact.forget(chosen)

    @contextmanager
    def keeping(self, worlds: Flags) -> Iterator[None]:
        """Whatever the block does to the state, these worlds are as before when it ends."""
        kept = np.flatnonzero(worlds)
        saved = self.state.save() if len(kept) else {}
        yield
        if len(kept):
            self.state.load_worlds(saved, self.state.layout, kept, kept)

    def clear_workspace(self) -> None:  # noqa: B027
        """Remove what a failure left in scratch arrays that a step reads before it writes. Small steps have none."""

    def _restored(self) -> None:
        for loads in self.loads.values():
            loads.restored()

    def saved(self) -> Saved:
        """Checkpoints store these keys."""
        return self.state.save() | self._saved_lists() | ({"settings": self._settings} if self.contact else {})

    def restore(self, saved: Saved) -> None:
        """Other materials may have had the other kind of step. Then only the bodies' motion carries over."""
        other_kind = _is_of_small_steps(saved) != _is_of_small_steps(self._own_start)
        saved = saved | self._own_start if other_kind else saved
        calm = {key: drag for key, drag in self._own_start.items() if key.endswith(WIND)}
        saved = calm | saved  # it may be of a scene without wind
        if not (self.state.fits(saved) and self._lists_fit(saved)):
            raise InputError(OTHER_BODIES)
        self.state.load(saved)
        self._restored()
        if self._restore_lists(saved):
            self._record()
        if other_kind:
            self.restart_history()
        if not np.array_equal(saved.get("settings", ()), self._settings):  # what rested there need not rest here
            self.wake()

    def materials_changed(self) -> None:
        """What rested need not rest any longer, neither now nor in a snapshot from before."""
        self._settings = np.frombuffer(secrets.token_bytes(len(self._settings)), np.uint8)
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
        """Take the state of a stepper that has brought the same bodies to rest. The clock, the controls and the counts
        stay.
        """
        present = self.saved()
        kept = ("time", "commands", "origins", "settings", "convergence.misses")
        self.restore(rested | {key: present[key] for key in kept if key in present and key in rested})
        # The readings, which the other kind of step saves under other keys.
        for key, array in self.state.arrays.items():
            name = key.removeprefix(SMALL_STEPS).removeprefix("mean_")
            found = rested.get(name, rested.get(f"{len(self._methods)}.{name}"))
            if name != key and name.startswith(("felt_", "tie_")) and found is not None and len(found) == len(array):
                array.assign(found)
        self.stop()
        self._stepping.commands.complete()
        self.clear_loads()
        self.wake()

    def surface_forces(self, method: Method) -> Floats:
        """The outer force on each point of a method's surface, at the end of the last step."""
        of_method = self._points_of.get(id(method), slice(0, len(method.surface.points)))
        forces = np.zeros((of_method.stop, 3))
        if self.contact and id(method) in self._points_of:
            points, pushes = self.contact.point_forces()
            within = (points >= 0) & (points < len(forces))
            np.add.at(forces, points[within], pushes[within])
        return forces[of_method]

    def _place_surfaces(self, methods: Sequence[object], surfaces: list[Surface]) -> None:
        """Remember where each method's surface lies among the points that contact numbers."""
        bounds = pairwise(offsets([len(surface.points) for surface in surfaces]).tolist())
        self._points_of = {id(method): slice(*ends) for method, ends in zip(methods, bounds, strict=False)}

    def wake(self) -> None:
        if self.contact:
            self.contact.wake_all()

    def jolt(self, worlds: Flags) -> None:
        """Call it after the velocities in these worlds were set from outside."""
        self.wake()


def _is_of_small_steps(saved: Saved) -> bool:
    return any(key.startswith(SMALL_STEPS) for key in saved)
