"""Contact as part of the implicit objective: an augmented Lagrangian (Alart and Curnier).

    trial = force - k (relative move + gap normal),    new force = trial, projected onto Coulomb's cone

During a descent the limit of friction is held fixed, so that the new force is the gradient of an energy. Between
descents it becomes the multiplier, and sets the limit. Once it stops changing, k has no effect on the answer.
"""

# A larger k needs fewer updates of the multipliers. But k is in no prefactored matrix, so each descent then takes
# longer, and it turns a small error of position into a large one of force. So k has two bounds.

import warp as wp

from warpsim.kernels.contact.contacts import Contact, Contacts, listed, relative
from warpsim.kernels.contact.proxies import Flow, Proxies
from warpsim.kernels.core.lanes import padded
from warpsim.kernels.solver.braking import HARD_BLOW, Brakes
from warpsim.kernels.solver.parts import Pair, Pairs, Parts, rigid_stiffness, wrench_at
from warpsim.kernels.solver.stopping import Shortfalls

OVER_FLESH = 3.0  # the contacts on one cell are together at most this many times as stiff as its flesh
# The contacts of one pair of parts are together at most OVER_INERTIA times as stiff as the lighter part's m / h^2, plus
# the stiffness at which their load would sink in by SINKING.
OVER_INERTIA, SINKING = 10.0, 0.3  # the second is a share of gravity dt^2, or of the approach that they stop
MOST_LOAD = 1.0e4  # a bound on that second term, in m / h^2, since it would grow without end in a pinch
# Among many contacts on few unknowns, the load is slow to gather on the deepest one. So a contact whose violation falls
# by less than SLOW in a round has its stiffness multiplied by BOOST, up to MOST_BOOST.
SLOW, BOOST, MOST_BOOST = 0.5, 2.0, 32.0
# Friction can lift the very corner that it acts on, and its limit would then oscillate for ever. So when a change of
# the normal force reverses the last one, the limit takes only the secant method's share of its step, and at least this
# share.
LEAST_SECANT = 0.4


@wp.func(inline=True)
def offset_of(contact: Contact, flow: Flow) -> wp.vec3:
    """The slip, plus the gap that is left along the normal."""
    return relative(contact, flow.move, flow.turn) - contact.surface_move + contact.gap * contact.normal


@wp.func(inline=True)
def trial_force(contact: Contact, flow: Flow) -> tuple[float, wp.vec3]:
    """force - k (relative move + gap normal), split into its normal part, which cannot pull, and its tangential part
    before friction's limit.
    """
    trial = contact.force - contact.stiffness * offset_of(contact, flow)
    pressure = wp.dot(contact.normal, trial)
    return wp.max(pressure, 0.0), trial - pressure * contact.normal


@wp.func
def held_share(shear: wp.vec3, limit: float) -> float:
    """The share of the tangential trial force that friction can bear: 1 while the contact sticks."""
    size = wp.length(shear)
    return wp.where(size < limit, 1.0, limit / wp.max(size, 1.0e-30))


@wp.func(inline=True)
def arm_of(contact: Contact, side: float, flow: Flow) -> wp.vec3:
    """Where the side with weights of that sign is now, from its part's centre."""
    arm = wp.where(side > 0.0, contact.arm, contact.other_arm)
    for k in range(4):
        point = contact.points[k]
        arm += wp.max(side * contact.weights[k], 0.0) * (flow.position[point] + flow.move[point])
    return arm


@wp.func(inline=True)
def island_of(pair: Pair, islands: wp.array[int]) -> int:
    return islands[wp.where(pair.a < islands.shape[0], pair.a, pair.b)]


@wp.kernel
def add_forces(
    threads: int,
    contacts: Contacts,
    pairs: Pairs,
    flow: Flow,
    islands: wp.array[int],
    energies: wp.array[wp.float64],
) -> None:
    """Add each contact's energy, and its gradient at the proxy points.

        energy = (p^2 / 2 + s (|t| - s / 2)) / k,    s = min(|t|, limit)

    p and t are the normal and the tangential part of the trial force.
    """
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        pressure, shear = trial_force(contact, flow)
        if pressure > 0.0 or contact.limit > 0.0:
            force = -pressure * contact.normal - held_share(shear, contact.limit) * shear
            for k in range(4):
                wp.atomic_add(flow.force, contact.points[k], contact.weights[k] * force)
            if contact.rolls != 0:
                wp.atomic_add(flow.torque, contact.points[0], wp.cross(contact.arm, force))
                wp.atomic_sub(flow.torque, contact.points[1], wp.cross(contact.other_arm, force))
            held = wp.min(wp.length(shear), contact.limit)
            energy = (0.5 * pressure * pressure + held * (wp.length(shear) - 0.5 * held)) / contact.stiffness
            wp.atomic_add(energies, island_of(pairs.pair[contact.pair], islands), wp.float64(energy))


@wp.kernel
def clear_stiffness(threads: int, pairs: Pairs) -> None:
    if wp.tid() == 0:
        pairs.links[0] = 0
    for index in range(wp.tid(), pairs.count[0], threads):
        pairs.stiffness[index] = wp.spatial_matrix()
        pairs.shift[index] = wp.vec4()


@wp.kernel
def add_stiffness(threads: int, contacts: Contacts, flow: Flow, loaded: bool, pairs: Pairs, parts: Parts) -> None:
    """Each pair's stiffness against rigid moves; if `loaded`, also the wrenches that the direction would bring."""
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        pair = pairs.pair[contact.pair]
        pressure, shear = trial_force(contact, flow)
        if pair.near >= 0 and (pressure > 0.0 or contact.limit > 0.0):
            stuck = held_share(shear, contact.limit)
            along = (wp.where(pressure > 0.0, 1.0, 0.0) - stuck) * wp.outer(contact.normal, contact.normal)
            spring = contact.stiffness * (wp.diag(wp.vec3(stuck)) + along)
            side = wp.where(pair.near == pair.a, 1.0, -1.0)
            arm = arm_of(contact, side, flow)
            wp.atomic_add(pairs.stiffness, contact.pair, rigid_stiffness(arm, spring))
            far_arm = wp.vec3()
            if pair.far >= 0:
                far_arm = arm_of(contact, -side, flow)
                wp.atomic_add(pairs.shift, contact.pair, wp.trace(spring) * padded(far_arm - arm, 1.0))
            if loaded:
                force = side * (spring * relative(contact, flow.direction, flow.turn_direction))
                wp.atomic_add(parts.load, pair.near, wrench_at(arm, force))
                if pair.far >= 0:
                    wp.atomic_sub(parts.load, pair.far, wrench_at(far_arm, force))


@wp.kernel
def measure_blows(
    threads: int, share: float, contacts: Contacts, proxies: Proxies, pairs: Pairs, parts: Parts, brakes: Brakes
) -> None:
    """How far contact pushes each free part back in this step, for kernels.solver.braking: from the approach that must
    be stopped, or else from the pair's normal force. `share` is (h / dt)^2.
    """
    for index in range(wp.tid(), listed(contacts), threads):
        pair = pairs.pair[contacts.contact[index].pair]
        if pair.near >= 0:
            both = parts.compliance[pair.near] + parts.compliance[wp.max(pair.far, 0)] * float(pair.far >= 0)
            too_far = contacts.contact[index].approach - contacts.contact[index].gap
            pressure = wp.max(too_far / both, pairs.load[contacts.contact[index].pair][1] / share)
            for side in range(1 + int(pair.far >= 0)):
                part = wp.where(side == 0, pair.near, pair.far)
                blow = pressure * parts.compliance[part] / proxies.materials[part].size
                if blow > HARD_BLOW:
                    wp.atomic_max(brakes.blow, part, blow)
                    wp.atomic_max(brakes.any, 0, 1)


@wp.kernel
def count_crowds(
    threads: int, contacts: Contacts, proxies: Proxies, flow: Flow, crowds: wp.array[float], pairs: Pairs
) -> None:
    """Count the active contacts on each cell and in each pair, among which the bounds on k are shared."""
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        pressure = wp.dot(contact.normal, contact.force)
        if pressure > 0.0 or wp.dot(contact.normal, offset_of(contact, flow)) < 0.0:
            wp.atomic_add(
                pairs.load,
                contact.pair,
                wp.vec3(1.0, wp.max(pressure, 0.0), wp.max(contact.approach - contact.gap, 0.0)),
            )
            for k in range(4):
                wp.atomic_add(crowds, proxies.cell[contact.points[k]], wp.abs(contact.weights[k]))


@wp.kernel
def choose_stiffness(
    threads: int, lengthening: float, crowds: wp.array[float], proxies: Proxies, pairs: Pairs, parts: Parts,
    contacts: Contacts,
) -> None:  # fmt: skip
    """Each contact's k: the two bounds above, as springs in series. In steps that are longer than the scene's, held
    parts keep the bound of those, since it also limits their force.
    """
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        compliance = float(0.0)
        for k in range(4):
            point = contact.points[k]
            compliance += (
                wp.abs(contact.weights[k]) * proxies.compliance[point] * wp.max(crowds[proxies.cell[point]], 1.0)
            )
        pair = pairs.pair[contact.pair]
        load = pairs.load[contact.pair]
        lighter = wp.where(pair.near >= 0, pair.near, wp.where(pair.a < parts.island.shape[0], pair.a, pair.b))
        depth = wp.max(
            SINKING * wp.max(wp.length(contacts.fall), load[2] / wp.max(load[0], 1.0)), 0.1 * contact.tolerance
        )
        inertia = parts.own_inertia[lighter] * wp.where(pair.near < 0, lengthening * lengthening, 1.0)
        whole = OVER_INERTIA * inertia + wp.min(load[1] / depth, MOST_LOAD * inertia) * float(pair.near >= 0)
        contacts.contact[index].stiffness = contact.boost / (compliance / OVER_FLESH + wp.max(load[0], 1.0) / whole)


@wp.kernel
def renew_forces(
    threads: int, flow: Flow, pairs: Pairs, islands: wp.array[int], contacts: Contacts, shortfalls: Shortfalls
) -> None:
    """Update the multipliers in the islands that have just descended: the trial force, projected onto Coulomb's
    cone.
    """
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        island = island_of(pairs.pair[contact.pair], islands)
        if shortfalls.due[island] != 0:
            pressure, shear = trial_force(contact, flow)
            most = contact.stiffness * contact.deepest / contact.boost
            contacts.contact[index].pinched = int(pressure > most)
            pressure = wp.min(pressure, most)
            limit = contact.friction * pressure
            force = pressure * contact.normal + held_share(shear, limit) * shear
            contacts.contact[index].force = force
            contacts.contact[index].limit = limit
            change = force - contact.force
            if wp.length_sq(change) > 0.0:
                held = wp.min(wp.length(shear), limit)
                lag = held - wp.min(wp.length(shear), contact.limit)
                wp.atomic_add(shortfalls.sums, island, wp.vec3(wp.length_sq(change) / contact.stiffness, lag, limit))
                violation = wp.dot(contact.normal, change) / (contact.stiffness * contact.tolerance)
                wp.atomic_max(shortfalls.violation, island, violation)
                contacts.contact[index].violation = violation
                if violation * contact.violation < 0.0:
                    secant = wp.max(contact.violation / (contact.violation - violation), LEAST_SECANT)
                    contacts.contact[index].limit = wp.lerp(contact.limit, limit, secant)
                if violation > 1.0 and contact.violation > 1.0 and violation > SLOW * contact.violation:
                    contacts.contact[index].boost = wp.min(BOOST * contact.boost, MOST_BOOST)
