"""Contacts of ellipsoids with each other and with triangles. An ellipsoid is its centre and its matrix Q."""

import warp as wp

from warpsim.kernels.collision.grid import overlapping
from warpsim.kernels.contact.broad_phase import Boxes, is_asleep
from warpsim.kernels.contact.contacts import SAME_SIDE, Contact, Contacts, enter, recall
from warpsim.kernels.contact.faces import FACES, enter_between, meeting_of, on_face
from warpsim.kernels.contact.patches import Surfaces, above
from warpsim.kernels.contact.proxies import Proxies, furthest
from warpsim.kernels.core.geometry import at_corners, nearest_weights, next_within
from warpsim.kernels.core.rotation import cofactor
from warpsim.kernels.core.trees import next_item
from warpsim.kernels.solver.parts import Pairs

RANGE = 0.08  # spacings by which an ellipsoid may go further than expected
APART = 1.3  # two of one body collide only if they are this many times their reaches apart at rest


@wp.func
def separating_normal(offset: wp.vec3, shape: wp.mat33, other: wp.mat33) -> wp.vec3:
    """Where the two would touch if they grew alike: n is along (Q / h(n) + Q' / h'(n))^-1 offset, h^2 = n Q n."""
    normal = wp.normalize(offset + wp.vec3(0.0, 1.0e-12, 0.0))
    for _ in range(2):
        both = shape + other * wp.sqrt(wp.dot(normal, shape * normal) / wp.dot(normal, other * normal))
        normal = wp.normalize(cofactor(both / wp.trace(both)) * (offset + 1.0e-12 * normal))
    return normal


@wp.func
def meeting_share(offset: wp.vec3, path: wp.vec3, reach: float) -> float:
    """How far along a path from `offset` it first comes within `reach` of the origin, or else nearest to it."""
    length = wp.max(wp.length_sq(path), 1.0e-30)
    nearest = -wp.dot(offset, path) / length
    inside = wp.max(reach * reach - wp.length_sq(offset + nearest * path), 0.0)
    return wp.clamp(nearest - wp.sqrt(inside / length), 0.0, 1.0)


@wp.func(inline=True)
def try_ellipsoid(
    point: int,
    other: int,
    index: int,
    search_range: float,
    proxies: Proxies,
    pairs: Pairs,
    contacts: Contacts,
) -> None:
    pair = pairs.pair[index]
    reach = proxies.reach[point] + proxies.reach[other]
    if pair.a == pair.b and wp.length(proxies.rest[point] - proxies.rest[other]) < APART * reach:
        return
    offset = proxies.position[point] + pair.offset - proxies.position[other]
    path = proxies.move[point] - proxies.move[other]
    ahead = offset + meeting_share(offset, path, reach) * path
    if wp.length(ahead) > reach + search_range:
        return
    contact = Contact()
    contact.normal = separating_normal(ahead, proxies.shape[point], proxies.shape[other])
    contact.arm = furthest(proxies.shape[point], -contact.normal)
    contact.other_arm = furthest(proxies.shape[other], contact.normal)
    contact.distance = wp.dot(contact.normal, offset + contact.arm - contact.other_arm)
    if contact.distance + wp.min(wp.dot(contact.normal, path), 0.0) < search_range:
        # Both arms end at one place across the normal, so that equal and opposite forces make no torque.
        miss = 0.5 * (offset + contact.arm - contact.other_arm - contact.distance * contact.normal)
        contact.arm -= miss
        contact.other_arm += miss
        contact.points = wp.vec4i(point, other, other, other)
        contact.weights = wp.vec4(1.0, -1.0, 0.0, 0.0)
        contact.rolls = 1
        contact.friction = 1.0
        contact.pair = index
        contact.owner = point
        contact.key = proxies.centre.shape[0] + other
        enter(contact, proxies.materials[pair.b], proxies, pairs, contacts)


@wp.func
def rounding_map(shape: wp.mat33) -> wp.mat33:
    """L^-1 with L L^T = Q / tr Q, which makes the ellipsoid a ball."""
    q = shape / wp.trace(shape)
    first = q[0] / wp.sqrt(q[0, 0])
    second = q[1] - first[1] * first
    second /= wp.sqrt(wp.max(second[1], 1.0e-7))
    last = wp.sqrt(wp.max(q[2, 2] - first[2] * first[2] - second[2] * second[2], 1.0e-7))
    return wp.inverse(wp.matrix_from_cols(first, second, wp.vec3(0.0, 0.0, last)))


@wp.func(inline=True)
def try_faces(
    point_a: int, index: int, low: wp.vec3, high: wp.vec3, search_range: float, surfaces: Surfaces, proxies: Proxies,
    boxes: Boxes, pairs: Pairs, contacts: Contacts,
) -> None:  # fmt: skip
    """The nearest face in each of a few directions."""
    part = pairs.pair[index].b
    here = proxies.position[point_a] + pairs.pair[index].offset
    shape = proxies.shape[point_a]
    rounding = rounding_map(shape)
    found = wp.vec3i(-1)
    normals = wp.mat33()
    all_weights = wp.mat33()
    ranks = wp.vec3(1.0e30)
    face = int(-1)
    while True:
        face = next_item(surfaces.tree, part, face, low, high)
        if face < 0:
            break
        corners = at_corners(surfaces.triangles[face], proxies.position)
        height, facing = above(corners, here)
        if surfaces.two_sided[face] != 0:
            facing *= wp.sign(height)
        elif height < 0.0 and recall(contacts, point_a, part, facing) < 0:
            continue
        path = proxies.move[point_a] - proxies.move[surfaces.triangles[face][0]]
        gap = wp.dot(facing, here - corners[0] + furthest(shape, -facing))
        ahead = here + wp.clamp(gap / wp.max(-wp.dot(facing, path), 1.0e-30), 0.0, 1.0) * path
        weights = nearest_weights(corners * wp.transpose(rounding), rounding * ahead)
        away = rounding * (ahead - weights * corners)
        normal = wp.normalize(away * rounding)
        if wp.dot(normal, facing) <= 0.0:  # its centre is behind the face
            normal = facing
            if wp.min(weights) <= 0.0:
                continue
        distance = wp.dot(normal, here - weights * corners + furthest(shape, -normal))
        slot = int(wp.argmax(ranks))
        for k in range(FACES):
            if wp.dot(normals[k], normal) > SAME_SIDE:
                slot = k
        if distance + wp.min(wp.dot(normal, path), 0.0) < search_range and wp.length(away) < ranks[slot]:
            found[slot] = face
            normals[slot] = normal
            all_weights[slot] = weights
            ranks[slot] = wp.length(away)
    slot = int(0)
    while slot < FACES:
        if found[slot] >= 0:
            contact = on_face(point_a, surfaces.triangles[found[slot]], all_weights[slot], normals[slot], part)
            contact.rolls = 1
            contact.arm = furthest(shape, -contact.normal)
            enter_between(contact, meeting_of(index, proxies, boxes, pairs, contacts), proxies, pairs, contacts)
        slot += 1


@wp.kernel
def test(
    ellipsoids: wp.array[int],
    first: wp.array[int],
    stored: wp.array[Surfaces],
    proxies: Proxies,
    boxes: Boxes,
    pairs: Pairs,
    contacts: Contacts,
) -> None:
    """`first` is each part's range in `ellipsoids`, whose points are consecutive."""
    surfaces = stored[0]
    point = ellipsoids[wp.tid()]
    neighbours = boxes.neighbours[proxies.part[point]]
    if contacts.check[0] > 0 or is_asleep(proxies.part[point], boxes):
        return
    for index in range(neighbours[0], neighbours[1]):
        pair = pairs.pair[index]
        count = first[pair.b + 1] - first[pair.b]
        if count > 0 and pair.b < pair.a:
            continue
        search_range = RANGE * wp.min(proxies.materials[pair.a].spacing, proxies.materials[pair.b].spacing)
        search_range += wp.min(0.5 * wp.length(proxies.move[point]), 4.0 * search_range)
        sweep = proxies.move[point] - boxes.move[pair.b]
        low = proxies.position[point] + pair.offset + wp.min(sweep, wp.vec3())
        high = proxies.position[point] + pair.offset + wp.max(sweep, wp.vec3())
        padding = wp.vec3(proxies.reach[point] + search_range)
        if not overlapping(low - padding, high + padding, boxes.low[pair.b], boxes.high[pair.b]):
            continue
        if count == 0:
            try_faces(
                point, index, low - padding, high + padding, search_range, surfaces, proxies, boxes, pairs, contacts
            )
            continue
        middle = 0.5 * (low + high)
        reach = padding[0] + 0.5 * wp.length(high - low) + boxes.stray[pair.b] - boxes.padding[pair.b]
        start = ellipsoids[first[pair.b]]
        other = next_within(proxies.position, proxies.reach, middle, reach, wp.max(start, point + 1), start + count)
        while other >= 0:
            try_ellipsoid(point, other, index, search_range, proxies, pairs, contacts)
            other = next_within(proxies.position, proxies.reach, middle, reach, other + 1, start + count)
