"""The keys of rigid bones within projective flesh, and of the joints between them."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from warpsim.scene.actuation import as_keys, in_time
from warpsim.scene.selections import Keyframed, Selection
from warpsim.scene.values import (
    AnyCase,
    Direction,
    NonNegative,
    NonNegativeWhole,
    Number,
    Positive,
    Table,
    Vector,
    Whole,
)

WORLD = "world"


def _ordered(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] > limits[1]:
        raise ValueError(f"is reversed; write the lower limit first, as [{limits[1]:g}, {limits[0]:g}]")
    return limits


Limits = Annotated[tuple[Number, Number], AfterValidator(_ordered)]
Strength = Annotated[
    tuple[tuple[NonNegative, NonNegative], ...],
    BeforeValidator(as_keys, json_schema_input_type=float | list[tuple[float, float]]),
    AfterValidator(in_time),
]


class Rod(Table):
    """A capsule that selects a bone."""

    start: Vector
    """The centre of one cap, m."""
    end: Vector
    """The centre of the other, m."""
    radius: Positive
    """m."""


class Bone(Keyframed, Selection):
    """A part of a body that is exactly rigid. With nothing but a name, it is the bone of that joint of the rig."""

    name: str
    """Distinct within the body."""
    capsule: Rod | None = None
    """`{ start, end, radius }`, in world space at frame 0."""
    id: Whole | str | None = None
    """The number or name of a region in the mesh file."""
    file: Path | None = None
    """A closed mesh in the body's own space. If it has several parts, each is a bone: NAME_0, NAME_1 and so on."""
    kinematic: bool = False
    """It follows its keyframes or the clip exactly, as it does if it has keyframes and no `strength`."""
    strength: Strength | None = None
    """How firmly it is drawn toward those, in place of the body's."""
    modes: NonNegativeWhole | None = None
    """For `modal`, in place of the body's; 0 is rigid."""

    @property
    def selects(self) -> bool:
        return bool(self.box or self.sphere or self.capsule or self.file) or self.id is not None

    @model_validator(mode="after")
    def _one_drive(self) -> Self:
        if self.kinematic and self.strength:
            raise ValueError("is 'kinematic' and has a 'strength'; keep one")
        if self.name == WORLD:
            raise ValueError(f"is called '{WORLD}', which in a joint means the world; rename it")
        return self


class Motor(Table):
    """Drives a hinge or a slider."""

    target: Number | None = None
    """Degrees from frame 0, or m for a slider, to go to and hold."""
    speed: Number | None = None
    """Per second: the most on the way to a target, or without one the speed to keep."""
    torque: NonNegative
    """The most that it gives, N m, or N for a slider."""

    @model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if self.target is None and self.speed is None:
            raise ValueError("has neither a 'target' nor a 'speed'; give one")
        return self


_JOINT_KEYS = {
    "ball": ("axis", "cone", "twist"),
    "hinge": ("axis", "limits", "motor"),
    "slider": ("axis", "limits", "motor"),
    "universal": ("axis", "second_axis", "cone"),
    "fixed": (),
}


class Joint(Table):
    """Angles and offsets are those of the second bone against the first, and are 0 at rest."""

    name: str = ""
    """By which a program sets its motor, or reads its reaction."""
    type: Annotated[Literal["ball", "hinge", "slider", "universal", "fixed"], AnyCase] = "ball"
    """What it lets move."""
    bones: tuple[str, str] | None = None
    """Two names, one of which may be `world`. By default the two bones nearest to its point."""
    point: Vector
    """In world space at frame 0, m."""
    axis: Direction | None = None
    """Of a hinge or a slider, or a universal joint's first. For a ball's limits; by default toward the second bone."""
    second_axis: Direction | None = None
    """Of a universal joint, square to the first and carried by the second bone."""
    limits: Limits | None = None
    """Of a hinge in degrees, or of a slider in m."""
    cone: Annotated[Number, Field(gt=0, lt=180)] | None = None
    """The most degrees that it may swing."""
    twist: Limits | None = None
    """Of a ball about its axis, degrees."""
    motor: Motor | None = None
    """For a hinge or a slider: `{ target = 30.0, torque = 5.0 }`."""

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        for key in ("axis", "second_axis", "limits", "cone", "twist", "motor"):
            allowed, given = key in _JOINT_KEYS[self.type], getattr(self, key) is not None
            if given and not allowed:
                raise ValueError(f"a {self.type} joint has no '{key}'; remove it, or change the 'type'")
            if allowed and not given and key.endswith("axis") and self.type != "ball":
                raise ValueError(f"a {self.type} joint needs its '{key}'; add it")
        if self.bones and self.bones[0] == self.bones[1]:
            raise ValueError(f"joins '{self.bones[0]}' to itself; name two bones")
        return self


class Articulated(Table):
    ragdoll: bool | None = None
    """Make bones and ball joints from the rig. By default if it has a skin and no `bone` selects anything."""
    strength: Strength | None = None
    """How firmly a ragdoll is drawn toward its clip, 0 to about 1, or [time, strength] pairs. 1 if `clip` is given."""
    bone: tuple[Bone, ...] = ()
    """Rigid parts: `[{ name = "upper", box = [[0.0, 0.9, -0.1], [0.45, 1.1, 0.1]] }]`."""
    joint: tuple[Joint, ...] = ()
    """`[{ type = "ball", bones = ["world", "upper"], point = [0.0, 1.0, 0.0] }]`. One replaces a ragdoll's own."""
