"""Contacts between proxies and the collider shapes, which are convex and may be keyframed."""

from typing import Literal

import warp as wp

from warpsim.kernels.contact.broad_phase import Boxes, is_due
from warpsim.kernels.contact.contacts import Contact, Contacts, collide, enter, thickness_of, weighted_sum
from warpsim.kernels.contact.proxies import ContactMaterial, Proxies, furthest
from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.geometry import area_vector, at_corners, nearest_weights
from warpsim.kernels.core.keyframes import Tracks, carry, pose
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.rotation import rotate_xyz
from warpsim.kernels.core.team import Share
from warpsim.kernels.solver.parts import Pairs

PLANE = 0
ROUNDED_BOX = 1  # a sphere and a capsule are boxes of no size, or no width, with a radius

POKE = 0.5  # tolerances by which a triangle must be nearer than its corners to have a contact of its own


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
    materials: wp.array[ContactMaterial]
    now: wp.array[Shape]  # at the start of the step
    # During the step, the surface at x moves by shift + turn (x - centre).
    shift: wp.array[wp.vec3]
    turn: wp.array[wp.mat33]
    # at [part, shape of its world]
    near: wp.array[int, Literal[2]]
    reached: wp.array[int, Literal[2]]  # whether a point is not clear of this:
    bound: wp.array2d[wp.vec4]  # n and d: a point at x from the part's centre cannot reach it if n . x + d > 0


@wp.struct
class Faces:
    """Triangles, with the visible vertices that stand out over each where the proxy is simplified."""

    triangles: wp.array[wp.vec3i]
    first_owner: int
    first_detail: wp.array[int]
    details: wp.array[wp.vec4]  # the weights of the corners, and the height along the normal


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


@wp.func(inline=True)
def shape_of(part: int, nth: int, proxies: Proxies, shapes: Shapes) -> int:
    return proxies.materials[part].world * shapes.near.shape[1] + nth


@wp.kernel
def find_near(proxies: Proxies, boxes: Boxes, shapes: Shapes) -> None:
    part, nth = wp.tid()
    index = shape_of(part, nth, proxies, shapes)
    middle = proxies.centre[part] + wp.vec3d(0.5 * (boxes.low[part] + boxes.high[part]))
    radius = 0.5 * wp.length(boxes.high[part] - boxes.low[part])
    distance, normal = signed_distance(shapes.now[index], middle)
    # A convex shape lies behind its tangent plane.
    approach = wp.max(wp.dot(normal, surface_move(shapes, index, middle) - boxes.move[part]), 0.0)
    clearance = distance - approach - radius * wp.sqrt(wp.ddot(shapes.turn[index], shapes.turn[index]))
    near = clearance < radius and collide(proxies.materials[part], shapes.materials[index])
    shapes.near[part, nth] = int(near)
    if near and wp.length_sq(shapes.shift[index]) + wp.ddot(shapes.turn[index], shapes.turn[index]) > 0.0:
        wp.atomic_max(boxes.disturbed, part, 1)
    shapes.reached[part, nth] = 0
    shapes.bound[part, nth] = padded(normal, clearance - 0.5 * wp.dot(normal, boxes.low[part] + boxes.high[part]))


@wp.func(inline=False)
def try_contact(
    contact: Contact,
    index: int,
    bulge: wp.vec3,
    search_range: float,
    shapes: wp.ref[Shapes],
    proxies: wp.ref[Proxies],
    pairs: wp.ref[Pairs],
    contacts: wp.ref[Contacts],
) -> None:
    """Follow a point's path until it meets or passes the shape; the tangent plane there is its half-space.

    So no speed tunnels through a shape, and a point that only flies past one is not turned by it. The point is
    `bulge` from the proxy, and the contact's `distance` is so far only less its thickness.
    """
    start = proxies.centre[contact.pair] + wp.vec3d(weighted_sum(contact, proxies.position) + bulge)
    contact.surface_move = surface_move(shapes, index, start)
    path = weighted_sum(contact, proxies.move) - contact.surface_move
    thickness = contacts.shape_margin[contact.pair] - contact.distance
    tolerance = proxies.materials[contact.pair].tolerance
    along = float(0.0)
    nearest = float(1.0e30)
    steps = int(0)
    while steps < 8:
        distance, normal = signed_distance(shapes.now[index], start + wp.vec3d(along * path))
        distance -= thickness
        if contact.rolls != 0:
            contact.arm = furthest(proxies.shape[contact.points[0]], -normal)
            distance += wp.dot(normal, contact.arm)
        approach = -wp.dot(normal, path)
        nearest = wp.min(nearest, distance)
        contact.normal = normal
        contact.distance = wp.max(distance + along * approach, wp.min(distance, 0.0))
        if distance < 0.5 * tolerance or approach <= 0.0 or along == 1.0:
            break
        along = wp.min(along + distance / approach, 1.0)
        steps += 1
    if nearest < search_range + tolerance:
        contact.friction = 1.0
        contact.surface_move += shapes.turn[index] * contact.arm
        enter(contact, shapes.materials[index], proxies, pairs, contacts)


@wp.func(inline=True)
def stays_clear(point: int, bound: wp.vec4, boxes: Boxes) -> bool:
    """Whether a point's path stays out of the half-space that `find_near` put round a shape. Most do."""
    lowest = wp.min(wp.cw_mul(xyz(bound), boxes.point_low[point]), wp.cw_mul(xyz(bound), boxes.point_high[point]))
    return lowest[0] + lowest[1] + lowest[2] + bound[3] > 0.0


@wp.kernel
def test_points(
    share: Share,
    chunks: wp.array[Chunk],
    stored: wp.array[Shapes],
    proxies: Proxies,
    boxes: Boxes,
    pairs: Pairs,
    contacts: Contacts,
) -> None:
    """A point of an exact proxy is a visible vertex, and needs no thickness."""
    shapes = stored[0]
    chunk = chunks[share.first + wp.tid()]
    part = chunk.component
    for nth in range(wp.where(is_due(part, part, proxies, boxes, contacts), shapes.near.shape[1], 0)):
        index = shape_of(part, nth, proxies, shapes)
        bound = shapes.bound[part, nth]
        for point in range(chunk.start, wp.where(shapes.near[part, nth] != 0, chunk.stop, 0)):
            if not stays_clear(point, bound, boxes):
                wp.atomic_max(shapes.reached, part, nth, 1)
                contact = Contact()
                contact.points = wp.vec4i(point)
                contact.weights = wp.vec4(1.0, 0.0, 0.0, 0.0)
                contact.distance = -proxies.thickness[point] * float(1 - proxies.materials[part].exact)
                contact.pair = part
                contact.rolls = int(proxies.reach[point] > 0.0)
                contact.owner = point
                contact.key = -1 - index
                try_contact(contact, index, wp.vec3(), boxes.search_range[part], shapes, proxies, pairs, contacts)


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


@wp.func(inline=True)
def within(face: int, weights: wp.vec3, key: int, faces: Faces, proxies: Proxies) -> Contact:
    triangle = faces.triangles[face]
    contact = Contact()
    contact.points = wp.vec4i(triangle[0], triangle[1], triangle[2], triangle[2])
    contact.weights = padded(weights, 0.0)
    contact.pair = proxies.part[triangle[0]]
    contact.owner = faces.first_owner + face
    contact.key = key
    return contact


@wp.func(inline=True)
def try_poke(
    face: int, index: int, faces: Faces, shapes: wp.ref[Shapes], proxies: wp.ref[Proxies], boxes: Boxes,
    pairs: wp.ref[Pairs], contacts: wp.ref[Contacts],
) -> None:  # fmt: skip
    """An edge or a corner of a shape, or a small one, can come between a triangle's corners."""
    triangle = faces.triangles[face]
    part = proxies.part[triangle[0]]
    material = proxies.materials[part]
    corners = at_corners(triangle, proxies.position)
    first = proxies.centre[part] + wp.vec3d(corners[0])
    distance, _ = signed_distance(shapes.now[index], first)
    carried = surface_move(shapes, index, first)
    paths = at_corners(triangle, proxies.move) - wp.matrix_from_rows(carried, carried, carried)
    size = wp.max(wp.length(corners[1] - corners[0]), wp.length(corners[2] - corners[0]))
    if distance > size + wp.length(paths[0]) + boxes.padding[part] + proxies.thickness[triangle[0]]:
        return
    # Go along the path as far as is safe, and look again.
    speed = wp.max(wp.vec3(wp.length(paths[0]), wp.length(paths[1]), wp.length(paths[2])))
    when = wp.clamp((distance - size) / wp.max(speed, 1.0e-30), 0.0, 1.0)
    weights = wp.vec3()
    lead = float(0.0)
    steps = int(0)
    while steps < 3:
        weights, lead = nearest_within(
            corners + when * paths, proxies.centre[part], shapes.now[index], material.spacing
        )
        distance, normal = signed_distance(
            shapes.now[index], proxies.centre[part] + wp.vec3d(weights * (corners + when * paths))
        )
        if distance < material.tolerance or when == 1.0:
            break
        when = wp.min(when + distance / wp.max(-wp.dot(normal, weights * paths), 1.0e-30), 1.0)
        steps += 1
    if lead > POKE * material.tolerance:
        contact = within(face, weights, -1 - index, faces, proxies)
        contact.distance = -thickness_of(contact, proxies)
        try_contact(contact, index, wp.vec3(), boxes.search_range[part], shapes, proxies, pairs, contacts)


@wp.func(inline=True)
def try_details(
    face: int, index: int, faces: Faces, shapes: wp.ref[Shapes], proxies: wp.ref[Proxies], boxes: Boxes,
    pairs: wp.ref[Pairs], contacts: wp.ref[Contacts],
) -> None:  # fmt: skip
    """The one that ends deepest, if that is deeper than the corners, and those that pressed in the last step."""
    triangle = faces.triangles[face]
    part = proxies.part[triangle[0]]
    corners = at_corners(triangle, proxies.position)
    ends = corners + at_corners(triangle, proxies.move)
    outward = wp.normalize(area_vector(ends))
    _, normal = signed_distance(shapes.now[index], proxies.centre[part] + wp.vec3d(wp.vec3(1.0 / 3.0) * corners))
    heights = padded(ends * normal, wp.dot(outward, normal))
    least = wp.min(xyz(heights))
    deepest = int(-1)
    for detail in range(faces.first_detail[face], faces.first_detail[face + 1]):
        height = wp.dot(heights, faces.details[detail])
        if height < least:
            least = height
            deepest = detail
    count = shapes.now.shape[0]
    kept = contacts.kept_first[faces.first_owner + face]
    while deepest >= 0 or kept >= 0:
        chosen = deepest
        if kept >= 0:
            key = contacts.kept[kept].key
            chosen = wp.where(key >= 0 and key % count == index, faces.first_detail[face] + key // count, -1)
            kept = contacts.kept_next[kept]
        if chosen == deepest:
            deepest = -1
        if chosen >= 0:
            placed = faces.details[chosen]
            contact = within(face, xyz(placed), (chosen - faces.first_detail[face]) * count + index, faces, proxies)
            try_contact(contact, index, placed[3] * outward, boxes.search_range[part], shapes, proxies, pairs, contacts)


@wp.kernel
def test_triangles(
    share: Share,
    chunks: wp.array[Chunk],
    faces: Faces,
    stored: wp.array[Shapes],
    proxies: Proxies,
    boxes: Boxes,
    pairs: Pairs,
    contacts: Contacts,
) -> None:
    shapes = stored[0]
    chunk = chunks[share.first + wp.tid()]
    for nth in range(shapes.near.shape[1]):
        index = shape_of(chunk.component, nth, proxies, shapes)
        bound = shapes.bound[chunk.component, nth]
        pokes = shapes.now[index].kind != PLANE
        for face in range(chunk.start, wp.where(shapes.reached[chunk.component, nth] != 0, chunk.stop, 0)):
            detailed = faces.first_detail[face + 1] > faces.first_detail[face]
            triangle = faces.triangles[face]
            if (pokes or detailed) and not (
                stays_clear(triangle[0], bound, boxes)
                and stays_clear(triangle[1], bound, boxes)
                and stays_clear(triangle[2], bound, boxes)
            ):
                if pokes:
                    try_poke(face, index, faces, shapes, proxies, boxes, pairs, contacts)
                if detailed:
                    try_details(face, index, faces, shapes, proxies, boxes, pairs, contacts)
