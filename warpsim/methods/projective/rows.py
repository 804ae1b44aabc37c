"""A joint as the rows of kernels.bones.joints (Li et al., Eq. 12, for more kinds of joint)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from warpsim.arrays import Floats, frame_around, unit
from warpsim.kernels.bones.joints import DRIVEN, FAR, HELD, LIMITED, OFFSET, SQUARENESS, SWING, TWIST
from warpsim.scene.articulation import Joint


class JointRow(NamedTuple):
    """One scalar constraint of a joint, with the fields of kernels.bones.joints.Row."""

    a: int
    b: int
    measure: int
    role: int
    point_a: Floats
    point_b: Floats
    axis_a: Floats
    axis_b: Floats
    low: float
    high: float
    target: float = 0.0
    speed: float = 0.0
    strength: float = 0.0


def to_si(joint: Joint) -> float:
    return 1.0 if joint.type == "slider" else np.pi / 180.0


def joint_rows(
    joint: Joint, bones: tuple[int, int], points: tuple[Floats, Floats], turn: Floats, flipped: bool
) -> list[JointRow]:
    """`turn` takes its axes to world space, and `points` are from its bones' centres. If `flipped`, B is its first."""
    axis = unit(turn @ joint.axis if joint.axis else -points[1])
    side, axis, other = frame_around(axis)
    sign, unit_size = -1.0 if flipped else 1.0, to_si(joint)
    rows = []

    def add(
        measure: int, a: Floats, b: Floats, role: int = HELD, bounds: ArrayLike = (-FAR, FAR), **motor: float
    ) -> None:
        low, high = np.asarray(bounds)
        rows.append(JointRow(bones[0], bones[1], measure, role, points[0], points[1], a, b, low, high, **motor))

    for along in (side, other) if joint.type == "slider" else (side, axis, other):
        add(OFFSET, along, along)
    squares = {"hinge": [(side, axis), (other, axis)], "ball": [], "universal": []}
    for a, b in squares.get(joint.type, [(side, axis), (other, axis), (side, other)]):
        add(SQUARENESS, a, b)
    if joint.second_axis:
        second = unit(np.cross(np.cross(axis, turn @ joint.second_axis), axis))
        add(SQUARENESS, *((second, axis) if flipped else (axis, second)))
        axis = np.cross(axis, second)
    if joint.cone:
        add(SWING, axis, axis, LIMITED, np.radians([-360.0, joint.cone]))
    measure, bounds = OFFSET if joint.type == "slider" else TWIST, np.array([-FAR, FAR])
    if limits := joint.limits or joint.twist:
        bounds = unit_size * np.array(limits)
        add(measure, sign * axis, sign * axis, LIMITED, bounds)
    if motor := joint.motor:
        target = np.copysign(FAR, motor.speed or 0.0) if motor.target is None else unit_size * motor.target
        speed = FAR if motor.speed is None else unit_size * abs(motor.speed)
        add(measure, sign * axis, sign * axis, DRIVEN, bounds, target=target, speed=speed, strength=motor.torque)
    return rows
