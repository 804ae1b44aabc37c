"""Edges that pass through a face, where one of the two is cloth, and which way draws them out.

An edge of cloth leaves a solid along that face's normal. All else moves so as to shorten the line along which the two
surfaces cut each other (Volino and Magnenat-Thalmann 2006). Either way the crossing opens like a zip, from its rim.
"""

import warp as wp

from warpsim.kernels.collision.features import Query, Touch, ends_of, on_triangle, wedge_at
from warpsim.kernels.collision.mesh import CollisionMesh, at, corners_of
from warpsim.kernels.core.geometry import area_vector, nearest_weights


@wp.func(inline=True)
def passes_through(start: wp.vec3, end: wp.vec3, corners: wp.mat33) -> bool:
    """Whether a segment whose ends are on opposite sides of a triangle's plane goes through the triangle."""
    turns = wp.vec3()
    for k in range(3):
        turns[k] = wp.dot(end - start, wp.cross(corners[k] - start, corners[(k + 1) % 3] - start))
    return wp.min(turns) > 0.0 or wp.max(turns) < 0.0


@wp.struct
class EdgeCrossing:
    touch: Touch  # its distance is minus how far the edge's shorter end has come through
    urge: float  # from 0 to 1: how surely that normal shortens the cut


@wp.func(inline=True)
def edge_through_face(edge: int, face: int, query: Query, mesh: CollisionMesh) -> EdgeCrossing:
    ends = ends_of(edge, mesh)
    triangle = mesh.triangles[face]
    corners = corners_of(triangle.corners, mesh)
    start = at(ends[0], mesh) + query.offset
    end = at(ends[1], mesh) + query.offset
    normal = wp.normalize(area_vector(corners))
    heights = wp.vec2(wp.dot(normal, start - corners[0]), wp.dot(normal, end - corners[0]))
    if not heights[0] * heights[1] < 0.0:
        return EdgeCrossing()
    weights = nearest_weights(corners, wp.lerp(start, end, heights[0] / (heights[0] - heights[1])))
    if triangle.two_sided == 0:
        inner = on_triangle(ends[int(wp.argmin(heights))], triangle.corners, weights)
        inner.normal = normal
        inner.distance = wp.min(heights)
        return EdgeCrossing(inner, 1.0)

    # The cut runs into each of the edge's two faces along a direction R. Moving the edge by d shortens it by G . d:
    #     G = sum R - (edge . sum R) / (edge . normal) normal
    wedge = wedge_at(mesh.triangles[edge // 3], edge % 3, mesh)
    per_height = (end - start) / (heights[1] - heights[0])
    cuts = wp.normalize(wedge.left - wp.dot(wedge.left, normal) * per_height)
    cuts += wp.normalize(wedge.right - wp.dot(wedge.right, normal) * per_height)
    gradient = cuts - wp.dot(per_height, cuts) * normal
    touch = on_triangle(ends[int(wp.argmin(wp.abs(heights)))], triangle.corners, weights)
    touch.normal = wp.normalize(gradient)
    touch.distance = -wp.min(wp.abs(heights))
    return EdgeCrossing(touch, wp.length(gradient) / wp.sqrt(1.0 + wp.length_sq(gradient)))
