"""USD's cubes, spheres and other shapes as meshes, in their own spaces."""

import numpy as np
from pxr import Usd

from warpsim.assets.model import Mesh
from warpsim.assets.primitives import box_mesh, capsule_mesh, revolved

SHAPES = ("Cube", "Sphere", "Cylinder", "Cylinder_1", "Cone", "Capsule", "Capsule_1", "Plane")
_FROM_Y = {"X": [[0, 1, 0], [0, 0, 1], [1, 0, 0]], "Y": np.eye(3), "Z": [[1, 0, 0], [0, 0, -1], [0, 1, 0]]}


def shape_mesh(prim: Usd.Prim, time: Usd.TimeCode) -> Mesh:
    def value(*names: str) -> float:
        return next(float(attribute.Get(time)) for name in names if (attribute := prim.GetAttribute(name)))

    kind = prim.GetTypeName().removesuffix("_1")
    if kind == "Cube":
        return box_mesh([value("size") / 2] * 3)
    if kind == "Sphere":
        return capsule_mesh(value("radius"))
    axis = prim.GetAttribute("axis").Get()
    if kind == "Plane":
        sides = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) * [value("width"), value("length"), 0] / 2
        plane = Mesh("plane", sides, np.array([4]), np.arange(4))
        return plane.transformed(
            np.array(
                {"X": [[0, 0, 1], [0, 1, 0], [-1, 0, 0]], "Y": [[1, 0, 0], [0, 0, 1], [0, -1, 0]], "Z": np.eye(3)}[
                    axis
                ],
                float,
            )
        )
    top, bottom, half = value("radiusTop", "radius"), value("radiusBottom", "radius"), value("height") / 2
    if kind == "Capsule":
        polar = np.linspace(0.0, np.pi / 2, 13)
        cap = np.c_[np.sin(polar), np.cos(polar)]
        profile = np.r_[top * cap + [0, half], (bottom * cap[::-1] + [0, half]) * [1, -1]]
    else:
        profile = np.array([[0, half], *[[top, half]] * (kind == "Cylinder"), [bottom, -half], [0, -half]])
    return revolved(profile).transformed(np.array(_FROM_Y[axis], float))
