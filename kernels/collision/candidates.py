"""Candidates: the features of a pair of patches that may touch before that pair is searched again.

Its own two patches tell how fast a pair can close, so a limb that flails does not disturb a foot that stands. A pair's
candidates are a chain in one pool. A new search leaves the old chain behind, until the pool is next compacted.
"""

import warp as wp

from warpsim.kernels.collision import crossings, shapes, sheets
from warpsim.kernels.collision.mesh import CollisionMesh, Patches, Triangle, at, convex_edges
from warpsim.kernels.collision.neighbours import LEAST_REACH, Neighbours
from warpsim.kernels.collision.patch_pairs import (
    CANDIDATES,
    NEVER,
    SHAPE,
    PatchPair,
    PatchPairs,
    closing_speed,
    patch_gap,
    shape_gap,
)
from warpsim.kernels.contact.colliders import PLANE, Shape, signed_distance
from warpsim.kernels.contact.contacts import MARGIN, margin_between
from warpsim.kernels.contact.ellipsoids import APART
from warpsim.kernels.contact.faces import are_apart_at_rest
from warpsim.kernels.contact.proxies import ContactMaterial
from warpsim.kernels.core.extremes import greater, greatest, least, lesser
from warpsim.kernels.core.geometry import area_vector, nearest_weights
from warpsim.kernels.core.lanes import fetch, xyz
from warpsim.kernels.core.octets import lowest_bit
from warpsim.kernels.core.sieve import Partners, sieve
from warpsim.kernels.core.team import Share, count_up, span_of
from warpsim.kernels.explicit.clock import Clock, lookahead
from warpsim.kernels.explicit.parts import PartMotions, origin_now

# The kinds, by the owner's feature and then the other side's. A point may be the centre of an ellipsoid.
POINT_TRIANGLE, TRIANGLE_POINT, EDGE_EDGE, POINT_POINT = range(4)
POINT_SHAPE, DETAIL_SHAPE, TRIANGLE_BOX_CORNER, EDGE_BOX_EDGE = range(4, 8)
EDGE_THROUGH_TRIANGLE, TRIANGLE_ROUND_EDGE = range(8, 10)  # see kernels.collision.crossings

AHEAD, LASTING = 1.5, 2.5  # substeps of travel that must always be left of a reach, and that it has beyond those
CLOTH_REACH = 0.3  # edges that it has beyond those at most in cloth, whose every feature is a candidate
DEPTH_GROWTH = 1.5  # times the deepest contact of a part: from how far behind its surface a feature is still pushed out
FACING_ITSELF = 0.2  # the cosine between two normals of one solid, above which their faces cannot meet yet


@wp.struct
class Candidate:
    kind: int
    first: int
    second: int
    next: int  # of its pair, or -1
    due: float  # the travel of its pair at which it could touch
    thickness: float  # the most that its two features had when it was found
    force: wp.vec3  # of the last substep, on the side with positive weights
    normal: wp.vec3  # zero unless it is a contact


@wp.struct
class Candidates:
    count: wp.array[int]  # one value, which goes on counting when the pool is full
    pool: wp.array[Candidate]
    depth: wp.array[float]  # per part: of its deepest contact with a triangle or an edge in the last substep
    crossed: wp.array[float]  # per part of cloth: the furthest that an edge has been through a face in this step
    tangled: wp.array[int]  # per point: the last substep in which an edge or a face of cloth at it crossed cloth


@wp.func(inline=True)
def is_turned(kind: int) -> bool:
    """Whether the owner's feature is the triangle, whose weights are negative."""
    return kind == TRIANGLE_POINT or kind == TRIANGLE_ROUND_EDGE


@wp.func(inline=True)
def is_crossing(kind: int) -> bool:
    return kind >= EDGE_THROUGH_TRIANGLE


@wp.struct
class PairSearch:
    owner: int
    other: int
    adjoining: int
    offset: wp.vec3
    margin: float
    reach: float  # beyond the thickness and the margin
    depth: float
    tolerance: float
    thickness: float  # of the two triangles at hand
    old_head: int
    old_contacts: int  # the `hashed_bit` of each old candidate that was a contact
    head: int
    fits: bool
    substep: int  # its serial number
    crosses: bool


@wp.func(inline=True)
def allowed_depth(
    pair: PatchPair, seconds: float, material: ContactMaterial, other: ContactMaterial, depth: wp.array[float]
) -> float:
    """What contacts have shown of both sides, and what they may have closed unseen in the last `seconds`."""
    known = wp.min(depth[pair.owner], depth[wp.where(pair.other_patch == SHAPE, pair.owner, pair.other)])
    more = wp.min(DEPTH_GROWTH * known + seconds * pair.speed, 0.5 * wp.min(material.spacing, other.spacing))
    return MARGIN * wp.min(material.tolerance, other.tolerance) + more


@wp.func(inline=True)
def hashed_bit(candidate: Candidate) -> int:
    return 1 << ((candidate.first + 5 * candidate.second) & 31)


@wp.func(inline=True)
def contacts_among(head: int, found: Candidates) -> int:
    """Their `hashed_bit`s, which spare most new candidates a walk along this chain."""
    bits = int(0)
    while head >= 0:
        bits |= wp.where(wp.length_sq(found.pool[head].normal) > 0.0, hashed_bit(found.pool[head]), 0)
        head = found.pool[head].next
    return bits


@wp.func(inline=True)
def add_candidate(
    kind: int, first: int, second: int, gap: float, search: wp.ref[PairSearch], found: Candidates
) -> None:
    """`gap` is a lower bound. One that is about to touch takes over the force that it had."""
    due = gap - search.depth - search.tolerance
    candidate = Candidate(kind, first, second, search.head, due, search.thickness, wp.vec3(), wp.vec3())
    index = wp.where(due < 0.0 and search.old_contacts & hashed_bit(candidate) != 0, search.old_head, -1)
    while index >= 0:
        if found.pool[index].first == first and found.pool[index].second == second and found.pool[index].kind == kind:
            candidate.force = found.pool[index].force
            candidate.normal = found.pool[index].normal
        index = found.pool[index].next
    index = count_up(found.count, 0)
    if index < found.pool.shape[0]:
        found.pool[index] = candidate
        search.head = index
    else:
        search.fits = False


@wp.struct
class PlacedTriangle:
    index: int
    triangle: Triangle
    corners: wp.mat33
    normal: wp.vec3  # zero for an ellipsoid
    padding: float  # its thickness, or its longest radius
    edges: int  # its `convex_edges`, if they are needed


@wp.func(inline=True)
def is_ellipsoid(placed: PlacedTriangle) -> bool:
    return placed.triangle.corners[0] == placed.triangle.corners[1]


@wp.func(inline=True)
def placed_triangle(face: int, offset: wp.vec3, mesh: CollisionMesh) -> PlacedTriangle:
    placed = PlacedTriangle()
    placed.index = face
    placed.triangle = mesh.triangles[face]
    a = fetch(mesh.position, placed.triangle.corners[0])
    b = fetch(mesh.position, placed.triangle.corners[1])
    c = fetch(mesh.position, placed.triangle.corners[2])
    placed.corners = wp.matrix_from_rows(xyz(a) + offset, xyz(b) + offset, xyz(c) + offset)
    placed.normal = wp.normalize(area_vector(placed.corners))
    placed.padding = greatest(wp.vec3(a[3], b[3], c[3]))
    return placed


@wp.func(inline=True)
def heights_over(plane: PlacedTriangle, other: PlacedTriangle) -> wp.vec3:
    return other.corners * plane.normal - wp.vec3(wp.dot(plane.normal, plane.corners[0]))


@wp.func(inline=True)
def within(heights: wp.vec3, reach: float) -> bool:
    return greater(least(heights), -greatest(heights)) < reach


@wp.func(inline=True)
def may_meet(a: int, b: int, search: PairSearch, mesh: CollisionMesh) -> bool:
    if search.owner != search.other:
        return True
    spacing = mesh.materials[search.owner].spacing
    return a != b and are_apart_at_rest(mesh.rest[b] - mesh.rest[a], mesh.rest_normal[a], mesh.rest_normal[b], spacing)


@wp.func(inline=True)
def search_points(
    kind: int, near: PlacedTriangle, face: PlacedTriangle, heights: wp.vec3, search: wp.ref[PairSearch],
    mesh: CollisionMesh,
    found: Candidates,
) -> None:  # fmt: skip
    """The points that one triangle owns, against another. `heights` are theirs over its plane."""
    padding = search.margin + near.padding + face.padding
    corner = int(0)
    while corner < 3:
        point = near.triangle.corners[corner]
        others = face.triangle.corners
        is_free = point != others[0] and point != others[1] and point != others[2]
        if (near.triangle.owns >> corner) & 1 != 0 and wp.abs(heights[corner]) < padding + search.reach and is_free:
            weights = nearest_weights(face.corners, near.corners[corner])
            gap = wp.length(near.corners[corner] - weights * face.corners) - padding
            if gap < search.reach and may_meet(point, others[int(wp.argmax(weights))], search, mesh):
                turned = kind == TRIANGLE_POINT
                first = wp.where(turned, face.index, point)
                add_candidate(kind, first, wp.where(turned, point, face.index), gap, search, found)
        corner += 1


@wp.func(inline=True)
def edges_within(edges: int, heights: wp.vec3, reach: float) -> int:
    """Among the bits `edges`, those of the edges that come within reach of a plane, given the heights of the corners
    over it.
    """
    bits = int(0)
    for k in range(3):
        bits |= int(within(wp.vec3(heights[k], heights[k], heights[(k + 1) % 3]), reach)) << k
    return bits & edges


@wp.func(inline=True)
def search_crossings(
    kind: int,
    near: PlacedTriangle,
    face: PlacedTriangle,
    heights: wp.vec3,
    search: wp.ref[PairSearch],
    found: Candidates,
) -> None:
    """The edges that one triangle owns, through another. `heights` are its corners' over that one's plane."""
    k = int(0)
    while k < 3:
        ends = wp.vec2i(near.triangle.corners[k], near.triangle.corners[(k + 1) % 3])
        crosses = near.triangle.wings[k] >= 0 and heights[k] * heights[(k + 1) % 3] < 0.0
        for corner in range(3):
            crosses = crosses and face.triangle.corners[corner] != ends[0] and face.triangle.corners[corner] != ends[1]
        if crosses and crossings.passes_through(near.corners[k], near.corners[(k + 1) % 3], face.corners):
            edge = 3 * near.index + k
            turned = is_turned(kind)
            add_candidate(
                kind, wp.where(turned, face.index, edge), wp.where(turned, edge, face.index), 0.0, search, found
            )
            search.crosses = True
            if near.triangle.two_sided * face.triangle.two_sided != 0:
                for corner in range(3):
                    wp.atomic_max(found.tangled, face.triangle.corners[corner], search.substep)
                    wp.atomic_max(found.tangled, ends[corner % 2], search.substep)
        k += 1


@wp.func(inline=True)
def search_triangles(
    a: PlacedTriangle, b: PlacedTriangle, search: wp.ref[PairSearch], mesh: CollisionMesh, found: Candidates
) -> None:
    padding = search.margin + a.padding + b.padding
    reach = padding + search.reach
    over_a = heights_over(a, b)
    over_b = heights_over(b, a)
    if not within(over_b, reach):
        return
    if is_ellipsoid(a) and is_ellipsoid(b):
        corner = a.triangle.corners[0]
        other = b.triangle.corners[0]
        gap = wp.length(a.corners[0] - b.corners[0]) - padding
        apart = search.owner != search.other or wp.length(mesh.rest[corner] - mesh.rest[other]) > APART * padding
        if gap < search.reach and apart:
            add_candidate(POINT_POINT, corner, other, gap, search, found)
        return
    if search.owner == search.other and a.triangle.two_sided + b.triangle.two_sided == 0:
        in_front = lesser(greatest(over_a), greatest(over_b)) > 0.1 * search.tolerance
        if not in_front or wp.dot(a.normal, b.normal) > FACING_ITSELF:
            return
    if search.owner == search.other and a.triangle.lining + b.triangle.lining != 0 and a.triangle.cloth != 0:
        return
    if search.owner == search.other and a.triangle.sewn * b.triangle.sewn != 0:
        return
    if a.triangle.cloth + b.triangle.cloth != 0 and within(over_a, 0.0) and within(over_b, 0.0):
        search_crossings(EDGE_THROUGH_TRIANGLE, a, b, over_b, search, found)
        search_crossings(TRIANGLE_ROUND_EDGE, b, a, over_a, search, found)
    search.thickness = a.padding * float(not is_ellipsoid(a)) + b.padding * float(not is_ellipsoid(b))
    if not is_ellipsoid(b):
        search_points(POINT_TRIANGLE, a, b, over_b, search, mesh, found)
    if not is_ellipsoid(a):
        search_points(TRIANGLE_POINT, b, a, over_a, search, mesh, found)
    own_edges = edges_within(a.edges, over_b, reach)
    other_edges = int(0)
    if own_edges != 0:
        other_edges = edges_within(convex_edges(b.triangle, b.corners, b.normal, mesh), over_a, reach)
    k = wp.where(own_edges == 0 or other_edges == 0, 9, 0)
    while k < 9:
        i = k // 3
        j = k % 3
        k += 1
        if (own_edges >> i) & (other_edges >> j) & 1 == 0:
            continue
        ends = wp.vec2i(a.triangle.corners[i], a.triangle.corners[(i + 1) % 3])
        others = wp.vec2i(b.triangle.corners[j], b.triangle.corners[(j + 1) % 3])
        if ends[0] == others[0] or ends[0] == others[1] or ends[1] == others[0] or ends[1] == others[1]:
            continue
        nearest = wp.closest_point_edge_edge(
            a.corners[i], a.corners[(i + 1) % 3], b.corners[j], b.corners[(j + 1) % 3], 0.0
        )
        if nearest[2] < reach and may_meet(ends[0], others[0], search, mesh):
            add_candidate(EDGE_EDGE, 3 * a.index + i, 3 * b.index + j, nearest[2] - padding, search, found)


@wp.func(inline=True)
def search_patches(
    patch: int, other: int, cloth: bool, search: wp.ref[PairSearch], mesh: CollisionMesh, patches: Patches,
    found: Candidates,
) -> float:  # fmt: skip
    """Returns a lower bound on the gap between their features."""
    first = patches.first_triangle[patch]
    other_first = patches.first_triangle[other]
    counts = wp.vec2i(patches.first_triangle[patch + 1] - first, patches.first_triangle[other + 1] - other_first)
    reach = search.margin + search.reach
    partners = Partners()
    gap = sieve(patches.tables, mesh.position, wp.vec2i(patch, other), counts, search.offset, reach, cloth, partners)
    if gap >= reach:
        return gap - search.margin
    own_near = int(0)
    other_near = int(0)
    for k in range(counts[0]):
        own_near |= int(partners[k] != 0) << k
        other_near |= partners[k]
    own_flat = int(0)
    other_flat = int(0)
    if search.adjoining != 0:
        own_flat = sheets.flat_triangles(patch, own_near, mesh, patches)
        other_flat = sheets.flat_triangles(other, other_near, mesh, patches)
    while own_near != 0:
        i = lowest_bit(own_near)
        own_near &= own_near - 1
        a = placed_triangle(first + i, wp.vec3(), mesh)
        a.edges = convex_edges(a.triangle, a.corners, a.normal, mesh)
        a.corners = a.corners + wp.matrix_from_rows(search.offset, search.offset, search.offset)
        left = partners[i]
        while left != 0:
            j = lowest_bit(left)
            left &= left - 1
            both_flat = (own_flat >> i) & (other_flat >> j) & 1 != 0
            if not (both_flat and sheets.triangles_adjoin(a.triangle, mesh.triangles[other_first + j], mesh)):
                search_triangles(a, placed_triangle(other_first + j, wp.vec3(), mesh), search, mesh, found)
    return gap - search.margin


@wp.func(inline=True)
def search_box(
    placed: PlacedTriangle, shape: Shape, origin: wp.vec3d, search: wp.ref[PairSearch], mesh: CollisionMesh,
    found: Candidates,
) -> None:  # fmt: skip
    """A triangle and its edges against the corners and edges of a shape's box."""
    padding = shape.radius + placed.padding
    search.thickness = placed.padding
    is_ball = wp.max(shape.half_size) == 0.0  # its box is one point
    feature = int(0)
    while feature < wp.where(is_ball, 1, shapes.BOX_CORNERS):
        signs = shapes.corner_signs(feature, shape)
        if not shapes.is_repeat(signs):
            tip = shapes.place_on_box(signs, shape, origin)
            gap = wp.length(tip - nearest_weights(placed.corners, tip) * placed.corners) - padding
            if gap < search.reach:
                add_candidate(TRIANGLE_BOX_CORNER, placed.index, feature, gap, search, found)
        feature += 1
    feature = int(0)
    while feature < wp.where(is_ball, 0, 3 * shapes.BOX_EDGES):
        k = feature % 3
        edge = feature // 3
        signs = shapes.edge_signs(edge, shape)
        if placed.triangle.wings[k] >= 0 and not shapes.is_repeat(signs):
            middle = shapes.place_on_box(signs, shape, origin)
            half = shape.half_size[edge // 4] * shape.axes[edge // 4]
            ends = placed.corners
            gap = wp.closest_point_edge_edge(ends[k], ends[(k + 1) % 3], middle - half, middle + half, 0.0)[2] - padding
            if gap < search.reach:
                add_candidate(EDGE_BOX_EDGE, 3 * placed.index + k, edge, gap, search, found)
        feature += 1


@wp.func(inline=True)
def search_shape(
    patch: int, shape: Shape, origin: wp.vec3d, search: wp.ref[PairSearch], mesh: CollisionMesh, patches: Patches,
    found: Candidates,
) -> None:  # fmt: skip
    for face in range(patches.first_triangle[patch], patches.first_triangle[patch + 1]):
        placed = placed_triangle(face, wp.vec3(), mesh)
        centre = wp.vec3(1.0 / 3.0) * placed.corners
        distance, normal = signed_distance(shape, origin + wp.vec3d(centre))
        if (
            distance + least(placed.corners * normal) - wp.dot(centre, normal) - placed.padding
            > search.reach + search.margin
        ):
            continue
        first_watched = mesh.first_watched[face]
        for k in range(3 + mesh.first_watched[face + 1] - first_watched):
            point = placed.triangle.corners[wp.min(k, 2)]
            here = placed.corners[wp.min(k, 2)]
            if k >= 3:
                point = mesh.watched[first_watched + k - 3]
                here = at(point, mesh)
            elif (placed.triangle.owns >> k) & 1 == 0:
                continue
            distance, normal = signed_distance(shape, origin + wp.vec3d(here))
            gap = distance - mesh.thickness[point] - mesh.radius[point] - search.margin
            if gap < search.reach:
                add_candidate(POINT_SHAPE, point, 0, gap, search, found)
        for detail in range(mesh.first_detail[face], mesh.first_detail[face + 1]):
            gap = shapes.detail_and_shape(face, detail, shape, origin, mesh).distance
            if gap < search.reach:
                add_candidate(DETAIL_SHAPE, face, detail, gap, search, found)
        if shape.kind != PLANE and not is_ellipsoid(placed):
            search_box(placed, shape, origin, search, mesh, found)


@wp.func(inline=True)
def speed_to_shape(pair: PatchPair, clock: Clock, parts: PartMotions, patches: Patches, near: Neighbours) -> float:
    bound = patches.bounds[pair.patch]
    motion = fetch(patches.velocity, pair.patch)
    middle = origin_now(pair.owner, parts, clock) + wp.vec3d(0.5 * xyz(bound.low + bound.high))
    radius = 0.5 * wp.length(xyz(bound.high - bound.low)) + near.pairs[pair.owner, pair.slot].reach
    velocity = wp.vec3(parts.velocity[pair.owner]) + xyz(motion)
    return motion[3] + shapes.speed_toward(near.shapes[pair.other - parts.world.shape[0]], middle, velocity, radius)


@wp.kernel
def renew(
    share: Share,
    threads: int,
    clocks: wp.array[Clock],
    parts: PartMotions,
    mesh: CollisionMesh,
    patches: Patches,
    near: Neighbours,
    pairs: PatchPairs,
    found: Candidates,
) -> None:
    """Search each pair of patches that has used up its reach. One that does not fit in the pool stays as it was."""
    span = span_of(share.first + wp.tid(), threads, pairs.count[0])
    last = wp.vec2i(-1)
    clock = Clock()
    origins = wp.vec3()  # their relative velocity
    for index in range(span[0], span[1], span[2]):
        pair = pairs.pairs[index]
        if parts.active[pair.owner] == 0:
            continue
        if pair.owner != last[0] or pair.other != last[1]:
            last = wp.vec2i(pair.owner, pair.other)
            clock = clocks[parts.world[pair.owner]]
            origins = wp.vec3(parts.velocity[pair.owner] - parts.velocity[wp.min(pair.other, parts.world.shape[0] - 1)])
        if pair.substep == clock.serial:
            continue
        if pair.other_patch == SHAPE:
            pair.speed = speed_to_shape(pair, clock, parts, patches, near)
        else:
            pair.speed = closing_speed(pair.patch, pair.other_patch, origins, patches)
        pair.travel += wp.where(pair.substep == NEVER, 0.0, clock.since * pair.speed)
        pair.substep = clock.serial
        ahead = AHEAD * lookahead(clock) * pair.speed
        if not pair.travel + ahead > pair.reach:
            pairs.pairs[index] = pair
            continue
        origin = origin_now(pair.owner, parts, clock)
        material = mesh.materials[pair.owner]
        other = mesh.materials[pair.other]
        shape = pair.other - parts.world.shape[0]
        search = PairSearch()
        search.offset = near.pairs[pair.owner, pair.slot].offset
        search.tolerance = wp.min(material.tolerance, other.tolerance)
        pair.travel = 0.0
        pair.reach = ahead + wp.max(LASTING * lookahead(clock) * pair.speed, LEAST_REACH * search.tolerance)
        if material.cloth + other.cloth != 0:
            pair.reach = wp.min(pair.reach, ahead + CLOTH_REACH * wp.min(material.spacing, other.spacing))
        gap = -search.tolerance
        if shape < 0:
            search.margin = margin_between(material, other)
            if pair.adjoining != 0:
                gap = sheets.flat_reach(pair.patch, pair.other_patch, mesh, patches)
            else:
                gap += patch_gap(pair.patch, pair.other_patch, search.offset, mesh, patches) - search.margin
        else:
            search.margin = shapes.standoff(material, near.shapes[shape].shape)
            gap += shape_gap(pair.patch, near.shapes[shape].shape, origin, mesh, patches) - search.margin
        search.head = -1
        search.fits = True
        if gap > wp.where(pair.adjoining != 0, 0.0, 0.5 * (ahead + pair.reach)):
            pair.reach = gap
        else:
            search.owner = pair.owner
            search.other = pair.other
            search.adjoining = pair.adjoining
            search.substep = clock.serial
            search.old_head = pair.head
            search.old_contacts = contacts_among(pair.head, found)
            unseen = wp.where(material.cloth + other.cloth != 0, 0.0, clock.since)  # cloth has its crossings for that
            search.depth = allowed_depth(pair, unseen, material, other, found.depth)
            if material.cloth * other.cloth != 0:  # it has no inside to be deep in
                search.depth = 0.0
            search.reach = wp.max(pair.reach + search.tolerance, search.depth)
            if shape < 0:
                cloth = material.cloth + other.cloth != 0
                gap = search_patches(pair.patch, pair.other_patch, cloth, search, mesh, patches, found)
                pair.reach = wp.where(gap > search.reach, gap - search.tolerance, pair.reach)
            else:
                search_shape(pair.patch, near.shapes[shape].shape, origin, search, mesh, patches, found)
        if search.fits:
            pair.head = search.head
            pair.due = 0.0
            pair.reach = wp.where(search.crosses, -1.0, pair.reach)  # crossings are found afresh each time
            pairs.pairs[index] = pair


@wp.kernel
def check_capacity(found: Candidates, wanted: wp.array[int], full: wp.array[int], running: wp.array[int]) -> None:
    if found.count[0] > found.pool.shape[0]:
        wanted[CANDIDATES] = found.count[0]
        full[0] = 1
        running[0] = 0


@wp.kernel
def compact(threads: int, pairs: PatchPairs, found: Candidates, spare: Candidates) -> None:
    """The chains in use, into `spare`, which starts empty."""
    for index in range(wp.tid(), pairs.count[0], threads):
        old = pairs.pairs[index].head
        last = int(-1)
        while old >= 0:
            new = wp.atomic_add(spare.count, 0, 1)
            spare.pool[new] = found.pool[old]
            if last < 0:
                pairs.pairs[index].head = new
            else:
                spare.pool[last].next = new
            last = new
            old = found.pool[old].next


@wp.kernel
def take_back(threads: int, spare: Candidates, found: Candidates) -> None:
    if wp.tid() == 0:
        found.count[0] = spare.count[0]
    for index in range(wp.tid(), spare.count[0], threads):
        found.pool[index] = spare.pool[index]
