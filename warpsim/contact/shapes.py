"""A scene's colliders in the one form that the kernels know: a plane, or a box with rounded edges."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import warp as wp

from warpsim.arrays import Floats, euler_matrix, frame_around
from warpsim.contact.surface import Surface
from warpsim.device import assemble, upload, upload_records
from warpsim.kernels import colliders as kernels
from warpsim.scene.colliders import AnyCollider, Box, Capsule, Plane, Sphere
from warpsim.scene.placement import PlacedCollider
from warpsim.scene.tracks import upload_tracks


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
            return Shape(kernels.PLANE, np.array(collider.point), frame_around(np.array(collider.normal)))
        case Sphere():
            return Shape(kernels.ROUNDED_BOX, np.array(collider.center), np.eye(3), radius=collider.radius)
        case Box():
            axes = euler_matrix(collider.rotation).T
            return Shape(kernels.ROUNDED_BOX, np.array(collider.center), axes, np.array(collider.size) / 2.0)
        case Capsule():
            half = (np.array(collider.end) - collider.start) / 2.0
            half_size = np.array([0.0, np.linalg.norm(half), 0.0])
            return Shape(kernels.ROUNDED_BOX, collider.start + half, frame_around(half), half_size, collider.radius)
    raise TypeError(collider)


class ShapeDetector:
    def __init__(self, colliders: list[PlacedCollider], traits: wp.array, surface: Surface, time: wp.array) -> None:
        """`surface` is that of the parts that can give way."""
        shapes = [shape_of(collider.settings) for collider in colliders]
        columns = {name: [getattr(shape, name) for shape in shapes] for name in Shape.__annotations__}
        self._shapes = assemble(
            kernels.Shapes,
            rest=upload_records(kernels.Shape, **columns),
            traits=traits,
            now=wp.zeros(len(shapes), kernels.Shape),
            shift=wp.zeros(len(shapes), wp.vec3),
            turn=wp.zeros(len(shapes), wp.mat33),
            near=wp.zeros((len(surface.pieces), len(shapes)), int),
            bound=wp.zeros((len(surface.pieces), len(shapes)), wp.vec4),
        )
        self._clock = upload_tracks([(collider.settings, collider.pivot) for collider in colliders]), time
        self._points = len(surface.points)
        only_planes = all(shape.kind == kernels.PLANE for shape in shapes)
        self._triangles = upload(surface.triangles[: 0 if only_planes else None], wp.vec3i)

    def detect(self, proxies: Any, boxes: Any, pairs: Any, contacts: Any) -> None:
        shapes, triangles = self._shapes, self._triangles
        wp.launch(kernels.pose_shapes, len(shapes.rest), [*self._clock, contacts.dt, shapes])
        wp.launch(kernels.find_near, shapes.near.shape, [proxies, boxes, contacts, shapes])
        wp.launch(kernels.test_points, self._points, [shapes, proxies, pairs, contacts])
        first_owner = len(contacts.first) - len(triangles)
        wp.launch(kernels.test_triangles, len(triangles), [triangles, first_owner, shapes, proxies, pairs, contacts])
