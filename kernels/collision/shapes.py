"""The mesh against the collider shapes, each a plane or a box with a radius round it.

Points meet a shape's distance field. The box's corners and edges, of which a ball and a capsule have fewer, meet the
mesh's triangles and edges, so that nothing small or sharp comes through between the points.
"""

import warp as wp

from warpsim.kernels.collision.features import (
    LEAN_AT_EDGE,
    Query,
    Touch,
    crossing_normal,
    ends_of,
    leads,
    side_of_sheet,
    wedge_at,
)
from warpsim.kernels.collision.mesh import CollisionMesh, at, corners_of
from warpsim.kernels.contact.colliders import PLANE, Shape, posed, signed_distance
from warpsim.kernels.contact.contacts import MARGIN
from warpsim.kernels.contact.proxies import ContactMaterial, furthest
from warpsim.kernels.core.geometry import area_vector, nearest_weights
from warpsim.kernels.core.keyframes import Tracks, mode_of_track
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.explicit.clock import Clocks, lookahead

BOX_CORNERS, BOX_EDGES = 8, 12
MOST_SAGITTA = 0.05  # radii


@wp.struct
class MovingShape:
    """A collider shape whose surface at x moves at velocity + turning (x - centre)."""

    shape: Shape
    velocity: wp.vec3
    turning: wp.mat33


@wp.kernel
def pose(
    rest: wp.array[Shape],
    tracks: Tracks,
    time: wp.array[wp.float64],
    whole_step: bool,
    clocks: Clocks,
    shapes: wp.array[MovingShape],
) -> None:
    """Place each shape as it is now, with its mean velocity over the next substep, or over the whole step, which ends
    at `time`.
    """
    index = wp.tid()
    moving = MovingShape()
    moving.shape = rest[index]
    if tracks.start[index + 1] - tracks.start[index] > 1 or mode_of_track(tracks, index) != 0:
        clock = clocks.clock[tracks.slot[index][1]]
        now = time[0] - wp.float64(clocks.dt - wp.where(whole_step, 0.0, clock.elapsed))
        # A command ends with its frame, so nothing is known of the motion after this step.
        span = wp.clamp(clocks.dt - clock.elapsed, 0.5 * clock.substep, lookahead(clock))
        span = wp.where(whole_step, clocks.dt, span)
        moving.shape = posed(rest[index], tracks, index, now)
        later = posed(rest[index], tracks, index, now + wp.float64(span))
        moving.velocity = wp.vec3(later.centre - moving.shape.centre) / span
        moving.turning = wp.transpose(later.axes - moving.shape.axes) * moving.shape.axes / span
    shapes[index] = moving


@wp.func(inline=True)
def surface_velocity(moving: MovingShape, place: wp.vec3d) -> wp.vec3:
    return moving.velocity + moving.turning * wp.vec3(place - moving.shape.centre)


@wp.func(inline=True)
def turning_speed(moving: MovingShape) -> float:
    """rad/s."""
    return wp.sqrt(0.5 * wp.ddot(moving.turning, moving.turning))


@wp.func(inline=True)
def speed_toward(moving: MovingShape, middle: wp.vec3d, velocity: wp.vec3, radius: float) -> float:
    """A bound on how fast a ball that has this velocity can come nearer to the shape."""
    relative = velocity - surface_velocity(moving, middle)
    speed = wp.where(moving.shape.kind == PLANE, wp.abs(wp.dot(relative, moving.shape.axes[1])), wp.length(relative))
    return speed + radius * turning_speed(moving)


@wp.func(inline=True)
def standoff(material: ContactMaterial, shape: Shape) -> float:
    """How far a part's points are held off a shape: half a margin, for cloth.

    Round a ball or a capsule they also clear the sagitta of a diagonal, (spacing sqrt 2)^2 / (8 radius). Else the cloth
    would ride on its edges, each of which would rock.
    """
    sagitta = wp.min(material.spacing * material.spacing / (4.0 * shape.radius + 1.0e-30), MOST_SAGITTA * shape.radius)
    return wp.where(
        material.cloth != 0,
        wp.max(0.5 * MARGIN * material.tolerance, 0.25 * MARGIN * material.tolerance + sagitta),
        0.0,
    )


@wp.func
def corner_signs(corner: int, shape: Shape) -> wp.vec3:
    """Zero along an axis on which the box has no size; 2 there if the corner only repeats another."""
    signs = wp.vec3()
    for axis in range(3):
        bit = float((corner >> axis) & 1)
        signs[axis] = wp.where(shape.half_size[axis] > 0.0, 2.0 * bit - 1.0, 2.0 * bit)
    return signs


@wp.func
def edge_signs(edge: int, shape: Shape) -> wp.vec3:
    """The signs of the coordinates of a box edge's middle. Edge k runs along the axis k // 4."""
    axis = edge // 4
    signs = corner_signs(((edge & 1) << ((axis + 1) % 3)) | (((edge >> 1) & 1) << ((axis + 2) % 3)), shape)
    signs[axis] = wp.where(shape.half_size[axis] > 0.0, 0.0, 2.0)
    return signs


@wp.func
def is_repeat(signs: wp.vec3) -> bool:
    return wp.max(signs) > 1.0


@wp.func
def place_on_box(signs: wp.vec3, shape: Shape, origin: wp.vec3d) -> wp.vec3:
    return wp.vec3(shape.centre - origin) + wp.cw_mul(signs, shape.half_size) * shape.axes


@wp.func
def box_leads(signs: wp.vec3, shape: Shape, normal: wp.vec3) -> bool:
    return wp.min(wp.cw_mul(signs, shape.axes * normal)) > -LEAN_AT_EDGE


@wp.func(inline=True)
def point_and_shape(point: int, shape: Shape, origin: wp.vec3d, mesh: CollisionMesh) -> Touch:
    touch = Touch()
    touch.points = wp.vec4i(point)
    touch.weights = wp.vec4(1.0, 0.0, 0.0, 0.0)
    distance, normal = signed_distance(shape, origin + wp.vec3d(at(point, mesh)))
    if mesh.radius[point] > 0.0:
        touch.arm = furthest(mesh.shape[point], -normal)
    touch.normal = normal
    touch.distance = distance + wp.dot(normal, touch.arm)
    return touch


@wp.func(inline=True)
def within_triangle(corners: wp.vec3i, weights: wp.vec3) -> Touch:
    touch = Touch()
    touch.points = wp.vec4i(corners[0], corners[1], corners[2], corners[2])
    touch.weights = padded(weights, 0.0)
    return touch


@wp.func(inline=True)
def detail_and_shape(face: int, detail: int, shape: Shape, origin: wp.vec3d, mesh: CollisionMesh) -> Touch:
    corners = corners_of(mesh.triangles[face].corners, mesh)
    weights = xyz(mesh.details[detail])
    touch = within_triangle(mesh.triangles[face].corners, weights)
    touch.arm = mesh.details[detail][3] * wp.normalize(area_vector(corners))
    here = weights * corners + touch.arm
    distance, normal = signed_distance(shape, origin + wp.vec3d(here))
    touch.normal = normal
    touch.distance = distance
    return touch


@wp.func(inline=True)
def triangle_and_box_corner(
    face: int, corner: int, shape: Shape, origin: wp.vec3d, query: Query, mesh: CollisionMesh
) -> Touch:
    triangle = mesh.triangles[face]
    corners = corners_of(triangle.corners, mesh)
    signs = corner_signs(corner, shape)
    tip = place_on_box(signs, shape, origin)
    weights = nearest_weights(corners, tip)
    away = weights * corners - tip
    touch = within_triangle(triangle.corners, weights)
    touch.distance = wp.length(away) - shape.radius
    normal = -wp.normalize(area_vector(corners))
    if triangle.cloth != 0 and wp.length_sq(signs) > 0.0 and wp.length(away) < query.depth:
        normal *= wp.sign(wp.dot(normal, signs * shape.axes))
    elif triangle.two_sided != 0:
        normal *= side_of_sheet(normal, wp.dot(normal, away), query.last_normal)
    touches = wp.length(away - wp.dot(normal, away) * normal) <= query.slack and wp.dot(normal, away) > -query.depth
    if not touches and shape.radius > query.slack:  # a round corner also meets the rim, but for the points themselves
        touches = wp.dot(normal, away) > 0.0 and wp.max(weights) < 1.0
        touches = touches and triangle.wings[(int(wp.argmin(weights)) + 1) % 3] >= 0
        normal = wp.normalize(away)
    if touches and box_leads(signs, shape, normal):
        touch.normal = normal
        touch.distance = wp.dot(normal, away) - shape.radius
    return touch


@wp.func(inline=True)
def edge_and_box_edge(
    edge: int, box_edge: int, shape: Shape, origin: wp.vec3d, query: Query, mesh: CollisionMesh
) -> Touch:
    ends = ends_of(edge, mesh)
    start = at(ends[0], mesh)
    along = at(ends[1], mesh) - start
    signs = edge_signs(box_edge, shape)
    middle = place_on_box(signs, shape, origin)
    half = shape.half_size[box_edge // 4] * shape.axes[box_edge // 4]
    nearest = wp.closest_point_edge_edge(start, start + along, middle - half, middle + half, 0.0)
    touch = Touch()
    touch.points = wp.vec4i(ends[0], ends[1], ends[1], ends[1])
    touch.weights = wp.vec4(1.0 - nearest[0], nearest[0], 0.0, 0.0)
    touch.distance = nearest[2] - shape.radius
    normal = crossing_normal(along, half, nearest)
    if touch.distance > wp.max(query.near, query.depth) or wp.length_sq(normal) == 0.0:
        return touch
    wedge = wedge_at(mesh.triangles[edge // 3], edge % 3, mesh)
    apart = wp.dot(normal, start - middle)
    outward = signs * shape.axes - wedge.outward
    side = wp.sign(wp.dot(normal, outward))
    if wp.length_sq(outward) == 0.0:
        side = side_of_sheet(normal, apart, query.last_normal)
    normal *= side
    # Against a round edge the normal turns smoothly, so a flat edge of the mesh may count too.
    wedge.convex = wedge.convex or shape.radius > query.slack
    own_leads = mesh.triangles[edge // 3].cloth != 0 or leads(wedge, -normal, LEAN_AT_EDGE)
    if side * apart > -query.depth and box_leads(signs, shape, normal) and own_leads:
        touch.normal = normal
        touch.distance = side * apart - shape.radius
    return touch
