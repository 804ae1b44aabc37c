"""Points that start a step inside another proxy, and the way out for each."""

import warp as wp

from warpsim.kernels.collision.grid import overlapping
from warpsim.kernels.contact.broad_phase import CELL_RANGE, Boxes, is_asleep
from warpsim.kernels.contact.contacts import MARGIN, Contact, Contacts, recall
from warpsim.kernels.contact.faces import (
    FACING,
    SLACK,
    Meeting,
    apart_at_rest,
    enter_between,
    meeting_of,
    normal_at,
    on_face,
)
from warpsim.kernels.contact.patches import Surfaces, above, is_sunk
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.geometry import at_corners, nearest_weights
from warpsim.kernels.core.trees import next_item
from warpsim.kernels.solver.parts import Pairs

SEARCH_DEPTH = 1.5  # times the last overlap: how far from a surface a point inside is still found
COINCIDENT = 0.95  # the cosine between normals of surfaces that lie in one another
LEAN = 0.1  # the tangent by which a way out may miss its face; under a crease there is none that is square
LONGEST_WAY = 2.0  # out of a body, over the distance to its nearest face


@wp.func(inline=True)
def untangle(
    point: int, meeting: Meeting, surfaces: Surfaces, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts
) -> None:
    """All points inside push the same way, without friction: along the axis on which the boxes overlap least."""
    pair = meeting.pair
    forward = boxes.high[pair.b] - boxes.low[pair.a] - pair.offset
    backward = boxes.high[pair.a] - boxes.low[pair.b] + pair.offset
    axis = int(wp.argmin(wp.cw_mul(wp.min(forward, backward), wp.vec3(1.01, 1.0, 1.02))))
    tie = 0.01 * proxies.materials[wp.min(pair.a, pair.b)].spacing * wp.sign(float(pair.a - pair.b))
    direction = wp.vec3()
    direction[axis] = wp.sign(backward[axis] - forward[axis] + tie)
    here = proxies.position[point] + pair.offset
    contact = Contact()
    nearest = float(1.0e30)
    inside = bool(False)
    low = wp.min(here, here + 1.0e20 * direction) - wp.vec3(wp.abs(tie))
    high = wp.max(here, here + 1.0e20 * direction) + wp.vec3(wp.abs(tie))
    face = next_item(surfaces.tree, pair.b, -1, low, high)
    while face >= 0:
        corners = at_corners(surfaces.triangles[face], proxies.position)
        height, normal = above(corners, here)
        cosine = wp.dot(normal, direction)
        length = -height / cosine
        if wp.abs(cosine) > 0.01 and length > wp.abs(tie) and length < nearest:
            weights = nearest_weights(corners, here + length * direction)
            if wp.length(weights * corners - here - length * direction) < wp.abs(tie):
                contact = on_face(point, surfaces.triangles[face], weights, direction, pair.b)
                nearest = length
                inside = cosine > 0.0 and surfaces.two_sided[face] == 0
        face = next_item(surfaces.tree, pair.b, face, low, high)
    if inside:
        contact.friction = 0.0
        enter_between(contact, meeting, proxies, pairs, contacts)


@wp.func(inline=True)
def longest_way(
    here: wp.vec3,
    own_normal: wp.vec3,
    depth: float,
    meeting: Meeting,
    surfaces: Surfaces,
    proxies: Proxies,
    contacts: Contacts,
) -> float:
    """The furthest that a point may be from a face and still leave by it. It is zero if the nearest face says that the
    point is outside.
    """
    part = meeting.pair.b
    starting = meeting.pair.far >= 0 and contacts.tangled[part] < 0
    nearest = float(depth)
    longest = float(0.0)
    face = next_item(surfaces.tree, part, -1, here - wp.vec3(depth), here + wp.vec3(depth))
    while face >= 0:
        corners = at_corners(surfaces.triangles[face], proxies.position)
        height, normal = above(corners, here)
        if wp.abs(height) < 1.01 * nearest and surfaces.two_sided[face] == 0:
            distance = wp.length(here - nearest_weights(corners, here) * corners)
            rank = distance - 1.0e-3 * wp.abs(height)  # of faces that share the nearest edge, the squarest
            if rank < nearest:
                nearest = rank
                # A way out much longer than the nearest is real only where two bodies start in one another.
                longest = wp.where(height < 0.0, LONGEST_WAY * distance + meeting.tolerance, 0.0)
                if starting and wp.dot(normal, own_normal) > COINCIDENT and height < meeting.tolerance:
                    longest = 2.0 * depth
        face = next_item(surfaces.tree, part, face, here - wp.vec3(1.01 * nearest), here + wp.vec3(1.01 * nearest))
    return longest


@wp.func(inline=True)
def leave(point: int, meeting: Meeting, surfaces: Surfaces, proxies: Proxies, pairs: Pairs, contacts: Contacts) -> None:
    """Push a point out of a part by the face that it came through, or failing that by the nearest one that it faces."""
    pair = meeting.pair
    here = proxies.position[point] + pair.offset
    own_normal = normal_at(point, 0.0, surfaces, proxies)
    depth = SEARCH_DEPTH * wp.min(contacts.overlap[pair.a], contacts.overlap[pair.b])
    longest = float(0.0)
    if pair.a == pair.b:
        depth = wp.min(depth, 2.0 * CELL_RANGE * proxies.materials[pair.a].spacing)
    else:
        longest = longest_way(here, own_normal, depth, meeting, surfaces, proxies, contacts)
    reach = wp.vec3(wp.where(contacts.kept_first[point] >= 0, wp.max(depth, longest), longest))
    if reach[0] == 0.0:
        return
    contact = Contact()
    best = float(1.0e30)
    face = next_item(surfaces.tree, pair.b, -1, here - reach, here + reach)
    while face >= 0:
        triangle = surfaces.triangles[face]
        corners = at_corners(triangle, proxies.position)
        height, normal = above(corners, here)
        if (
            height < -MARGIN * meeting.tolerance
            and wp.dot(normal, own_normal) <= FACING
            and surfaces.two_sided[face] == 0
        ):
            known = recall(contacts, point, pair.b, normal) >= 0
            rank = -height + wp.where(known, 0.0, 2.0 * reach[0])
            if rank < best and -height < wp.where(known, reach[0], longest):
                weights = nearest_weights(corners, here)
                nearest = triangle[int(wp.argmax(weights))]
                allowed = pair.a != pair.b or apart_at_rest(point, nearest, surfaces, proxies)
                aside = wp.length(here - weights * corners - height * normal)
                if allowed and aside < SLACK * meeting.tolerance - LEAN * height:
                    contact = on_face(point, triangle, weights, normal, pair.b)
                    best = rank
        face = next_item(surfaces.tree, pair.b, face, here - reach, here + reach)
    if best < 1.0e30:
        enter_between(contact, meeting, proxies, pairs, contacts)


@wp.kernel
def test_points(
    chunks: wp.array[Chunk], stored: wp.array[Surfaces], proxies: Proxies, boxes: Boxes, pairs: Pairs,
    contacts: Contacts,
) -> None:  # fmt: skip
    surfaces = stored[0]
    chunk = chunks[wp.tid()]
    if contacts.check[0] > 0 or is_asleep(chunk.component, boxes):
        return
    for index in range(boxes.neighbours[chunk.component][0], boxes.neighbours[chunk.component][1]):
        meeting = meeting_of(index, proxies, boxes, pairs, contacts)
        for point in range(
            chunk.start,
            wp.where(is_sunk(meeting.pair, proxies, contacts) and not is_asleep(meeting.pair.b, boxes), chunk.stop, 0),
        ):
            here = proxies.position[point] + meeting.pair.offset
            is_corner = surfaces.fan_start[point + 1] > surfaces.fan_start[point]
            if is_corner and overlapping(here, here, boxes.low[meeting.pair.b], boxes.high[meeting.pair.b]):
                if meeting.tangled:
                    untangle(point, meeting, surfaces, proxies, boxes, pairs, contacts)
                else:
                    leave(point, meeting, surfaces, proxies, pairs, contacts)
