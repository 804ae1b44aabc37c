"""The keys of soft actuators, which act within `projective` flesh, or in closed cloth."""

from itertools import count, pairwise
from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from warpsim.errors import notice
from warpsim.scene.selections import Selection
from warpsim.scene.values import Direction, NonNegative, Number, Table, Vector, Whole


def as_keys(value: object) -> object:
    return [[0.0, value]] if isinstance(value, int | float) else value


def in_time(keys: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if not keys or any(b[0] <= a[0] for a, b in pairwise(keys)):
        raise ValueError("should be a number, or [time, value] pairs by rising time")
    return keys


Timed = Annotated[
    tuple[tuple[NonNegative, Number], ...],
    BeforeValidator(as_keys, json_schema_input_type=float | list[tuple[float, float]]),
    AfterValidator(in_time),
]


class SoftActuator(Table):
    bounds: ClassVar[tuple[float, float]] = (-float("inf"), float("inf"))

    name: Annotated[str, Field(min_length=1)]
    """By which a program or the viewer sets it."""
    value: Timed = ((0.0, 0.0),)
    """A number, or [time, value] pairs, between which it changes steadily."""

    @model_validator(mode="after")
    def _within_bounds(self) -> Self:
        if not all(self.bounds[0] <= value <= self.bounds[1] for _, value in self.value):
            raise ValueError(f"has a 'value' outside {self.bounds[0]:g} to {self.bounds[1]:g}; change it")
        return self


class Cable(SoftActuator):
    """It is fixed at both ends, and slides through the flesh between them. Its `value` is its tension, N."""

    bounds = (0.0, float("inf"))

    points: Annotated[tuple[Vector, ...], Field(min_length=2)]
    """Its path within the body, in world space at frame 0, m."""


class Chamber(SoftActuator):
    """A closed cavity of the mesh, or the inside of cloth. Its `value` is its pressure over that outside, Pa."""

    point: Vector | None = None
    """Any in the cavity, in world space at frame 0, m. Cloth needs one only to choose among several closed pieces."""
    fill: Timed | None = None
    """In place of a pressure: the volume that it is sealed with, as a share of the modelled one. It may be timed."""

    @model_validator(mode="after")
    def _one_drive(self) -> Self:
        if self.fill and any(pressure for _, pressure in self.value):
            raise ValueError("has both a 'value' and a 'fill'; keep one")
        if self.fill and min(share for _, share in self.fill) <= 0.0:
            raise ValueError("has a 'fill' that is not above 0; give 1.0 for the modelled volume")
        return self


class Muscle(SoftActuator, Selection):
    """Fibres in what it selects, or else in the whole body. Its `value` is its activation, from 0 to 1."""

    bounds = (0.0, 1.0)

    id: Whole | str | None = None
    """The number or name of a region in the mesh file."""
    direction: Direction
    """Of the fibres, in world space at frame 0."""
    contraction: Annotated[Number, Field(gt=0, lt=1)] = 0.3
    """Their stress at full activation over Young's modulus: about the share by which they shorten when free."""


class Actuated(Table):
    cable: tuple[Cable, ...] = ()
    """`[{ name = "flexor", points = [[0.0, 0.01, 0.0], [0.1, 0.01, 0.0]], value = 2.0 }]`."""
    chamber: tuple[Chamber, ...] = ()
    """`[{ name = "air", point = [0.05, 0.0, 0.0], value = [[0.0, 0.0], [1.0, 2e4]] }]`."""
    muscle: tuple[Muscle, ...] = ()
    """`[{ name = "curl", box = [[0.0, 0.0, -1.0], [0.1, 1.0, 1.0]], direction = [1.0, 0.0, 0.0] }]`."""

    @property
    def soft_actuators(self) -> tuple[SoftActuator, ...]:
        return (*self.cable, *self.chamber, *self.muscle)

    def with_distinct_actuators(self, key: str) -> Self:
        """A name that is taken already gains a number, with a note. Scenes of earlier releases may have such."""
        given, taken = {soft_actuator.name for soft_actuator in self.soft_actuators}, set[str]()

        def named(kind: str, actuator: SoftActuator) -> SoftActuator:
            if actuator.name in taken:
                name = next(new for number in count(2) if (new := f"{actuator.name}_{number}") not in given | taken)
                notice(
                    f"{key}.{kind}: two are called '{actuator.name}', so the later is '{name}'; "
                    "give each its own 'name'"
                )
                actuator = actuator.model_copy(update={"name": name})
            taken.add(actuator.name)
            return actuator

        kinds = {
            kind: tuple(named(kind, actuator) for actuator in getattr(self, kind)) for kind in Actuated.model_fields
        }
        return self if taken == given else self.model_copy(update=kinds)
