"""A world's bodies by name, each in its method, with their visible vertices kept current."""

from dataclasses import dataclass
from functools import partial
from typing import Any, SupportsIndex, TypeVar

import numpy as np
import warp as wp

from warpsim.arrays import Floats, offsets
from warpsim.errors import InputError, suggestion, whole_number
from warpsim.kernels.core.launches import launch
from warpsim.kernels.geometry import embedding
from warpsim.methods import prepare_method
from warpsim.protocol import PROTOCOLS, BodyInfo, Coarse, Method
from warpsim.runtime.device import reader, repeatable
from warpsim.scene.methods import METHODS, Ability
from warpsim.scene.resolved import PlacedBody
from warpsim.solver.stepping import Stepping

Rows = TypeVar("Rows", np.ndarray, wp.array)

_ALL_FINITE = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Member:
    """A body's place in its method."""

    body: PlacedBody
    method: Method
    index: int
    points: slice
    worlds: int

    @property
    def indices(self) -> list[int]:
        """The body's index in its method, in each world."""
        return list(range(self.index, len(self.method.info), len(self.method.info) // self.worlds))

    def index_in(self, world: int) -> int:
        return self.index + world * (len(self.method.info) // self.worlds)

    def able(self, ability: Ability, otherwise: str = "") -> Any:
        """Its method, which implements `PROTOCOLS[ability]`. If it does not declare that ability, an InputError."""
        self.body.declaration.require(ability, f"body '{self.body.name}'", otherwise)
        return self.method

    def among(self, values: Rows) -> Rows:
        """(worlds, vertices), of values at all its method's points."""
        return values.reshape((self.worlds, len(values) // self.worlds, *values.shape[1:]))[:, self.points]


class _Points:
    """Keeps a method's `points` current: after every frame, or for a coarse method when they are read."""

    def __init__(self, members: list[Member], recording: bool) -> None:
        self._members, self.method, self._first_non_finite = members, members[0].method, wp.zeros(1, int)
        self._coarse = self.method if isinstance(self.method, Coarse) else None
        self._read_non_finite = reader(self._first_non_finite)
        self.watched, self.stale = not self._coarse, False
        self._lent: wp.array | None = None  # `points` as they were last made, once a program has a view of them
        self._edited = wp.zeros(1, int)
        self._read_edited = reader(self._edited)
        self._launch()
        self._skin, self._recording = repeatable(self._launch, recording), recording

    def _launch(self) -> None:
        self.method.skin()
        if not self._coarse:
            self._first_non_finite.fill_(_ALL_FINITE)
            launch(embedding.find_non_finite, len(self.method.points), [self.method.points, self._first_non_finite])

    def refresh(self) -> None:
        if self.stale:
            self._skin()
            if self._lent is not None:
                self._keep_copy()
        self.stale = False

    @property
    def is_lent(self) -> bool:
        return self._lent is not None

    def lend(self) -> None:
        if self._lent is None:
            points = self.method.points
            with wp.ScopedDevice(points.device):
                self.watched, self._lent = True, wp.clone(points)
                self._keep_copy = repeatable(partial(wp.copy, self._lent, points), self._recording)
                arguments = [points, self._lent, self._edited]
                self._compare = repeatable(
                    lambda: launch(embedding.find_change, len(points), arguments), self._recording
                )

    def take_edits(self) -> list[tuple[Member, Floats]]:
        """What a program has written into `points`, which are put back."""
        if self._lent is None:
            return []
        self._compare()
        if not self._read_edited()[0]:
            return []
        written, made = np.array(self.method.points.numpy()), self._lent.numpy()
        self._edited.zero_()
        wp.copy(self.method.points, self._lent)
        first = [member for member in self._members if not member.body.world]
        return [
            (member, member.among(written))
            for member in first
            if member.among(written).tobytes() != member.among(made).tobytes()
        ]

    def update(self) -> str | None:
        """Call it after the state has changed. It returns the name of a body that is no longer finite."""
        self.stale = True
        if self.watched:
            self.refresh()
        if self._coarse:
            index = self._coarse.failed_body()
            return next((member.body.name for member in self._members if member.index == index), None)
        point = int(self._read_non_finite()[0])
        return next((member.body.name for member in self._members if point < member.points.stop), None)


def world_index(index: int, worlds: int | None) -> int:
    if (number := whole_number("index", index, 0)) >= (worlds or 1):
        raise InputError(f"index: is {number}, and the last world is {(worlds or 1) - 1}; give one of them")
    return number


def _check_declared(name: str, method: Method) -> None:
    for ability in METHODS[name].abilities & PROTOCOLS.keys():
        assert isinstance(method, PROTOCOLS[ability]), f"method '{name}' declares {ability}, and lacks its calls"


class Roster:
    """`methods` lists those with unknowns first, and `members` is in the scene's order."""

    def __init__(
        self, bodies: list[PlacedBody], stepping: Stepping, graph: bool, earlier: "Roster | None" = None
    ) -> None:
        """An `earlier` preparation of the same bodies hands on its points, of which a program may hold a view."""
        lists: dict[str, list[Member]] = {}  # by the name of their method
        worlds = bodies[-1].world + 1
        for name in dict.fromkeys(body.method for body in bodies):
            of_method = [body for body in bodies if body.method == name]
            method = prepare_method(name, of_method, stepping)
            _check_declared(name, method)
            if earlier:
                method.points = earlier._points[name].method.points
            first = offsets([len(body.points) for body in of_method]).tolist()
            lists[name] = [Member(b, method, i, slice(first[i], first[i + 1]), worlds) for i, b in enumerate(of_method)]
        members = {member.body: member for listed in lists.values() for member in listed}
        self.methods = sorted((listed[0].method for listed in lists.values()), key=lambda m: m.unknowns is None)
        self.members = {body.name: members[body] for body in bodies if not body.world}
        self._points: dict[str, _Points] = {name: _Points(listed, graph) for name, listed in lists.items()}
        for name, points in self._points.items():
            if earlier and earlier._points[name].is_lent:
                points.lend()

    def member(self, body: str, vertex: int = 0, watched: bool = False) -> Member:
        """A body by its name, with its points up to date. If `watched`, they are kept so from now on."""
        if not isinstance(body, str) or body not in self.members:
            raise InputError(f"there is no body '{body}'; {suggestion(str(body), self.members)}")
        member = self.members[body]
        if isinstance(vertex, bool) or not isinstance(vertex, SupportsIndex):
            raise InputError(f"vertex: is {vertex!r}; give its number, from 0")
        if not 0 <= vertex < len(member.body.points):
            raise InputError(f"body '{body}' has no vertex {vertex}; its last is {len(member.body.points) - 1}")
        self._points[member.body.method].refresh()
        if watched:
            self._points[member.body.method].lend()
        return member

    def infos(self, world: int) -> list[BodyInfo]:
        """What preparation made of each body in that world, in the scene's order."""
        return [member.method.info[member.index_in(world)] for member in self.members.values()]

    def take_edits(self) -> list[tuple[Member, Floats]]:
        return [edit for points in self._points.values() for edit in points.take_edits()]

    def refresh(self) -> None:
        for points in self._points.values():
            points.refresh()

    def update(self) -> str | None:
        """Call it after the state has changed. It returns the name of a body that is no longer finite."""
        return next(filter(None, [points.update() for points in self._points.values()]), None)
