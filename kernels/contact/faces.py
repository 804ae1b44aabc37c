"""Points against the triangles of a proxy, along their paths."""

import warp as wp

from warpsim.kernels.contact.broad_phase import Boxes
from warpsim.kernels.contact.contacts import (
    CREASE,
    MARGIN,
    SAME_SIDE,
    Contact,
    Contacts,
    enter,
    margin_between,
    recall,
    thickness_of,
    weighted_sum,
)
from warpsim.kernels.contact.patches import Surfaces, height_over, plane_of, seen_from_other
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.geometry import area_vector, at_corners, nearest_weights
from warpsim.kernels.core.lanes import xyz
from warpsim.kernels.core.trees import Batch, next_among
from warpsim.kernels.solver.parts import Pair, Pairs

FACES = 3  # the most faces of one part that a point can touch, as in a corner
TIGHTEST = 0.95  # the most by which the tolerance between two layers of cloth is tightened, as a share
FACING = 0.3  # a point meets only faces that look toward it: the cosine between the two normals is below this
SLACK = 0.6  # tolerances by which a face reaches past its edges
POINT_SLACK = 0.6  # the sine by which an edge at a point may lean toward the face that the point meets
# Two points are the two sides of one limb if each normal points away from the other point by more than this cosine: the
# first within NEARBY cells, and the second further apart.
BACK_TO_BACK, FAR_BACK_TO_BACK, NEARBY = 0.2, 0.7, 3.0


@wp.struct
class Meeting:
    """What the narrow phase needs to know about a pair of parts."""

    pair: Pair
    index: int
    tolerance: float
    margin: float
    search_range: float
    behind: float  # how far past a face or an edge something new may start, and still meet it
    tangled: bool
    layers: bool  # whether both are cloth


@wp.func(inline=True)
def meeting_of(index: int, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> Meeting:
    meeting = Meeting()
    pair = pairs.pair[index]
    meeting.pair = pair
    meeting.index = index
    meeting.tolerance = wp.min(proxies.materials[pair.a].tolerance, proxies.materials[pair.b].tolerance)
    meeting.margin = margin_between(proxies.materials[pair.a], proxies.materials[pair.b])
    meeting.search_range = wp.max(boxes.search_range[pair.a], boxes.search_range[pair.b])
    # One exact surface starts past itself only where it was modelled so.
    meeting.behind = wp.where(pair.a == pair.b and meeting.margin > 0.0, 0.0, MARGIN * meeting.tolerance)
    meeting.tangled = pair.far >= 0 and contacts.tangled[pair.a] > 0 and contacts.tangled[pair.b] > 0
    meeting.layers = proxies.materials[pair.a].cloth * proxies.materials[pair.b].cloth != 0
    meeting.tangled = meeting.tangled and proxies.materials[pair.a].cloth + proxies.materials[pair.b].cloth == 0
    return meeting


@wp.func
def are_apart_at_rest(between: wp.vec3, normal: wp.vec3, other_normal: wp.vec3, spacing: float) -> bool:
    """Whether two points of one part may collide. The two sides of a limb may not, or it could never turn back out."""
    across = wp.normalize(between)
    facing = wp.max(wp.dot(normal, across), -wp.dot(other_normal, across))
    return facing > -wp.where(wp.length(between) < NEARBY * spacing, BACK_TO_BACK, FAR_BACK_TO_BACK)


@wp.func(inline=True)
def apart_at_rest(a: int, b: int, surfaces: Surfaces, proxies: Proxies) -> bool:
    between = proxies.rest[b] - proxies.rest[a]
    spacing = proxies.materials[proxies.part[a]].spacing
    return a != b and are_apart_at_rest(between, surfaces.rest_normal[a], surfaces.rest_normal[b], spacing)


@wp.func(inline=True)
def place_at(point: int, when: float, proxies: Proxies) -> wp.vec3:
    return proxies.position[point] + when * proxies.move[point]


@wp.func(inline=True)
def normal_at(point: int, when: float, surfaces: Surfaces, proxies: Proxies) -> wp.vec3:
    """A point's normal at this share of the step, from the faces round it. It is zero on a sheet, which has two
    sides.
    """
    here = place_at(point, when, proxies)
    total = wp.vec3()
    for k in range(surfaces.fan_start[point], surfaces.fan_start[point + 1]):
        fan = surfaces.fan[k]
        area = wp.cross(place_at(fan[0], when, proxies) - here, place_at(fan[1], when, proxies) - here)
        total += wp.normalize(area) * float(1 - fan[2])
    return wp.normalize(total)


@wp.func(inline=True)
def sticks_out(point: int, when: float, direction: wp.vec3, surfaces: Surfaces, proxies: Proxies) -> bool:
    """Whether a point lies further along `direction` than its neighbours. Without this test a vertex of a flat floor
    would catch the front of whatever slides over it, however little that sinks in.
    """
    here = place_at(point, when, proxies)
    most = float(-1.0)
    for k in range(surfaces.fan_start[point], surfaces.fan_start[point + 1]):
        most = wp.max(most, wp.dot(wp.normalize(place_at(surfaces.fan[k][0], when, proxies) - here), direction))
    return most < POINT_SLACK


@wp.func
def on_face(point: int, triangle: wp.vec3i, weights: wp.vec3, normal: wp.vec3, part: int) -> Contact:
    contact = Contact()
    contact.points = wp.vec4i(point, triangle[0], triangle[1], triangle[2])
    contact.weights = wp.vec4(1.0, -weights[0], -weights[1], -weights[2])
    contact.normal = normal
    contact.friction = 1.0
    contact.owner = point
    contact.key = part
    return contact


@wp.func(inline=True)
def enter_between(contact: Contact, meeting: Meeting, proxies: Proxies, pairs: Pairs, contacts: Contacts) -> None:
    """Add a contact between two proxies, whose points, weights and normal are set. Layers of cloth pass their true
    distance in `gap`.
    """
    apart = meeting.margin + thickness_of(contact, proxies)
    if meeting.pair.a == meeting.pair.b:  # a crease must not push itself open
        apart = wp.min(apart, CREASE * wp.length(weighted_sum(contact, proxies.rest)))
    between = weighted_sum(contact, proxies.position) + meeting.pair.offset + contact.arm
    contact.distance = wp.dot(contact.normal, between) - apart
    if meeting.layers:  # what has got inside the margin must not cross by an error of the solver
        contact.gap = wp.max(wp.where(contact.foreseen != 0, apart - contact.gap, -contact.distance), 0.0)
        contact.tolerance = wp.min(contact.gap / wp.max(apart, 1.0e-30), TIGHTEST)
    contact.pair = meeting.index
    enter(contact, proxies.materials[meeting.pair.b], proxies, pairs, contacts)


@wp.func
def is_over(away: wp.vec3, normal: wp.vec3, meeting: Meeting) -> bool:
    """Whether a point lies over a face. `away` goes from the face's nearest point to it."""
    return wp.length(away - wp.dot(away, normal) * normal) <= SLACK * meeting.tolerance


@wp.func
def crossing_time(
    corners: wp.mat33, moves: wp.mat33, start: wp.vec3, move: wp.vec3, first: float, last: float
) -> float:
    """When a point's height, which goes from `first` to `last`, is zero: by regula falsi."""
    early = float(0.0)
    late = float(1.0)
    when = first / (first - last)
    steps = int(0)
    while steps < 3:
        height = height_over(plane_of(corners + when * moves), start + when * move)
        if height * last > 0.0:
            late = when
            last = height
        else:
            early = when
            first = height
        when = early + (late - early) * first / (first - last)
        steps += 1
    return when


@wp.func(inline=True)
def slot_for(normal: wp.vec3, normals: wp.mat33, ranks: wp.vec3) -> int:
    """Which of the faces kept so far a new one competes with: the one with about the same normal, or else the worst."""
    slot = int(wp.argmax(ranks))
    for k in range(FACES):
        if wp.dot(normals[k], normal) > SAME_SIDE:
            slot = k
    return slot


@wp.func(inline=True)
def meet_faces(
    point: int, batch: Batch, count: int, meeting: Meeting,
    surfaces: Surfaces, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts,
) -> None:  # fmt: skip
    """List a point's contacts with a batch of patches. For each of up to FACES directions it takes the face that its
    path crosses first, or else the one that it ends nearest to.
    """
    part = meeting.pair.b
    alone = meeting.pair.a == part
    start = proxies.position[point] + meeting.pair.offset
    move = proxies.move[point]
    found = wp.vec3i(-1)
    normals = wp.mat33()
    all_weights = wp.mat33()
    ranks = wp.vec3(1.0e30)
    whens = wp.vec3()
    low, high = seen_from_other(boxes.point_low[point], boxes.point_high[point], meeting.pair, boxes)
    at = next_among(surfaces.tree, batch, count, wp.vec2i(0, -1), low, high)
    own_normal = wp.vec3(2.0)  # until it is needed
    reach = meeting.margin + meeting.search_range + proxies.thickness[point]
    while at[1] >= 0:
        tried = surfaces.tree.boxes[at[1]].item
        at = next_among(surfaces.tree, batch, count, at, low, high)
        planes = surfaces.planes[tried]
        last = height_over(planes.end, start + move)
        thickness = planes.thickness
        sheet = surfaces.two_sided[tried] != 0
        if not sheet and last > reach + thickness:
            continue
        triangle = surfaces.triangles[tried]
        if alone and (triangle[0] == point or triangle[1] == point or triangle[2] == point):
            continue
        if own_normal[0] > 1.0:
            own_normal = normal_at(point, 0.5, surfaces, proxies)
        end_normal = xyz(planes.end)
        if not sheet and wp.dot(end_normal, own_normal) > wp.where(alone, 0.0, FACING):
            continue
        first = height_over(planes.start, start)
        normal = xyz(planes.start)
        side = float(1.0)
        behind = meeting.behind
        if first < -behind and first > -reach and not sheet and recall(contacts, point, part, normal) >= 0:
            behind = reach
        if sheet:
            side = wp.sign(first)
            if recall(contacts, point, part, -side * normal) >= 0:
                side = -side
                behind = 1.0e30
        if side * last > reach + thickness or side * first < -behind:
            continue
        corners = at_corners(triangle, proxies.position)
        moves = at_corners(triangle, proxies.move)
        when = float(side * last >= 0.0)
        if side * last < 0.0 and side * first > 0.0:
            when = crossing_time(corners, moves, start, move, first, last)
        corners += when * moves
        weights = nearest_weights(corners, start + when * move)
        normal = side * wp.normalize(area_vector(corners))
        away = start + when * move - weights * corners
        if not is_over(away, normal, meeting) or wp.dot(normal, own_normal) > FACING:
            continue
        if alone and not apart_at_rest(point, triangle[int(wp.argmax(weights))], surfaces, proxies):
            continue
        if not sticks_out(point, when, -normal, surfaces, proxies):
            continue
        slot = slot_for(normal, normals, ranks)
        rank = (when - 1.0) * reach + wp.length(away)
        if rank < ranks[slot]:
            found[slot] = tried
            normals[slot] = wp.where(side * wp.dot(end_normal, normal) > SAME_SIDE, side * end_normal, normal)
            all_weights[slot] = weights
            ranks[slot] = rank
            whens[slot] = when
    slot = int(0)
    while slot < FACES:
        if found[slot] >= 0:
            contact = on_face(point, surfaces.triangles[found[slot]], all_weights[slot], normals[slot], part)
            contact.foreseen = int(meeting.margin > 0.0 and whens[slot] > 0.0)
            enter_between(contact, meeting, proxies, pairs, contacts)
        slot += 1
