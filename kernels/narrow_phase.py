"""Contacts between proxies: points against triangles and ridges against ridges, each along its expected path.

Every part's triangles, and its ridges, have a tree of boxes in the part's own frame.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.broad_phase import SEARCH_DEPTH, Boxes, look_ahead, overlapping
from warpsim.kernels.contacts import MARGIN, SAME_SIDE, Contact, Contacts, enter, margin_for, recall
from warpsim.kernels.parts import Pair, Pairs
from warpsim.kernels.proxies import Proxies
from warpsim.kernels.trees import Tree, has_items, next_item, set_box
from warpsim.kernels.triangles import area_vector, at_corners, nearest_weights

wp.set_module_options(MODULE_OPTIONS)

FACES = 3  # that a point can touch on one part, as in a corner
FACING = 0.3  # a point meets only faces whose normal has a smaller cosine with its own
SLACK = 0.04  # cells by which a face reaches past its edges, and by which a new contact may be behind it
POINT_SLACK = 0.6  # the sine by which an edge at a point may lean toward the face that the point meets
COINCIDENT = 0.95  # the cosine between normals of surfaces that lie in one another
SUNK = 2.0  # slacks; any point so far behind a face may be pushed out, in case the contact of an edge was lost
LONGEST_WAY = 2.0
RIDGE_SLACK = 0.15  # the sine by which a normal may lean past the faces beside a ridge
BACK_TO_BACK = 0.2


@wp.struct
class Surfaces:
    triangles: wp.array[wp.vec3i]
    two_sided: wp.array[int]
    ridges: wp.array[wp.vec4i]  # a convex edge's two ends, then the far corners of the faces beside it
    ring_start: wp.array[int]  # each point's range in `ring`, which lists its neighbours
    ring: wp.array[int]
    face_normal: wp.array[wp.vec3]
    normal: wp.array[wp.vec3]  # per point, of any length; zero on a sheet
    rest_normal: wp.array[wp.vec3]
    triangle_tree: Tree
    ridge_tree: Tree


@wp.struct
class Sweep:
    """How one part's element approaches another part, in that part's frame."""

    pair: Pair
    spacing: float
    margin: float
    tangled: bool


@wp.func(inline=True)
def swept_box(
    point: int, shift: wp.vec3, frame_move: wp.vec3, proxies: Proxies, contacts: Contacts
) -> tuple[wp.vec3, wp.vec3]:
    start = proxies.position[point] + shift
    end = start + look_ahead(proxies.move[point] - frame_move, contacts)
    return wp.min(start, end), wp.max(start, end)


@wp.kernel
def bound_triangles(proxies: Proxies, boxes: Boxes, contacts: Contacts, surfaces: Surfaces) -> None:
    index = wp.tid()
    triangle = surfaces.triangles[index]
    frame_move = boxes.move[proxies.part[triangle[0]]]
    normal = wp.normalize(area_vector(at_corners(triangle, proxies.position)))
    low = wp.vec3(1.0e30)
    high = -low
    for corner in range(3):
        start, end = swept_box(triangle[corner], wp.vec3(), frame_move, proxies, contacts)
        low = wp.min(low, start)
        high = wp.max(high, end)
        wp.atomic_add(surfaces.normal, triangle[corner], normal * float(1 - surfaces.two_sided[index]))
    surfaces.face_normal[index] = normal
    set_box(surfaces.triangle_tree, surfaces.triangle_tree.leaf[index], low, high)


@wp.kernel
def bound_ridges(proxies: Proxies, boxes: Boxes, contacts: Contacts, surfaces: Surfaces) -> None:
    ridge = surfaces.ridges[wp.tid()]
    frame_move = boxes.move[proxies.part[ridge[0]]]
    low, high = swept_box(ridge[0], wp.vec3(), frame_move, proxies, contacts)
    other_low, other_high = swept_box(ridge[1], wp.vec3(), frame_move, proxies, contacts)
    set_box(surfaces.ridge_tree, surfaces.ridge_tree.leaf[wp.tid()], wp.min(low, other_low), wp.max(high, other_high))


@wp.func(inline=True)
def sweep_of(pair: Pair, point: int, proxies: Proxies, boxes: Boxes, contacts: Contacts) -> Sweep:
    sweep = Sweep()
    sweep.pair = pair
    sweep.spacing = wp.min(proxies.traits[pair.a].spacing, proxies.traits[pair.b].spacing)
    speed = wp.max(wp.length(proxies.move[point]), wp.length(boxes.move[pair.b]))
    sweep.margin = wp.where(pair.a == pair.b, MARGIN * sweep.spacing, margin_for(sweep.spacing, speed))
    sweep.tangled = pair.far >= 0 and contacts.tangled[pair.a] > 0 and contacts.tangled[pair.b] > 0
    return sweep


@wp.func(inline=True)
def apart_at_rest(a: int, b: int, surfaces: Surfaces, proxies: Proxies) -> bool:
    """Whether two points of one part may collide. The two sides of a limb may not, or it could never turn back out."""
    across = wp.normalize(proxies.rest[b] - proxies.rest[a])
    facing = wp.max(wp.dot(surfaces.rest_normal[a], across), -wp.dot(surfaces.rest_normal[b], across))
    return a != b and facing > -BACK_TO_BACK


@wp.func(inline=True)
def sticks_out(point: int, direction: wp.vec3, surfaces: Surfaces, proxies: Proxies) -> bool:
    """Otherwise a point of a floor would catch the front of whatever slides over it, however little that sinks in."""
    most = float(-1.0)
    for k in range(surfaces.ring_start[point], surfaces.ring_start[point + 1]):
        edge = wp.normalize(proxies.position[surfaces.ring[k]] - proxies.position[point])
        most = wp.max(most, wp.dot(edge, direction))
    return most < POINT_SLACK


@wp.func
def share_of_path(distance: float, approach: float, margin: float) -> float:
    """When to test for a hit: on crossing the plane, or now if it is near already; negative for never."""
    if distance > 0.0 and approach > distance:
        return distance / approach
    return wp.where(distance < margin, 0.0, -1.0)


@wp.func
def on_face(point: int, triangle: wp.vec3i, weights: wp.vec3, pair: int) -> Contact:
    contact = Contact()
    contact.points = wp.vec4i(point, triangle[0], triangle[1], triangle[2])
    contact.weights = wp.vec4(1.0, -weights[0], -weights[1], -weights[2])
    contact.friction = 1.0
    contact.pair = pair
    return contact


@wp.func(inline=True)
def untangle(
    point: int, index: int, surfaces: Surfaces, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts
) -> None:
    """All points inside push the same way, without friction: along the axis on which the boxes overlap least."""
    pair = pairs.pair[index]
    forward = boxes.high[pair.b] - boxes.low[pair.a] - pair.offset
    backward = boxes.high[pair.a] - boxes.low[pair.b] + pair.offset
    axis = int(wp.argmin(wp.cw_mul(wp.min(forward, backward), wp.vec3(1.01, 1.0, 1.02))))
    tie = 0.01 * proxies.traits[wp.min(pair.a, pair.b)].spacing * wp.sign(float(pair.a - pair.b))
    direction = wp.vec3()
    direction[axis] = wp.sign(backward[axis] - forward[axis] + tie)
    here = proxies.position[point] + pair.offset
    contact = Contact()
    nearest = float(1.0e30)
    inside = bool(False)
    low = wp.min(here, here + 1.0e20 * direction) - wp.vec3(wp.abs(tie))
    high = wp.max(here, here + 1.0e20 * direction) + wp.vec3(wp.abs(tie))
    face = int(-1)
    while True:
        face = next_item(surfaces.triangle_tree, pair.b, face, low, high)
        if face < 0:
            break
        corners = at_corners(surfaces.triangles[face], proxies.position)
        cosine = wp.dot(surfaces.face_normal[face], direction)
        length = wp.dot(surfaces.face_normal[face], corners[0] - here) / cosine
        if wp.abs(cosine) > 0.01 and length > wp.abs(tie) and length < nearest:
            weights = nearest_weights(corners, here + length * direction)
            if wp.length(weights * corners - here - length * direction) < wp.abs(tie):
                contact = on_face(point, surfaces.triangles[face], weights, index)
                nearest = length
                inside = cosine > 0.0 and surfaces.two_sided[face] == 0
    if inside:
        contact.normal = direction
        contact.distance = -nearest
        contact.friction = 0.0
        enter(contact, point, pair.b, proxies.traits[pair.b], wp.vec3(), proxies, pairs, contacts)


@wp.func(inline=True)
def faces_of_part(
    point: int, index: int, sweep: Sweep, low: wp.vec3, high: wp.vec3,
    surfaces: Surfaces, proxies: Proxies, pairs: Pairs, contacts: Contacts,
) -> None:  # fmt: skip
    """The nearest face of each direction that the point is over. The nearest of all says whether it is inside."""
    part = sweep.pair.b
    alone = sweep.pair.a == part
    starting = sweep.pair.far >= 0 and contacts.tangled[part] < 0
    here = proxies.position[point] + sweep.pair.offset
    own_normal = wp.normalize(surfaces.normal[point])
    slack = SLACK * sweep.spacing
    found = wp.vec3i(-1)
    normals = wp.mat33()
    all_weights = wp.mat33()
    distances = wp.vec3(1.0e30)
    ranks = wp.vec3(1.0e30)
    known = wp.vec3i()
    nearest = 0.5 * wp.min(high - low)  # of a face further than was searched, nothing can be said
    longest_way = float(0.0)

    face = int(-1)
    while True:
        face = next_item(surfaces.triangle_tree, part, face, low, high)
        if face < 0:
            break
        triangle = surfaces.triangles[face]
        normal = surfaces.face_normal[face]
        sheet = surfaces.two_sided[face] != 0
        if alone and (triangle[0] == point or triangle[1] == point or triangle[2] == point):
            continue
        if alone and not sheet and wp.dot(normal, own_normal) > -FACING:
            continue
        distance = wp.dot(normal, here - proxies.position[triangle[0]])
        if wp.abs(distance) > nearest:
            # It is not the nearest; nor, most often, one that the point faces and could reach.
            approach = wp.dot(normal, look_ahead(proxies.move[triangle[0]] - proxies.move[point], contacts))
            if not sheet and (wp.dot(normal, own_normal) > FACING or distance > sweep.margin + wp.max(approach, 0.0)):
                continue
        corners = at_corners(triangle, proxies.position)
        if sheet:
            remembered = recall(contacts, point, part, -wp.sign(distance) * normal) >= 0
            normal *= wp.where(remembered, -1.0, 1.0) * wp.sign(distance)
            distance = wp.dot(normal, here - corners[0])
        weights = nearest_weights(corners, here)
        away = here - weights * corners
        rank = wp.length(away) - 1.0e-3 * wp.abs(distance)  # of faces that share the nearest edge, the squarest
        if rank < nearest and not (sheet or alone):
            nearest = rank
            # A way out much longer than the nearest is real only where two bodies start in one another.
            longest_way = wp.where(distance < 0.0, LONGEST_WAY * wp.length(away) + slack, 0.0)
            if starting and wp.dot(normal, own_normal) > COINCIDENT and distance < slack:
                longest_way = 1.0e30
        if wp.dot(normal, own_normal) > FACING:
            continue

        if distance > sweep.margin or wp.length(away - distance * normal) > slack:
            path = look_ahead(proxies.move[point] - weights * at_corners(triangle, proxies.move), contacts)
            share = share_of_path(distance, -wp.dot(normal, path), 0.0)
            if share <= 0.0:
                continue
            weights = nearest_weights(corners, here + share * path)
            if wp.length(here + share * path - weights * corners) > slack:
                continue
        if alone and not apart_at_rest(point, triangle[int(wp.argmax(weights))], surfaces, proxies):
            continue
        if distance > -SUNK * slack and not sticks_out(point, -normal, surfaces, proxies):
            continue
        slot = int(wp.argmax(ranks))
        for k in range(FACES):
            if wp.dot(normals[k], normal) > SAME_SIDE:
                slot = k
        if rank < ranks[slot]:
            found[slot] = face
            normals[slot] = normal
            all_weights[slot] = weights
            distances[slot] = distance
            ranks[slot] = rank

    # Of the faces that the point is behind, those count that it came through; failing them, the nearest way out.
    way_out = int(-1)
    held = bool(False)
    for k in range(FACES):
        if found[k] >= 0 and distances[k] < 0.0:
            known[k] = int(distances[k] > -slack or recall(contacts, point, part, normals[k]) >= 0)
            held = held or known[k] != 0
            if -distances[k] < longest_way and (way_out < 0 or distances[k] > distances[wp.max(way_out, 0)]):
                way_out = k
    slot = int(0)
    while slot < FACES:
        counts = distances[slot] >= 0.0 or known[slot] != 0 or (slot == way_out and not held)
        if found[slot] >= 0 and counts:
            contact = on_face(point, surfaces.triangles[found[slot]], all_weights[slot], index)
            contact.normal = normals[slot]
            contact.distance = distances[slot]
            enter(contact, point, part, proxies.traits[part], wp.vec3(), proxies, pairs, contacts)
        slot += 1


@wp.kernel
def test_points(surfaces: Surfaces, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> None:
    point = wp.tid()
    if proxies.reach[point] > 0.0:
        return
    neighbours = boxes.neighbours[proxies.part[point]]
    for index in range(neighbours[0], neighbours[1]):
        pair = pairs.pair[index]
        sweep = sweep_of(pair, point, proxies, boxes, contacts)
        low, high = swept_box(point, pair.offset, boxes.move[pair.b], proxies, contacts)
        margin = wp.vec3(sweep.margin)
        if overlapping(low - margin, high + margin, boxes.low[pair.b], boxes.high[pair.b]):
            depth = SEARCH_DEPTH * wp.min(contacts.overlap[pair.a], contacts.overlap[pair.b])
            margin += wp.vec3(wp.where(pair.a == pair.b, wp.min(depth, sweep.margin), depth))
            if sweep.tangled:
                untangle(point, index, surfaces, proxies, boxes, pairs, contacts)
            else:
                faces_of_part(point, index, sweep, low - margin, high + margin, surfaces, proxies, pairs, contacts)


@wp.func(inline=True)
def leads(ridge: wp.vec4i, direction: wp.vec3, proxies: Proxies) -> float:
    """Negative if the ridge is further along `direction` than the faces beside it: the greater sine of their slopes."""
    start = proxies.position[ridge[0]]
    along = wp.normalize(proxies.position[ridge[1]] - start)
    most = float(-1.0)
    for k in range(2, 4):
        wing = proxies.position[ridge[k]] - start
        most = wp.max(most, wp.dot(direction, wp.normalize(wing - wp.dot(wing, along) * along)))
    return most


@wp.func(inline=True)
def try_ridges(
    own: int,
    other: int,
    index: int,
    sweep: Sweep,
    surfaces: Surfaces,
    proxies: Proxies,
    pairs: Pairs,
    contacts: Contacts,
) -> None:
    a = surfaces.ridges[own]
    b = surfaces.ridges[other]
    if a[0] == b[0] or a[0] == b[1] or a[1] == b[0] or a[1] == b[1]:
        return
    u = proxies.position[a[1]] - proxies.position[a[0]]
    v = proxies.position[b[1]] - proxies.position[b[0]]
    across = wp.cross(u, v)
    size = wp.length_sq(across)
    if size <= 0.01 * wp.length_sq(u) * wp.length_sq(v):
        return  # nearly parallel: their ends take care of it
    normal = across / wp.sqrt(size)
    outward = 2.0 * proxies.position[b[0]] - proxies.position[b[2]] - proxies.position[b[3]]
    normal *= wp.sign(wp.dot(normal, outward))
    offset = proxies.position[a[0]] + sweep.pair.offset - proxies.position[b[0]]
    distance = wp.dot(normal, offset)
    move = proxies.move[a[0]] + proxies.move[a[1]] - proxies.move[b[0]] - proxies.move[b[1]]
    path = look_ahead(0.5 * move, contacts)
    share = wp.where(distance < sweep.margin, 0.0, share_of_path(distance, -wp.dot(normal, path), 0.0))
    offset += share * path
    s = wp.dot(wp.cross(v, offset), across) / size
    t = wp.dot(wp.cross(u, offset), across) / size
    if share < 0.0 or wp.min(s, t) < 0.0 or wp.max(s, t) > 1.0:
        return
    if wp.max(leads(b, normal, proxies), leads(a, -normal, proxies)) > RIDGE_SLACK:
        return
    owner = proxies.part.shape[0] + own
    # A crossing that slides on to the next ridge is new there, and as deep as it was.
    sunk = SEARCH_DEPTH * wp.min(contacts.overlap[sweep.pair.a], contacts.overlap[sweep.pair.b])
    sunk = wp.where(contacts.tangled[sweep.pair.a] < 0, 0.0, wp.min(sunk, 0.5 * sweep.spacing))
    if distance < -SLACK * sweep.spacing - sunk and recall(contacts, owner, other, normal) < 0:
        return
    if sweep.pair.a == sweep.pair.b and not apart_at_rest(a[0], b[0], surfaces, proxies):
        return
    contact = Contact()
    contact.points = wp.vec4i(a[0], a[1], b[0], b[1])
    contact.weights = wp.vec4(1.0 - s, s, t - 1.0, -t)
    contact.normal = normal
    contact.distance = distance
    contact.friction = 1.0
    contact.pair = index
    enter(contact, owner, other, proxies.traits[sweep.pair.b], wp.vec3(), proxies, pairs, contacts)


@wp.kernel
def test_ridges(surfaces: Surfaces, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> None:
    own = wp.tid()
    ridge = surfaces.ridges[own]
    neighbours = boxes.neighbours[proxies.part[ridge[0]]]
    for index in range(neighbours[0], neighbours[1]):
        pair = pairs.pair[index]
        if pair.b >= pair.a and has_items(surfaces.ridge_tree, pair.b):
            sweep = sweep_of(pair, ridge[0], proxies, boxes, contacts)
            shift = look_ahead(boxes.move[pair.a] - boxes.move[pair.b], contacts)
            box = surfaces.ridge_tree.boxes[surfaces.ridge_tree.leaf[own]]
            low = box.low + pair.offset + wp.min(shift, wp.vec3()) - wp.vec3(sweep.margin)
            high = box.high + pair.offset + wp.max(shift, wp.vec3()) + wp.vec3(sweep.margin)
            if not sweep.tangled and overlapping(low, high, boxes.low[pair.b], boxes.high[pair.b]):
                other = next_item(surfaces.ridge_tree, pair.b, -1, low, high)
                while other >= 0:
                    if pair.b > pair.a or other > own:
                        try_ridges(own, other, index, sweep, surfaces, proxies, pairs, contacts)
                    other = next_item(surfaces.ridge_tree, pair.b, other, low, high)
