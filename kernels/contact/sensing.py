"""The force on each part from each thing that it touches, summed over a frame."""

import warp as wp

from warpsim.kernels.contact.contacts import Contacts, listed
from warpsim.kernels.contact.proxies import Proxies

SLOTS = 16  # things that one part tells apart; the last slot takes all others
EMPTY = -1


@wp.struct
class Felt:
    things: wp.array[int]  # the body or collider of each part, and then of each shape
    substeps: int
    steps: wp.array[int]  # per part, that are in its sums; one asleep keeps those of its last frame awake
    others: wp.array2d[int]
    forces: wp.array2d[wp.vec3]


@wp.kernel
def begin(time: wp.array[wp.float64], dt: wp.float64, asleep: wp.array[int], felt: Felt) -> None:
    part = wp.tid()
    if asleep[part] == 0:
        if (wp.int64(wp.round(time[0] / dt)) - wp.int64(1)) % wp.int64(felt.substeps) == wp.int64(0):
            felt.steps[part] = 0
            for slot in range(SLOTS):
                felt.others[part, slot] = EMPTY
                felt.forces[part, slot] = wp.vec3()
        felt.steps[part] = felt.steps[part] + 1


@wp.kernel
def add_contacts(threads: int, contacts: Contacts, proxies: Proxies, felt: Felt) -> None:
    """Each is entered once, at the first of its parts, which has unknowns."""
    parts = proxies.centre.shape[0]
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        part = proxies.part[contact.points[0]]
        if wp.length_sq(contact.force) > 0.0 and part != contact.other:
            other = wp.max(part, contact.other)
            force = wp.where(contact.other >= 0 and contact.other < part, -contact.force, contact.force)
            if contact.other >= 0:
                part = wp.min(part, contact.other)
            else:
                other = parts + wp.where(
                    contact.key < 0, -1 - contact.key, contact.key % (felt.things.shape[0] - parts)
                )
            slot = int(0)
            while slot < SLOTS - 1:
                there = wp.atomic_cas(felt.others, part, slot, EMPTY, felt.things[other])
                if there == EMPTY or there == felt.things[other]:
                    break
                slot += 1
            wp.atomic_add(felt.forces, part, slot, force)
