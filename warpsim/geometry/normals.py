"""Shading normals that follow a deforming mesh and keep its hard edges."""

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, Ints, distinct_rows, offsets, sum_by, unit
from warpsim.assets.model import CornerValues, Mesh
from warpsim.geometry.graphs import components

CREASE_DEGREES = 50.0  # an octagon stays smooth, and a hexagon sharp


class MovingNormals:
    """Each distinct normal at each vertex turns as the triangles that use it do, weighted by their areas."""

    def __init__(self, mesh: Mesh) -> None:
        place = distinct_rows(mesh.points)[1]  # files split vertices along UV seams, which must not show
        normals = mesh.normals or _creased_normals(mesh, place)
        value = distinct_rows(normals.values)[1][normals.index]
        first, self.index = distinct_rows(np.c_[place[mesh.corners], value])
        self.vertex = mesh.corners[first]
        self.rest = unit(normals.values[normals.index[first]])
        self._triangles = mesh.triangles()

        frames, areas = self._frames(mesh.points)
        users = self.index[mesh.triangle_corners()]
        local = np.einsum("atd,tkd->atk", frames, self.rest[users]) * areas[:, None]
        columns = np.repeat(np.arange(3 * len(users)), 3)
        shape = (len(first), 3 * len(users))
        self._from_frames = sparse.csr_array((local.ravel(), (np.tile(users.ravel(), 3), columns)), shape=shape)

    def at(self, points: Floats) -> CornerValues:
        turned = self._from_frames @ self._frames(points)[0].reshape(-1, 3)
        return CornerValues(np.where(turned.any(axis=1, keepdims=True), unit(turned), self.rest), self.index)

    def _frames(self, points: Floats) -> tuple[Floats, Floats]:
        """(3, t, 3): tangent, bitangent and normal of each triangle; and twice its area."""
        a, b, c = (np.take(points, corner, axis=0) for corner in self._triangles.T)
        across = np.cross(b - a, c - a)
        tangent, normal = unit(b - a), unit(across)
        return np.array([tangent, np.cross(normal, tangent), normal]), np.einsum("td,td->t", across, normal)


def _creased_normals(mesh: Mesh, place: Ints) -> CornerValues:
    """For a mesh without normals: smooth, except across edges sharper than CREASE_DEGREES."""
    polygon = np.repeat(np.arange(len(mesh.counts)), mesh.counts)
    start = offsets(mesh.counts)[polygon]
    following = (start + (np.arange(len(polygon)) - start + 1) % mesh.counts[polygon]).astype(np.int64)
    arms = mesh.points[mesh.corners] - mesh.points[mesh.corners[start]]
    facing = sum_by(polygon, np.cross(arms, arms[following]), len(mesh.counts))[polygon]

    ends = np.c_[np.arange(len(polygon)), following]
    ends = np.take_along_axis(ends, place[mesh.corners[ends]].argsort(axis=1), axis=1)
    first, edge = distinct_rows(place[mesh.corners[ends]])
    other = first[edge]
    smooth = np.einsum("cd,cd->c", unit(facing), unit(facing)[other]) > np.cos(np.radians(CREASE_DEGREES))
    fan = components(len(polygon), np.c_[ends[smooth].ravel(), ends[other][smooth].ravel()])
    summed = sum_by(fan, facing, fan.max() + 1)
    return CornerValues(np.where(summed.any(axis=1, keepdims=True), unit(summed), [0.0, 1.0, 0.0]), fan)
