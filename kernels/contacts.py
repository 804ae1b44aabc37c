"""The list of contacts, what they remember from step to step, and how one is entered.

A contact is a half-space for the relative move of up to four proxy points during one step:

    gap + normal . sum(weight * move) >= 0

The weights of one side sum to 1, and those of the other side, unless it is a collider shape, to -1. If the
first or the second point is the centre of an ellipsoid, that side's move includes the turn of its arm.
"""

import warp as wp

from warpsim.kernels.parts import Pairs
from warpsim.kernels.proxies import Proxies, Traits

DEFAULT_FRICTION = 0.5
MARGIN = 0.25  # cells by which a point may go further than expected
RECOVERY_RATE = 5.0  # cells per second at which an overlap is let out
KEPT_PRESSURE = 0.6  # the share of a penetration that still presses in the next step; the rest makes a dashpot
SAME_SIDE = 0.7  # the cosine between normals that count as one


@wp.struct
class Contact:
    points: wp.vec4i
    weights: wp.vec4
    normal: wp.vec3
    gap: float
    distance: float  # the true one at the start of the step, less the approach of a moving shape
    stiffness: float
    friction: float
    pair: int
    rolls: int  # whether it has arms
    arm: wp.vec3
    other_arm: wp.vec3


@wp.struct
class Grip:
    """What lasts of a contact. Those of one owner (a point, an edge or a triangle) form a chain."""

    key: int  # what the owner touches
    next: int
    normal: wp.vec3
    depth: float  # how far it pressed into its half-space
    shear: wp.vec3  # how far it is from where it stuck
    place: wp.vec3  # in world space, for drawing


@wp.struct
class Contacts:
    dt: float
    closing: float  # the share of a gap that one step may close
    response: float  # the move that an impulse makes within its own step, as a share of dt * its velocity
    least_bounce: float  # an approach per step below which nothing bounces
    count: wp.array[int]
    refused: wp.array[int]  # contacts and pairs that found no room
    contact: wp.array[Contact]
    grip: wp.array[Grip]
    first: wp.array[int]  # per owner, or -1
    last_grip: wp.array[Grip]
    last_first: wp.array[int]
    # per part
    overlap: wp.array[float]  # its deepest penetration when the last step ended
    tangled: wp.array[int]  # 1 if that is so deep that the nearest face is no guide; -1 until it is measured


@wp.func
def collide(a: Traits, b: Traits) -> bool:
    return ((a.member & b.ignores) | (b.member & a.ignores)) == wp.uint64(0)


@wp.func
def pair_friction(a: float, b: float) -> float:
    """The geometric mean, or the one that was given."""
    if a >= 0.0 and b >= 0.0:
        return wp.sqrt(a * b)
    return wp.where(a < 0.0 and b < 0.0, DEFAULT_FRICTION, wp.max(a, b))


@wp.func
def margin_for(spacing: float, speed: float) -> float:
    """A fast point may be stopped or turned by another contact within the step."""
    return MARGIN * spacing + wp.min(0.5 * speed, spacing)


@wp.func(inline=True)
def recall(contacts: Contacts, owner: int, key: int, normal: wp.vec3) -> int:
    """The owner's grip from the last step on the same side of the same thing, or -1."""
    index = contacts.last_first[owner]
    while index >= 0:
        if contacts.last_grip[index].key == key and wp.dot(contacts.last_grip[index].normal, normal) > SAME_SIDE:
            break
        index = contacts.last_grip[index].next
    return index


@wp.func(inline=True)
def blend(contact: Contact, values: wp.array[wp.vec3]) -> wp.vec3:
    total = wp.vec3()
    for k in range(4):
        total += contact.weights[k] * values[contact.points[k]]
    return total


@wp.func(inline=True)
def relative(contact: Contact, moves: wp.array[wp.vec3], turns: wp.array[wp.vec3]) -> wp.vec3:
    move = blend(contact, moves)
    if contact.rolls != 0:
        move += wp.cross(turns[contact.points[0]], contact.arm) - wp.cross(turns[contact.points[1]], contact.other_arm)
    return move


@wp.func(inline=False)
def enter(
    contact: Contact,
    owner: int,
    key: int,
    other: Traits,
    surface_move: wp.vec3,
    proxies: wp.ref[Proxies],
    pairs: wp.ref[Pairs],
    contacts: wp.ref[Contacts],
) -> None:
    """List a contact whose points, weights, normal, distance and pair are set; `friction` is a factor so far."""
    compliance = float(0.0)
    thickness = float(0.0)
    for k in range(4):
        thickness += wp.abs(contact.weights[k]) * proxies.thickness[contact.points[k]]
        compliance += wp.abs(contact.weights[k]) * proxies.compliance[contact.points[k]]
    if compliance == 0.0:
        return
    index = wp.atomic_add(contacts.count, 0, 1)
    if index >= contacts.contact.shape[0]:
        wp.atomic_add(contacts.refused, 0, 1)
        return
    if pairs.pair[contact.pair].a == pairs.pair[contact.pair].b:  # a crease must not push itself open
        thickness = wp.min(thickness, 0.3 * wp.length(blend(contact, proxies.rest)))
    contact.distance -= thickness
    grip = Grip()
    remembered = recall(contacts, owner, key, contact.normal)
    if remembered >= 0:
        grip = contacts.last_grip[remembered]
    own = proxies.traits[proxies.part[contact.points[0]]]
    recovery = RECOVERY_RATE * contacts.dt * wp.min(own.spacing, other.spacing)
    gap = wp.max(
        contact.distance * wp.where(contact.distance > 0.0, contacts.closing, KEPT_PRESSURE), -grip.depth - recovery
    )

    # A bounce is one impulse of (1 + restitution) times the approach, given in the last step before it is too late.
    restitution = wp.max(own.restitution, other.restitution)
    approach = wp.dot(contact.normal, surface_move - relative(contact, proxies.move, proxies.turn))
    if restitution > 0.0 and grip.depth == 0.0 and approach > contacts.least_bounce:
        allowed = approach * (1.0 - contacts.response * (1.0 + restitution))
        gap = wp.where(contact.distance < approach + wp.max(allowed, 0.0), allowed, contact.distance)

    contact.gap = gap - wp.dot(contact.normal, surface_move)
    contact.distance -= wp.dot(contact.normal, surface_move)
    contact.stiffness = 1.0 / compliance
    contact.friction *= pair_friction(own.friction, other.friction)
    grip.key = key
    grip.next = contacts.first[owner]
    grip.normal = contact.normal
    grip.shear -= surface_move
    contacts.contact[index] = contact
    contacts.grip[index] = grip
    contacts.first[owner] = index
    wp.atomic_max(pairs.touching, contact.pair, 1)
    for k in range(4):
        wp.atomic_max(proxies.touched, contact.points[k], 1)
