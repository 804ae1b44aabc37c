"""Small bodies and scenes for the tests."""

import numpy as np
import pytest
from pxr import Sdf, Usd, UsdGeom
from scipy.spatial.transform import Rotation

from warpsim import Asset, Body, Material, Pin, Scene, SkeletonJoint, Solver, World
from warpsim.assets.primitives import box_mesh, capsule_mesh, tet_block

IMPLICIT, EXPLICIT = Solver(integrator="alpha"), Solver(integrator="explicit")
WEIGHTLESS = (0.0, 0.0, 0.0)
CLAMP = Pin(box=[[-1, -1, -1], [1e-6, 1, 1]])
CUBE_POINTS, CUBE_QUADS = box_mesh([0.5] * 3).points, box_mesh([0.5] * 3).corners.reshape(-1, 4)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def block(size=(0.2, 0.2, 0.2), cells=(3, 3, 3), name="block", **keys):
    """A tetrahedral block round its own origin. Keys of the material are given beside the body's."""
    material = {key: keys.pop(key) for key in Material.model_fields if key in keys}
    made = tet_block(size, cells)
    mesh = Asset.from_tets(made.points - np.array(size) / 2, made.tets)
    return Body(name=name, mesh=mesh, material=Material(**({"young": 1e6} | material)), **keys)


def brick(size=(0.2, 0.2, 0.2), **keys):
    """The same as a surface, which is meshed into a lattice."""
    return block(size, **({"resolution": 4} | keys)).model_copy(update={"mesh": Asset((box_mesh(np.divide(size, 2)),))})


def beam(cells=(10, 2, 2), **keys):
    """1 x 0.2 x 0.2 m along +X, clamped at x = 0."""
    return block(
        (1.0, 0.2, 0.2), cells, **({"name": "beam", "position": (0.5, 0, 0), "pin": [CLAMP], "young": 5e6} | keys)
    )


def five_methods():
    """A stack, with gaps of 2 cm."""
    keys = {"skeleton": [SkeletonJoint(name="root", point=(0, 0, 0))], "method": "lattice"}
    methods = [keys, {"method": "projective"}, {"particles": 12}, {"modes": 6}, {"domains": 2}]
    return [
        block(name=f"b{index}", position=(0.01 * index, 0.22 * index, 0), young=1e5, **own)
        for index, own in enumerate(methods)
    ]


def world_of(*bodies, graph=True, **keys):
    return World(Scene(body=bodies, **keys), graph=graph)


def trajectory(world, frames, body=None):
    """(frames + 1, n, 3)."""
    body = body or next(iter(world.bodies))
    found = [world.positions(body)]
    for _ in range(frames):
        world.step()
        found.append(world.positions(body))
    return np.array(found)


def usd_points(path):
    """(frames, n, 3) of every mesh in an export, by its path."""
    stage = Usd.Stage.Open(Sdf.Layer.FindOrOpen(str(path)))
    stage.Reload()
    times = range(int(stage.GetStartTimeCode()), int(stage.GetEndTimeCode()) + 1)
    meshes = [UsdGeom.Mesh(prim) for prim in stage.Traverse() if prim.IsA(UsdGeom.Mesh)]
    return {str(mesh.GetPath()): np.array([mesh.GetPointsAttr().Get(time) for time in times]) for mesh in meshes}


def tip_drop(points):
    """Of a beam's trajectory."""
    return (points - points[0])[:, points[0, :, 0] > 1 - 1e-6, 1].mean(axis=1)


def shape_error(rest, points):
    """The RMS distance left after the best rigid fit."""
    return Rotation.align_vectors(rest - rest.mean(0), points - points.mean(0))[1] / np.sqrt(len(rest))


def ball(radius=0.5, around=24):
    return Asset((capsule_mesh(radius, around=around),))


def boxes(*corner_pairs):
    """One surface of several boxes."""
    points = [(CUBE_POINTS + 0.5) * np.subtract(high, low) + low for low, high in corner_pairs]
    return Asset.from_surface(np.concatenate(points), np.concatenate([CUBE_QUADS + 8 * i for i in range(len(points))]))


def obj_text(points=CUBE_POINTS, faces=CUBE_QUADS):
    lines = [f"v {x} {y} {z}" for x, y, z in points] + ["f " + " ".join(str(i + 1) for i in face) for face in faces]
    return "\n".join(lines) + "\n"


def stop_at(frame, error=KeyboardInterrupt):
    def watch(world):
        if world.frame == frame:
            raise error

    return watch
