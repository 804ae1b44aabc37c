"""The force on each part from each thing that it touches, summed over a frame."""

import warp as wp

from warpsim.kernels.contact.contacts import Contacts, listed
from warpsim.kernels.contact.proxies import Proxies

SLOTS = 16  # things that one part tells apart; the last slot takes all others
EMPTY = -1
NOTHING, ANYTHING = -2, -3  # in place of the number of a thing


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


@wp.func(inline=True)
def feel(part: int, other: int, force: wp.vec3, felt: Felt) -> None:
    """A force on `part` is entered once, at the first of the two, which has unknowns. Shapes follow the parts."""
    if part == other:
        return
    first = wp.min(part, other)
    thing = felt.things[wp.max(part, other)]
    slot = int(0)
    while slot < SLOTS - 1:
        there = wp.atomic_cas(felt.others, first, slot, EMPTY, thing)
        if there == EMPTY or there == thing:
            break
        slot += 1
    wp.atomic_add(felt.forces, first, slot, wp.where(part == first, force, -force))


@wp.kernel
def add_contacts(threads: int, contacts: Contacts, proxies: Proxies, felt: Felt) -> None:
    parts = proxies.centre.shape[0]
    for index in range(wp.tid(), listed(contacts), threads):
        contact = contacts.contact[index]
        if wp.length_sq(contact.force) > 0.0:
            other = contact.other
            if other < 0:
                other = parts + wp.where(
                    contact.key < 0, -1 - contact.key, contact.key % (felt.things.shape[0] - parts)
                )
            feel(proxies.part[contact.points[0]], other, contact.force, felt)


@wp.kernel
def add_mean_force(on: int, source: int, worlds: wp.array[int], felt: Felt, total: wp.array[wp.vec3d]) -> None:
    """The force on the thing `on`, from the thing `source` or from ANYTHING, in each world.

    A force is entered at only one of its two parts, so one that a part felt from `on` counts with the opposite sign.
    """
    part = wp.tid()
    force = wp.vec3d()
    for slot in range(SLOTS):
        if felt.things[part] == on and (source == ANYTHING or felt.others[part, slot] == source):
            force += wp.vec3d(felt.forces[part, slot])
        if felt.others[part, slot] == on and (source == ANYTHING or felt.things[part] == source):
            force -= wp.vec3d(felt.forces[part, slot])
    wp.atomic_add(total, worlds[part], force / wp.float64(wp.max(felt.steps[part], 1)))
