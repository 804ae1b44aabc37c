"""The list of contacts, those that last from step to step, and how one is entered.

A contact is a half-space for the relative move of up to four proxy points during one step:

    gap + normal . (sum(weight * move) - surface_move) >= 0

The weights of one side sum to 1, and those of the other side, unless it is a collider shape, to -1. If the
first or the second point is the centre of an ellipsoid, that side's move includes the turn of its arm.
"""

import warp as wp

from warpsim.kernels.contact.proxies import ContactMaterial, Proxies
from warpsim.kernels.contact.zones import Zones
from warpsim.kernels.core.team import count_up
from warpsim.kernels.solver.parts import FRESH, Pairs

DEFAULT_FRICTION = 0.5  # most dry pairs have 0.3 to 0.7
SAME_SIDE = 0.7  # the cosine between normals that count as one
# In tolerances. The solver leaves a violation of at most 1, and a later check adds a contact that is violated by more
# than VIOLATION. An exact surface may then drift by 1 more before it is checked again. So two surfaces are held MARGIN
# apart, and never cross.
VIOLATION, MARGIN = 1.5, 2.5
# Within this many tolerances a pressing contact holds its distance, whatever that is, and so does what stands in its
# margin on a floor. Correcting the solver's error a step late would pump energy into a tower's sway.
PLAY = 0.5
RECOVERY, RECOVERY_RATE = 0.25, 5.0  # an overlap is let out by this share in a step, and at most so many cells a second
CREASE = 0.3  # the share of their distance at rest to which two places of one part are held apart at most
FREE_PINCH, HELD_PINCH = 1.0, 0.05  # sizes of a part, for `deepest`: only what is held can fail to get out of the way
LAYER_PINCH = 10.0
HELD_RISE = (
    8.0  # times its violation, by which that rises in a step, so that a hopeless contact does not take all rounds
)
LEAST_BOUNCE = 3.0  # steps of free fall; a slower approach comes to rest

# What found no room
CONTACTS = 0
PAIRS = 1


@wp.struct
class Contact:
    points: wp.vec4i
    weights: wp.vec4
    normal: wp.vec3
    gap: float
    surface_move: wp.vec3  # of a collider shape
    stiffness: float  # of the augmented Lagrangian
    force: wp.vec3  # the multiplier: on the side with positive weights
    limit: float  # of friction, during one descent
    pair: int
    rolls: int  # whether it has arms
    arm: wp.vec3
    other_arm: wp.vec3
    distance: float  # at the start of the step, less thickness and margin
    foreseen: int  # whether it was found further along the path, so that it may only seem to start sunk
    friction: float
    tolerance: float  # m
    approach: float  # of the moves that it was found along
    violation: float  # after the last descent, in tolerances
    boost: float  # on the stiffness, for a violation that lasts
    deepest: float  # the most force, over the stiffness: a pinch must not drive it up for ever
    pinched: int  # whether it has reached that
    rebound: float  # the move that the next step must make, if it strikes in this one
    settled: int  # whether it pressed in the last step
    other: int  # the part that it is on, or -1 for a shape
    # Those of one owner (a point, an edge or a triangle) form a chain.
    owner: int
    key: int  # what the owner touches
    next: int


@wp.struct
class Contacts:
    dt: float
    fall: wp.vec3  # gravity dt^2
    check: wp.array[int]  # how many detections this step has had
    news: wp.array[int]  # whether the last one found any
    count: wp.array[int]
    in_order: wp.array[int]  # how many of those have been sorted
    refused: wp.array[int]  # at CONTACTS and PAIRS
    contact: wp.array[Contact]
    spare: wp.array[Contact]
    first: wp.array[int]  # per owner, or -1
    # those that pressed when the last step ended
    kept_count: wp.array[int]  # at CONTACTS, and at PAIRS how many pairs there were
    kept: wp.array[Contact]
    kept_first: wp.array[int]
    kept_next: wp.array[int]
    kept_force: wp.array[wp.vec3]  # as far as this step has found it
    # per part
    overlap: wp.array[float]  # its most negative distance when the last step ended
    tangled: wp.array[int]  # 1 if that is so deep that the nearest face is no guide; -1 until it is measured
    # Less than its material's while it stays on a shape that it started nearer to, or it would have a step to climb.
    shape_margin: wp.array[float]
    penetration: wp.array[float]  # the same without the margin
    zones: Zones


@wp.func
def collide(a: ContactMaterial, b: ContactMaterial) -> bool:
    return ((a.member & b.ignores) | (b.member & a.ignores)) == wp.uint64(0)


@wp.func
def pair_friction(a: float, b: float) -> float:
    """The geometric mean, or the one that was given."""
    if a >= 0.0 and b >= 0.0:
        return wp.sqrt(a * b)
    return wp.where(a < 0.0 and b < 0.0, DEFAULT_FRICTION, wp.max(a, b))


@wp.func
def margin_between(a: ContactMaterial, b: ContactMaterial) -> float:
    """Twice as thick between cloth and a solid: under a rising load cloth sinks in by a violation in every step."""
    return MARGIN * wp.min(a.tolerance, b.tolerance) * float(wp.where(a.cloth == b.cloth, a.exact * b.exact, 2))


@wp.func(inline=True)
def listed(contacts: Contacts) -> int:
    return wp.min(contacts.count[0], contacts.contact.shape[0])


@wp.func(inline=True)
def recall(contacts: Contacts, owner: int, key: int, normal: wp.vec3) -> int:
    """The owner's kept contact on the same side of the same thing, or -1."""
    index = contacts.kept_first[owner]
    while index >= 0:
        if contacts.kept[index].key == key and wp.dot(contacts.kept[index].normal, normal) > SAME_SIDE:
            break
        index = contacts.kept_next[index]
    return index


@wp.func(inline=True)
def weighted_sum(contact: Contact, values: wp.array[wp.vec3]) -> wp.vec3:
    total = wp.vec3()
    for k in range(4):
        total += contact.weights[k] * values[contact.points[k]]
    return total


@wp.func(inline=True)
def relative(contact: Contact, moves: wp.array[wp.vec3], turns: wp.array[wp.vec3]) -> wp.vec3:
    move = weighted_sum(contact, moves)
    if contact.rolls != 0:
        move += wp.cross(turns[contact.points[0]], contact.arm) - wp.cross(turns[contact.points[1]], contact.other_arm)
    return move


@wp.func(inline=True)
def approach_of(contact: Contact, moves: wp.array[wp.vec3], turns: wp.array[wp.vec3]) -> float:
    return wp.dot(contact.normal, contact.surface_move - relative(contact, moves, turns))


@wp.func(inline=True)
def thickness_of(contact: Contact, proxies: Proxies) -> float:
    thickness = float(0.0)
    for k in range(4):
        thickness += wp.abs(contact.weights[k]) * proxies.thickness[contact.points[k]]
    return thickness


@wp.func(inline=True)
def is_news(contact: Contact, violation: float, proxies: Proxies, contacts: Contacts) -> bool:
    """Whether a later check must add it: it is broken, and no listed one says as much."""
    news = violation > VIOLATION * contact.tolerance
    index = contacts.first[contact.owner]
    while news and index >= 0:
        known = contacts.contact[index]
        if known.key == contact.key and wp.dot(known.normal, contact.normal) > SAME_SIDE:
            news = violation > approach_of(known, proxies.move, proxies.turn) - known.gap + 0.5 * contact.tolerance
        index = known.next
    return news


@wp.func
def rebound_after(approach: float, distance: float, fall: float, restitution: float) -> float:
    """One step ends on the surface. The next leaves it, as fast as one that rises to restitution^2 of the drop."""
    if approach <= wp.max(distance, LEAST_BOUNCE * wp.abs(fall)):
        return 0.0
    at_start = approach - 0.5 * fall
    at_impact = wp.sqrt(wp.max(at_start * at_start + 2.0 * fall * wp.max(distance, 0.0), 0.0))
    return wp.max(restitution * at_impact - 0.5 * wp.max(fall, 0.0), 0.0)


@wp.func(inline=False)
def enter(
    contact: Contact,
    other: ContactMaterial,
    proxies: wp.ref[Proxies],
    pairs: wp.ref[Pairs],
    contacts: wp.ref[Contacts],
) -> None:
    """List a contact whose geometry, owner, key and pair are set.

    So far its `friction` is a factor, its `tolerance` the share by which that is to be tightened, and between layers of
    cloth its `gap` how far they start inside their margin.
    """
    pair = pairs.pair[contact.pair]
    compliance = float(0.0)
    tied = bool(False)
    for k in range(4):
        compliance += wp.abs(contact.weights[k]) * proxies.compliance[contact.points[k]]
        tied = tied or proxies.tied_to[contact.points[k]] == wp.where(contact.weights[k] > 0.0, pair.b, pair.a)
    if compliance == 0.0 or (tied and pair.b >= 0):
        return
    material = proxies.materials[pair.a]
    spacing = wp.min(material.spacing, other.spacing)
    contact.other = pair.b
    contact.tolerance = wp.min(material.tolerance, other.tolerance) * (1.0 - contact.tolerance)
    overlap = wp.min(contacts.overlap[pair.a], contacts.overlap[wp.where(pair.b < 0, pair.a, pair.b)])
    sunk = wp.clamp(-contact.distance, 0.0, wp.where(contact.foreseen != 0, overlap, 1.0e30))
    sunk = wp.where(material.cloth * other.cloth != 0, contact.gap, sunk)
    excess = wp.max(sunk - PLAY * contact.tolerance - wp.where(pair.b < 0, contacts.shape_margin[pair.a], 0.0), 0.0)
    contact.gap = contact.distance + sunk - wp.min(RECOVERY * excess, RECOVERY_RATE * contacts.dt * spacing)
    approach = approach_of(contact, proxies.move, proxies.turn)
    remembered = recall(contacts, contact.owner, contact.key, contact.normal)
    contact.friction *= pair_friction(material.friction, other.friction)
    contact.settled = int(remembered >= 0)
    if contacts.check[0] > 0:
        if not is_news(contact, approach - contact.gap, proxies, contacts):
            return
    elif remembered >= 0:
        contact.force = contacts.kept_force[remembered]
        contact.limit = contact.friction * wp.max(wp.dot(contact.force, contact.normal), 0.0)
        if contact.gap > 0.0:
            contact.gap = wp.max(contact.gap - PLAY * contact.tolerance, 0.0)
        if contacts.kept[remembered].rebound > 0.0:
            contact.gap = -contacts.kept[remembered].rebound
    restitution = wp.max(material.restitution, other.restitution)
    if remembered < 0 and restitution > 0.0:
        falling = wp.where(pair.near < 0 or pair.far >= 0, 0.0, wp.where(pair.near == pair.a, -1.0, 1.0))
        contact.rebound = rebound_after(
            approach, contact.distance, falling * wp.dot(contact.normal, contacts.fall), restitution
        )
    contact.approach = approach
    contact.boost = 1.0
    deepest = wp.max(spacing, wp.where(pair.near >= 0, FREE_PINCH, HELD_PINCH) * wp.min(material.size, other.size))
    if pair.a == pair.b:  # places that are near at rest can hardly be moved apart
        deepest = wp.min(deepest, CREASE * wp.length(weighted_sum(contact, proxies.rest)))
    if pair.near < 0:
        pressed = float(0.0)
        if remembered >= 0:
            pressed = wp.length(contact.force) * contacts.kept[remembered].boost / contacts.kept[remembered].stiffness
        deepest = wp.min(deepest, 2.0 * pressed + HELD_RISE * wp.max(approach - contact.gap, contact.tolerance))
    if material.cloth * other.cloth != 0:  # it can always give way, and is too soft for those bounds
        deepest = LAYER_PINCH * material.size
    contact.deepest = deepest + wp.abs(approach)

    index = count_up(contacts.count, 0)
    if index >= contacts.contact.shape[0]:
        count_up(contacts.refused, CONTACTS)
        return
    contact.next = contacts.first[contact.owner]
    contacts.contact[index] = contact
    contacts.first[contact.owner] = index
    wp.atomic_max(contacts.news, 0, 1)
    wp.atomic_max(pairs.touching, contact.pair, FRESH)
    for k in range(4):
        wp.atomic_max(proxies.touched, contact.points[k], 1)


@wp.kernel
def sort_news(contacts: Contacts) -> None:
    """By owner, in one thread: CPU threads list them in any order, on which the rounding of sums would depend."""
    old = contacts.in_order[0]
    place = int(old)
    for owner in range(wp.where(listed(contacts) > old, contacts.first.shape[0], 0)):
        index = contacts.first[owner]
        if index >= old:
            contacts.first[owner] = place
        while index >= old:
            contacts.spare[place] = contacts.contact[index]
            index = contacts.contact[index].next
            if index >= old:
                contacts.spare[place].next = place + 1
            place += 1
    for index in range(old, place):
        contacts.contact[index] = contacts.spare[index]
    contacts.in_order[0] = place
