"""Colliders as meshes, for export and for drawing."""

from dataclasses import replace

import numpy as np

from warpsim.arrays import Floats
from warpsim.assets.model import Mesh
from warpsim.assets.primitives import box_mesh, capsule_mesh
from warpsim.contact.shapes import shape_of
from warpsim.scene.colliders import Plane
from warpsim.scene.resolved import PlacedCollider

DEFAULT_COLOR = (0.78, 0.77, 0.75)


def collider_meshes(placed: PlacedCollider, bounds: Floats) -> tuple[Mesh, ...]:
    """A plane becomes a square that reaches well past `bounds`, the two corners of the box round the action."""
    if placed.asset:
        return tuple(m if m.colors or m.looks else m.painted(DEFAULT_COLOR) for m in placed.asset.meshes)
    collider = placed.settings
    shape = shape_of(collider)
    if isinstance(collider, Plane):
        middle = shape.axes @ (bounds.mean(axis=0) - shape.centre) * [1.0, 0.0, 1.0]
        corners = np.array([[-1.0, 0.0, -1.0], [-1.0, 0.0, 1.0], [1.0, 0.0, 1.0], [1.0, 0.0, -1.0]])
        local = Mesh("", middle + corners * np.linalg.norm(bounds[1] - bounds[0]), np.array([4]), np.arange(4))
    elif shape.radius:
        local = capsule_mesh(shape.radius, shape.half_size[1])
    else:
        local = box_mesh(shape.half_size)
    mesh = replace(local.transformed(shape.axes.T, shape.centre), name=placed.name)
    return (mesh.painted(collider.color or DEFAULT_COLOR),)
