"""The pairs of a part with what is near it, and how far each pair has travelled since it was last searched.

A search lists all patches of a pair within some reach. They stay valid until the two sides can have moved that far
relative to each other, which a bound on their speed tells (conservative advancement). So a pair at rest is never
searched again. The smaller part owns a pair; collider shapes are numbered after the parts.
"""

import warp as wp

from warpsim.kernels.collision.grid import PartGrid, enclose, next_near
from warpsim.kernels.collision.mesh import Patches
from warpsim.kernels.collision.shapes import MovingShape, speed_toward, surface_velocity, turning_speed
from warpsim.kernels.collision.tree import box_round
from warpsim.kernels.contact.colliders import signed_distance
from warpsim.kernels.contact.contacts import MARGIN, collide
from warpsim.kernels.contact.proxies import ContactMaterial
from warpsim.kernels.core.lanes import xyz
from warpsim.kernels.explicit.clock import Clocks, lookahead
from warpsim.kernels.explicit.parts import PartMotions, local_speed, origin_now

LOOKAHEAD = 2.0  # substeps of travel that must always be left
# A reach is the travel of one step, and in tolerances between these two. A longer one lists more, and lasts longer.
LEAST_REACH, MOST_REACH = 4.0, 150.0
RETHICKEN = 20.0  # tolerances that a point may move within its part; the thickness changes by a small share of that
RENEWED = 0.6  # the share of its reach from which a pair is searched along with one that must be


@wp.struct
class Neighbour:
    other: int
    offset: wp.vec3  # from the other part's origin to the owner's
    speed: float  # no two points of the two sides move faster relative to each other
    travel: float  # that speed, summed over time since the last search
    reach: float
    kept: int  # whether the search under way keeps its pairs of patches


@wp.struct
class Neighbours:
    """Per part, but for the last two."""

    materials: wp.array[ContactMaterial]
    shapes: wp.array[MovingShape]
    shapes_per_world: int
    radius: wp.array[float]  # of a sphere round its origin that held it at the last search
    count: wp.array[int]
    pairs: wp.array2d[Neighbour]  # in the order of the others' numbers
    new_count: wp.array[int]  # of the search under way
    new_pairs: wp.array2d[Neighbour]
    leeway: wp.array[float]  # how far it may still move before it could meet what is not among its pairs
    deformation: wp.array[float]  # its speed relative to its origin, summed over time since it was thickened
    bounded: wp.array[int]  # whether it has not moved since its patches were bounded
    disturbed: wp.array[int]  # whether a shape that moves is near it
    stale: wp.array[int]  # per world: whether it needs a search
    any_stale: wp.array[int]


@wp.func(inline=True)
def measure_pair(
    part: int, pair: Neighbour, shapes: wp.array[MovingShape], clocks: Clocks, parts: PartMotions, radius: float
) -> Neighbour:
    clock = clocks.clock[parts.world[part]]
    origin = origin_now(part, parts, clock)
    pair.speed = local_speed(part, parts)
    if pair.other < parts.world.shape[0]:
        pair.offset = wp.vec3(origin - origin_now(pair.other, parts, clock))
        pair.speed += local_speed(pair.other, parts)
        pair.speed += wp.length(wp.vec3(parts.velocity[part] - parts.velocity[pair.other]))
    else:
        pair.speed += speed_toward(
            shapes[pair.other - parts.world.shape[0]], origin, wp.vec3(parts.velocity[part]), radius
        )
    return pair


@wp.func(inline=True)
def world_speed(part: int, parts: PartMotions) -> float:
    return wp.length(wp.vec3(parts.velocity[part])) + local_speed(part, parts)


@wp.kernel
def travel(first_substep: bool, clocks: Clocks, parts: PartMotions, near: Neighbours) -> None:
    """After a drift, take the distance travelled off each pair's gap, and flag the worlds that need a new search. Every
    step begins with one, since the origins have moved and colliders may start to.
    """
    part = wp.tid()
    clock = clocks.clock[parts.world[part]]
    ahead = LOOKAHEAD * lookahead(clock)
    near.leeway[part] = near.leeway[part] - clock.travelled * world_speed(part, parts)
    near.deformation[part] = near.deformation[part] + clock.travelled * local_speed(part, parts)
    if local_speed(part, parts) > 0.0 or (part < parts.dynamic and first_substep):
        near.bounded[part] = 0
    stale = first_substep or near.leeway[part] < ahead * world_speed(part, parts)
    for k in range(near.count[part]):
        pair = measure_pair(part, near.pairs[part, k], near.shapes, clocks, parts, near.radius[part])
        pair.travel += clock.travelled * pair.speed
        near.pairs[part, k] = pair
        stale = stale or pair.travel + ahead * pair.speed > pair.reach
    if stale and clock.left > 0:
        wp.atomic_max(near.stale, parts.world[part], 1)
        wp.atomic_max(near.any_stale, 0, 1)


@wp.kernel
def choose_refits(clocks: Clocks, parts: PartMotions, near: Neighbours, patches: Patches) -> None:
    """Thickness is found at most once in a step, when a part may have deformed enough to change it."""
    part = wp.tid()
    clock = clocks.clock[parts.world[part]]
    stale = near.stale[parts.world[part]] != 0
    deformed = near.deformation[part] > RETHICKEN * near.materials[part].tolerance and clock.elapsed < clock.substep
    thicken = stale and (clock.fresh != 0 or deformed)
    refit = thicken or (stale and near.bounded[part] == 0)
    patches.refit[part] = int(refit)
    patches.thicken[part] = int(thicken)
    near.bounded[part] = near.bounded[part] | int(refit)
    near.deformation[part] = wp.where(thicken, 0.0, near.deformation[part])


@wp.kernel
def enclose_parts(clocks: Clocks, parts: PartMotions, patches: Patches, near: Neighbours, grid: PartGrid) -> None:
    """Give each part a box that holds it for the rest of the step, even at one and a half times its speed."""
    part = wp.tid()
    world = parts.world[part]
    clock = clocks.clock[world]
    box = box_round(patches.tree.root[part], patches.tree)
    low, high = xyz(box.low), xyz(box.high)
    tolerance = wp.where(part < parts.dynamic, near.materials[part].tolerance, 0.0)
    if near.stale[world] != 0:
        seconds = 1.5 * (clocks.dt - clock.elapsed + LOOKAHEAD * lookahead(clock))
        near.leeway[part] = seconds * world_speed(part, parts) + LEAST_REACH * tolerance
        near.radius[part] = wp.length(wp.max(wp.abs(low), wp.abs(high)))
    centre = wp.vec3(origin_now(part, parts, clock) - parts.origin[grid.members[world, 0]])
    padding = wp.vec3(near.leeway[part] + MARGIN * tolerance + 1.0e-6 * wp.length(centre))
    enclose(part, centre + low - padding, centre + high + padding, grid)


@wp.func(inline=True)
def owns_pair(part: int, other: int, parts: PartMotions, near: Neighbours) -> bool:
    material = near.materials[part]
    if part == other:
        return material.touches_itself != 0
    size = near.materials[other].size
    smaller = other >= parts.dynamic or material.size < size or (material.size == size and part < other)
    return smaller and collide(material, near.materials[other])


@wp.func(inline=True)
def add_pair(part: int, other: int, count: int, clocks: Clocks, parts: PartMotions, near: Neighbours) -> None:
    """Insert a pair in sorted order, so that the grid's order of buckets does not show. It keeps its pairs of patches
    if they are still valid.
    """
    if count >= near.new_pairs.shape[1]:
        return
    pair = Neighbour()
    pair.other = other
    for k in range(near.count[part]):
        if near.pairs[part, k].other == other:
            pair = near.pairs[part, k]
    pair = measure_pair(part, pair, near.shapes, clocks, parts, near.radius[part])
    clock = clocks.clock[parts.world[part]]
    ahead = LOOKAHEAD * lookahead(clock) * pair.speed
    pair.kept = int(clock.fresh == 0 and pair.travel + ahead < RENEWED * pair.reach)
    if pair.kept == 0:
        tolerance = wp.min(near.materials[part].tolerance, near.materials[other].tolerance)
        pair.travel = 0.0
        pair.reach = wp.clamp(clocks.dt * pair.speed, LEAST_REACH * tolerance, MOST_REACH * tolerance) + ahead
    slot = count
    while slot > 0:
        if near.new_pairs[part, slot - 1].other < other:
            break
        near.new_pairs[part, slot] = near.new_pairs[part, slot - 1]
        slot -= 1
    near.new_pairs[part, slot] = pair


@wp.kernel
def find_pairs(
    clocks: Clocks,
    parts: PartMotions,
    grid: PartGrid,
    over_step: wp.array[MovingShape],
    near: Neighbours,
    most_pairs: wp.array[int],
) -> None:
    """List the neighbours of each dynamic part. `over_step` has the shapes' motion during the whole step."""
    part = wp.tid()
    world = parts.world[part]
    count = int(0)
    if near.stale[world] == 0:
        count = near.count[part]
        for k in range(count):
            near.new_pairs[part, k] = near.pairs[part, k]
            near.new_pairs[part, k].kept = 1
    elif wp.isfinite(grid.high[part] - grid.low[part]):
        found = next_near(part, wp.vec2i(-1), grid)
        while found[1] >= 0:
            if owns_pair(part, found[1], parts, near):
                add_pair(part, found[1], count, clocks, parts, near)
                count += 1
            found = next_near(part, found, grid)
        middle = parts.origin[grid.members[world, 0]] + wp.vec3d(0.5 * (grid.low[part] + grid.high[part]))
        radius = 0.5 * wp.length(grid.high[part] - grid.low[part])
        near.disturbed[part] = 0
        for shape in range(world * near.shapes_per_world, (world + 1) * near.shapes_per_world):
            moving = over_step[shape]
            speed = wp.length(surface_velocity(moving, middle)) + radius * turning_speed(moving)
            distance, _ = signed_distance(near.shapes[shape].shape, middle)
            other = parts.world.shape[0] + shape
            if distance < radius + 2.0 * clocks.dt * speed and collide(near.materials[part], near.materials[other]):
                add_pair(part, other, count, clocks, parts, near)
                count += 1
                near.disturbed[part] = near.disturbed[part] | int(speed > 0.0)
    near.new_count[part] = wp.min(count, near.new_pairs.shape[1])
    if count > near.new_pairs.shape[1]:
        wp.atomic_max(most_pairs, 0, count)


@wp.kernel
def commit_pairs(near: Neighbours) -> None:
    part = wp.tid()
    near.count[part] = near.new_count[part]
    for k in range(near.new_count[part]):
        near.pairs[part, k] = near.new_pairs[part, k]
    if part < near.stale.shape[0]:
        near.stale[part] = 0
    if part == 0:
        near.any_stale[0] = 0
