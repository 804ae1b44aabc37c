"""The shapes that bodies collide with."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from warpsim.scene.placed import Placed
from warpsim.scene.selections import Keyframed
from warpsim.scene.touch import Touching
from warpsim.scene.values import ZERO, Color, Direction, Positive, Size, Vector


class _Collider(Keyframed, Touching):
    name: str = ""
    """By default the name of its shape or mesh."""
    color: Color | None = None
    """sRGB from 0 to 1."""
    visible: bool = True
    """Whether it is exported and drawn."""


class Plane(_Collider):
    """Solid behind its normal."""

    shape: Literal["plane"] = "plane"
    point: Vector = ZERO
    """Any point on it, m."""
    normal: Direction = (0.0, 1.0, 0.0)
    """Of any length."""


class Sphere(_Collider):
    """A solid ball."""

    shape: Literal["sphere"] = "sphere"
    center: Vector = ZERO
    """m."""
    radius: Positive
    """m."""


class Box(_Collider):
    """A solid box."""

    shape: Literal["box"] = "box"
    center: Vector = ZERO
    """m."""
    size: Size
    """The full length of each side, m."""
    rotation: Vector = ZERO
    """XYZ Euler degrees about the centre."""


class Capsule(_Collider):
    """A solid cylinder with round caps."""

    shape: Literal["capsule"] = "capsule"
    start: Vector
    """The centre of one cap, m."""
    end: Vector
    """The centre of the other, m."""
    radius: Positive
    """m."""


class MeshCollider(_Collider, Placed):
    """Any triangles. What they enclose is solid, and an open surface collides on both sides."""

    shape: Literal["mesh"] = "mesh"
    hollow: bool = False
    """Treat a closed mesh as a shell, to hold bodies inside it."""


def _shape_in_any_case(keys: object) -> object:
    if isinstance(keys, dict) and isinstance(keys.get("shape"), str):
        return {**keys, "shape": keys["shape"].strip().lower()}
    return keys


AnyCollider = Plane | Sphere | Box | Capsule | MeshCollider
Collider = Annotated[AnyCollider, Field(discriminator="shape"), BeforeValidator(_shape_in_any_case)]
