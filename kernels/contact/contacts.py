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
SAME_SIDE = 0.7  # two normals with a larger cosine than this count as the same
# In tolerances. The solver leaves a violation of at most 1, and a later check adds a contact that is violated by more
# than VIOLATION. An exact surface may then drift by 1 more before it is checked again. So two surfaces are held MARGIN
# apart, and never cross.
VIOLATION, MARGIN = 1.5, 2.5
# An active contact that is within this many tolerances of its margin just holds the distance that it has, and so does a
# body that stands inside its margin on a floor. Correcting the solver's error a step late would pump energy into a
# tower's sway.
PLAY = 0.5
# A penetration is removed by this share in each step, at no more than so many cells a second.
RECOVERY, RECOVERY_RATE = 0.25, 5.0
CREASE = 0.3  # two points of one part are held apart by at most this share of their distance at rest
# The bound `Contact.deepest`, in sizes of a part. It is small for a held part, which cannot get out of the way.
FREE_PINCH, HELD_PINCH = 1.0, 0.05
LAYER_PINCH = 10.0  # the same between two layers of cloth
# On a held part that bound rises in each step by this many times the violation, so that a contact which cannot be met
# does not use up all rounds.
HELD_RISE = 8.0
LEAST_BOUNCE = 3.0  # an approach bounces only if it is faster than this many steps of free fall would make it

# Places in `refused` and `kept_count`: the list of contacts, and the list of pairs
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
    limit: float  # the largest friction force, which is held fixed during one descent
    pair: int
    rolls: int  # whether a side is an ellipsoid, whose contact point is at `arm` or `other_arm` from its centre
    arm: wp.vec3
    other_arm: wp.vec3
    distance: float  # between the surfaces at the start of the step, less their thickness and the margin
    # Whether it was found further along the path, so that a negative `distance` need not be a penetration.
    foreseen: int
    friction: float
    tolerance: float  # m
    approach: float  # how far the two sides approach along the normal, under the moves that it was detected with
    violation: float  # after the last descent, in tolerances
    boost: float  # a factor on the stiffness, which grows while the contact stays violated
    deepest: float  # a bound on the force over the stiffness, m, so that a pinch does not drive the force up for ever
    pinched: int  # whether the force has reached that bound
    rebound: float  # the move that the next step must make, if it strikes in this one
    settled: int  # whether it carried a force in the last step
    other: int  # the part that it touches, or -1 for a collider shape
    # The contacts of one owner (a point, an edge or a triangle) form a linked list.
    owner: int
    key: int  # what the owner touches
    next: int


@wp.struct
class Contacts:
    dt: float
    fall: wp.vec3  # gravity dt^2
    check: wp.array[int]  # how many detections this step has had
    news: wp.array[int]  # whether the last detection found a new contact
    count: wp.array[int]
    in_order: wp.array[int]  # how many of the contacts have been sorted
    refused: wp.array[int]  # how many contacts, and how many pairs, did not fit in their lists
    contact: wp.array[Contact]
    spare: wp.array[Contact]
    first: wp.array[int]  # per owner, or -1
    # The persistent contacts: those that carried a force when the last step ended
    kept_count: wp.array[int]  # at CONTACTS, and at PAIRS how many pairs there were
    kept: wp.array[Contact]
    kept_first: wp.array[int]
    kept_next: wp.array[int]
    kept_force: wp.array[wp.vec3]  # each one's force, as far as this step has solved for it
    # per part
    overlap: wp.array[float]  # how far the part was inside its margin when the last step ended
    tangled: wp.array[int]  # 1 if that is so deep that the nearest face is no guide; -1 until it is measured
    # The part's margin against collider shapes. It is less than its material's while it stays on a shape that it
    # started nearer to, since it would otherwise have a step to climb.
    shape_margin: wp.array[float]
    penetration: wp.array[float]  # the overlap less the margin: how far the surfaces cross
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
    """The distance at which two surfaces are held apart. It is doubled between cloth and a solid, since under a rising
    load cloth sinks in by one violation in every step.
    """
    return MARGIN * wp.min(a.tolerance, b.tolerance) * float(wp.where(a.cloth == b.cloth, a.exact * b.exact, 2))


@wp.func(inline=True)
def listed(contacts: Contacts) -> int:
    return wp.min(contacts.count[0], contacts.contact.shape[0])


@wp.func(inline=True)
def recall(contacts: Contacts, owner: int, key: int, normal: wp.vec3) -> int:
    """The index of the owner's persistent contact with the same thing and about the same normal, or -1."""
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
    """The move of the side with positive weights, relative to the other side."""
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
    """Whether a later check must add this contact: it is violated, and no listed contact with about the same normal is
    violated as much.
    """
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
    """The move that the next step must make for a bounce. This step ends on the surface, and the next leaves it fast
    enough to rise to restitution^2 of the drop. `fall` is gravity dt^2 along the approach.
    """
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
    """Add a contact to the list, and start its force from the persistent contact that it continues.

    The caller has set its geometry, owner, key and pair. It passes three more values in fields that are overwritten
    here: in `friction` a factor on the coefficient, in `tolerance` the share by which to tighten the tolerance, and in
    `gap`, between layers of cloth, how far they start inside their margin.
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
    """Sort the new contacts by owner, in one thread. CPU threads list them in any order, and the rounding of sums would
    depend on that order.
    """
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
