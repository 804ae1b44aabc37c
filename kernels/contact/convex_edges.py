"""Convex edges of two proxies against each other, along their paths."""

import warp as wp

from warpsim.kernels.contact.broad_phase import Boxes
from warpsim.kernels.contact.contacts import Contact, Contacts, recall, weighted_sum
from warpsim.kernels.contact.faces import SLACK, Meeting, apart_at_rest, enter_between, place_at
from warpsim.kernels.contact.overlaps import SEARCH_DEPTH
from warpsim.kernels.contact.patches import Surfaces, height_over, seen_from_other, wing_across
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.geometry import at_corners
from warpsim.kernels.core.lanes import xyz
from warpsim.kernels.core.trees import Batch, next_among
from warpsim.kernels.solver.parts import Pairs

PARALLEL = 1.0e-2  # the sine below which the ends of two edges take care of them
EDGE_SLACK = 0.05  # the sine by which a normal may lean past the faces beside a convex edge
ALIKE, ALIKE_ALONE = 0.7, 0.0  # the cosine between convex edges that point the same way, and so cannot meet


@wp.struct
class Crossing:
    """Where the lines through two edges come nearest to each other."""

    normal: wp.vec3  # zero if they are parallel
    distance: float
    along: wp.vec2  # where on each
    outside: float  # how far past an end that is, m


@wp.func(inline=True)
def convex_edge_of(edge: int, surfaces: Surfaces) -> wp.vec4i:
    """An edge's two ends, and then the far corners of the two faces beside it."""
    triangle = surfaces.triangles[edge // 3]
    k = edge % 3
    return wp.vec4i(triangle[k], triangle[(k + 1) % 3], triangle[(k + 2) % 3], surfaces.wings[edge // 3][k])


@wp.func(inline=True)
def crossing_at(a: wp.vec4i, b: wp.vec4i, when: float, offset: wp.vec3, toward: wp.vec3, proxies: Proxies) -> Crossing:
    """The normal points `toward` that side."""
    u = place_at(a[1], when, proxies) - place_at(a[0], when, proxies)
    v = place_at(b[1], when, proxies) - place_at(b[0], when, proxies)
    between = place_at(a[0], when, proxies) + offset - place_at(b[0], when, proxies)
    across = wp.cross(u, v)
    size = wp.length_sq(across)
    crossing = Crossing()
    crossing.outside = 1.0e30
    if size > PARALLEL * PARALLEL * wp.length_sq(u) * wp.length_sq(v):
        crossing.normal = across * (wp.sign(wp.dot(across, toward)) / wp.sqrt(size))
        crossing.distance = wp.dot(crossing.normal, between)
        s = wp.dot(wp.cross(v, between), across) / size
        t = wp.dot(wp.cross(u, between), across) / size
        crossing.along = wp.vec2(wp.clamp(s, 0.0, 1.0), wp.clamp(t, 0.0, 1.0))
        crossing.outside = wp.length((s - crossing.along[0]) * u - (t - crossing.along[1]) * v)
    return crossing


@wp.func(inline=True)
def leads(edge: wp.vec4i, when: float, direction: wp.vec3, proxies: Proxies) -> bool:
    """Whether the convex edge is further along `direction` than the faces beside it."""
    start = place_at(edge[0], when, proxies)
    along = wp.normalize(place_at(edge[1], when, proxies) - start)
    most = float(-1.0)
    for k in range(2, 4):
        most = wp.max(
            most, wp.dot(direction, wp.normalize(wing_across(start, along, place_at(edge[k], when, proxies))))
        )
    return most < EDGE_SLACK


@wp.func(inline=True)
def try_convex_edges(
    edge: int, other: int, meeting: Meeting, surfaces: Surfaces, proxies: Proxies, pairs: Pairs, contacts: Contacts
) -> None:
    pair = meeting.pair
    if wp.dot(surfaces.outward[edge], surfaces.outward[other]) > wp.where(pair.a == pair.b, ALIKE_ALONE, ALIKE):
        return
    a = convex_edge_of(edge, surfaces)
    b = convex_edge_of(other, surfaces)
    if a[0] == b[0] or a[0] == b[1] or a[1] == b[0] or a[1] == b[1]:
        return
    owner = proxies.part.shape[0] + edge
    toward = surfaces.outward[other] - surfaces.outward[edge]
    if wp.length_sq(toward) == 0.0:  # two sheets keep to the side that they are on
        first = crossing_at(a, b, 0.0, pair.offset, toward, proxies)
        toward = wp.sign(first.distance) * first.normal
        toward *= wp.where(recall(contacts, owner, other, -toward) >= 0, -1.0, 1.0)
    last = crossing_at(a, b, 1.0, pair.offset, toward, proxies)
    thickness = wp.max(proxies.thickness[a[0]], proxies.thickness[a[1]]) + wp.max(
        proxies.thickness[b[0]], proxies.thickness[b[1]]
    )
    if last.distance > meeting.margin + meeting.search_range + thickness:
        return
    met = last
    when = float(1.0)
    if last.distance < 0.0:
        met = crossing_at(a, b, 0.0, pair.offset, toward, proxies)
        when = float(0.0)
        # A crossing that slides on to the next convex edge is new there, and as deep as it was.
        spacing = wp.min(proxies.materials[pair.a].spacing, proxies.materials[pair.b].spacing)
        sunk = SEARCH_DEPTH * wp.min(contacts.overlap[pair.a], contacts.overlap[pair.b]) - meeting.margin
        sunk = wp.where(contacts.tangled[pair.a] < 0 or meeting.behind == 0.0, 0.0, wp.clamp(sunk, 0.0, 0.5 * spacing))
        if met.distance < -meeting.behind - sunk and recall(contacts, owner, other, met.normal) < 0:
            return
        ends = wp.vec2(0.0, 1.0)
        distances = wp.vec2(met.distance, last.distance)
        steps = int(0)
        while distances[0] > 0.0 and steps < 3:  # regula falsi
            when = ends[0] + (ends[1] - ends[0]) * distances[0] / (distances[0] - distances[1])
            met = crossing_at(a, b, when, pair.offset, toward, proxies)
            ends[int(met.distance < 0.0)] = when
            distances[int(met.distance < 0.0)] = met.distance
            steps += 1
    if met.outside > SLACK * meeting.tolerance:
        return
    if not (leads(b, when, met.normal, proxies) and leads(a, when, -met.normal, proxies)):
        return
    if pair.a == pair.b and not apart_at_rest(a[0], b[0], surfaces, proxies):
        return
    contact = Contact()
    contact.points = wp.vec4i(a[0], a[1], b[0], b[1])
    contact.weights = wp.vec4(1.0 - met.along[0], met.along[0], met.along[1] - 1.0, -met.along[1])
    contact.normal = met.normal
    contact.friction = 1.0
    contact.foreseen = int(meeting.margin > 0.0 and when > 0.0)
    contact.owner = owner
    contact.key = other
    if when == 1.0 and wp.dot(met.normal, weighted_sum(contact, proxies.position) + pair.offset) < -meeting.behind:
        return  # they only come near by passing each other
    enter_between(contact, meeting, proxies, pairs, contacts)


@wp.func(inline=True)
def stays_aside(face: int, other: int, offset: wp.vec3, reach: float, surfaces: Surfaces, proxies: Proxies) -> bool:
    """Whether a face starts and ends on one side of the other's plane, and ends out of its reach."""
    planes = surfaces.planes[other]
    corners = at_corners(surfaces.triangles[face], proxies.position)
    moves = at_corners(surfaces.triangles[face], proxies.move)
    first = corners * xyz(planes.start) + wp.vec3(height_over(planes.start, offset))
    last = (corners + moves) * xyz(planes.end) + wp.vec3(height_over(planes.end, offset))
    return (wp.min(last) > reach and wp.min(first) > 0.0) or (wp.max(last) < -reach and wp.max(first) < -reach)


@wp.func(inline=True)
def meet_convex_edges(
    face: int, batch: Batch, count: int, meeting: Meeting,
    surfaces: Surfaces, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts,
) -> None:  # fmt: skip
    """Test the convex edges of one face against those of a batch of patches."""
    pair = meeting.pair
    box = surfaces.tree.boxes[surfaces.tree.leaf[face]]
    low, high = seen_from_other(box.low, box.high, pair, boxes)
    at = next_among(surfaces.tree, batch, count, wp.vec2i(0, -1), low, high)
    while at[1] >= 0:
        other = surfaces.tree.boxes[at[1]].item
        at = next_among(surfaces.tree, batch, count, at, low, high)
        if surfaces.convex_edges[other] == 0 or (pair.a == pair.b and other <= face):
            continue
        reach = (
            meeting.margin + meeting.search_range + surfaces.planes[face].thickness + surfaces.planes[other].thickness
        )
        if stays_aside(face, other, pair.offset, reach, surfaces, proxies):
            continue
        k = wp.where(stays_aside(other, face, -pair.offset, reach, surfaces, proxies), 9, 0)
        while k < 9:
            if (surfaces.convex_edges[face] >> (k // 3)) & (surfaces.convex_edges[other] >> (k % 3)) & 1 != 0:
                try_convex_edges(3 * face + k // 3, 3 * other + k % 3, meeting, surfaces, proxies, pairs, contacts)
            k += 1
