"""A scene's colliders in the one form that the kernels know: a plane, or a box with rounded edges."""

from dataclasses import dataclass, field

import numpy as np
import warp as wp

from warpsim.arrays import Floats, euler_matrix, unit
from warpsim.device import upload_records
from warpsim.kernels import colliders as kernels
from warpsim.scene.colliders import AnyCollider, Box, Capsule, Plane, Sphere


@dataclass(frozen=True)
class Shape:
    kind: int
    centre: Floats
    axes: Floats  # rows
    half_size: Floats = field(default_factory=lambda: np.zeros(3))
    radius: float = 0.0


def shape_of(collider: AnyCollider) -> Shape:
    match collider:
        case Plane():
            return Shape(kernels.PLANE, np.array(collider.point), _axes_around(np.array(collider.normal)))
        case Sphere():
            return Shape(kernels.ROUNDED_BOX, np.array(collider.center), np.eye(3), radius=collider.radius)
        case Box():
            axes = euler_matrix(collider.rotation).T
            return Shape(kernels.ROUNDED_BOX, np.array(collider.center), axes, np.array(collider.size) / 2.0)
        case Capsule():
            half = (np.array(collider.end) - collider.start) / 2.0
            half_size = np.array([0.0, np.linalg.norm(half), 0.0])
            return Shape(kernels.ROUNDED_BOX, collider.start + half, _axes_around(half), half_size, collider.radius)


def _axes_around(direction: Floats) -> Floats:
    """A right-handed frame whose second row is along `direction`."""
    if not direction.any():
        return np.eye(3)
    y = unit(direction)
    z = unit(np.cross(np.eye(3)[np.abs(y).argmin()], y))
    return np.array([np.cross(y, z), y, z])


def given_or_negative(friction: float | None) -> float:
    return -1.0 if friction is None else friction


def upload_shapes(colliders: tuple[AnyCollider, ...]) -> wp.array:
    shapes = [shape_of(collider) for collider in colliders]
    columns = {name: [getattr(shape, name) for shape in shapes] for name in Shape.__annotations__}
    return upload_records(kernels.Shape, friction=[given_or_negative(c.friction) for c in colliders], **columns)
