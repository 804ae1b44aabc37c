"""The contacts of one substep, among the candidates. Each is measured only once it could be near."""

import warp as wp

from warpsim.kernels.collision import crossings, features, shapes, sheets
from warpsim.kernels.collision.candidates import (
    AHEAD,
    DETAIL_SHAPE,
    EDGE_EDGE,
    POINT_POINT,
    POINT_SHAPE,
    TRIANGLE_BOX_CORNER,
    TRIANGLE_POINT,
    Candidate,
    Candidates,
    allowed_depth,
    is_crossing,
    is_turned,
)
from warpsim.kernels.collision.features import Query, Touch
from warpsim.kernels.collision.mesh import CollisionMesh, at
from warpsim.kernels.collision.neighbours import Neighbours
from warpsim.kernels.collision.patch_pairs import SHAPE, PatchPair, PatchPairs
from warpsim.kernels.contact.colliders import PLANE, signed_distance
from warpsim.kernels.contact.contacts import CREASE, MARGIN, margin_between
from warpsim.kernels.core.extremes import lesser
from warpsim.kernels.core.lanes import fetch, xyz
from warpsim.kernels.core.team import Share, raise_to, span_of
from warpsim.kernels.explicit.clock import Clock, Clocks, lookahead
from warpsim.kernels.explicit.parts import PartMotions, origin_now

LISTED = -1.0e30  # the `due` of a candidate that may press in this substep
SLACK = 0.3  # tolerances by which a face reaches past its edges
# Tolerances that two features may move past each other in a substep. Beyond it, the nearest ones now would not be the
# ones that meet.
MOST_SLIDE, MOST_SLIDE_ON_CLOTH = 12.0, 6.0
# The share of its margin that cloth has at its edges, and at its faces against a round shape. Where it lies flat its
# points then carry it alone, and those are several times fewer.
THINNER = 0.5
# Skins by which a crossing counts as sunk, however deep it is: as far as a contact may lie unpushed, and so much more.
LEAST_UNTANGLING, UNTANGLING = 0.2, 0.55


@wp.struct
class NearTouch:
    """A candidate that may press in this substep."""

    touch: Touch
    gap: float  # the distance, less thickness and margin
    margin: float
    carried: wp.vec3  # the relative velocity that is not in the points' own: of the origins, and of a shape's surface
    between: wp.vec3  # from the place on the other side to that on the first, which the impulses would else act at
    closing: bool  # whether the gap would close within the substep


@wp.func(inline=True)
def touch_between(candidate: Candidate, cloth: bool, query: Query, mesh: CollisionMesh) -> Touch:
    if candidate.kind == EDGE_EDGE and cloth:
        return sheets.two_edges(candidate.first, candidate.second, query, mesh)
    if candidate.kind == EDGE_EDGE:
        return features.two_edges(candidate.first, candidate.second, query, mesh)
    if candidate.kind == POINT_POINT:
        return features.two_ellipsoids(candidate.first, candidate.second, query, mesh)
    turned = candidate.kind == TRIANGLE_POINT
    point = wp.where(turned, candidate.second, candidate.first)
    face = wp.where(turned, candidate.first, candidate.second)
    query.offset = wp.where(turned, -query.offset, query.offset)
    if mesh.radius[point] > 0.0:
        return features.ellipsoid_and_triangle(point, face, query, mesh)
    if cloth:
        return sheets.point_and_triangle(point, face, query, mesh)
    return features.point_and_triangle(point, face, query, mesh)


@wp.func(inline=True)
def crossing_of(candidate: Candidate, query: Query, mesh: CollisionMesh) -> crossings.EdgeCrossing:
    if is_turned(candidate.kind):
        query.offset = -query.offset
        return crossings.edge_through_face(candidate.second, candidate.first, query, mesh)
    return crossings.edge_through_face(candidate.first, candidate.second, query, mesh)


@wp.func(inline=True)
def is_in_tangle(touch: Touch, substep: int, found: Candidates) -> bool:
    """Whether both its sides are next to a crossing, which it could be holding on the wrong side."""
    sides = wp.vec2i()
    for k in range(4):
        tangled = found.tangled[touch.points[k]] == substep
        sides += wp.vec2i(int(tangled and touch.weights[k] > 0.0), int(tangled and touch.weights[k] < 0.0))
    return wp.min(sides) > 0


@wp.func(inline=True)
def touch_with_shape(
    candidate: Candidate, shape: shapes.Shape, origin: wp.vec3d, query: Query, mesh: CollisionMesh
) -> Touch:
    if candidate.kind == POINT_SHAPE:
        return shapes.point_and_shape(candidate.first, shape, origin, mesh)
    if candidate.kind == DETAIL_SHAPE:
        return shapes.detail_and_shape(candidate.first, candidate.second, shape, origin, mesh)
    if candidate.kind == TRIANGLE_BOX_CORNER:
        return shapes.triangle_and_box_corner(candidate.first, candidate.second, shape, origin, query, mesh)
    return shapes.edge_and_box_edge(candidate.first, candidate.second, shape, origin, query, mesh)


@wp.func(inline=True)
def separation(kind: int, touch: Touch, margin: float, alone: bool, exact: bool, mesh: CollisionMesh) -> float:
    """The distance at which two features are held apart. A visible vertex needs no thickness to meet a shape."""
    apart = margin
    if kind != DETAIL_SHAPE and not (kind == POINT_SHAPE and exact):
        for k in range(4):
            apart += wp.abs(touch.weights[k]) * mesh.thickness[touch.points[k]]
    if alone:  # a crease must not push itself open
        at_rest = wp.vec3()
        for k in range(4):
            at_rest += touch.weights[k] * mesh.rest[touch.points[k]]
        apart = wp.min(apart, CREASE * wp.length(at_rest))
    return apart


@wp.func(inline=True)
def place_of(touch: Touch, mesh: CollisionMesh) -> wp.vec3:
    """The contact point on the side with positive weights."""
    place = touch.arm
    for k in range(4):
        place += wp.max(touch.weights[k], 0.0) * at(touch.points[k], mesh)
    return place


@wp.struct
class PairNow:
    """What all candidates of a pair of patches share."""

    query: Query
    origin: wp.vec3d
    substep: float
    tolerance: float
    margin: float
    ahead: float  # the gap within which a candidate could press in this substep
    most_slide: float
    exact: bool
    cloth: bool  # whether either side is


@wp.func(inline=True)
def pair_now(
    pair: PatchPair, clock: Clock, parts: PartMotions, mesh: CollisionMesh, near: Neighbours, found: Candidates
) -> PairNow:
    material = mesh.materials[pair.owner]
    other = mesh.materials[pair.other]
    now = PairNow()
    now.origin = origin_now(pair.owner, parts, clock)
    now.substep = lookahead(clock)
    now.tolerance = wp.min(material.tolerance, other.tolerance)
    now.margin = wp.where(
        pair.other_patch == SHAPE,
        0.5 * MARGIN * material.tolerance * float(material.cloth),
        margin_between(material, other),
    )
    now.ahead = AHEAD * now.substep * pair.speed + now.tolerance
    now.most_slide = wp.where(material.cloth * other.cloth != 0, MOST_SLIDE_ON_CLOTH, MOST_SLIDE)
    now.exact = material.exact != 0 and material.cloth == 0
    now.cloth = material.cloth + other.cloth != 0
    depth = allowed_depth(pair, clock.since, material, other, found.depth)
    now.query = Query(near.pairs[pair.owner, pair.slot].offset, 0.0, depth, SLACK * now.tolerance, wp.vec3())
    return now


@wp.func(inline=True)
def measure(
    index: int, pair: PatchPair, now: PairNow, clocks: Clocks, parts: PartMotions, mesh: CollisionMesh,
    near: Neighbours,
    found: Candidates, touches: wp.array[NearTouch],
) -> bool:  # fmt: skip
    """Whether a candidate may press in this substep."""
    candidate = found.pool[index]
    part = pair.owner
    shape = pair.other - parts.world.shape[0]
    query = now.query
    query.near = now.ahead + now.margin + candidate.thickness
    query.last_normal = candidate.normal
    if now.cloth and candidate.kind == TRIANGLE_BOX_CORNER and near.shapes[shape].shape.radius == 0.0:
        query.slack = 2.0 * now.margin  # a point that is rounding the corner must not take its faces through it
    touch = Touch()
    urge = float(0.0)
    if is_crossing(candidate.kind):
        crossing = crossing_of(candidate, query, mesh)
        touch = crossing.touch
        urge = crossing.urge
        for side in range(2):
            crossing_part = wp.where(side == 0, part, pair.other)
            raise_to(
                found.crossed, crossing_part, wp.max(-touch.distance, 0.0) * float(mesh.materials[crossing_part].cloth)
            )
    elif shape < 0:
        touch = touch_between(candidate, now.cloth, query, mesh)
    else:
        touch = touch_with_shape(candidate, near.shapes[shape].shape, now.origin, query, mesh)
    between_points = candidate.kind == EDGE_EDGE
    if shape >= 0 and candidate.kind != POINT_SHAPE:
        between_points = near.shapes[shape].shape.radius > now.margin
    margin = wp.where(now.cloth and between_points, THINNER * now.margin, now.margin)
    if candidate.kind == POINT_SHAPE:
        margin = shapes.standoff(mesh.materials[part], near.shapes[shape].shape)
    apart = separation(candidate.kind, touch, margin, part == pair.other, now.exact, mesh)
    gap = wp.where(
        is_crossing(candidate.kind), -(LEAST_UNTANGLING + urge * UNTANGLING) * margin, touch.distance - apart
    )
    found.pool[index].due = pair.travel + gap - now.tolerance
    if gap > now.ahead or wp.length_sq(touch.normal) == 0.0:
        return False
    if now.cloth and not is_crossing(candidate.kind) and is_in_tangle(touch, pair.substep, found):
        return False

    flat = bool(False)
    place = now.origin + wp.vec3d(place_of(touch, mesh))
    velocity = wp.vec3(parts.velocity[part] - parts.velocity[wp.where(shape < 0, pair.other, part)])
    if is_turned(candidate.kind):
        velocity = -velocity
    if shape >= 0:
        velocity = wp.vec3(parts.velocity[part]) - shapes.surface_velocity(near.shapes[shape], place)
        flat = near.shapes[shape].shape.kind == PLANE
    carried = velocity
    between = wp.vec3()
    if shape < 0:
        between = wp.where(is_turned(candidate.kind), -query.offset, query.offset) + touch.arm - touch.other_arm
        for k in range(4):
            between += touch.weights[k] * at(touch.points[k], mesh)
    for k in range(4):
        velocity += touch.weights[k] * xyz(fetch(mesh.velocity, touch.points[k]))
    if candidate.kind == POINT_SHAPE and not flat:
        # Any tangent plane keeps a point out of a convex shape. That at the end of its path does not catch on an edge.
        distance, normal = signed_distance(near.shapes[shape].shape, place + wp.vec3d(now.substep * velocity))
        gap_to_plane = distance - now.substep * wp.dot(normal, velocity) - apart
        if gap_to_plane > -query.slack:
            touch.normal = normal
            gap = gap_to_plane
    approach = wp.max(-now.substep * wp.dot(touch.normal, velocity), 0.0)
    touches[index] = NearTouch(touch, gap, margin, carried, between, gap < approach)
    found.pool[index].normal = touch.normal
    # The forces and the other impulses of this substep have yet to act.
    may_press = (
        gap < approach + wp.where(now.cloth, 0.0, 0.3 * now.ahead) + wp.where(now.cloth, 1.0, 0.7) * now.tolerance
    )
    if not flat and (may_press or not now.cloth):
        raise_to(clocks.slide, parts.world[part], wp.length(velocity) / (now.most_slide * now.tolerance))
    return may_press


@wp.kernel
def find_contacts(
    share: Share,
    threads: int,
    clocks: Clocks,
    parts: PartMotions,
    mesh: CollisionMesh,
    near: Neighbours,
    pairs: PatchPairs,
    found: Candidates,
    touches: wp.array[NearTouch],
) -> None:
    span = span_of(share.first + wp.tid(), threads, pairs.count[0])
    for pair_index in range(span[0], span[1], span[2]):
        if pairs.pairs[pair_index].head < 0 or parts.active[pairs.pairs[pair_index].owner] == 0:
            continue
        pair = pairs.pairs[pair_index]
        clock = clocks.clock[parts.world[pair.owner]]
        limit = pair.travel + AHEAD * lookahead(clock) * pair.speed
        if pair.due > limit:
            continue
        now = pair_now(pair, clock, parts, mesh, near, found)
        due = float(1.0e30)
        index = pair.head
        while index >= 0:
            if found.pool[index].due <= limit:
                if measure(index, pair, now, clocks, parts, mesh, near, found, touches):
                    found.pool[index].due = LISTED
                else:
                    found.pool[index].force = wp.vec3()
                    found.pool[index].normal = wp.vec3()
            due = lesser(due, found.pool[index].due)
            index = found.pool[index].next
        pairs.pairs[pair_index].due = due
