"""Boxes round parts, and the pairs of parts that could touch during a step, from a hashed grid.

A part's own box is swept by its points' moves less their mean, so that falling together is cheap.
"""

import warp as wp

from warpsim.kernels.collision.grid import PartGrid, enclose, next_near
from warpsim.kernels.contact.contacts import MARGIN, PAIRS, VIOLATION, Contacts, approach_of, collide, listed
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.solver.parts import FRESH, KNOWN, Pair, Pairs, Parts

# The search range: surfaces that are apart by less than this are listed as a contact all the same, since another
# contact may push them together. An exact surface is checked again after the solve, so it needs little.
CELL_RANGE = 0.25  # cells; a coarse surface that moves fast gets up to one more
EXACT_RANGE, SPEED_RANGE = 3.0, 0.2  # tolerances, and the share of the move


@wp.struct
class Boxes:
    # per point
    checked: wp.array[wp.vec3]  # its move at the last check
    point_low: wp.array[wp.vec3]
    point_high: wp.array[wp.vec3]
    # per part
    point_share: wp.array[float]  # 1 / its points
    move: wp.array[wp.vec3]  # the mean
    drift: wp.array[float]  # the most that a point's move has changed since the last check
    leeway: wp.array[float]  # the drift up to which the last check is still valid
    furthest: wp.array[float]  # the longest move of a point
    unrest: wp.array[float]  # the mean square of the moves
    disturbed: wp.array[int]  # whether a collider shape that moves is near it
    asleep: wp.array[int]  # that of `Parts`
    search_range: wp.array[float]
    padding: wp.array[float]  # the search range plus the margin
    low: wp.array[wp.vec3]
    high: wp.array[wp.vec3]
    stray: wp.array[float]  # the furthest that a point's padded sweep reaches
    neighbours: wp.array[wp.vec2i]  # its range of pairs
    stale: wp.array[int]  # one value: whether any part has moved enough to need this check


@wp.func(inline=True)
def make_pair(a: int, b: int, parts: Parts, proxies: Proxies) -> Pair:
    compliance = wp.vec2()
    if a != b and a < parts.compliance.shape[0]:
        compliance[0] = parts.compliance[a]
    if a != b and b >= 0 and b < parts.compliance.shape[0]:
        compliance[1] = parts.compliance[b]
    pair = Pair()
    pair.a = a
    pair.b = b
    pair.near = wp.where(wp.max(compliance) > 0.0, wp.where(compliance[0] >= compliance[1], a, b), -1)
    pair.far = wp.where(wp.min(compliance) > 0.0, a + b - pair.near, -1)
    pair.offset = wp.vec3(proxies.centre[a] - proxies.centre[wp.max(b, 0)])
    return pair


@wp.func(inline=True)
def is_asleep(part: int, boxes: Boxes) -> bool:
    return part < boxes.asleep.shape[0] and boxes.asleep[wp.min(part, boxes.asleep.shape[0] - 1)] != 0


@wp.func(inline=True)
def is_due(a: int, b: int, proxies: Proxies, boxes: Boxes, contacts: Contacts) -> bool:
    """Whether this check tests two parts. Later ones test only exact surfaces that have drifted."""
    material = proxies.materials[a]
    other = proxies.materials[b]
    drifted = wp.max(boxes.drift[a], boxes.drift[b]) > wp.min(boxes.leeway[a], boxes.leeway[b])
    asleep = is_asleep(a, boxes) or is_asleep(b, boxes)
    if contacts.zones.guarding[0] != 0:
        return not asleep and material.cloth * other.cloth != 0
    return not asleep and (contacts.check[0] == 0 or (material.exact * other.exact != 0 and drifted))


@wp.kernel
def clear(boxes: Boxes) -> None:
    part = wp.tid()
    boxes.move[part] = wp.vec3()
    boxes.drift[part] = 0.0
    boxes.furthest[part] = 0.0
    boxes.unrest[part] = 0.0
    boxes.stray[part] = 0.0
    boxes.low[part] = wp.vec3(1.0e30)
    boxes.high[part] = wp.vec3(-1.0e30)
    if part == 0:
        boxes.stale[0] = 0


@wp.kernel
def average_moves(chunks: wp.array[Chunk], proxies: Proxies, boxes: Boxes) -> None:
    chunk = chunks[wp.tid()]
    total = wp.vec3()
    drift_squared = float(0.0)
    furthest_squared = float(0.0)
    squares = float(0.0)
    for point in range(chunk.start, chunk.stop):
        move = proxies.move[point]
        total += move
        squares += wp.length_sq(move)
        drift_squared = wp.max(drift_squared, wp.length_sq(move - boxes.checked[point]))
        furthest_squared = wp.max(furthest_squared, wp.length_sq(move))
        boxes.checked[point] = move
    wp.atomic_add(boxes.move, chunk.component, total * boxes.point_share[chunk.component])
    wp.atomic_add(boxes.unrest, chunk.component, squares * boxes.point_share[chunk.component])
    wp.atomic_max(boxes.drift, chunk.component, wp.sqrt(drift_squared))
    wp.atomic_max(boxes.furthest, chunk.component, wp.sqrt(furthest_squared))


@wp.kernel
def choose_search_ranges(finest: float, parts: Parts, proxies: Proxies, contacts: Contacts, boxes: Boxes) -> None:
    """`finest` is the least tolerance of all parts. A part that contact cannot move has no range, and leaves the search
    to the other side.
    """
    part = wp.tid()
    material = proxies.materials[part]
    speed = wp.length(boxes.move[part])
    search_range = CELL_RANGE * material.spacing + wp.min(0.5 * speed, material.spacing)
    if material.exact != 0:
        search_range = wp.min(EXACT_RANGE * material.tolerance + SPEED_RANGE * speed, CELL_RANGE * material.spacing)
    yields = float(part < parts.compliance.shape[0])
    boxes.search_range[part] = yields * wp.where(contacts.check[0] == 0, search_range, 0.0)
    boxes.padding[part] = yields * (wp.where(contacts.check[0] == 0, search_range, 0.0) + MARGIN * material.tolerance)
    boxes.leeway[part] = 0.5 * wp.where(contacts.check[0] == 1 and yields != 0.0, search_range, material.tolerance)
    if contacts.check[0] == 0 or (
        material.exact != 0 and boxes.drift[part] > wp.min(boxes.leeway[part], 0.5 * EXACT_RANGE * finest)
    ):
        wp.atomic_max(boxes.stale, 0, 1)


@wp.kernel
def bound_parts(chunks: wp.array[Chunk], proxies: Proxies, boxes: Boxes) -> None:
    chunk = chunks[wp.tid()]
    mean = boxes.move[chunk.component]
    low = wp.vec3(1.0e30)
    high = wp.vec3(-1.0e30)
    stray_squared = float(0.0)
    thickness = float(0.0)
    padding = boxes.padding[chunk.component]
    for point in range(chunk.start, chunk.stop):
        sweep = proxies.move[point] - mean
        reach = wp.vec3(padding + proxies.thickness[point] + proxies.reach[point])
        own_low = proxies.position[point] + wp.min(sweep, wp.vec3()) - reach
        own_high = proxies.position[point] + wp.max(sweep, wp.vec3()) + reach
        boxes.point_low[point] = own_low
        boxes.point_high[point] = own_high
        low = wp.min(low, own_low)
        high = wp.max(high, own_high)
        stray_squared = wp.max(stray_squared, wp.length_sq(sweep))
        thickness = wp.max(thickness, proxies.thickness[point])
    wp.atomic_min(boxes.low, chunk.component, low)
    wp.atomic_max(boxes.high, chunk.component, high)
    wp.atomic_max(boxes.stray, chunk.component, wp.sqrt(stray_squared) + thickness + padding)


@wp.kernel
def pair_with_shapes(parts: Parts, proxies: Proxies, pairs: Pairs) -> None:
    """The pair with a part's own number is its pair with the collider shapes."""
    part = wp.tid()
    pairs.pair[part] = make_pair(part, -1, parts, proxies)
    pairs.touching[part] = 0
    if part == 0:
        pairs.count[0] = proxies.centre.shape[0]


@wp.kernel
def sweep_boxes(proxies: Proxies, boxes: Boxes, contacts: Contacts, grid: PartGrid) -> None:
    """Enter each part's swept box in the grid. A box only grows within a step, so no pair that has a contact is
    lost.
    """
    part = wp.tid()
    centre = wp.vec3(proxies.centre[part] - proxies.centre[grid.members[proxies.materials[part].world, 0]])
    rounding = wp.vec3(1.0e-6 * wp.length(centre))
    low = centre + boxes.low[part] + wp.min(boxes.move[part], wp.vec3()) - rounding
    high = centre + boxes.high[part] + wp.max(boxes.move[part], wp.vec3()) + rounding
    if contacts.check[0] > 0:
        low = wp.min(low, grid.low[part])
        high = wp.max(high, grid.high[part])
    enclose(part, low, high, grid)


@wp.func(inline=True)
def could_touch(a: int, b: int, parts: Parts, proxies: Proxies) -> bool:
    if wp.min(a, b) >= parts.compliance.shape[0]:
        return False
    if a == b:
        return proxies.materials[a].touches_itself != 0
    return collide(proxies.materials[a], proxies.materials[b])


@wp.func(inline=True)
def insert(a: int, b: int, first: int, count: int, parts: Parts, proxies: Proxies, pairs: Pairs) -> None:
    """Insert a pair among the `count` from `first` on, sorted by `b`, so that the order of threads does not show."""
    if first >= 0:
        at = first + count
        while at > first:
            if pairs.pair[at - 1].b < b:
                break
            pairs.pair[at] = pairs.pair[at - 1]
            at -= 1
        pairs.pair[at] = make_pair(a, b, parts, proxies)
        pairs.touching[first + count] = 0


@wp.func(inline=False)
def list_neighbours(
    a: int, first: int, parts: wp.ref[Parts], proxies: wp.ref[Proxies], grid: wp.ref[PartGrid], pairs: wp.ref[Pairs]
) -> int:
    """List the pairs of part `a` from `first` on, and return their number. With a negative `first`, only count them."""
    count = int(0)
    found = next_near(a, wp.vec2i(-1), grid)
    while found[1] >= 0:
        if could_touch(a, found[1], parts, proxies):
            insert(a, found[1], first, count, parts, proxies, pairs)
            count += 1
        found = next_near(a, found, grid)
    return count


@wp.kernel
def find_pairs(
    parts: Parts, proxies: Proxies, grid: PartGrid, neighbours: wp.array[wp.vec2i], pairs: Pairs, contacts: Contacts
) -> None:
    a = wp.tid()
    count = list_neighbours(a, -1, parts, proxies, grid, pairs)
    first = wp.atomic_add(pairs.count, 0, count)
    if first + count > pairs.pair.shape[0]:
        wp.atomic_add(contacts.refused, PAIRS, count)
        count = 0
    elif count > 0:
        list_neighbours(a, first, parts, proxies, grid, pairs)
    neighbours[a] = wp.vec2i(first, first + count)


@wp.kernel
def cap_pairs(pairs: Pairs) -> None:
    pairs.count[0] = wp.min(pairs.count[0], pairs.pair.shape[0])


@wp.kernel
def find_own_pairs(threads: int, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> None:
    """The list of pairs has been made anew. Point the contacts of earlier checks at their pairs in it."""
    for index in range(wp.tid(), listed(contacts), threads):
        a = proxies.part[contacts.contact[index].points[0]]
        pair = int(a)
        for k in range(boxes.neighbours[a][0], boxes.neighbours[a][1]):
            if pairs.pair[k].b == contacts.contact[index].other:
                pair = k
        contacts.contact[index].pair = pair
        wp.atomic_max(pairs.touching, pair, KNOWN)


@wp.kernel
def age_pairs(threads: int, pairs: Pairs) -> None:
    for index in range(wp.tid(), pairs.count[0], threads):
        pairs.touching[index] = wp.min(pairs.touching[index], KNOWN)


@wp.kernel
def find_broken(threads: int, proxies: Proxies, pairs: Pairs, contacts: Contacts) -> None:
    """Flag the contacts that the solver met to first order in the moves, and that the true moves violate."""
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        violation = approach_of(contact, proxies.move, proxies.turn) - contact.gap
        if violation > VIOLATION * contact.tolerance and contact.violation <= 1.0 and contact.pinched == 0:
            wp.atomic_max(pairs.touching, contact.pair, FRESH)
            wp.atomic_max(contacts.news, 0, 1)


@wp.kernel
def count_check(most: int, contacts: Contacts, full: wp.array[int], unanswered: wp.array[int]) -> None:
    """Whether the solver must answer this check, after which another follows."""
    found = contacts.news[0] != 0 or contacts.check[0] == 0
    full[0] = contacts.refused[0] + contacts.refused[1]
    contacts.news[0] = 0
    contacts.check[0] += 1
    unanswered[0] = int(found and full[0] == 0 and contacts.check[0] <= most)
