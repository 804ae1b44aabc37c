"""Cloth against cloth. It has no inside to tell the sides by, so these contacts rely on its never having crossed.

The same walk serves the guard of kernels.contact.zones, which sees to that.
"""

import warp as wp

from warpsim.kernels.collision.grid import overlapping
from warpsim.kernels.contact.advancing import ARRIVED, Nearest, first_touch, nearest_at, paths_of
from warpsim.kernels.contact.broad_phase import Boxes
from warpsim.kernels.contact.contacts import Contact, Contacts
from warpsim.kernels.contact.faces import FACES, Meeting, enter_between, slot_for
from warpsim.kernels.contact.patches import Surfaces, seen_from_other
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.contact.zones import join
from warpsim.kernels.core.trees import Batch, next_among
from warpsim.kernels.solver.parts import Pairs

# Shares of the margin, or of the distance at the start if that is less: a path within one is a contact, or is guarded.
TOUCHING, GUARDED = 0.7, 0.1
COINCIDENT = 1.0e-3  # tolerances; float32 cannot tell the sides of what starts nearer
INSIDE = 1.0e-4  # the least weight of a corner


@wp.func(inline=True)
def leaning_back(normal: wp.vec3, start: wp.vec3, apart: float) -> wp.vec3:
    """The nearest normal along which they start that far apart. Then standing still keeps all contacts, which so never
    contradict each other."""
    if wp.dot(normal, start) >= apart:
        return normal
    back, cosine = wp.normalize(start), wp.min(apart / wp.length(start), 1.0)
    return cosine * back + wp.sqrt(1.0 - cosine * cosine) * wp.normalize(normal - wp.dot(normal, back) * back)


@wp.func(inline=False)
def approach(
    points: wp.vec4i, edges: bool, meeting: wp.ref[Meeting], proxies: wp.ref[Proxies], contacts: wp.ref[Contacts]
) -> Nearest:
    """Where they touch; or, in a first check, where they end if that is near. Its `when` is past 1 if neither."""
    paths = paths_of(points, edges, meeting.pair.offset, proxies)
    found = nearest_at(paths, 0.0)
    start = found.distance
    if start < COINCIDENT * meeting.tolerance:
        found.when = 2.0
        return found
    if contacts.zones.guarding[0] != 0:
        least = wp.max(GUARDED * wp.min(start, meeting.margin), 2.0 * COINCIDENT * meeting.tolerance)
        found = first_touch(paths, found, wp.min(least, 0.99 * start / ARRIVED))
        if found.when <= 1.0:
            join(points, contacts.zones)
        found.when = 2.0
        return found
    found = first_touch(paths, found, TOUCHING * wp.min(start, meeting.margin))
    if found.when > 1.0 and contacts.check[0] == 0:
        found = nearest_at(paths, 1.0)
        if found.distance > meeting.margin + meeting.search_range or wp.min(wp.abs(found.weights)) < INSIDE:
            found.when = 2.0
    found.start = start
    found.normal = leaning_back(found.normal, found.weights * paths.start, wp.min(start, meeting.margin))
    return found


@wp.func(inline=True)
def contact_of(points: wp.vec4i, weights: wp.vec4, normal: wp.vec3, start: float, owner: int, key: int) -> Contact:
    contact = Contact()
    contact.points = points
    contact.weights = weights
    contact.normal = normal
    contact.gap = start
    contact.friction = 1.0
    contact.foreseen = 1
    contact.owner = owner
    contact.key = key
    return contact


@wp.func(inline=True)
def meet_layers(
    point: int, batch: Batch, count: int, meeting: Meeting,
    surfaces: Surfaces, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts,
) -> None:  # fmt: skip
    """List a point's contacts with another layer of cloth. For each of a few directions it takes the face that it
    touches first, or else the one that it ends nearest to.
    """
    faces = wp.vec3i(-1)
    normals = wp.mat33()
    weights = wp.mat33()
    ranks = wp.vec3(1.0e30)
    starts = wp.vec3()
    low, high = seen_from_other(boxes.point_low[point], boxes.point_high[point], meeting.pair, boxes)
    at = next_among(surfaces.tree, batch, count, wp.vec2i(0, -1), low, high)
    while at[1] >= 0:
        face = surfaces.tree.boxes[at[1]].item
        at = next_among(surfaces.tree, batch, count, at, low, high)
        triangle = surfaces.triangles[face]
        if triangle[0] == point or triangle[1] == point or triangle[2] == point:
            continue
        found = approach(wp.vec4i(point, triangle[0], triangle[1], triangle[2]), False, meeting, proxies, contacts)
        if found.when <= 1.0:
            slot = slot_for(found.normal, normals, ranks)
            rank = found.when + wp.where(found.when == 1.0, found.distance, 0.0)
            if rank < ranks[slot]:
                faces[slot] = face
                normals[slot] = found.normal
                weights[slot] = wp.vec3(found.weights[1], found.weights[2], found.weights[3])
                ranks[slot] = rank
                starts[slot] = found.start
    slot = int(0)
    while slot < FACES:
        if faces[slot] >= 0:
            triangle = surfaces.triangles[faces[slot]]
            points = wp.vec4i(point, triangle[0], triangle[1], triangle[2])
            coefficients = wp.vec4(1.0, weights[slot, 0], weights[slot, 1], weights[slot, 2])
            contact = contact_of(points, coefficients, normals[slot], starts[slot], point, meeting.pair.b)
            enter_between(contact, meeting, proxies, pairs, contacts)
        slot += 1


@wp.func(inline=True)
def edge_box(a: int, b: int, boxes: Boxes) -> tuple[wp.vec3, wp.vec3]:
    return wp.min(boxes.point_low[a], boxes.point_low[b]), wp.max(boxes.point_high[a], boxes.point_high[b])


@wp.func(inline=True)
def meet_edges(
    edge: int, batch: Batch, count: int, meeting: Meeting,
    surfaces: Surfaces, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts,
) -> None:  # fmt: skip
    """Where they touch at an end, its point has the contact."""
    a = surfaces.triangles[edge // 3][edge % 3]
    b = surfaces.triangles[edge // 3][(edge + 1) % 3]
    own_low, own_high = edge_box(a, b, boxes)
    low, high = seen_from_other(own_low, own_high, meeting.pair, boxes)
    at = next_among(surfaces.tree, batch, count, wp.vec2i(0, -1), low, high)
    while at[1] >= 0:
        face = surfaces.tree.boxes[at[1]].item
        at = next_among(surfaces.tree, batch, count, at, low, high)
        k = wp.where(face > edge // 3, 0, 3)
        while k < 3:
            points = wp.vec4i(a, b, surfaces.triangles[face][k], surfaces.triangles[face][(k + 1) % 3])
            if surfaces.wings[face][k] >= 0 and a != points[2] and a != points[3] and b != points[2] and b != points[3]:
                other_low, other_high = edge_box(points[2], points[3], boxes)
                if overlapping(low, high, other_low, other_high):
                    found = approach(points, True, meeting, proxies, contacts)
                    if found.when <= 1.0 and wp.min(wp.abs(found.weights)) > INSIDE:
                        owner = proxies.part.shape[0] + edge
                        contact = contact_of(points, found.weights, found.normal, found.start, owner, 3 * face + k)
                        enter_between(contact, meeting, proxies, pairs, contacts)
            k += 1
