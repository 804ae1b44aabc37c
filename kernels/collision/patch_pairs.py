"""Pairs of patches, or of a patch and a shape, that may touch before their parts are searched again.

Threads put the pairs that they find into a pool in any order. It is then arranged by patch, so that sums over contacts
have the same order on any number of CPU threads, and so that the next search finds a patch's old pairs in one run.
"""

import warp as wp

from warpsim.kernels.collision.mesh import CollisionMesh, PatchBound, Patches, at, extents
from warpsim.kernels.collision.neighbours import Neighbour, Neighbours
from warpsim.kernels.collision.shapes import standoff
from warpsim.kernels.collision.sheets import patches_adjoin
from warpsim.kernels.collision.tree import MovingBox, Walk, enter, next_patch
from warpsim.kernels.contact.colliders import Shape, signed_distance
from warpsim.kernels.contact.contacts import margin_between
from warpsim.kernels.contact.patches import FOLDED
from warpsim.kernels.core.extremes import greatest, higher, lesser
from warpsim.kernels.core.lanes import fetch, padded, xyz
from warpsim.kernels.core.octets import lowest_bit
from warpsim.kernels.core.team import Share, count_up, span_of
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.parts import PartMotions, origin_now

SHAPE = -1  # in place of the other patch
NEVER = -1  # in place of a substep
# Two patches are paired if they could meet at their own speeds, or by this share of their parts' reach more; a blow
# from elsewhere seldom adds as much. But it is at least so many tolerances.
SURPRISE, LEAST_SURPRISE = 0.2, 12.0
WORD = 31  # the bits of an int, without its sign
PAIRS, PATCH_PAIRS, CANDIDATES = range(3)  # the lists that can be too short


@wp.struct
class PatchPair:
    patch: int
    other_patch: int
    owner: int  # the first patch's part
    other: int
    slot: int  # of the two, among the owner's neighbours
    adjoining: int  # whether they are next to each other in one cloth
    # As for `Neighbour`, but of these two patches alone, and for their candidates.
    speed: float
    travel: float
    reach: float
    substep: int  # the serial number of the last one that is in `travel`
    head: int  # its first candidate, or -1
    due: float  # the least of theirs


@wp.struct
class PooledPair:
    pair: PatchPair
    nth: int  # of its patch's


@wp.struct
class PatchPairs:
    count: wp.array[int]
    pairs: wp.array[PatchPair]
    pooled: wp.array[int]  # one value, which goes on counting when the pool is full
    pool: wp.array[PooledPair]
    # per patch of a dynamic part
    runs: wp.array[wp.vec2i]  # its range of `pairs`
    new_count: wp.array[int]


@wp.struct
class IndexSet:
    count: wp.array[int]
    listed: wp.array[int]
    has: wp.array[int]


@wp.struct
class BitRows:
    """Sets of indices, in which index i is bit i % WORD of word i // WORD."""

    start: wp.array[int]
    words: wp.array[wp.vec2i]  # the number of each that has any, and its bits


@wp.func(inline=True)
def include(index: int, indices: IndexSet) -> None:
    if wp.atomic_exch(indices.has, index, 1) == 0:
        indices.listed[wp.atomic_add(indices.count, 0, 1)] = index


@wp.func(inline=True)
def patch_gap(patch: int, other: int, offset: wp.vec3, mesh: CollisionMesh, patches: Patches) -> float:
    """A lower bound on the distance between two patches: along the axis of each, or the line between their middles."""
    bound = patches.bounds[patch]
    others = patches.bounds[other]
    line = wp.normalize(xyz(bound.low + bound.high - others.low - others.high) + 2.0 * offset)
    axes = wp.matrix_from_cols(bound.axis, others.axis, line)
    own = extents(patch, axes, mesh, patches)
    theirs = extents(other, axes, mesh, patches)
    shift = wp.vec4(wp.dot(offset, bound.axis), wp.dot(offset, others.axis), wp.dot(offset, line), 0.0)
    return greatest(xyz(higher(own[0] + shift - theirs[1], theirs[0] - own[1] - shift)))


@wp.func(inline=True)
def shape_gap(patch: int, shape: Shape, origin: wp.vec3d, mesh: CollisionMesh, patches: Patches) -> float:
    """A lower bound on the distance from a patch to a shape, which is convex and so lies behind its tangent plane."""
    corner = at(patches.corners[patches.first_corner[patch]], mesh)
    distance, normal = signed_distance(shape, origin + wp.vec3d(corner))
    lowest = extents(patch, wp.matrix_from_cols(normal, normal, normal), mesh, patches)[0, 0]
    return distance + lowest - wp.dot(normal, corner)


@wp.func(inline=True)
def add_to_pool(pair: PatchPair, pairs: PatchPairs) -> None:
    index = count_up(pairs.pooled, 0)
    if index < pairs.pool.shape[0]:
        pairs.pool[index] = PooledPair(pair, pairs.new_count[pair.patch])
    pairs.new_count[pair.patch] = pairs.new_count[pair.patch] + 1


@wp.func(inline=True)
def closing_speed(patch: int, other: int, origins: wp.vec3, patches: Patches) -> float:
    """A bound on it, for any two points. `origins` is the relative velocity of those of the two parts."""
    motion = fetch(patches.velocity, patch)
    other_motion = fetch(patches.velocity, other)
    return wp.length(origins + xyz(motion - other_motion)) + motion[3] + other_motion[3]


@wp.func(inline=True)
def run_with(other: int, start: int, stop: int, pairs: PatchPairs) -> wp.vec2i:
    """Within a range of a patch's pairs, which are in the order of the other part, those with this one."""
    run = wp.vec2i(start)
    for index in range(start, stop):
        if pairs.pairs[index].other > other:
            break
        run = wp.vec2i(wp.where(pairs.pairs[index].other < other, index + 1, run[0]), index + 1)
    return run


@wp.func
def can_fold_together(bound: PatchBound, other: PatchBound) -> bool:
    """Two patches of one part, whose normals would have to differ."""
    return wp.acos(wp.dot(bound.axis, other.axis)) + bound.spread + other.spread > FOLDED


@wp.func(inline=True)
def search_part(
    pair: PatchPair, neighbour: Neighbour, old: wp.vec2i, parts: PartMotions, mesh: CollisionMesh, patches: Patches,
    pairs: PatchPairs,
) -> None:  # fmt: skip
    """`old` is the range of the pairs that the patch had with this neighbour. They go on as they were."""
    patch_bound = patches.bounds[pair.patch]
    margin = margin_between(mesh.materials[pair.owner], mesh.materials[pair.other])
    tolerance = wp.min(mesh.materials[pair.owner].tolerance, mesh.materials[pair.other].tolerance)
    origins = wp.vec3(parts.velocity[pair.owner] - parts.velocity[pair.other])
    per_speed = neighbour.reach / wp.max(neighbour.speed, 1.0e-30)
    surprise = wp.max(SURPRISE * neighbour.reach, LEAST_SURPRISE * tolerance)
    offset, velocity = padded(neighbour.offset, 0.0), fetch(patches.velocity, pair.patch) + padded(origins, 0.0)
    walk = Walk()
    walk.box = MovingBox(patch_bound.low + offset, patch_bound.high + offset, velocity)
    walk.seconds = per_speed
    walk.reach = wp.vec2(surprise + margin, neighbour.reach + margin)
    walk.least_patch = wp.where(pair.owner == pair.other, pair.patch, 0)
    enter(patches.tree.root[pair.other], walk, patches.tree)
    index = old[0]
    while True:
        found = next_patch(walk, patches.tree)
        if found < 0:
            break
        if pair.owner == pair.other and not can_fold_together(patch_bound, patches.bounds[found]):
            continue
        while index < old[1] and pairs.pairs[wp.min(index, old[1] - 1)].other_patch < found:
            index += 1
        near = pair
        if index < old[1] and pairs.pairs[wp.min(index, old[1] - 1)].other_patch == found:
            near = pairs.pairs[index]
            near.slot = pair.slot
        else:
            near.other_patch = found
            if pair.owner == pair.other and mesh.materials[pair.owner].cloth != 0:
                near.adjoining = int(patches_adjoin(pair.patch, found, patches))
            near.reach = patch_gap(pair.patch, found, neighbour.offset, mesh, patches) - margin - tolerance
        reach = lesser(surprise + per_speed * closing_speed(pair.patch, found, origins, patches), neighbour.reach)
        if near.head >= 0 or near.adjoining != 0 or near.reach - near.travel < reach:
            add_to_pool(near, pairs)


@wp.kernel
def search(
    share: Share,
    threads: int,
    clocks: Clocks,
    parts: PartMotions,
    mesh: CollisionMesh,
    patches: Patches,
    near: Neighbours,
    pairs: PatchPairs,
) -> None:
    span = span_of(share.first + wp.tid(), threads, pairs.runs.shape[0])
    for patch in range(span[0], span[1], span[2]):
        part = patches.part[patch]
        pairs.new_count[patch] = 0
        old = wp.vec2i(pairs.runs[patch][0])
        for slot in range(near.new_count[part]):
            neighbour = near.new_pairs[part, slot]
            old = run_with(neighbour.other, old[1], pairs.runs[patch][1], pairs)
            pair = PatchPair(patch, SHAPE, part, neighbour.other, slot, 0, 0.0, 0.0, -1.0, NEVER, -1, 0.0)
            if neighbour.kept != 0:
                for index in range(old[0], old[1]):
                    pair = pairs.pairs[index]
                    pair.slot = slot
                    add_to_pool(pair, pairs)
            elif neighbour.other < parts.world.shape[0]:
                search_part(pair, neighbour, old, parts, mesh, patches, pairs)
            else:
                origin = origin_now(part, parts, clocks.clock[parts.world[part]])
                shape = near.shapes[neighbour.other - parts.world.shape[0]].shape
                if shape_gap(patch, shape, origin, mesh, patches) < neighbour.reach + standoff(
                    mesh.materials[part], shape
                ):
                    if old[1] > old[0]:
                        pair = pairs.pairs[old[0]]
                        pair.slot = slot
                    add_to_pool(pair, pairs)


@wp.kernel
def check_capacity(
    wanted: wp.array[int], pairs: PatchPairs, tracked: IndexSet, needed: IndexSet, full: wp.array[int]
) -> None:
    """If all fits, it empties the lists that the commit fills."""
    if pairs.pooled[0] > pairs.pool.shape[0]:
        wanted[PATCH_PAIRS] = pairs.pooled[0]
    full[0] = int(wanted[PAIRS] + wanted[PATCH_PAIRS] + wanted[CANDIDATES] > 0)
    if full[0] == 0:
        pairs.count[0] = 0
        tracked.count[0] = 0
        needed.count[0] = 0


@wp.kernel
def allot_runs(pairs: PatchPairs) -> None:
    count = pairs.new_count[wp.tid()]
    first = wp.atomic_add(pairs.count, 0, count)
    pairs.runs[wp.tid()] = wp.vec2i(first, first + count)


@wp.kernel
def arrange(threads: int, pairs: PatchPairs, tracked: IndexSet, near_shape: wp.array[int]) -> None:
    for index in range(wp.tid(), pairs.pooled[0], threads):
        pair = pairs.pool[index].pair
        pairs.pairs[pairs.runs[pair.patch][0] + pairs.pool[index].nth] = pair
        include(pair.patch, tracked)
        if pair.other_patch == SHAPE:
            wp.atomic_max(near_shape, pair.patch, 1)
        else:
            include(pair.other_patch, tracked)


@wp.kernel
def mark_points(threads: int, tracked: IndexSet, near_shape: wp.array[int], needs: BitRows, needed: IndexSet) -> None:
    """Mark the points that must be updated for the tracked patches, each by a bit of `needed.has`."""
    for index in range(wp.tid(), tracked.count[0], threads):
        patch = tracked.listed[index]
        for k in range(needs.start[2 * patch], needs.start[2 * patch + 1 + near_shape[patch]]):
            wp.atomic_or(needed.has, needs.words[k][0], needs.words[k][1])
        tracked.has[patch] = 0
        near_shape[patch] = 0


@wp.kernel
def list_marked(threads: int, indices: IndexSet) -> None:
    """List the marked indices. On a CPU they come in order, so their arrays are then read from front to back."""
    for word in range(wp.tid(), (indices.has.shape[0] + WORD - 1) // WORD, threads):
        bits = indices.has[word]
        indices.has[word] = 0
        while bits != 0:
            indices.listed[wp.atomic_add(indices.count, 0, 1)] = WORD * word + lowest_bit(bits)
            bits &= bits - 1
