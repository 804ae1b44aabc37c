"""A joint as the rows of kernels.joints."""

from typing import Any

import numpy as np

from warpsim.arrays import Floats, frame_around, unit
from warpsim.kernels.joints import DRIVEN, HELD, LIMITED, OFFSET, SQUARENESS, SWING, TWIST
from warpsim.scene.articulation import Joint

FAR = 1e30


def joint_rows(joint: Joint, turn: Floats, toward: Floats, flipped: bool) -> list[dict[str, Any]]:
    """`turn` takes its axes to world space, where `toward` points at its second bone. If `flipped`, B is its first."""
    axis = unit(turn @ joint.axis if joint.axis else toward)
    side, axis, other = frame_around(axis)
    sign, to_si = -1.0 if flipped else 1.0, 1.0 if joint.type == "slider" else np.pi / 180.0
    rows = []

    def add(measure: int, a: Floats, b: Floats, role: int = HELD, bounds: Any = (-FAR, FAR), **motor: float) -> None:
        kept = {"measure": measure, "role": role, "axis_a": a, "axis_b": b, "low": bounds[0], "high": bounds[1]}
        rows.append(kept | {"target": 0.0, "speed": 0.0, "strength": 0.0} | motor)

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
        bounds = to_si * np.array(limits)
        add(measure, sign * axis, sign * axis, LIMITED, bounds)
    if motor := joint.motor:
        target = np.copysign(FAR, motor.speed or 0.0) if motor.target is None else to_si * motor.target
        speed = FAR if motor.speed is None else to_si * abs(motor.speed)
        add(measure, sign * axis, sign * axis, DRIVEN, bounds, target=target, speed=speed, strength=motor.torque)
    return rows
