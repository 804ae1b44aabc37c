"""Judges of the visible meshes, from libraries that share no code with the simulator."""

import itertools

import igl
import ipctk
import numpy as np


def crosses(*meshes):
    """Whether any edge of these (points, triangles) passes through any triangle."""
    first = np.cumsum([0, *(len(points) for points, _ in meshes)])
    points = np.concatenate([points for points, _ in meshes])
    triangles = np.concatenate([own + start for (_, own), start in zip(meshes, first, strict=False)]).astype(np.int32)
    mesh = ipctk.CollisionMesh(points, ipctk.edges(triangles), triangles)
    return ipctk.has_intersections(mesh, points)


def overlap(*meshes):
    """The deepest vertex of one closed mesh inside another."""
    deepest = 0.0
    for (probes, _), (points, triangles) in itertools.permutations(meshes, 2):
        inside = probes[np.abs(igl.fast_winding_number(points, triangles.astype(np.int64), probes)) > 0.5]
        if len(inside):
            deepest = max(deepest, np.sqrt(igl.point_mesh_squared_distance(inside, points, triangles)[0].max()))
    return deepest


def shows_through(body, cloth):
    """Whether a closed mesh holds any of 28 points within each face of a cloth."""
    shares = np.array([(i, j, 6 - i - j) for i in range(7) for j in range(7 - i)]) / 6
    probes = (shares @ cloth[0][cloth[1]]).reshape(-1, 3)
    return np.abs(igl.fast_winding_number(body[0], body[1].astype(np.int64), probes)).max() >= 0.5


def clearance(mesh, other):
    """From the vertices of one mesh to another."""
    return np.sqrt(igl.point_mesh_squared_distance(mesh[0], other[0], other[1].astype(np.int64))[0].min())


def meshes_of(world):
    return [(world.positions(body.name), body.asset.triangles) for body in world.inspector.bodies]
