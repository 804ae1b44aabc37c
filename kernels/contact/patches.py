"""Which patches of triangles are near another part; and of those alone, each triangle's box, planes and convex edges.

Every part has a tree of boxes in its own frame. A patch is a node whose children are a few triangles.
"""

import warp as wp

from warpsim.kernels.collision.grid import overlapping
from warpsim.kernels.contact.broad_phase import Boxes, is_due
from warpsim.kernels.contact.contacts import MARGIN, Contacts
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.geometry import area_vector, at_corners
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.team import Share, span_of
from warpsim.kernels.core.trees import Tree, has_items, next_patch, set_box
from warpsim.kernels.solver.parts import Pair, Pairs

FOLDED = 1.7  # radians between two normals of one part, short of which their faces cannot meet
SEARCHED = 1 << 30  # a patch that ellipsoids, or points from inside, may look for
LARGER = 2.0  # times another, from which a patch is tested face by face
FLAT = 0.5  # tolerances by which an edge must stand out to be a convex edge; a flatter one is left to the points


@wp.struct
class Planes:
    """The plane of a triangle that is near another part, as n and d of the height n . x + d."""

    start: wp.vec4
    end: wp.vec4
    thickness: float  # the most at a corner


@wp.struct
class Slab:
    """Two planes between which a patch stays."""

    axis: wp.vec3
    size: float  # the longest side of its box
    spread: float  # the angle round the axis that holds its normals, if its part touches itself
    start: wp.vec2  # the least and the most along the axis, with the thickness
    end: wp.vec2


@wp.struct
class Surfaces:
    # per triangle; its edge k, from corner k to the next, has the number 3 triangle + k
    triangles: wp.array[wp.vec3i]
    two_sided: wp.array[int]
    owns: wp.array[int]  # a bit for each corner that it tests; every point has one such triangle
    wings: wp.array[wp.vec3i]  # the far corner across each edge, or its own at a border; -1 if the other face tests it
    convex_edges: wp.array[int]  # a bit for each edge that it tests and that is convex
    planes: wp.array[Planes]
    outward: wp.array[wp.vec3]  # per edge, of a convex edge; zero on a sheet
    # per point
    fan_start: wp.array[int]
    fan: wp.array[wp.vec3i]  # the other two corners of each of its triangles, and whether that is a sheet
    rest_normal: wp.array[wp.vec3]
    # per patch
    tree: Tree
    part: wp.array[int]
    corner_start: wp.array[int]  # its range in `corners`, which lists its points
    corners: wp.array[int]
    sphere: wp.array[int]  # that its method keeps round it and its neighbours, or -1
    spheres: wp.array[wp.vec4]
    slabs: wp.array[Slab]
    near: wp.array[int]  # a bit for each of its part's pairs; see `bit_of`


@wp.func
def bit_of(nth: int) -> int:
    return 1 << wp.min(nth, 29)


@wp.func(inline=True)
def triangle_box(triangle: wp.vec3i, boxes: Boxes) -> tuple[wp.vec3, wp.vec3]:
    lows = at_corners(triangle, boxes.point_low)
    highs = at_corners(triangle, boxes.point_high)
    return wp.min(wp.min(lows[0], lows[1]), lows[2]), wp.max(wp.max(highs[0], highs[1]), highs[2])


@wp.func(inline=True)
def thickest(triangle: wp.vec3i, proxies: Proxies) -> float:
    return wp.max(
        wp.max(proxies.thickness[triangle[0]], proxies.thickness[triangle[1]]), proxies.thickness[triangle[2]]
    )


@wp.func(inline=True)
def seen_from_other(low: wp.vec3, high: wp.vec3, pair: Pair, boxes: Boxes) -> tuple[wp.vec3, wp.vec3]:
    """A box of part a, in the frame of part b."""
    shift = boxes.move[pair.a] - boxes.move[pair.b]
    return low + pair.offset + wp.min(shift, wp.vec3()), high + pair.offset + wp.max(shift, wp.vec3())


@wp.func(inline=True)
def is_sunk(pair: Pair, proxies: Proxies, contacts: Contacts) -> bool:
    """Whether points may start further inside than their paths can show."""
    tolerance = wp.min(proxies.materials[pair.a].tolerance, proxies.materials[pair.b].tolerance)
    return wp.min(contacts.overlap[pair.a], contacts.overlap[pair.b]) > MARGIN * tolerance


@wp.func(inline=True)
def end_normal(triangle: wp.vec3i, proxies: Proxies) -> wp.vec3:
    return wp.normalize(area_vector(at_corners(triangle, proxies.position) + at_corners(triangle, proxies.move)))


@wp.func(inline=True)
def extent_along(axis: wp.vec3, patch: int, surfaces: Surfaces, proxies: Proxies) -> wp.vec4:
    """The least and the most of a patch at the start, then at the end."""
    least = wp.vec2(1.0e30)
    most = wp.vec2(-1.0e30)
    for k in range(surfaces.corner_start[patch], surfaces.corner_start[patch + 1]):
        point = surfaces.corners[k]
        start = wp.dot(axis, proxies.position[point])
        along = wp.vec2(start, start + wp.dot(axis, proxies.move[point]))
        least = wp.min(least, along - wp.vec2(proxies.thickness[point]))
        most = wp.max(most, along + wp.vec2(proxies.thickness[point]))
    return wp.vec4(least[0], most[0], least[1], most[1])


@wp.func(inline=True)
def slab_of(patch: int, size: float, surfaces: Surfaces, proxies: Proxies) -> Slab:
    node = surfaces.tree.patches[patch]
    slab = Slab()
    axis = wp.vec3()
    for leaf in range(node + 1, surfaces.tree.boxes[node].skip):
        triangle = surfaces.triangles[surfaces.tree.boxes[leaf].item]
        axis += area_vector(at_corners(triangle, proxies.position) + at_corners(triangle, proxies.move))
    slab.size = size
    slab.axis = wp.normalize(axis)
    extent = extent_along(slab.axis, patch, surfaces, proxies)
    slab.start = wp.vec2(extent[0], extent[1])
    slab.end = wp.vec2(extent[2], extent[3])
    if proxies.materials[surfaces.part[patch]].touches_itself != 0:
        cosine = float(1.0)
        for leaf in range(node + 1, surfaces.tree.boxes[node].skip):
            face = surfaces.tree.boxes[leaf].item
            cosine = wp.min(cosine, wp.dot(slab.axis, end_normal(surfaces.triangles[face], proxies)))
            if proxies.materials[surfaces.part[patch]].cloth != 0:
                corners = at_corners(surfaces.triangles[face], proxies.position)
                cosine = wp.min(cosine, wp.dot(slab.axis, wp.normalize(area_vector(corners))))
            elif surfaces.two_sided[face] != 0:
                cosine = -1.0
        slab.spread = wp.acos(cosine)
    return slab


@wp.func(inline=True)
def sphere_is_clear(patch: int, pair: Pair, surfaces: Surfaces, boxes: Boxes) -> bool:
    """Whether a patch's bounding sphere misses the other part's box, so that its points need not be read."""
    if surfaces.sphere[patch] < 0:
        return False
    sphere = surfaces.spheres[surfaces.sphere[patch]]
    reach = wp.vec3(sphere[3] + boxes.stray[pair.a])
    low, high = seen_from_other(xyz(sphere) - reach, xyz(sphere) + reach, pair, boxes)
    return not overlapping(low, high, boxes.low[pair.b], boxes.high[pair.b])


@wp.kernel
def bound_patches(
    share: Share, threads: int, stored: wp.array[Surfaces], proxies: Proxies, boxes: Boxes, pairs: Pairs,
    contacts: Contacts,
) -> None:  # fmt: skip
    """A patch that is clear of all its part's neighbours gets an empty box."""
    surfaces = stored[0]
    span = span_of(share.first + wp.tid(), threads, surfaces.part.shape[0])
    for patch in range(span[0], span[1], span[2]):
        part = surfaces.part[patch]
        low = wp.vec3(1.0e30)
        high = -low
        needed = bool(False)
        for index in range(boxes.neighbours[part][0], boxes.neighbours[part][1]):
            pair = pairs.pair[index]
            if not needed and is_due(part, pair.b, proxies, boxes, contacts):
                if sphere_is_clear(patch, pair, surfaces, boxes) and not is_sunk(pair, proxies, contacts):
                    continue
                if low[0] > high[0]:
                    for k in range(surfaces.corner_start[patch], surfaces.corner_start[patch + 1]):
                        low = wp.min(low, boxes.point_low[surfaces.corners[k]])
                        high = wp.max(high, boxes.point_high[surfaces.corners[k]])
                seen_low, seen_high = seen_from_other(low, high, pair, boxes)
                needed = overlapping(seen_low, seen_high, boxes.low[pair.b], boxes.high[pair.b])
                needed = needed or is_sunk(pair, proxies, contacts)
        if needed:
            surfaces.slabs[patch] = slab_of(patch, wp.max(high - low), surfaces, proxies)
            set_box(surfaces.tree, surfaces.tree.patches[patch], low, high)
        else:
            set_box(surfaces.tree, surfaces.tree.patches[patch], wp.vec3(1.0e30), wp.vec3(-1.0e30))


@wp.func(inline=True)
def misses(patch: int, slab: Slab, offset: wp.vec3, padding: float, surfaces: Surfaces, proxies: Proxies) -> bool:
    """Whether a patch starts and ends on one side of a slab."""
    extent = extent_along(slab.axis, patch, surfaces, proxies) + wp.vec4(wp.dot(slab.axis, offset))
    over = extent[0] > slab.start[1] and extent[2] > slab.end[1] + padding
    return over or (extent[1] < slab.start[0] - padding and extent[3] < slab.end[0] - padding)


@wp.func(inline=True)
def misses_each_face(small: int, large: int, pair: Pair, surfaces: Surfaces, proxies: Proxies, boxes: Boxes) -> bool:
    """Whether the small patch misses each triangle of the large one, whose box and slab are too loose to tell."""
    box = surfaces.tree.boxes[surfaces.tree.patches[small]]
    low, high = seen_from_other(box.low, box.high, pair, boxes)
    padding = wp.max(boxes.padding[pair.a], boxes.padding[pair.b])
    node = surfaces.tree.patches[large]
    missed = bool(True)
    for leaf in range(node + 1, surfaces.tree.boxes[node].skip):
        triangle = surfaces.triangles[surfaces.tree.boxes[leaf].item]
        face_low, face_high = triangle_box(triangle, boxes)
        if missed and overlapping(low, high, face_low, face_high):
            slab = Slab()
            slab.axis = end_normal(triangle, proxies)
            starts = at_corners(triangle, proxies.position) * slab.axis
            ends = starts + at_corners(triangle, proxies.move) * slab.axis
            thickness = thickest(triangle, proxies)
            slab.start = wp.vec2(wp.min(starts) - thickness, wp.max(starts) + thickness)
            slab.end = wp.vec2(wp.min(ends) - thickness, wp.max(ends) + thickness)
            missed = misses(small, slab, pair.offset, padding, surfaces, proxies)
    return missed


@wp.func(inline=True)
def are_joined(patch: int, other: int, surfaces: Surfaces) -> bool:
    """Whether they share a point. Both lists are in order."""
    a = surfaces.corner_start[patch]
    b = surfaces.corner_start[other]
    while a < surfaces.corner_start[patch + 1] and b < surfaces.corner_start[other + 1]:
        lead = surfaces.corners[a] - surfaces.corners[b]
        if lead == 0:
            return True
        a += int(lead < 0)
        b += int(lead > 0)
    return False


@wp.func(inline=True)
def can_meet(patch: int, other: int, pair: Pair, surfaces: Surfaces, proxies: Proxies, boxes: Boxes) -> bool:
    """Two patches whose boxes meet. The answer is the same from either side."""
    patch_slab = surfaces.slabs[patch]
    slab = surfaces.slabs[other]
    padding = wp.max(boxes.padding[pair.a], boxes.padding[pair.b])
    if pair.a == pair.b and wp.acos(wp.dot(patch_slab.axis, slab.axis)) + patch_slab.spread + slab.spread < FOLDED:
        if proxies.materials[pair.a].cloth == 0 or are_joined(patch, other, surfaces):  # else they may be layers
            return False
    if misses(patch, slab, pair.offset, padding, surfaces, proxies):
        return False
    if misses(other, patch_slab, -pair.offset, padding, surfaces, proxies):
        return False
    if slab.size > LARGER * patch_slab.size:
        return not misses_each_face(patch, other, pair, surfaces, proxies, boxes)
    if patch_slab.size > LARGER * slab.size:
        back = Pair(pair.b, pair.a, pair.near, pair.far, -pair.offset)
        return not misses_each_face(other, patch, back, surfaces, proxies, boxes)
    return True


@wp.func(inline=True)
def next_near(patch: int, after: int, pair: Pair, surfaces: Surfaces, proxies: Proxies, boxes: Boxes) -> int:
    """The next patch of the other part that this one could meet. -1 starts the walk, and ends it."""
    box = surfaces.tree.boxes[surfaces.tree.patches[patch]]
    low, high = seen_from_other(box.low, box.high, pair, boxes)
    other = next_patch(surfaces.tree, pair.b, after, low, high)
    while other >= 0:
        if can_meet(patch, other, pair, surfaces, proxies, boxes):
            break
        other = next_patch(surfaces.tree, pair.b, other, low, high)
    return other


@wp.kernel
def find_near(
    share: Share, threads: int, stored: wp.array[Surfaces], proxies: Proxies, boxes: Boxes, pairs: Pairs,
    contacts: Contacts,
) -> None:  # fmt: skip
    surfaces = stored[0]
    span = span_of(share.first + wp.tid(), threads, surfaces.part.shape[0])
    for patch in range(span[0], span[1], span[2]):
        box = surfaces.tree.boxes[surfaces.tree.patches[patch]]
        neighbours = boxes.neighbours[surfaces.part[patch]]
        near = int(0)
        for index in range(neighbours[0], wp.where(box.low[0] > box.high[0], 0, neighbours[1])):
            pair = pairs.pair[index]
            low, high = seen_from_other(box.low, box.high, pair, boxes)
            if is_due(pair.a, pair.b, proxies, boxes, contacts):
                if pair.a != pair.b and is_sunk(pair, proxies, contacts):
                    near |= SEARCHED
                if overlapping(low, high, boxes.low[pair.b], boxes.high[pair.b]):
                    if not has_items(surfaces.tree, pair.b):
                        near |= SEARCHED
                    elif next_near(patch, -1, pair, surfaces, proxies, boxes) >= 0:
                        near |= bit_of(index - neighbours[0])
        surfaces.near[patch] = near


@wp.func(inline=True)
def wing_across(start: wp.vec3, along: wp.vec3, tip: wp.vec3) -> wp.vec3:
    """The vector from an edge to the far corner of a face beside it, at right angles to the edge."""
    return tip - start - wp.dot(tip - start, along) * along


@wp.func
def plane_of(corners: wp.mat33) -> wp.vec4:
    normal = wp.normalize(area_vector(corners))
    return padded(normal, -wp.dot(normal, corners[0]))


@wp.func
def height_over(plane: wp.vec4, place: wp.vec3) -> float:
    return wp.dot(xyz(plane), place) + plane[3]


@wp.func
def above(corners: wp.mat33, place: wp.vec3) -> tuple[float, wp.vec3]:
    """The height over a triangle, and its normal."""
    plane = plane_of(corners)
    return height_over(plane, place), xyz(plane)


@wp.func(inline=True)
def find_convex_edges(face: int, corners: wp.mat33, tolerance: float, surfaces: Surfaces, proxies: Proxies) -> int:
    """`corners` are where their paths end."""
    convex_edges = int(0)
    for k in range(3):
        wing = surfaces.wings[face][k]
        if wing >= 0:
            length = wp.length(corners[(k + 1) % 3] - corners[k])
            along = (corners[(k + 1) % 3] - corners[k]) / length
            left = wp.normalize(wing_across(corners[k], along, corners[(k + 2) % 3]))
            right = wp.normalize(wing_across(corners[k], along, proxies.position[wing] + proxies.move[wing]))
            convex = wp.dot(wp.cross(along, left), right) < 0.0 or wp.dot(left, right) > 0.999
            rises = 0.5 * wp.length(left + right) > wp.min(FLAT * tolerance / length, 0.01)
            if rises and (convex or surfaces.two_sided[face] != 0):
                convex_edges |= 1 << k
                outward = wp.normalize(wp.cross(along, left - right) - left - right)
                surfaces.outward[3 * face + k] = outward * float(1 - surfaces.two_sided[face])
    return convex_edges


@wp.kernel
def open_patches(share: Share, threads: int, surfaces: Surfaces, proxies: Proxies, boxes: Boxes) -> None:
    """Bound each triangle of the patches that are near another part. The other patches are marked empty."""
    span = span_of(share.first + wp.tid(), threads, surfaces.part.shape[0])
    for patch in range(span[0], span[1], span[2]):
        node = surfaces.tree.patches[patch]
        if surfaces.near[patch] == 0:
            set_box(surfaces.tree, node, wp.vec3(1.0e30), wp.vec3(-1.0e30))
            continue
        for leaf in range(node + 1, surfaces.tree.boxes[node].skip):
            face = surfaces.tree.boxes[leaf].item
            triangle = surfaces.triangles[face]
            low, high = triangle_box(triangle, boxes)
            set_box(surfaces.tree, leaf, low, high)
            if surfaces.near[patch] != SEARCHED:
                starts = at_corners(triangle, proxies.position)
                ends = starts + at_corners(triangle, proxies.move)
                surfaces.planes[face] = Planes(plane_of(starts), plane_of(ends), thickest(triangle, proxies))
                tolerance = proxies.materials[surfaces.part[patch]].tolerance
                surfaces.convex_edges[face] = find_convex_edges(face, ends, tolerance, surfaces, proxies)
