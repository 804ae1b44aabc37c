"""Keyframed motions and curves on the device, and the commands by which a program takes them over."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, euler_matrix, offsets
from warpsim.errors import InputError, suggestion
from warpsim.kernels.core.keyframes import FROM_COMMAND, FROM_KEYS, HELD_VALUE, Command, Tracks
from warpsim.runtime.device import assemble, put_rows, upload, writer
from warpsim.runtime.state import StateArray
from warpsim.scene.actuation import SoftActuator
from warpsim.scene.resolved import PlacedBody, PlacedCollider, ResolvedScene
from warpsim.scene.selections import Keyframed
from warpsim.scene.values import Table

Owner = PlacedBody | PlacedCollider
Keys = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Handle:
    """Something of the first world that has a name."""

    number: int
    name: str
    owner: Owner
    table: Table


class Commands:
    """One for each handle in each world. `resolved` is one world. If `frozen`, keyframes and curves stand still."""

    def __init__(self, resolved: ResolvedScene, worlds: int, frozen: bool = False) -> None:
        self._frozen = frozen
        named: list[tuple[str, Owner, Table]] = [(own.name, own, own.settings) for own in resolved.colliders]
        for body in resolved.bodies:
            tables = (*body.settings.pin, *body.settings.bone, *body.settings.joint, *body.settings.soft_actuators)
            named += [(name, body, table) for table in tables if (name := getattr(table, "name", ""))]
        self.handles = [Handle(number, *own) for number, own in enumerate(named)]
        self._numbers = {_key(own.owner, own.table): own.number for own in self.handles}
        self._named: dict[str, list[Handle]] = {}
        for own in self.handles:
            for name in (own.name, f"{own.owner.name}.{own.name}")[: 1 + isinstance(own.owner, PlacedBody)]:
                self._named.setdefault(name, []).append(own)
        self._fps, self.worlds = resolved.scene.fps, worlds
        self.device = wp.zeros(worlds * len(self.handles), Command)
        self._write = writer(self.device)
        self.origins = wp.zeros(worlds, wp.float64)  # when each world was last reset
        self._host: np.ndarray = np.array(self.device.numpy()).reshape(worlds, len(self.handles))

    def find(self, name: str, kinds: tuple[type, ...], what: str) -> Handle:
        found = (
            [own for own in self._named.get(name, []) if isinstance(own.table, kinds)] if isinstance(name, str) else []
        )
        if len(found) > 1:
            raise InputError(f"'{name}' names {len(found)} things; write it as BODY.NAME, or give each its own 'name'")
        if not found:
            known = [own.name for own in self.handles if isinstance(own.table, kinds)]
            cure = suggestion(str(name), dict.fromkeys(known)) if known else "give one a 'name' in the scene"
            raise InputError(f"there is no {what} '{name}'; {cure}")
        return found[0]

    def slot(self, owner: Owner, table: Table | None) -> tuple[int, int]:
        """Its command or -1, and its world."""
        number = self._numbers.get(_key(owner, table), -1)
        return number + owner.world * len(self.handles) * (number >= 0), owner.world

    def move(self, handle: Handle, frame: int, translation: Floats, degrees: Floats) -> None:
        own, now = self._host[:, handle.number], frame / self._fps
        later = (own["mode"] != 0) & (own["start"] != now)
        own["before"][later] = own["after"][later]
        own["mode"] = np.where(later, FROM_COMMAND, np.maximum(own["mode"], FROM_KEYS))
        own["start"], own["span"] = now, 1.0 / self._fps
        own["after"][:, 0], own["after"][:, 1] = np.radians(degrees), translation
        self._write(self._host.ravel())

    def hold(self, handle: Handle, frame: int, values: Floats) -> None:
        """It takes effect at once. The value before it is kept for `spread`."""
        own, now = self._host[:, handle.number], frame / self._fps
        earlier = np.where(own["start"] == now, own["before"][:, 1, 0], own["after"][:, 1, 0])
        before = np.where(own["mode"] == HELD_VALUE, earlier, values)
        if isinstance(handle.table, SoftActuator) and (by_curve := own["mode"] == 0).any():
            before[by_curve] = np.interp(now - self.origins.numpy(), *np.transpose(handle.table.value))[by_curve]
        own["mode"], own["start"], own["before"][:, 1], own["after"][:, 1] = HELD_VALUE, now, 0.0, 0.0
        own["before"][:, 1, 0], own["after"][:, 1, 0] = before, values
        self._write(self._host.ravel())

    def servo(self, handle: Handle, frame: int, present: Floats, goals: Floats, stiffness: Floats) -> None:
        """A spring, whose length or volume goes to `goals` during the frame: from its last goal, or else `present`."""
        own, now = self._host[:, handle.number], frame / self._fps
        was_servo = own["mode"] == FROM_COMMAND
        last = np.where(own["start"] == now, own["before"][:, 1, 0], own["after"][:, 1, 0])
        own["before"][:, 1, :2] = np.c_[np.where(was_servo, last, present), stiffness]
        own["after"][:, 1, :2] = np.c_[goals, stiffness]
        own["mode"], own["start"], own["span"] = FROM_COMMAND, now, 1.0 / self._fps
        self._write(self._host.ravel())

    def spread(self, frame: int, seconds: float) -> bool:
        """Turn the clock back from this frame to 0, and let the commands given in it take so long. Are there any?"""
        own, now = self._host, frame / self._fps
        new = (own["mode"] != 0) & (own["start"] == now)
        own["mode"] = np.where(
            new, np.where(own["mode"] == FROM_KEYS, FROM_KEYS, FROM_COMMAND), HELD_VALUE * (own["mode"] != 0)
        )
        own["start"], own["span"] = 0.0, seconds
        self._write(own.ravel())
        self.origins.assign(self.origins.numpy() - now)
        return bool(new.any())

    def complete(self) -> None:
        """As if every command had been given long ago."""
        own = self._host
        own["mode"][own["mode"] == FROM_KEYS] = FROM_COMMAND
        own["before"], own["start"] = own["after"], -1.0
        self._write(own.ravel())

    def delay(self, worlds: Flags, seconds: float) -> None:
        """Put off the keyframes, curves and commands of these worlds, which were saved so many seconds ago."""
        self.restored()
        put_rows(self.origins, worlds, self.origins.numpy()[worlds] + seconds)
        starts = self._host["start"]
        starts[worlds] = np.round((starts[worlds] + seconds) * self._fps) / self._fps  # each is a whole frame, exactly
        self._write(self._host.ravel())

    def state(self) -> dict[str, StateArray]:
        worlds = np.arange(self.worlds)
        commands = StateArray(self.device, np.repeat(worlds, len(self.handles)))
        return {"commands": commands, "origins": StateArray(self.origins, worlds)}

    def held(self, handle: Handle) -> float | None:
        own = self._host[0, handle.number]
        return float(own["after"][1, 0]) if own["mode"] == HELD_VALUE else None

    def transform(self, collider: PlacedCollider, world: int, frame: int) -> tuple[Floats, Floats] | None:
        """Where it is in that world, as `Keyframed.transform` gives it, unless its keyframes at that frame say so."""
        command = self._host[world, self.slot(collider, collider.settings)[0]]
        if command["mode"]:
            turn = euler_matrix(np.degrees(command["after"][0]))
            return turn, collider.pivot + command["after"][1] - turn @ collider.pivot
        if collider.settings.keyframes and (origin := self.origins.numpy()[world]):
            return collider.settings.transform(frame / self._fps - origin, collider.pivot)
        return None

    def restored(self) -> None:
        self._host[:] = self.device.numpy().reshape(self._host.shape)

    def tracks(self, motions: Sequence[tuple[Owner, Keyframed, Floats]]) -> Tracks:
        """Each motion comes with its pivot."""
        keys = [
            [
                (0.0, 0, 0, 0, 0, 0, 0),
                *((k.time, *k.translation, *np.radians(k.rotation)) for k in own.keyframes if k.time > 0),
            ]
            for _, own, _ in motions
        ]
        slots, smooth = (
            [self.slot(owner, own) for owner, own, _ in motions],
            [own.easing == "smooth" for _, own, _ in motions],
        )
        return self._upload(keys, slots, [pivot for *_, pivot in motions], smooth)

    def curves(self, curves: Sequence[tuple[Owner, Table | None, Keys]]) -> Tracks:
        """As translations along X."""
        keys = [[(time, value, 0, 0, 0, 0, 0) for time, value in own] for *_, own in curves]
        slots = [self.slot(owner, table) for owner, table, _ in curves]
        return self._upload(keys, slots, [np.zeros(3)] * len(keys), [False] * len(keys))

    def _upload(
        self, keys: Sequence[Sequence[tuple]], slots: list[tuple[int, int]], pivots: list[Floats], smooth: list[bool]
    ) -> Tracks:
        rows = np.reshape([key for own in keys for key in own], (-1, 7))
        return assemble(
            Tracks,
            start=upload(offsets([len(own) for own in keys]), int),
            pivot=upload(np.reshape(pivots, (-1, 3)), wp.vec3d),
            smooth=upload(smooth, int),
            slot=upload(np.reshape(slots, (-1, 2)), wp.vec2i),
            time=upload(rows[:, 0], wp.float64),
            translation=upload(rows[:, 1:4], wp.vec3d),
            rotation=upload(rows[:, 4:], wp.vec3d),
            commands=self.device,
            origins=self.origins,
            frozen=int(self._frozen),
        )


def _key(owner: Owner, table: Table | None) -> object:
    return id(table) if isinstance(owner, PlacedCollider) else (owner.name, type(table), getattr(table, "name", ""))
