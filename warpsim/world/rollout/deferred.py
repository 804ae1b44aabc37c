"""A rollout within the automatic differentiation of another library.

There it is one operation that makes a token of its inputs, and one for each reading, which takes that token. On the
way back each reading only leaves its cotangent here. The token's turn comes after all of theirs, and so the steps are
run backward once, however many readings the loss has.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

import warp as wp

from warpsim.arrays import Floats
from warpsim.control.inputs import Values
from warpsim.errors import check_type
from warpsim.world import Rollout, World
from warpsim.world.rollout.inputs import check_is_inputs

Array = TypeVar("Array")
Reading = tuple[str, str | tuple[str, str | None]]  # an argument of `Rollout.gradient`, and a key of that


class DeferredRollout(ABC, Generic[Array]):
    """Its readings are those of `warpsim.Rollout`, as arrays of that library."""

    _trial: Rollout

    def __init__(self, world: World, inputs: Mapping[str, object]) -> None:
        check_type("world", world, World, "a warpsim.World")
        check_is_inputs(inputs)
        self._readings: dict[Reading, Array] = {}  # each is made once, so that the library sums its cotangents
        self._cotangents: dict[Reading, Values] = {}

    @abstractmethod
    def _track(self, reading: Reading, values: wp.array | Floats) -> Array:
        """The same memory as an array that depends on the token."""

    def _read(self, reading: Reading, make: Callable[[], wp.array | Floats]) -> Array:
        if reading not in self._readings:
            self._readings[reading] = self._track(reading, make())
        return self._readings[reading]

    def positions(self, body: str) -> Array:
        return self._read(("positions", body), lambda: self._trial.positions(body, as_warp=True))

    def velocities(self, body: str) -> Array:
        return self._read(("velocities", body), lambda: self._trial.velocities(body, as_warp=True))

    def contact_force(self, name: str, other: str | None = None) -> Array:
        return self._read(("contact_forces", (name, other)), lambda: self._trial.contact_force(name, other))

    def extent(self, name: str) -> Array:
        return self._read(("extents", name), lambda: self._trial.extent(name))

    def reaction(self, name: str) -> Array:
        return self._read(("reactions", name), lambda: self._trial.reaction(name))

    def actuator_force(self, name: str) -> Array:
        return self._read(("actuator_forces", name), lambda: self._trial.actuator_force(name))

    def stress(self, body: str, *, tensor: bool = False) -> Array:
        reading = "stress_tensors" if tensor else "stresses", body
        return self._read(reading, lambda: self._trial.stress(body, tensor=tensor))

    def strain(self, body: str) -> Array:
        return self._read(("strains", body), lambda: self._trial.strain(body))


def deferred_gradient(trial: Rollout, cotangents: dict[Reading, Values]) -> dict[str, Floats]:
    """It empties the cotangents."""
    given: dict[str, dict] = {}
    while cotangents:
        (what, key), values = cotangents.popitem()
        given.setdefault(what, {})[key] = values
    return trial.gradient(**given)
