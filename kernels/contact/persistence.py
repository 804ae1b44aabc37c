"""Persistent contacts: those that one step hands on to the next, with their forces."""

import warp as wp

from warpsim.kernels.contact.broad_phase import make_pair
from warpsim.kernels.contact.contacts import CONTACTS, PAIRS, Contacts, approach_of, listed, margin_between
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.solver.parts import FRESH, Pairs, Parts

# The smooth step takes over a load by degrees, since all at once would be a kick. It may still approach by this share
# of what the last step's impact pushed back.
HANDOVER = 0.8
# Depths of penetration, in cells: a part counts as tangled past the first at frame 0 and past the second later, and is
# free again below the third.
STARTS_TANGLED, TANGLED, UNTANGLED = 0.75, 1.5, 0.15


@wp.kernel
def carry(threads: int, parts: Parts, proxies: Proxies, pairs: Pairs, contacts: Contacts) -> None:
    """List for the smooth step the contacts that have carried a force for two steps. The lists start empty."""
    if wp.tid() == 0:
        pairs.count[0] = contacts.kept_count[PAIRS]
    for index in range(wp.tid(), contacts.kept_count[CONTACTS], threads):
        contact = contacts.kept[index]
        contacts.kept_next[index] = wp.atomic_exch(contacts.kept_first, contact.owner, index)
        contacts.kept_force[index] = contact.force
        part = wp.min(
            proxies.part[contact.points[0]], wp.where(contact.other < 0, parts.asleep.shape[0], contact.other)
        )
        if contact.settled != 0 and parts.asleep[part] == 0:
            contact.next = index
            contact.boost = 1.0
            contact.violation = 0.0
            contacts.contact[wp.atomic_add(contacts.count, 0, 1)] = contact
            if wp.atomic_max(pairs.touching, contact.pair, FRESH) == 0:
                pairs.pair[contact.pair] = make_pair(proxies.part[contact.points[0]], contact.other, parts, proxies)
            for k in range(4):
                wp.atomic_max(proxies.touched, contact.points[k], 1)


@wp.kernel
def hand_back(threads: int, contacts: Contacts) -> None:
    """Store the forces that the smooth step found, for the contacts that are detected next to start from."""
    for index in range(wp.tid(), listed(contacts), threads):
        contacts.kept_force[contacts.contact[index].next] = contacts.contact[index].force


@wp.kernel
def keep(threads: int, settling: bool, proxies: Proxies, pairs: Pairs, contacts: Contacts) -> None:
    """Keep for the next step the contacts with a positive normal force or a negative gap.

    Steps that are `settling` are of backward Euler, which no load kicks. So they take over all of it at once, and their
    smooth step does not swing far through what they touch.
    """
    if wp.tid() == 0:
        contacts.kept_count[PAIRS] = pairs.count[0]
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        approach = approach_of(contact, proxies.move, proxies.turn)
        if wp.dot(contact.normal, contact.force) > 0.0 or approach > contact.gap:
            contact.gap = wp.max(wp.lerp(approach, contact.approach, HANDOVER * float(not settling)), 0.0)
            contact.settled = wp.max(contact.settled, int(settling))
            contacts.kept[wp.atomic_add(contacts.kept_count, CONTACTS, 1)] = contact


@wp.kernel
def measure_overlaps(threads: int, proxies: Proxies, contacts: Contacts) -> None:
    """For each part, how far it ends inside its margin, and how far its surface crosses another."""
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        overlap = approach_of(contact, proxies.move, proxies.turn) - contact.distance
        if overlap > 0.0:
            part = proxies.part[contact.points[0]]
            wp.atomic_max(contacts.overlap, part, overlap)
            if contact.other >= 0:
                wp.atomic_max(contacts.overlap, contact.other, overlap)
                overlap -= margin_between(proxies.materials[part], proxies.materials[contact.other])
            else:
                overlap -= contacts.shape_margin[part]
            wp.atomic_max(contacts.penetration, part, overlap)


@wp.kernel
def judge_tangles(proxies: Proxies, contacts: Contacts) -> None:
    part = wp.tid()
    cells = wp.where(
        contacts.tangled[part] > 0, UNTANGLED, wp.where(contacts.tangled[part] < 0, STARTS_TANGLED, TANGLED)
    )
    contacts.tangled[part] = int(contacts.penetration[part] > cells * proxies.materials[part].spacing)


@wp.kernel
def regain_margins(proxies: Proxies, pairs: Pairs, contacts: Contacts, asleep: wp.array[int]) -> None:
    """A part that has left the collider shapes gets its whole margin back."""
    part = wp.tid()
    if pairs.touching[part] == 0 and asleep[part] == 0:
        contacts.shape_margin[part] = proxies.materials[part].shape_margin


@wp.kernel
def thin_margins(threads: int, proxies: Proxies, contacts: Contacts) -> None:
    """At frame 0, reduce each part's margin to the distance at which it starts from a collider shape."""
    for index in range(wp.tid(), listed(contacts), threads):
        if contacts.contact[index].other < 0:
            part = contacts.contact[index].pair
            margin = proxies.materials[part].shape_margin + contacts.contact[index].distance
            wp.atomic_min(contacts.shape_margin, part, wp.max(margin, 0.0))


@wp.kernel
def forget(threads: int, worlds: wp.array[int], proxies: Proxies, contacts: Contacts) -> None:
    """Drop the persistent contacts of these worlds. Without a normal, none matches a new contact."""
    for index in range(wp.tid(), contacts.kept_count[CONTACTS], threads):
        if worlds[proxies.materials[proxies.part[contacts.kept[index].points[0]]].world] != 0:
            contacts.kept[index].normal = wp.vec3()
            contacts.kept[index].settled = 0


@wp.kernel
def clear(touched: wp.array[int], contacts: Contacts) -> None:
    touched[wp.tid()] = 0
    if wp.tid() == 0:
        contacts.count[0] = 0
        contacts.in_order[0] = 0
        contacts.check[0] = 0
