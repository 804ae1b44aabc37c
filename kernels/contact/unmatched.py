"""Contacts that carried a force in the last step, and that detection has not found again.

Detection finds points over faces and edges across edges, which leaves holes in the margin round corners. A load that
slid into one would drop, be caught and be pushed back, for ever. So these contacts are kept, at the true distance
between their two features.
"""

import warp as wp

from warpsim.kernels.contact.broad_phase import Boxes, is_due
from warpsim.kernels.contact.contacts import CONTACTS, SAME_SIDE, Contact, Contacts, thickness_of, weighted_sum
from warpsim.kernels.contact.faces import enter_between, meeting_of
from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.geometry import at_corners, nearest_weights
from warpsim.kernels.solver.parts import Pairs

SAME_WAY = 0.95  # the cosine between normals from which one contact stands for the other


@wp.func(inline=True)
def is_replaced(kept: Contact, contacts: Contacts) -> bool:
    index = contacts.first[kept.owner]
    while index >= 0:
        if contacts.contact[index].key == kept.key and wp.dot(contacts.contact[index].normal, kept.normal) > SAME_WAY:
            break
        index = contacts.contact[index].next
    return index >= 0


@wp.func(inline=True)
def nearest_places(kept: Contact, offset: wp.vec3, proxies: Proxies) -> wp.vec4:
    """The contact's weights for the nearest points of its two features."""
    first = proxies.position[kept.points[0]] + offset
    others = at_corners(wp.vec3i(kept.points[1], kept.points[2], kept.points[3]), proxies.position)
    if kept.owner < proxies.part.shape[0]:
        weights = nearest_weights(others, first)
        return wp.vec4(1.0, -weights[0], -weights[1], -weights[2])
    along = wp.closest_point_edge_edge(first, others[0] + offset, others[1], others[2], 0.0)
    return wp.vec4(1.0 - along[0], along[0], along[1] - 1.0, -along[1])


@wp.func(inline=True)
def linger(kept: Contact, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> None:
    neighbours = boxes.neighbours[proxies.part[kept.points[0]]]
    for index in range(neighbours[0], neighbours[1]):
        if pairs.pair[index].b == kept.other and is_due(pairs.pair[index].a, kept.other, proxies, boxes, contacts):
            meeting = meeting_of(index, proxies, boxes, pairs, contacts)
            contact = Contact()
            contact.points = kept.points
            contact.weights = nearest_places(kept, meeting.pair.offset, proxies)
            between = weighted_sum(contact, proxies.position) + meeting.pair.offset
            contact.normal = wp.normalize(between)
            contact.friction = 1.0
            contact.owner = kept.owner
            contact.key = kept.key
            near = wp.length(between) < meeting.margin + meeting.tolerance + thickness_of(contact, proxies)
            if (
                near
                and meeting.margin > 0.0
                and not meeting.tangled
                and wp.dot(contact.normal, kept.normal) > SAME_SIDE
            ):
                enter_between(contact, meeting, proxies, pairs, contacts)


@wp.kernel
def enter_lost(threads: int, proxies: Proxies, boxes: Boxes, pairs: Pairs, contacts: Contacts) -> None:
    """One thread takes all of an owner's."""
    for head in range(wp.tid(), wp.where(contacts.check[0] == 0, contacts.kept_count[CONTACTS], 0), threads):
        index = wp.where(contacts.kept_first[contacts.kept[head].owner] == head, head, -1)
        while index >= 0:
            kept = contacts.kept[index]
            if kept.other >= 0 and kept.rolls == 0 and not is_replaced(kept, contacts):
                linger(kept, proxies, boxes, pairs, contacts)
            index = contacts.kept_next[index]
