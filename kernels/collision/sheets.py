"""Where cloth is nearest to another feature, and which stretches of it are too flat to touch themselves.

Cloth folds faster than contacts are found again. So each of its features counts unless it lies in a flat stretch, and
a contact is simply a distance that must stay above the thickness. Only a solid tells a front from a back.
"""

import warp as wp

from warpsim.kernels.collision.features import (
    LEAN_AT_CORNER,
    LEAN_AT_EDGE,
    LEAN_AT_FACE,
    Query,
    Touch,
    edge_gap,
    leads,
    lean_at,
    on_triangle,
    rim_leads,
    side_of_sheet,
    wedge_at,
)
from warpsim.kernels.collision.mesh import CollisionMesh, Patches, Triangle, at, corners_of
from warpsim.kernels.core.extremes import lesser
from warpsim.kernels.core.geometry import area_vector, nearest_weights
from warpsim.kernels.core.octets import lowest_bit

# A connected piece of cloth whose normals are all within this cosine of one direction cannot touch itself
# (Volino and Magnenat-Thalmann 1994).
FLAT_PIECE = 0.3
FLAT_RIM = 0.2  # the sine of the angle within which neighbouring faces count as flat
PATCH_WIDTH = 2.0  # triangles. The speed of a pair of patches is at least so many times that within one of those.


@wp.func(inline=True)
def is_cloth(point: int, mesh: CollisionMesh) -> bool:
    return mesh.materials[mesh.part[point]].cloth != 0


@wp.func(inline=True)
def owns_rim(triangle: Triangle, weights: wp.vec3) -> bool:
    """Whether the corner or the edge at these weights is the triangle's own."""
    corner = int(wp.argmax(weights))
    if weights[corner] == 1.0:
        return (triangle.owns >> corner) & 1 != 0
    return triangle.wings[(int(wp.argmin(weights)) + 1) % 3] >= 0


@wp.func(inline=True)
def is_flat_toward(point: int, normal: wp.vec3, direction: wp.vec3, mesh: CollisionMesh) -> bool:
    """Whether the sheet round a point is flat, with this normal, and goes on somewhat in that direction."""
    flat = lean_at(point, direction, mesh) > LEAN_AT_CORNER
    if flat:
        flat = wp.max(lean_at(point, normal, mesh), lean_at(point, -normal, mesh)) < FLAT_RIM
    return flat


@wp.func(inline=True)
def lies_flat(
    point: int, triangle: Triangle, weights: wp.vec3, normal: wp.vec3, away: wp.vec3, mesh: CollisionMesh
) -> bool:
    """Whether, for a point that is `away` from a triangle's corner or edge, either one's sheet goes on flat past the
    other.

    The next face or edge then carries the load, and these two would only catch as they slide.
    """
    corner = int(wp.argmax(weights))
    flat = bool(False)
    if weights[corner] == 1.0:
        flat = is_flat_toward(triangle.corners[corner], normal, away, mesh)
    else:
        wedge = wedge_at(triangle, (int(wp.argmin(weights)) + 1) % 3, mesh)
        flat = wp.abs(wp.dot(wedge.right, normal)) < FLAT_RIM and wp.dot(wedge.right, away) > LEAN_AT_CORNER
    if not flat and is_cloth(point, mesh):
        flat = is_flat_toward(point, normal, -away, mesh)
    return flat


@wp.func(inline=True)
def point_and_triangle(point: int, face: int, query: Query, mesh: CollisionMesh) -> Touch:
    """The contact between a point and a triangle, of which at least one is cloth."""
    triangle = mesh.triangles[face]
    corners = corners_of(triangle.corners, mesh)
    here = at(point, mesh) + query.offset
    weights = nearest_weights(corners, here)
    away = here - weights * corners
    touch = on_triangle(point, triangle.corners, weights)
    touch.distance = wp.length(away)
    if touch.distance > wp.max(query.near, query.depth):
        return touch
    normal = wp.normalize(area_vector(corners))
    height = wp.dot(normal, away)
    touches = bool(False)
    if wp.length(away - height * normal) <= query.slack + wp.max(
        -LEAN_AT_EDGE * height * float(1 - triangle.two_sided), 0.0
    ):
        if triangle.two_sided != 0:
            normal *= side_of_sheet(normal, height, query.last_normal)
        touches = is_cloth(point, mesh) or lean_at(point, -normal, mesh) < LEAN_AT_FACE
        if not touches:  # a corner of a solid that has come through
            normal = -normal
            touches = lean_at(point, -normal, mesh) < LEAN_AT_FACE
    else:
        face_normal = normal
        normal = away / touch.distance
        if triangle.cloth == 0:
            touches = rim_leads(triangle, weights, normal, mesh)
        elif owns_rim(triangle, weights):
            touches = is_cloth(point, mesh) or lean_at(point, -normal, mesh) < LEAN_AT_EDGE
            if lies_flat(point, triangle, weights, face_normal, normal, mesh):
                touches = False
    if touches and wp.dot(normal, away) > -query.depth:
        touch.normal = normal
        touch.distance = wp.dot(normal, away)
    return touch


@wp.func(inline=True)
def two_edges(edge: int, other_edge: int, query: Query, mesh: CollisionMesh) -> Touch:
    """The contact between two edges, of which at least one is cloth."""
    gap = edge_gap(edge, other_edge, query, mesh)
    touch = gap.touch
    normal = gap.normal
    apart = gap.apart
    if wp.length_sq(normal) == 0.0:
        return touch
    side = side_of_sheet(normal, apart, query.last_normal)
    first_is_cloth = mesh.triangles[edge // 3].cloth != 0
    solid = wp.where(first_is_cloth, other_edge, edge)
    touches = bool(True)
    if mesh.triangles[solid // 3].cloth == 0:
        wedge = wedge_at(mesh.triangles[solid // 3], solid % 3, mesh)
        toward_cloth = wp.where(first_is_cloth, normal, -normal)
        if wp.length_sq(wedge.outward) > 0.0:
            side = wp.sign(wp.dot(toward_cloth, wedge.outward))
        touches = leads(wedge, side * toward_cloth, LEAN_AT_EDGE)
    if touches and side * apart > -query.depth:
        touch.normal = side * normal
        touch.distance = side * apart
    return touch


@wp.func(inline=True)
def triangles_adjoin(a: Triangle, b: Triangle, mesh: CollisionMesh) -> bool:
    """Whether they are at most one edge apart."""
    found = int(0)
    for corner in range(3):
        for k in range(mesh.fan_start[a.corners[corner]], mesh.fan_start[a.corners[corner] + 1]):
            beside = mesh.fan[k][0]
            found |= int(beside == b.corners[0]) | int(beside == b.corners[1]) | int(beside == b.corners[2])
    return found != 0


@wp.func(inline=True)
def patches_adjoin(patch: int, other: int, patches: Patches) -> bool:
    """Whether two patches share a point. Their lists of points are sorted."""
    i = patches.first_ring[patch]
    j = patches.first_corner[other]
    while i < patches.first_ring[patch + 1] and j < patches.first_corner[other + 1]:
        difference = patches.ring[i] - patches.corners[j]
        if difference == 0:
            return True
        i += int(difference < 0)
        j += int(difference > 0)
    return False


@wp.func(inline=True)
def faces_axis(area: wp.vec3, axis: wp.vec3) -> bool:
    seen = wp.dot(area, axis)
    return seen * wp.abs(seen) > FLAT_PIECE * FLAT_PIECE * wp.length_sq(area)


@wp.func(inline=True)
def flat_triangles(patch: int, chosen: int, mesh: CollisionMesh, patches: Patches) -> int:
    """Among the `chosen` bits, the triangles of a patch that form a flat piece with all those round them."""
    left = chosen
    while left != 0:
        nth = lowest_bit(left)
        left &= left - 1
        corners = mesh.triangles[patches.first_triangle[patch] + nth].corners
        normal = wp.normalize(area_vector(corners_of(corners, mesh)))
        corner = int(0)
        while corner < 3:
            here = at(corners[corner], mesh)
            for k in range(mesh.fan_start[corners[corner]], mesh.fan_start[corners[corner] + 1]):
                if not faces_axis(wp.cross(at(mesh.fan[k][0], mesh) - here, at(mesh.fan[k][1], mesh) - here), normal):
                    chosen &= ~(1 << nth)
            corner += 1
    return chosen


@wp.func(inline=True)
def flat_reach(patch: int, other: int, mesh: CollisionMesh, patches: Patches) -> float:
    """The travel of two adjoining patches of cloth before which they cannot touch; 0 if they are not flat.

    A triangle stays on the same side of the axis until a corner has crossed its altitude as seen along that axis.
    """
    axis = wp.normalize(patches.bounds[patch].axis + patches.bounds[other].axis)
    squared = float(1.0e30)
    for which in range(2 - int(patch == other)):
        chosen = wp.where(which == 0, patch, other)
        for k in range(patches.first_around[chosen], patches.first_around[chosen + 1]):
            corners = corners_of(patches.around[k], mesh)
            area = area_vector(corners)
            if not faces_axis(area, axis):
                return 0.0
            sides = wp.length_sq(corners[1] - corners[0]) + wp.length_sq(corners[2] - corners[0])
            squared = lesser(squared, wp.dot(area, axis) * wp.dot(area, axis) / sides)
    return PATCH_WIDTH * wp.sqrt(squared)
