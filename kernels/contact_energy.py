"""Contact as part of the implicit objective.

A spring k pushes a contact out of its half-space. The same spring holds it where it stuck, until the pull reaches
friction * normal force; past that the energy is linear (Huber's function) and the sticking place slides along.
The normal force in that limit is held fixed during a minimisation, which keeps the objective an energy.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.contacts import Contact, Contacts, relative
from warpsim.kernels.parts import Pairs, Parts, rigid_stiffness, wrench_at
from warpsim.kernels.proxies import Flow, Proxies

wp.set_module_options(MODULE_OPTIONS)

STARTS_TANGLED, TANGLED, UNTANGLED = 0.75, 1.5, 0.15  # cells of overlap at which a tangle begins and ends


@wp.func(inline=True)
def listed(contacts: Contacts) -> int:
    return wp.min(contacts.count[0], contacts.contact.shape[0])


@wp.func(inline=True)
def depth_and_shear(contact: Contact, stuck: wp.vec3, flow: Flow) -> tuple[float, wp.vec3]:
    move = relative(contact, flow.move, flow.turn)
    offset = stuck + move
    depth = wp.max(-contact.gap - wp.dot(contact.normal, move), 0.0)
    return depth, offset - wp.dot(contact.normal, offset) * contact.normal


@wp.func
def held_share(shear: wp.vec3, limit: float) -> float:
    """Of the tangential spring: 1 while it sticks."""
    slip = wp.length(shear)
    return wp.where(slip < limit, 1.0, limit / wp.max(slip, 1.0e-30))


@wp.func(inline=True)
def arm_of(contact: Contact, side: float, flow: Flow) -> wp.vec3:
    """Where the side with weights of that sign is now, from its part's centre."""
    arm = wp.where(side > 0.0, contact.arm, contact.other_arm)
    for k in range(4):
        point = contact.points[k]
        arm += wp.max(side * contact.weights[k], 0.0) * (flow.position[point] + flow.move[point])
    return arm


@wp.kernel
def add_forces(
    threads: int,
    contacts: Contacts,
    pairs: Pairs,
    flow: Flow,
    groups: wp.array[int],
    energies: wp.array[wp.float64],
) -> None:
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        depth, shear = depth_and_shear(contact, contacts.grip[index].shear, flow)
        limit = contact.friction * contacts.grip[index].depth
        if depth > 0.0 or limit > 0.0:
            slip = wp.length(shear)
            held = wp.min(slip, limit)
            force = contact.stiffness * (held_share(shear, limit) * shear - depth * contact.normal)
            for k in range(4):
                wp.atomic_add(flow.force, contact.points[k], contact.weights[k] * force)
            if contact.rolls != 0:
                wp.atomic_add(flow.torque, contact.points[0], wp.cross(contact.arm, force))
                wp.atomic_sub(flow.torque, contact.points[1], wp.cross(contact.other_arm, force))
            pair = pairs.pair[contact.pair]
            group = groups[wp.where(pair.a < groups.shape[0], pair.a, pair.b)]
            energy = contact.stiffness * (0.5 * depth * depth + held * (slip - 0.5 * held))
            wp.atomic_add(energies, group, wp.float64(energy))


@wp.kernel
def clear_stiffness(threads: int, pairs: Pairs) -> None:
    for index in range(wp.tid(), pairs.count[0], threads):
        pairs.stiffness[index] = wp.spatial_matrix()


@wp.kernel
def add_stiffness(threads: int, contacts: Contacts, flow: Flow, loaded: bool, pairs: Pairs, parts: Parts) -> None:
    """Each pair's stiffness against rigid moves; if `loaded`, also the wrenches that the direction would bring."""
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        pair = pairs.pair[contact.pair]
        depth, shear = depth_and_shear(contact, contacts.grip[index].shear, flow)
        limit = contact.friction * contacts.grip[index].depth
        if pair.near >= 0 and (depth > 0.0 or limit > 0.0):
            grip = held_share(shear, limit)
            along = (wp.where(depth > 0.0, 1.0, 0.0) - grip) * wp.outer(contact.normal, contact.normal)
            spring = contact.stiffness * (wp.diag(wp.vec3(grip)) + along)
            side = wp.where(pair.near == pair.a, 1.0, -1.0)
            arm = arm_of(contact, side, flow)
            wp.atomic_add(pairs.stiffness, contact.pair, rigid_stiffness(arm, spring))
            if loaded:
                force = side * (spring * relative(contact, flow.direction, flow.turn_direction))
                wp.atomic_add(parts.load, pair.near, wrench_at(arm, force))
                if pair.far >= 0:
                    wp.atomic_sub(parts.load, pair.far, wrench_at(arm + side * pair.offset, force))


@wp.kernel
def renew_limits(threads: int, flow: Flow, contacts: Contacts) -> None:
    """Take the present normal force as the one that limits friction."""
    for index in range(wp.tid(), listed(contacts), threads):
        depth, _ = depth_and_shear(contacts.contact[index], wp.vec3(), flow)
        contacts.grip[index].depth = depth


@wp.kernel
def measure_overlaps(threads: int, pairs: Pairs, flow: Flow, moved: float, contacts: Contacts) -> None:
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        overlap = -contact.distance - moved * wp.dot(contact.normal, relative(contact, flow.move, flow.turn))
        if overlap > 0.0:
            pair = pairs.pair[contact.pair]
            wp.atomic_max(contacts.overlap, pair.a, overlap)
            wp.atomic_max(contacts.overlap, wp.where(pair.b < 0, pair.a, pair.b), overlap)


@wp.kernel
def judge_tangles(proxies: Proxies, contacts: Contacts) -> None:
    part = wp.tid()
    cells = wp.where(
        contacts.tangled[part] > 0, UNTANGLED, wp.where(contacts.tangled[part] < 0, STARTS_TANGLED, TANGLED)
    )
    contacts.tangled[part] = int(contacts.overlap[part] > cells * proxies.traits[part].spacing)


@wp.kernel
def remember(threads: int, pairs: Pairs, proxies: Proxies, flow: Flow, contacts: Contacts) -> None:
    """End the step: slide each sticking place, and keep the grips for the next one."""
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        grip = contacts.grip[index]
        depth, shear = depth_and_shear(contact, grip.shear, flow)
        grip.shear = shear * held_share(shear, contact.friction * wp.min(depth, grip.depth))
        grip.depth = depth
        grip.place = wp.vec3(proxies.centre[pairs.pair[contact.pair].a]) + arm_of(contact, 1.0, flow)
        contacts.last_grip[index] = grip
