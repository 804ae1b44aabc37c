"""Boxes round parts, and the pairs of parts that could touch during a step.

Boxes are in each part's own frame, and swept by its points' moves less their mean, so that falling together is cheap.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.chunks import Chunk
from warpsim.kernels.contacts import Contacts, collide, margin_for
from warpsim.kernels.lanes import padded
from warpsim.kernels.parts import Pair, Pairs, Parts
from warpsim.kernels.proxies import Proxies

wp.set_module_options(MODULE_OPTIONS)

SEARCH_DEPTH = 1.5  # times the last overlap: how far from a surface a point inside is still found
REMEMBERED = 32  # neighbours that are kept while they are counted; any more are searched for again


@wp.struct
class Boxes:
    """Per part."""

    point_share: wp.array[float]  # 1 / its points
    move: wp.array[wp.vec3]  # the mean
    low: wp.array[wp.vec3]
    high: wp.array[wp.vec3]
    stray: wp.array[float]  # the longest sweep of a point
    ball: wp.array[wp.vec4]  # the centre and radius of a ball round all that it could touch
    found: wp.array2d[int]  # its first REMEMBERED neighbours
    neighbours: wp.array[wp.vec2i]  # its range of pairs


@wp.func(inline=True)
def look_ahead(move: wp.vec3, contacts: Contacts) -> wp.vec3:
    return move * (1.1 / contacts.closing)


@wp.func
def overlapping(low: wp.vec3, high: wp.vec3, other_low: wp.vec3, other_high: wp.vec3) -> bool:
    return wp.max(wp.max(low - other_high, other_low - high)) <= 0.0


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


@wp.kernel
def begin(parts: Parts, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> None:
    """The pair with a part's own number is its pair with the collider shapes."""
    part = wp.tid()
    boxes.move[part] = wp.vec3()
    boxes.stray[part] = 0.0
    boxes.low[part] = wp.vec3(1.0e30)
    boxes.high[part] = wp.vec3(-1.0e30)
    pairs.pair[part] = make_pair(part, -1, parts, proxies)
    pairs.touching[part] = 0
    if part == 0:
        pairs.count[0] = boxes.move.shape[0]
        contacts.count[0] = 0


@wp.kernel
def average_moves(chunks: wp.array[Chunk], proxies: Proxies, boxes: Boxes) -> None:
    chunk = chunks[wp.tid()]
    total = wp.vec3()
    for point in range(chunk.start, chunk.stop):
        proxies.touched[point] = 0
        total += proxies.move[point]
    wp.atomic_add(boxes.move, chunk.island, total * boxes.point_share[chunk.island])


@wp.kernel
def bound_parts(chunks: wp.array[Chunk], proxies: Proxies, contacts: Contacts, boxes: Boxes) -> None:
    chunk = chunks[wp.tid()]
    mean = boxes.move[chunk.island]
    low = wp.vec3(1.0e30)
    high = wp.vec3(-1.0e30)
    stray_squared = float(0.0)
    for point in range(chunk.start, chunk.stop):
        start = proxies.position[point]
        sweep = look_ahead(proxies.move[point] - mean, contacts)
        low = wp.min(low, start + wp.min(sweep, wp.vec3()) - wp.vec3(proxies.reach[point]))
        high = wp.max(high, start + wp.max(sweep, wp.vec3()) + wp.vec3(proxies.reach[point]))
        stray_squared = wp.max(stray_squared, wp.length_sq(sweep))
    wp.atomic_min(boxes.low, chunk.island, low)
    wp.atomic_max(boxes.high, chunk.island, high)
    wp.atomic_max(boxes.stray, chunk.island, wp.sqrt(stray_squared))


@wp.kernel
def bound_by_balls(parts: Parts, proxies: Proxies, contacts: Contacts, boxes: Boxes) -> None:
    part = wp.tid()
    middle = wp.vec3(proxies.centre[part] - proxies.centre[0]) + 0.5 * (boxes.low[part] + boxes.high[part])
    radius = 0.5 * wp.length(boxes.high[part] - boxes.low[part]) + wp.length(look_ahead(boxes.move[part], contacts))
    if part < parts.compliance.shape[0]:
        radius += margin_for(proxies.traits[part].spacing, 0.0)
    radius += 0.5 * wp.length(boxes.move[part])  # the most that its speed adds to a margin
    boxes.ball[part] = padded(middle, radius + 1.0e-6 * wp.length(middle))


@wp.func_native("""
    for (const int count = balls.shape[0]; start < count; ++start) {
        const wp::vec4& other = balls.data[start];
        const float x = other[0] - ball[0], y = other[1] - ball[1], z = other[2] - ball[2], reach = other[3] + ball[3];
        if (x * x + y * y + z * z <= reach * reach) return start;
    }
    return -1;
""")
def next_meeting(ball: wp.vec4, balls: wp.array[wp.vec4], start: int) -> int:
    """The first of `balls` from `start` on that meets `ball`, or -1."""


@wp.func(inline=True)
def could_touch(a: int, b: int, parts: Parts, proxies: Proxies, boxes: Boxes, contacts: Contacts) -> bool:
    if wp.min(a, b) >= parts.compliance.shape[0]:
        return False
    if a == b:
        return proxies.traits[a].touches_itself != 0
    offset = wp.vec3(proxies.centre[a] - proxies.centre[b])
    sweep = look_ahead(boxes.move[a] - boxes.move[b], contacts)
    speed = wp.max(wp.length(boxes.move[a]), wp.length(boxes.move[b]))
    margin = wp.vec3(margin_for(wp.min(proxies.traits[a].spacing, proxies.traits[b].spacing), speed))
    low = boxes.low[a] + offset + wp.min(sweep, wp.vec3()) - margin
    high = boxes.high[a] + offset + wp.max(sweep, wp.vec3()) + margin
    return overlapping(low, high, boxes.low[b], boxes.high[b]) and collide(proxies.traits[a], proxies.traits[b])


@wp.func(inline=True)
def next_neighbour(a: int, start: int, parts: Parts, proxies: Proxies, boxes: Boxes, contacts: Contacts) -> int:
    """The first part from `start` on that `a` could touch, or -1."""
    b = next_meeting(boxes.ball[a], boxes.ball, start)
    while b >= 0:
        if could_touch(a, b, parts, proxies, boxes, contacts):
            break
        b = next_meeting(boxes.ball[a], boxes.ball, b + 1)
    return b


@wp.kernel
def find_pairs(parts: Parts, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> None:
    """Every ball against every other: for thousands of parts that still costs less than one iteration."""
    a = wp.tid()
    count = int(0)
    b = next_neighbour(a, 0, parts, proxies, boxes, contacts)
    while b >= 0:
        if count < REMEMBERED:
            boxes.found[a, count] = b
        count += 1
        b = next_neighbour(a, b + 1, parts, proxies, boxes, contacts)
    first = wp.atomic_add(pairs.count, 0, count)
    stop = wp.max(wp.min(first + count, pairs.pair.shape[0]), first)
    if stop < first + count:
        wp.atomic_add(contacts.refused, 0, first + count - stop)
    for index in range(first, stop):
        if index - first < REMEMBERED:
            b = boxes.found[a, index - first]
        else:
            b = next_neighbour(a, b + 1, parts, proxies, boxes, contacts)
        pairs.pair[index] = make_pair(a, b, parts, proxies)
        pairs.touching[index] = 0
    boxes.neighbours[a] = wp.vec2i(first, stop)


@wp.kernel
def cap_pairs(pairs: Pairs) -> None:
    pairs.count[0] = wp.min(pairs.count[0], pairs.pair.shape[0])
