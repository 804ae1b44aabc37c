"""A scene's colliders in the one form that the kernels know: a plane, or a box with rounded edges."""

from dataclasses import dataclass, field

import numpy as np
import warp as wp

from warpsim.arrays import Floats, euler_matrix, frame_around, offsets
from warpsim.contact.surface import ContactPart, Surface
from warpsim.contact.timing import Timing
from warpsim.kernels.contact import colliders as kernels
from warpsim.kernels.contact.broad_phase import Boxes
from warpsim.kernels.contact.contacts import Contacts
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.launches import launch
from warpsim.kernels.solver.parts import Pairs
from warpsim.linalg.components import Components
from warpsim.runtime.device import assemble, stored, upload, upload_records, zeros
from warpsim.scene.colliders import AnyCollider, Box, Capsule, Plane, Sphere
from warpsim.scene.resolved import PlacedCollider


@dataclass(frozen=True)
class RoundedShape:
    kind: int
    centre: Floats
    axes: Floats  # rows
    half_size: Floats = field(default_factory=lambda: np.zeros(3))
    radius: float = 0.0


def shape_of(collider: AnyCollider) -> RoundedShape:
    match collider:
        case Plane():
            return RoundedShape(kernels.PLANE, np.array(collider.point), frame_around(np.array(collider.normal)))
        case Sphere():
            return RoundedShape(kernels.ROUNDED_BOX, np.array(collider.center), np.eye(3), radius=collider.radius)
        case Box():
            axes = euler_matrix(collider.rotation).T
            return RoundedShape(kernels.ROUNDED_BOX, np.array(collider.center), axes, np.array(collider.size) / 2.0)
        case Capsule():
            half = (np.array(collider.end) - collider.start) / 2.0
            half_size = np.array([0.0, np.linalg.norm(half), 0.0])
            return RoundedShape(
                kernels.ROUNDED_BOX, collider.start + half, frame_around(half), half_size, collider.radius
            )
    raise TypeError(collider)


class ColliderShapes:
    def __init__(self, colliders: list[PlacedCollider], timing: Timing) -> None:
        shapes = [shape_of(collider.settings) for collider in colliders]
        columns = {name: [getattr(shape, name) for shape in shapes] for name in RoundedShape.__annotations__}
        self.rest = upload_records(kernels.Shape, **columns) if shapes else wp.zeros(0, kernels.Shape)
        self.parts = [ContactPart.of_collider(collider) for collider in colliders]
        self.clock = (
            timing.commands.tracks([(collider, collider.settings, collider.pivot) for collider in colliders]),
            timing.time,
        )
        self.can_poke = any(shape.kind != kernels.PLANE for shape in shapes)


class ShapeDetector(ColliderShapes):
    def __init__(
        self, colliders: list[PlacedCollider], materials: wp.array, surface: Surface, first_owner: int, timing: Timing
    ) -> None:
        """`surface` is that of the parts that can give way. Its triangles own contacts from `first_owner` on."""
        super().__init__(colliders, timing)
        each = sum(not collider.world for collider in colliders)
        self.shapes = assemble(
            kernels.Shapes,
            rest=self.rest,
            materials=materials,
            now=wp.zeros(len(colliders), kernels.Shape),
            shift=wp.zeros(len(colliders), wp.vec3),
            turn=wp.zeros(len(colliders), wp.mat33),
            **zeros((len(surface.parts), each), int, "near", "reached"),
            bound=wp.zeros((len(surface.parts), each), wp.vec4),
        )
        self._stored, self._points = stored(self.shapes), Components(surface.part)
        details = surface.details
        needed = len(details.height) or self.can_poke
        self._triangles = (
            Components(surface.part[surface.triangles[:, 0]]) if needed and len(surface.triangles) else None
        )
        self._faces = assemble(
            kernels.Faces,
            triangles=upload(surface.triangles, wp.vec3i),
            first_owner=first_owner,
            first_detail=upload(offsets(np.bincount(details.triangle, minlength=len(surface.triangles))), int),
            details=upload(np.c_[details.weights, details.height], wp.vec4),
        )

    def pose(self, dt: float) -> None:
        launch(kernels.pose_shapes, len(self.shapes.rest), [*self.clock, dt, self.shapes])

    def find_near(self, proxies: Proxies, boxes: Boxes) -> None:
        launch(kernels.find_near, self.shapes.near.shape, [proxies, boxes, self.shapes])

    def detect(self, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> None:
        scene = [self._stored, proxies, boxes, pairs, contacts]
        self._points.share_chunks(kernels.test_points, *scene, seconds=1e-8)
        if self._triangles:
            self._triangles.share_chunks(kernels.test_triangles, self._faces, *scene, seconds=1e-8)
