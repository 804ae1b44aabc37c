"""Contacts between proxies and the collider shapes, which are convex and may be keyframed."""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.broad_phase import Boxes, look_ahead
from warpsim.kernels.contacts import Contact, Contacts, blend, collide, enter, margin_for
from warpsim.kernels.keyframes import Tracks, carry, pose
from warpsim.kernels.lanes import padded, xyz
from warpsim.kernels.parts import Pairs
from warpsim.kernels.proxies import Proxies, Traits, furthest
from warpsim.kernels.rotation import rotate_xyz
from warpsim.kernels.triangles import at_corners, nearest_weights

wp.set_module_options(MODULE_OPTIONS)

PLANE = 0
ROUNDED_BOX = 1  # a sphere and a capsule are boxes of no size, or no width, with a radius

POKE = 0.03  # cells by which a triangle must be nearer than its corners to have a contact of its own


@wp.struct
class Shape:
    kind: int
    centre: wp.vec3d
    axes: wp.mat33  # rows; a plane's normal is the second
    half_size: wp.vec3
    radius: float


@wp.struct
class Shapes:
    rest: wp.array[Shape]
    traits: wp.array[Traits]
    now: wp.array[Shape]  # at the start of the step
    # During the step, the surface at x moves by shift + turn (x - centre).
    shift: wp.array[wp.vec3]
    turn: wp.array[wp.mat33]
    # at [part, shape]
    near: wp.array2d[int]
    bound: wp.array2d[wp.vec4]  # n and d: a point at x from the part's centre cannot reach it if n . x + d > 0


@wp.func(inline=True)
def signed_distance(shape: Shape, point: wp.vec3d) -> tuple[float, wp.vec3]:
    """Distance and outward normal."""
    exact = wp.mat33d(shape.axes) * (point - shape.centre)
    local = wp.vec3(exact)
    distance = local[1]
    normal = wp.vec3(0.0, 1.0, 0.0)
    if shape.kind == ROUNDED_BOX:
        beyond = wp.vec3(wp.abs(exact) - wp.vec3d(shape.half_size))
        outside = wp.max(beyond, wp.vec3())
        distance = wp.length(outside)
        if distance > 0.0:
            normal = outside / distance
        else:
            distance = wp.max(beyond)
            face = wp.where(beyond[0] == distance, 0, wp.where(beyond[1] == distance, 1, 2))
            normal = wp.vec3()
            normal[face] = 1.0
        normal = wp.cw_mul(normal, wp.sign(local))
    return distance - shape.radius, normal * shape.axes


@wp.func(inline=True)
def surface_move(shapes: Shapes, index: int, point: wp.vec3d) -> wp.vec3:
    return shapes.shift[index] + shapes.turn[index] * wp.vec3(point - shapes.now[index].centre)


@wp.func(inline=False)
def posed(shape: Shape, tracks: Tracks, track: int, time: wp.float64) -> Shape:
    angles, _ = pose(tracks, track, time)
    axes = shape.axes
    for row in range(3):
        axes[row] = wp.vec3(rotate_xyz(angles, wp.vec3d(axes[row])))
    shape.axes = axes
    shape.centre = carry(tracks, track, time, shape.centre)
    return shape


@wp.kernel
def pose_shapes(tracks: Tracks, time: wp.array[wp.float64], dt: wp.float64, shapes: Shapes) -> None:
    index = wp.tid()
    now = posed(shapes.rest[index], tracks, index, time[0] - dt)
    end = posed(shapes.rest[index], tracks, index, time[0])
    shapes.now[index] = now
    shapes.shift[index] = wp.vec3(end.centre - now.centre)
    shapes.turn[index] = wp.transpose(end.axes - now.axes) * now.axes


@wp.kernel
def find_near(proxies: Proxies, boxes: Boxes, contacts: Contacts, shapes: Shapes) -> None:
    part, index = wp.tid()
    middle = proxies.centre[part] + wp.vec3d(0.5 * (boxes.low[part] + boxes.high[part]))
    radius = 0.5 * wp.length(boxes.high[part] - boxes.low[part])
    speed = wp.length(boxes.move[part])
    relative = (
        speed
        + wp.length(surface_move(shapes, index, middle))
        + radius * wp.sqrt(wp.ddot(shapes.turn[index], shapes.turn[index]))
    )
    distance, normal = signed_distance(shapes.now[index], middle)
    ahead = wp.length(look_ahead(wp.vec3(relative, 0.0, 0.0), contacts))
    reach = radius + margin_for(proxies.traits[part].spacing, speed) + ahead
    shapes.near[part, index] = int(distance < reach and collide(proxies.traits[part], shapes.traits[index]))
    # A convex shape lies behind its tangent plane.
    sweep = boxes.stray[part] + ahead
    clearance = distance - sweep - margin_for(proxies.traits[part].spacing, speed + boxes.stray[part])
    shapes.bound[part, index] = padded(normal, clearance - 0.5 * wp.dot(normal, boxes.low[part] + boxes.high[part]))


@wp.func(inline=False)
def try_contact(
    contact: Contact,
    owner: int,
    index: int,
    shapes: wp.ref[Shapes],
    proxies: wp.ref[Proxies],
    pairs: wp.ref[Pairs],
    contacts: wp.ref[Contacts],
) -> None:
    """Follow a point's path until it meets or passes the shape; the tangent plane there is its half-space.

    So no speed tunnels through a shape, and a point that only flies past one is not turned by it.
    """
    start = proxies.centre[contact.pair] + wp.vec3d(blend(contact, proxies.position))
    move = blend(contact, proxies.move)
    carried = surface_move(shapes, index, start)
    path = look_ahead(move - carried, contacts)
    margin = margin_for(proxies.traits[contact.pair].spacing, wp.length(move))
    along = float(0.0)
    nearest = float(1.0e30)
    steps = int(0)
    while steps < 8:
        distance, normal = signed_distance(shapes.now[index], start + wp.vec3d(along * path))
        if contact.rolls != 0:
            contact.arm = furthest(proxies.shape[contact.points[0]], -normal)
            distance += wp.dot(normal, contact.arm)
        approach = -wp.dot(normal, path)
        nearest = wp.min(nearest, distance)
        contact.normal = normal
        contact.distance = wp.max(distance + along * approach, wp.min(distance, 0.0))
        if distance < 0.05 * margin or approach <= 0.0 or along == 1.0:
            break
        along = wp.min(along + distance / approach, 1.0)
        steps += 1
    if nearest < margin:
        contact.friction = 1.0
        carried += shapes.turn[index] * contact.arm
        enter(contact, owner, -1 - index, shapes.traits[index], carried, proxies, pairs, contacts)


@wp.func(inline=True)
def stays_clear(point: int, bound: wp.vec4, proxies: Proxies) -> bool:
    """Of the half-space that `find_near` put round a shape. Most points do."""
    return wp.dot(xyz(bound), proxies.position[point]) + bound[3] > proxies.reach[point]


@wp.kernel
def test_points(shapes: Shapes, proxies: Proxies, pairs: Pairs, contacts: Contacts) -> None:
    point = wp.tid()
    part = proxies.part[point]
    for index in range(shapes.now.shape[0]):
        if shapes.near[part, index] != 0 and not stays_clear(point, shapes.bound[part, index], proxies):
            contact = Contact()
            contact.points = wp.vec4i(point)
            contact.weights = wp.vec4(1.0, 0.0, 0.0, 0.0)
            contact.pair = part
            contact.rolls = int(proxies.reach[point] > 0.0)
            try_contact(contact, point, index, shapes, proxies, pairs, contacts)


@wp.func
def nearest_within(corners: wp.mat33, centre: wp.vec3d, shape: Shape, spacing: float) -> tuple[wp.vec3, float]:
    """Weights of a triangle's point nearest to a shape, by alternating projections, and its lead over the corners."""
    weights = wp.vec3(1.0 / 3.0)
    best = weights
    least = float(1.0e30)
    for _step in range(6):
        point = weights * corners
        distance, normal = signed_distance(shape, centre + wp.vec3d(point))
        if distance < least:
            least = distance
            best = weights
        weights = nearest_weights(
            corners, point - (wp.max(distance, 0.0) + wp.max(shape.radius, 0.1 * spacing)) * normal
        )
    lead = float(1.0e30)
    for corner in range(3):
        distance, normal = signed_distance(shape, centre + wp.vec3d(corners[corner]))
        lead = wp.min(lead, distance - least)
    return best, lead


@wp.kernel
def test_triangles(
    triangles: wp.array[wp.vec3i], first_owner: int, shapes: Shapes, proxies: Proxies, pairs: Pairs, contacts: Contacts
) -> None:
    """An edge or a corner of a shape, or a small one, can come between a triangle's corners."""
    triangle = triangles[wp.tid()]
    part = proxies.part[triangle[0]]
    spacing = proxies.traits[part].spacing
    for index in range(shapes.now.shape[0]):
        if shapes.near[part, index] != 0 and shapes.now[index].kind != PLANE:
            corners = at_corners(triangle, proxies.position)
            first = proxies.centre[part] + wp.vec3d(corners[0])
            distance, _ = signed_distance(shapes.now[index], first)
            path = look_ahead(proxies.move[triangle[0]] - surface_move(shapes, index, first), contacts)
            size = wp.max(wp.length(corners[1] - corners[0]), wp.length(corners[2] - corners[0]))
            if distance < size + wp.length(path) + margin_for(spacing, 0.0):
                # From a distance, aim at where the two will meet.
                ahead = wp.normalize(path) * wp.clamp(distance - size, 0.0, wp.length(path))
                weights, lead = nearest_within(
                    corners, proxies.centre[part] + wp.vec3d(ahead), shapes.now[index], spacing
                )
                if lead > POKE * spacing:
                    contact = Contact()
                    contact.points = wp.vec4i(triangle[0], triangle[1], triangle[2], triangle[2])
                    contact.weights = wp.vec4(weights[0], weights[1], weights[2], 0.0)
                    contact.pair = part
                    try_contact(contact, first_owner + wp.tid(), index, shapes, proxies, pairs, contacts)
