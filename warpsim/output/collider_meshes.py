"""Colliders as meshes, for export and for drawing."""

from dataclasses import replace

import numpy as np

from warpsim.arrays import Floats
from warpsim.assets.model import Mesh
from warpsim.contact.shapes import Shape, shape_of
from warpsim.scene.colliders import AnyCollider, Plane

DEFAULT_COLOR = (0.78, 0.77, 0.75)
AROUND, QUARTER = 48, 12  # segments round a sphere, and from its pole to its equator
_BOX_FACES = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])


def collider_mesh(collider: AnyCollider, bounds: Floats) -> Mesh:
    """A plane becomes a square that reaches well past `bounds`, the two corners of the box round the action."""
    shape = shape_of(collider)
    if isinstance(collider, Plane):
        middle = shape.axes @ (bounds.mean(axis=0) - shape.centre) * [1.0, 0.0, 1.0]
        corners = np.array([[-1.0, 0.0, -1.0], [-1.0, 0.0, 1.0], [1.0, 0.0, 1.0], [1.0, 0.0, -1.0]])
        local = Mesh("", middle + corners * np.linalg.norm(bounds[1] - bounds[0]), np.array([4]), np.arange(4))
    elif shape.radius:
        local = _capsule(shape)
    else:
        points = (2.0 * np.argwhere(np.ones((2, 2, 2))) - 1.0) * shape.half_size
        local = Mesh("", points, np.full(6, 4), _BOX_FACES.ravel())
    placed = local.transformed(shape.axes.T, shape.centre)
    return replace(placed, name=collider.name or collider.shape).painted(collider.color or DEFAULT_COLOR)


def _capsule(shape: Shape) -> Mesh:
    """Along Y: rings of quads between two poles."""
    half = shape.half_size[1]
    polar = np.linspace(0.0, np.pi / 2, QUARTER + 1)
    upper = np.c_[shape.radius * np.sin(polar), shape.radius * np.cos(polar) + half]
    profile = np.concatenate([upper, upper[::-1][int(half == 0) :] * [1.0, -1.0]])
    radius, height = profile[1:-1].T[:, :, None]
    angle = np.linspace(0.0, 2.0 * np.pi, AROUND, endpoint=False)
    rings = np.stack(np.broadcast_arrays(radius * np.sin(angle), height, radius * np.cos(angle)), axis=2)
    points = np.concatenate([rings.reshape(-1, 3), profile[[0, -1], 1:] * [0.0, 1.0, 0.0]])
    this = np.arange(len(points) - 2).reshape(-1, AROUND)
    after = np.roll(this, -1, axis=1)
    quads = np.stack([this[:-1], this[1:], after[1:], after[:-1]], axis=2).reshape(-1, 4)
    top, bottom = np.full(AROUND, len(points) - 2), np.full(AROUND, len(points) - 1)
    caps = np.concatenate([np.c_[top, this[0], after[0]], np.c_[bottom, after[-1], this[-1]]])
    return Mesh("", points, np.repeat([4, 3], [len(quads), len(caps)]), np.r_[quads.ravel(), caps.ravel()])
