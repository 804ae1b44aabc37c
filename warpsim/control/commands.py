"""Keyframed motions and curves on the device, and the commands by which a program takes them over."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, euler_matrix, offsets
from warpsim.errors import InputError, suggestion
from warpsim.kernels.control import commands as kernels
from warpsim.kernels.core.keyframes import FROM_COMMAND, FROM_KEYS, HELD_VALUE, Command, Tracks
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import assemble, put_rows, upload
from warpsim.runtime.state import StateArray
from warpsim.scene.actuation import SoftActuator
from warpsim.scene.methods import Ability
from warpsim.scene.resolved import PlacedBody, PlacedCollider, ResolvedScene
from warpsim.scene.selections import Keyframed
from warpsim.scene.values import Table

Owner = PlacedBody | PlacedCollider
Keys = Sequence[tuple[float, ...]]


@dataclass(frozen=True)
class Handle:
    """Something of the first world that has a name."""

    number: int
    name: str
    owner: Owner
    table: Table

    def require_actuation(self) -> None:
        """Refuse an actuator or a motor that its body's method does not have."""
        assert isinstance(self.owner, PlacedBody)
        method, key = self.owner.declaration, type(self.table).__name__.lower()
        method.require(Ability.ACTUATE, f"'{self.name}'")
        if key not in method.keys:
            raise InputError(f"'{self.name}': method '{method.name}' has no {key}s; use method 'projective'")


class Commands:
    """One for each handle in each world. `resolved` is one world. If `frozen`, keyframes and curves stand still."""

    def __init__(self, resolved: ResolvedScene, worlds: int, frozen: bool = False) -> None:
        self.frozen = frozen
        named: list[tuple[str, Owner, Table]] = [
            (collider.name, collider, collider.settings) for collider in resolved.colliders
        ]
        for body in resolved.bodies:
            tables = (*body.settings.pin, *body.settings.bone, *body.settings.joint, *body.settings.soft_actuators)
            named += [(name, body, table) for table in tables if (name := getattr(table, "name", ""))]
        self.handles = [Handle(number, *fields) for number, fields in enumerate(named)]
        self._numbers = {_key(handle.owner, handle.table): handle.number for handle in self.handles}
        self._named: dict[str, list[Handle]] = {}
        for named_thing in self.handles:
            for name in (named_thing.name, f"{named_thing.owner.name}.{named_thing.name}")[
                : 1 + isinstance(named_thing.owner, PlacedBody)
            ]:
                self._named.setdefault(name, []).append(named_thing)
        self._fps, self.worlds = resolved.scene.fps, worlds
        self.device = wp.zeros(worlds * len(self.handles), Command)
        self._table = self.device.reshape((worlds, len(self.handles))) if self.handles else self.device
        self.origins = wp.zeros(worlds, wp.float64)  # when each world was last reset
        self._curves: dict[int, wp.array] = {}

    def _read(self) -> np.ndarray:
        """(worlds, handles)."""
        return self.device.numpy().reshape(self.worlds, len(self.handles))

    @contextmanager
    def _editing(self) -> Iterator[np.ndarray]:
        """Change the commands on the host, for what is rare or needs the host anyway."""
        commands = self._read()
        yield commands
        self.device.assign(commands.ravel())

    def find(self, name: str, kinds: tuple[type, ...], what: str) -> Handle:
        found = (
            [handle for handle in self._named.get(name, []) if isinstance(handle.table, kinds)]
            if isinstance(name, str)
            else []
        )
        if len(found) > 1:
            raise InputError(f"'{name}' names {len(found)} things; write it as BODY.NAME, or give each its own 'name'")
        if not found:
            known = [handle.name for handle in self.handles if isinstance(handle.table, kinds)]
            cure = suggestion(str(name), dict.fromkeys(known)) if known else "give one a 'name' in the scene"
            raise InputError(f"there is no {what} '{name}'; {cure}")
        return found[0]

    def slot(self, owner: Owner, table: Table | None) -> tuple[int, int]:
        """The index of a table's command, or -1 if it has no name; and its world."""
        number = self._numbers.get(_key(owner, table), -1)
        return number + owner.world * len(self.handles) * (number >= 0), owner.world

    def move(self, handle: Handle, frame: int, translation: wp.array, degrees: wp.array) -> None:
        """Each array has three numbers for each world."""
        arguments = [handle.number, frame / self._fps, 1.0 / self._fps, translation, degrees, self._table]
        launch(kernels.move, self.worlds, arguments)

    def hold(self, handle: Handle, frame: int, values: wp.array) -> None:
        if handle.number not in self._curves:
            keys = handle.table.value if isinstance(handle.table, SoftActuator) else ()
            self._curves[handle.number] = upload(np.reshape(keys, (-1, 2)), wp.vec2d)
        arguments = [handle.number, frame / self._fps, values, self._curves[handle.number], self.origins, self._table]
        launch(kernels.hold, self.worlds, arguments)

    def servo(self, handle: Handle, frame: int, present: Floats, goals: Floats, stiffness: Floats) -> None:
        """A spring, whose length or volume goes to `goals` during the frame: from its last goal, or else `present`."""
        with self._editing() as commands:
            command, now = commands[:, handle.number], frame / self._fps
            was_servo = command["mode"] == FROM_COMMAND
            last = np.where(command["start"] == now, command["before"][:, 1, 0], command["after"][:, 1, 0])
            command["before"][:, 1, :2] = np.c_[np.where(was_servo, last, present), stiffness]
            command["after"][:, 1, :2] = np.c_[goals, stiffness]
            command["mode"], command["start"], command["span"] = FROM_COMMAND, now, 1.0 / self._fps

    def rewind(self, frame: int) -> bool:
        """Turn the clock back from this frame to 0. The commands given in it then wait for `spread`. Are there any?"""
        with self._editing() as commands:
            mode, now = commands["mode"], frame / self._fps
            new = (mode != 0) & (commands["start"] == now)
            mode[:] = np.where(new, np.where(mode == FROM_KEYS, FROM_KEYS, FROM_COMMAND), HELD_VALUE * (mode != 0))
        self.origins.assign(self.origins.numpy() - now)
        return bool(new.any())

    def spread(self, start: float, seconds: float) -> None:
        """Let those commands take effect from this time on, over so long."""
        with self._editing() as commands:
            commands["start"], commands["span"] = start, seconds

    def complete(self) -> None:
        """Finish every move at once, as if it had been commanded long ago."""
        with self._editing() as commands:
            commands["mode"][commands["mode"] == FROM_KEYS] = FROM_COMMAND
            commands["before"], commands["start"] = commands["after"], -1.0

    def delay(self, worlds: Flags, seconds: float) -> None:
        """Put off the keyframes, curves and commands of these worlds, which were saved so many seconds ago."""
        put_rows(self.origins, worlds, self.origins.numpy()[worlds] + seconds)
        with self._editing() as commands:  # a command starts at a whole frame, and is compared with one exactly
            commands["start"][worlds] = np.round((commands["start"][worlds] + seconds) * self._fps) / self._fps

    def state(self) -> dict[str, StateArray]:
        worlds = np.arange(self.worlds)
        commands = StateArray(self.device, np.repeat(worlds, len(self.handles)))
        return {"commands": commands, "origins": StateArray(self.origins, worlds)}

    def held(self, handle: Handle) -> float | None:
        command = self._read()[0, handle.number]
        return float(command["after"][1, 0]) if command["mode"] == HELD_VALUE else None

    def transform(self, collider: PlacedCollider, world: int, frame: int) -> tuple[Floats, Floats] | None:
        """Where it is in that world, as `Keyframed.transform` gives it, unless its keyframes at that frame say so."""
        command = self._read()[world, self.slot(collider, collider.settings)[0]]
        if command["mode"]:
            turn = euler_matrix(np.degrees(command["after"][0]))
            return turn, collider.pivot + command["after"][1] - turn @ collider.pivot
        if collider.settings.keyframes and (origin := self.origins.numpy()[world]):
            return collider.settings.transform(frame / self._fps - origin, collider.pivot)
        return None

    def tracks(self, motions: Sequence[tuple[Owner, Keyframed, Floats]]) -> Tracks:
        """Each motion comes with its pivot."""
        keys = [
            [
                (0.0, 0, 0, 0, 0, 0, 0),
                *((k.time, *k.translation, *np.radians(k.rotation)) for k in motion.keyframes if k.time > 0),
            ]
            for _, motion, _ in motions
        ]
        slots, smooth = (
            [self.slot(owner, motion) for owner, motion, _ in motions],
            [motion.easing == "smooth" for _, motion, _ in motions],
        )
        return self._upload(keys, slots, [pivot for *_, pivot in motions], smooth)

    def tracks_of(self, handle: Handle, tracks: Tracks) -> Flags:
        """Which of these tracks a handle moves, in any world."""
        command = tracks.slot.numpy()[:, 0]
        return np.array((command >= 0) & (command % len(self.handles) == handle.number))

    def curves(self, curves: Sequence[tuple[Owner, Table | None, Keys]]) -> Tracks:
        """Curves of a time and up to three values, stored as tracks that translate by those."""
        keys = [[(*key, 0, 0, 0, 0, 0)[:7] for key in curve] for *_, curve in curves]
        slots = [self.slot(owner, table) for owner, table, _ in curves]
        return self._upload(keys, slots, [np.zeros(3)] * len(keys), [False] * len(keys))

    def _upload(
        self, keys: Sequence[Sequence[tuple]], slots: list[tuple[int, int]], pivots: list[Floats], smooth: list[bool]
    ) -> Tracks:
        rows = np.reshape([key for of_track in keys for key in of_track], (-1, 7))
        return assemble(
            Tracks,
            start=upload(offsets([len(of_track) for of_track in keys]), int),
            pivot=upload(np.reshape(pivots, (-1, 3)), wp.vec3d),
            smooth=upload(smooth, int),
            slot=upload(np.reshape(slots, (-1, 2)), wp.vec2i),
            time=upload(rows[:, 0], wp.float64),
            translation=upload(rows[:, 1:4], wp.vec3d),
            rotation=upload(rows[:, 4:], wp.vec3d),
            commands=self.device,
            origins=self.origins,
            frozen=int(self.frozen),
        )


def _key(owner: Owner, table: Table | None) -> object:
    return id(table) if isinstance(owner, PlacedCollider) else (owner.name, type(table), getattr(table, "name", ""))
