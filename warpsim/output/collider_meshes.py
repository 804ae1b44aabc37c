"""Colliders as meshes, for export and for drawing."""

from dataclasses import replace

import numpy as np

from warpsim.arrays import Floats
from warpsim.assets.model import Mesh
from warpsim.assets.primitives import box_mesh, capsule_mesh
from warpsim.contact.shapes import shape_of
from warpsim.scene.colliders import AnyCollider, Plane

DEFAULT_COLOR = (0.78, 0.77, 0.75)


def collider_mesh(collider: AnyCollider, bounds: Floats) -> Mesh:
    """A plane becomes a square that reaches well past `bounds`, the two corners of the box round the action."""
    shape = shape_of(collider)
    if isinstance(collider, Plane):
        middle = shape.axes @ (bounds.mean(axis=0) - shape.centre) * [1.0, 0.0, 1.0]
        corners = np.array([[-1.0, 0.0, -1.0], [-1.0, 0.0, 1.0], [1.0, 0.0, 1.0], [1.0, 0.0, -1.0]])
        local = Mesh("", middle + corners * np.linalg.norm(bounds[1] - bounds[0]), np.array([4]), np.arange(4))
    elif shape.radius:
        local = capsule_mesh(shape.radius, shape.half_size[1])
    else:
        local = box_mesh(shape.half_size)
    placed = local.transformed(shape.axes.T, shape.centre)
    return replace(placed, name=collider.name or collider.shape).painted(collider.color or DEFAULT_COLOR)
