"""Where two features of the mesh are nearest: a point and a triangle, two edges, or ellipsoids.

They touch only if that place is a local minimum of the distance between the two surfaces, which is so when no edge next
to it leans toward the other side. Without this test, the vertices of a flat floor would catch whatever slides over it.
"""

import warp as wp

from warpsim.kernels.collision.mesh import FLAT, CollisionMesh, Triangle, at, corners_of
from warpsim.kernels.contact.ellipsoids import rounding_map, separating_normal
from warpsim.kernels.contact.proxies import furthest
from warpsim.kernels.core.extremes import greater
from warpsim.kernels.core.geometry import area_vector, nearest_weights

# The sines by which a neighbour may lean toward the other side. A face is a true barrier, so points that are about to
# reach it may count. Elsewhere the normal is only that of the moment, and too much lean would push sideways.
LEAN_AT_FACE, LEAN_AT_EDGE, LEAN_AT_CORNER = 0.6, 0.1, 0.03


@wp.struct
class Touch:
    """The distance between two sides, whose weights sum to 1 and -1, is normal . (sum weight x + arm - other arm)."""

    points: wp.vec4i
    weights: wp.vec4
    normal: wp.vec3  # zero if they do not touch here
    distance: float  # without the thickness; if they do not touch, a lower bound
    arm: wp.vec3  # from the first side's place to where it touches; it turns with the frame of the first point
    other_arm: wp.vec3  # and the same of the other side and the last point


@wp.struct
class Query:
    offset: wp.vec3  # from the origin of the second feature's part to that of the first
    near: float  # further apart than this, only the distance is wanted
    depth: float  # further behind a surface than this, a feature is taken to be beyond another side of that body
    slack: float  # how far a face reaches past its edges
    last_normal: wp.vec3  # if they were in contact in the last substep


@wp.func(inline=True)
def lean_at(point: int, direction: wp.vec3, mesh: CollisionMesh) -> float:
    """The most that an edge from a point leans along a direction; 1 if that leads into its own solid."""
    here = at(point, mesh)
    most = float(-1.0)
    outward = wp.vec3()
    for k in range(mesh.fan_start[point], mesh.fan_start[point + 1]):
        fan = mesh.fan[k]
        edge = wp.normalize(at(fan[0], mesh) - here)
        most = greater(most, wp.dot(edge, direction))
        outward += wp.cross(edge, wp.normalize(at(fan[1], mesh) - here)) * float(1 - fan[2])
    return wp.where(wp.dot(outward, direction) < 0.0, 1.0, most)


@wp.struct
class EdgeWedge:
    """The two faces at an edge, as directions square to it."""

    left: wp.vec3
    right: wp.vec3
    outward: wp.vec3  # zero on a sheet
    convex: bool


@wp.func(inline=True)
def ends_of(edge: int, mesh: CollisionMesh) -> wp.vec2i:
    corners = mesh.triangles[edge // 3].corners
    return wp.vec2i(corners[edge % 3], corners[(edge + 1) % 3])


@wp.func(inline=True)
def wedge_at(triangle: Triangle, k: int, mesh: CollisionMesh) -> EdgeWedge:
    start = at(triangle.corners[k], mesh)
    along = wp.normalize(at(triangle.corners[(k + 1) % 3], mesh) - start)
    left = at(triangle.corners[(k + 2) % 3], mesh) - start
    right = at(triangle.wings[k], mesh) - start
    wedge = EdgeWedge()
    wedge.left = wp.normalize(left - wp.dot(left, along) * along)
    wedge.right = wp.normalize(right - wp.dot(right, along) * along)
    inward = wedge.left + wedge.right
    folds_back = wp.dot(wp.cross(along, wedge.left), wedge.right) < 0.0 or wp.dot(wedge.left, wedge.right) > 0.999
    wedge.convex = 0.5 * wp.length(inward) > FLAT and (folds_back or triangle.two_sided != 0)
    wedge.outward = wp.normalize(wp.cross(along, wedge.left - wedge.right) - inward) * float(1 - triangle.two_sided)
    return wedge


@wp.func(inline=True)
def leads(wedge: EdgeWedge, direction: wp.vec3, lean: float) -> bool:
    return wedge.convex and wp.max(wp.dot(wedge.left, direction), wp.dot(wedge.right, direction)) < lean


@wp.func
def side_of_sheet(normal: wp.vec3, height: float, last_normal: wp.vec3) -> float:
    """What was in contact with a sheet stays on that side of it."""
    return wp.sign(wp.where(wp.length_sq(last_normal) > 0.0, wp.dot(normal, last_normal), height))


@wp.func
def on_triangle(point: int, corners: wp.vec3i, weights: wp.vec3) -> Touch:
    touch = Touch()
    touch.points = wp.vec4i(point, corners[0], corners[1], corners[2])
    touch.weights = wp.vec4(1.0, -weights[0], -weights[1], -weights[2])
    return touch


@wp.func(inline=True)
def rim_leads(triangle: Triangle, weights: wp.vec3, direction: wp.vec3, mesh: CollisionMesh) -> bool:
    """Whether the corner or the edge at these weights is the triangle's own, and its surface's furthest that way."""
    corner = int(wp.argmax(weights))
    if weights[corner] == 1.0:
        if (triangle.owns >> corner) & 1 == 0:
            return False
        return lean_at(triangle.corners[corner], direction, mesh) < LEAN_AT_CORNER
    edge = (int(wp.argmin(weights)) + 1) % 3
    if triangle.wings[edge] < 0:
        return False
    return leads(wedge_at(triangle, edge, mesh), direction, LEAN_AT_CORNER)


@wp.func(inline=True)
def point_and_triangle(point: int, face: int, query: Query, mesh: CollisionMesh) -> Touch:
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
    lean = float(LEAN_AT_FACE)
    barred = bool(False)
    if wp.length(away - height * normal) <= query.slack + wp.max(-LEAN_AT_EDGE * height, 0.0):
        if triangle.two_sided != 0:
            normal *= side_of_sheet(normal, height, query.last_normal)
        # A face bars whatever comes from the front, however its neighbours lean: those of a crushed corner lead it.
        # Within one body that would hold a crease open, or a corner inside out.
        from_front = wp.dot(normal, away) > 0.0 or wp.length_sq(query.last_normal) > 0.0
        barred = from_front and wp.min(weights) > 0.0 and mesh.part[point] != mesh.part[triangle.corners[0]]
    else:
        normal = away / touch.distance
        lean = wp.where(rim_leads(triangle, weights, normal, mesh), LEAN_AT_CORNER, -1.0)
    if lean > 0.0 and wp.dot(normal, away) > -query.depth:
        if barred or lean_at(point, -normal, mesh) < lean:
            touch.normal = normal
            touch.distance = wp.dot(normal, away)
    return touch


@wp.func(inline=True)
def crossing_normal(along: wp.vec3, other: wp.vec3, nearest: wp.vec3) -> wp.vec3:
    """The common normal of two segments whose nearest points are inside both. Otherwise zero, since their ends then
    make the contact.
    """
    across = wp.cross(along, other)
    size = wp.length_sq(across)
    inside = wp.min(nearest[0], nearest[1]) > 0.0 and wp.max(nearest[0], nearest[1]) < 1.0
    if inside and size > FLAT * FLAT * wp.length_sq(along) * wp.length_sq(other):
        return across / wp.sqrt(size)
    return wp.vec3()


@wp.struct
class EdgeGap:
    touch: Touch  # with no normal yet
    normal: wp.vec3  # their `crossing_normal`, either way up; zero if they are too far apart to matter
    apart: float  # along that


@wp.func(inline=True)
def edge_gap(edge: int, other_edge: int, query: Query, mesh: CollisionMesh) -> EdgeGap:
    ends = ends_of(edge, mesh)
    other_ends = ends_of(other_edge, mesh)
    start = at(ends[0], mesh) + query.offset
    along = at(ends[1], mesh) + query.offset - start
    other_start = at(other_ends[0], mesh)
    other_along = at(other_ends[1], mesh) - other_start
    nearest = wp.closest_point_edge_edge(start, start + along, other_start, other_start + other_along, 0.0)
    gap = EdgeGap()
    gap.touch.points = wp.vec4i(ends[0], ends[1], other_ends[0], other_ends[1])
    gap.touch.weights = wp.vec4(1.0 - nearest[0], nearest[0], nearest[1] - 1.0, -nearest[1])
    gap.touch.distance = nearest[2]
    if nearest[2] > wp.max(query.near, query.depth):
        return gap
    gap.normal = crossing_normal(along, other_along, nearest)
    gap.apart = wp.dot(gap.normal, start - other_start)
    return gap


@wp.func(inline=True)
def two_edges(edge: int, other_edge: int, query: Query, mesh: CollisionMesh) -> Touch:
    gap = edge_gap(edge, other_edge, query, mesh)
    touch = gap.touch
    normal = gap.normal
    apart = gap.apart
    if wp.length_sq(normal) == 0.0:
        return touch
    wedge = wedge_at(mesh.triangles[edge // 3], edge % 3, mesh)
    other_wedge = wedge_at(mesh.triangles[other_edge // 3], other_edge % 3, mesh)
    outward = other_wedge.outward - wedge.outward
    side = wp.sign(wp.dot(normal, outward))
    if wp.length_sq(outward) == 0.0:
        side = side_of_sheet(normal, apart, query.last_normal)
    normal *= side
    if side * apart > -query.depth and leads(other_wedge, normal, LEAN_AT_EDGE) and leads(wedge, -normal, LEAN_AT_EDGE):
        touch.normal = normal
        touch.distance = side * apart
    return touch


@wp.func(inline=True)
def two_ellipsoids(point: int, other: int, query: Query, mesh: CollisionMesh) -> Touch:
    between = at(point, mesh) + query.offset - at(other, mesh)
    touch = Touch()
    touch.points = wp.vec4i(point, other, other, other)
    touch.weights = wp.vec4(1.0, -1.0, 0.0, 0.0)
    touch.distance = wp.length(between) - mesh.radius[point] - mesh.radius[other]
    if touch.distance > query.near:
        return touch
    touch.normal = separating_normal(between, mesh.shape[point], mesh.shape[other])
    arm = furthest(mesh.shape[point], -touch.normal)
    other_arm = furthest(mesh.shape[other], touch.normal)
    touch.distance = wp.dot(touch.normal, between + arm - other_arm)
    # Both arms end at one place across the normal, so that equal and opposite impulses make no torque.
    miss = 0.5 * (between + arm - other_arm - touch.distance * touch.normal)
    touch.arm = arm - miss
    touch.other_arm = other_arm + miss
    return touch


@wp.func(inline=True)
def ellipsoid_and_triangle(point: int, face: int, query: Query, mesh: CollisionMesh) -> Touch:
    """They are nearest where they are so in a space that makes the ellipsoid a ball."""
    triangle = mesh.triangles[face]
    corners = corners_of(triangle.corners, mesh)
    here = at(point, mesh) + query.offset
    rounding = rounding_map(mesh.shape[point])
    weights = nearest_weights(corners * wp.transpose(rounding), rounding * here)
    away = here - weights * corners
    touch = on_triangle(point, triangle.corners, weights)
    normal = wp.normalize((rounding * away) * rounding)
    touch.distance = wp.dot(normal, away + furthest(mesh.shape[point], -normal))
    facing = wp.normalize(area_vector(corners))
    if triangle.two_sided != 0:
        facing *= side_of_sheet(facing, wp.dot(facing, away), query.last_normal)
    within = wp.min(weights) > 0.0 or wp.length(wp.cross(normal, facing)) < LEAN_AT_CORNER
    if within:  # its centre may be behind the face only if it was in contact as it got there
        within = wp.dot(facing, away) > 0.0 or wp.length_sq(query.last_normal) > 0.0
        normal = facing
    elif touch.distance < query.near:
        within = rim_leads(triangle, weights, normal, mesh)
    if within:
        touch.normal = normal
        touch.arm = furthest(mesh.shape[point], -normal)
        touch.distance = wp.dot(normal, away + touch.arm)
    return touch
