"""The penetration of visible surfaces, measured on them, where the contacts cannot tell it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import warp as wp
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints
from warpsim.contact.shapes import ColliderShapes
from warpsim.contact.surface import EXACT_TOLERANCE, ContactPart
from warpsim.kernels.contact import depths as kernels
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import upload
from warpsim.scene.colliders import MeshCollider
from warpsim.scene.resolved import PlacedBody, PlacedCollider, ResolvedScene

ALIKE = 0.01  # of a body's diagonal, within which two boxes are one


class Judged:
    """A body or a mesh collider, from the low corner of its box."""

    def __init__(self, part: ContactPart, triangles: Ints, place: Callable[[], Floats], is_body: bool) -> None:
        self.part, self._is_body, self._place = part, is_body, place
        self._faces = triangles
        self._mesh: wp.Mesh | None = None

    @cached_property
    def _shown(self) -> Ints:
        return np.unique(self._faces)

    def is_one_of(self, bodies: set[str]) -> bool:
        return self._is_body and self.part.names[0] in bodies

    def update(self) -> None:
        points = self._place()[self._shown]
        self.low, self.high = points.min(axis=0), points.max(axis=0)
        self.points, self._fitted = upload(points - self.low, wp.vec3), False

    def mesh(self) -> wp.Mesh:
        if self._mesh is None:
            self._mesh = wp.Mesh(
                self.points, upload(np.searchsorted(self._shown, self._faces.ravel()), int), support_winding_number=True
            )
        elif not self._fitted:
            wp.copy(self._mesh.points, self.points)
            self._mesh.refit()
        self._fitted = True
        return self._mesh


def _part_of(body: PlacedBody) -> ContactPart:
    return replace(ContactPart.of_body(body, np.inf), cloth=body.is_cloth)


def judged_things(
    resolved: ResolvedScene, positions: Callable[[str], Floats], place_of: Callable[[PlacedCollider], Floats]
) -> list[Judged]:
    """All that has an inside, and cloth."""
    things = [
        Judged(_part_of(body), body.asset.triangles, partial(positions, body.name), True) for body in resolved.bodies
    ]
    for collider in resolved.colliders:
        if collider.asset and isinstance(collider.settings, MeshCollider) and not collider.settings.hollow:
            place = partial(place_of, collider)
            things.append(Judged(ContactPart.of_collider(collider), collider.asset.triangles, place, False))
    return things


def visible_penetration(
    parts: list[ContactPart], depths: Floats, things: list[Judged], shapes: ColliderShapes | None
) -> float:
    """m. The contacts' `depths` tell it for an exact part that is within its tolerance, and are a floor for cloth."""
    both = list(zip(parts, depths, strict=False))
    suspects = {part.names[0] for part, depth in both if things and (not part.exact or depth > part.tolerance)}
    known = max([depth for part, depth in both if part.cloth or part.names[0] not in suspects], default=0.0)
    return max(float(known), deepest(things, suspects, shapes) if suspects else 0.0)


def starts_overlapping(resolved: ResolvedScene) -> bool:
    """Whether a body is placed further in another, or in a mesh collider, than contact would leave it."""
    first = replace(
        resolved,
        bodies=[body for body in resolved.bodies if not body.world and not body.declaration.thin],
        colliders=[collider for collider in resolved.colliders if not collider.world],
    )
    if not first.bodies:
        return False
    bodies = {body.name: body for body in first.bodies}
    things = judged_things(first, lambda name: bodies[name].points, lambda collider: collider.points_at(0.0, None))
    smallest = min(body.diagonal for body in first.bodies)
    boxes = np.array([np.r_[body.points.min(axis=0), body.points.max(axis=0)] for body in first.bodies])
    if KDTree(boxes).query_pairs(ALIKE * smallest):  # the vertices of one lie on the other's surface, and not inside it
        return True
    return len(things) > 1 and deepest(things, set(bodies), None) > EXACT_TOLERANCE * smallest


def deepest(things: list[Judged], suspects: set[str], shapes: ColliderShapes | None) -> float:
    """The greatest depth of the `suspects`' vertices in anything else, and of anything else's in them."""
    depth = wp.zeros(1, float)
    for thing in things:
        thing.update()
    lows, highs = np.array([thing.low for thing in things]), np.array([thing.high for thing in things])
    for inner in things:
        suspect = inner.is_one_of(suspects)
        for index in np.flatnonzero(((lows < inner.high) & (highs > inner.low)).all(axis=1)).tolist():
            outer = things[index]
            if (
                outer is not inner
                and not outer.part.cloth
                and inner.part.meets(outer.part)
                and (suspect or outer.is_one_of(suspects))
            ):
                where = wp.vec3(*(inner.low - outer.low)), wp.vec3(*(outer.high - outer.low))
                launch(kernels.in_mesh, len(inner.points), [inner.points, *where, outer.mesh().id, depth])
        for index, collider in enumerate(shapes.parts if shapes and suspect else ()):
            if shapes and inner.part.meets(collider):
                arguments = [inner.points, wp.vec3d(*inner.low), shapes.rest, *shapes.clock, index, depth]
                launch(kernels.in_shape, -(-len(inner.points) // kernels.RUN), arguments)
    return float(depth.numpy()[0])
