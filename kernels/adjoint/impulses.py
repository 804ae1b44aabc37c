"""The iterations of kernels.explicit.impulses run backward, from the notes of kernels.adjoint.contact_notes.

Every choice that they made stays as it was: which contacts there were, which of them stuck, and how many iterations
they took. All nodes are points, so a contact's mobility is one number.
"""

import warp as wp

from warpsim.kernels.adjoint.contact_notes import ContactNotes
from warpsim.kernels.adjoint.cotangents import (
    ContactCotangents,
    Cotangents,
    add_to_friction,
    add_to_point,
    add_to_track,
    felt_cotangent,
    push_cotangents,
)
from warpsim.kernels.adjoint.leapfrog import Mobilities, push_cotangent, weigh_mobility
from warpsim.kernels.adjoint.touches import cone_cotangents, touch_cotangents
from warpsim.kernels.collision.features import Touch
from warpsim.kernels.core.keyframes import Tracks
from warpsim.kernels.core.sparse import Rows
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.impulses import CARRIED, MOST_ITERATIONS, SINKING, into_cone


@wp.struct
class ImpulseCotangents:
    """Of one contact."""

    note: int  # its place among the `ContactNotes.contacts`
    # of the present moment
    force: wp.vec3
    start: wp.vec3
    applied: wp.vec3
    solved: wp.vec3
    # sums, back to when it was found
    normal: wp.vec3
    weights: wp.vec4
    gap: float
    velocity: wp.vec3
    friction: float
    log_mobility: float


@wp.struct
class Handover:
    """The cotangent of the force that a contact started from, on its way to the contact that left that force."""

    key: wp.vec4i
    point: int
    world: int
    force: wp.vec3
    next: int


@wp.struct
class Handovers:
    waiting: wp.array[Handover]
    fresh: wp.array[Handover]
    first: wp.array[int]  # per point: its chain among those that wait, or -1
    # one value each
    waiting_count: wp.array[int]
    fresh_count: wp.array[int]


@wp.func(inline=True)
def hand_over(handover: Handover, handovers: Handovers) -> None:
    index = wp.atomic_add(handovers.fresh_count, 0, 1)
    if index < handovers.fresh.shape[0]:
        handovers.fresh[index] = handover


@wp.kernel
def begin_contacts(
    threads: int,
    notes: ContactNotes,
    handovers: Handovers,
    node_weights: Rows,
    of_contacts: ContactCotangents,
    each: wp.array[ImpulseCotangents],
) -> None:
    """The force that each contact left went to a later contact, and at the end of a frame to the reactions."""
    if wp.tid() == 0:
        handovers.fresh_count[0] = 0
    for index in range(wp.tid(), notes.contact_count[0], threads):
        found = ImpulseCotangents()
        found.note = index
        later = handovers.first[notes.contacts[index].geometry.points[0]]
        while later >= 0:
            if handovers.waiting[later].key == notes.contacts[index].key:
                found.force = handovers.waiting[later].force
            later = handovers.waiting[later].next
        touch = notes.contacts[index].contact.touch
        of_force, of_weights = push_cotangents(
            touch.points, touch.weights, notes.contacts[index].contact.force, node_weights, of_contacts
        )
        found.force += of_force
        found.weights = of_weights
        each[notes.contacts[index].index] = found


@wp.func(inline=True)
def post_cotangent(
    touch: Touch, impulse: wp.vec3, mobilities: Mobilities, cotangents: Cotangents
) -> tuple[wp.vec3, wp.vec4]:
    """Those of an impulse that a contact posted, and of its weights."""
    of_impulse = wp.vec3()
    of_weights = wp.vec4()
    for k in range(4):
        if touch.weights[k] != 0.0:
            at_point = push_cotangent(touch.points[k], touch.weights[k] * impulse, mobilities, cotangents)
            of_impulse += touch.weights[k] * at_point
            of_weights[k] = wp.dot(at_point, impulse)
    return of_impulse, of_weights


@wp.kernel
def relax(
    threads: int,
    clocks: Clocks,
    iterations: wp.array[int],
    mobilities: Mobilities,
    notes: ContactNotes,
    cotangents: Cotangents,
    of_contacts: ContactCotangents,
    each: wp.array[ImpulseCotangents],
) -> None:
    """`iterations` are those that each world took in this substep."""
    for index in range(wp.tid(), notes.iteration_count[0], threads):
        note = notes.iterations[index]
        found = each[note.contact]
        contact = notes.contacts[found.note].contact
        clock = clocks.clock[contact.world]
        before = note.before
        normal = contact.touch.normal
        if note.iteration + 1 == iterations[contact.world]:  # the reverse of `carried_force`, and of the sensors
            struck = clock.kick == 0.0 or note.least_speed * clock.horizon < -SINKING * contact.tolerance
            found.applied = felt_cotangent(contact.sides, of_contacts) / clocks.dt
            if not struck and wp.length_sq(note.applied) > 0.0:
                found.applied += (CARRIED / clock.kick) * found.force
            found.force *= (1.0 - CARRIED) * float(not struck and wp.length_sq(note.force) > 0.0)

        mobility = contact.mobility.mean
        error = note.velocity - note.least_speed * normal
        trial = before.applied - error / mobility
        solved = into_cone(trial, normal, contact.friction)
        momentum = wp.where(
            note.iteration + 1 < MOST_ITERATIONS, float(note.iteration) / float(note.iteration + 3), 0.0
        )
        if wp.dot(solved - before.applied, solved - before.solved) < 0.0:
            momentum = 0.0
        ahead = solved + momentum * (solved - before.solved)

        of_change, of_weights = post_cotangent(contact.touch, note.applied - before.applied, mobilities, cotangents)
        of_applied = found.applied + of_change
        pressure, most = wp.dot(ahead, normal), contact.most_force * clock.kick
        if pressure > most and contact.cloth != 0:  # it was scaled down to the most that it may be
            of_applied += found.solved
            of_applied = (most * of_applied - wp.dot(of_applied, note.applied) * normal) / pressure
            found.solved = wp.vec3()
        second = cone_cotangents(ahead, normal, contact.friction, of_applied)
        first = cone_cotangents(trial, normal, contact.friction, found.solved + (1.0 + momentum) * second.trial)
        found.applied = (first.trial - of_change) * float(wp.length_sq(before.applied) > 0.0)
        found.solved = -momentum * second.trial * float(wp.length_sq(before.solved) > 0.0)

        of_velocity = -first.trial / mobility
        of_gap_and_sag = -wp.dot(of_velocity, normal) * note.slopes
        of_gap = of_gap_and_sag[0]
        of_sag = of_gap_and_sag[1]
        if of_sag != 0.0:
            found.start += (of_sag / wp.dot(normal, before.start)) * normal
        found.normal += (
            first.normal + second.normal - note.least_speed * of_velocity + (clock.age * of_gap) * note.velocity
        )
        found.weights += of_weights + notes.contacts[found.note].velocities * of_velocity
        found.gap += of_gap
        found.velocity += of_velocity + (clock.age * of_gap) * normal
        found.friction += first.friction + second.friction
        found.log_mobility += of_sag - wp.dot(of_velocity, error)
        each[note.contact] = found
        notes.iterations[index].of_velocity = of_velocity
        notes.iterations[index].of_gap = of_gap


@wp.kernel
def gather(
    threads: int, mobilities: Mobilities, notes: ContactNotes, each: wp.array[ImpulseCotangents], cotangents: Cotangents
) -> None:
    """Pass the cotangents of each contact's velocity and gap to the nodes."""
    for index in range(wp.tid(), notes.iteration_count[0], threads):
        touch = notes.contacts[each[notes.iterations[index].contact].note].contact.touch
        of_velocity = notes.iterations[index].of_velocity
        of_gap = notes.iterations[index].of_gap
        for k in range(4):
            if touch.weights[k] != 0.0:
                add_to_point(
                    mobilities.node_weights, touch.points[k], touch.weights[k] * of_velocity, cotangents.velocity
                )
                if of_gap != 0.0:
                    of_place = (touch.weights[k] * of_gap) * touch.normal
                    add_to_point(mobilities.node_weights, touch.points[k], of_place, cotangents.position)


@wp.kernel
def start(
    threads: int,
    reused: wp.array[int],
    clocks: Clocks,
    mobilities: Mobilities,
    notes: ContactNotes,
    cotangents: Cotangents,
    each: wp.array[ImpulseCotangents],
) -> None:
    """The impulse that each contact started from. The notes are those of the first iteration."""
    for index in range(wp.tid(), notes.iteration_count[0], threads):
        note = notes.iterations[index]
        found = each[note.contact]
        contact = notes.contacts[found.note].contact
        kick = clocks.clock[contact.world].kick
        if wp.length_sq(note.force) > 0.0:
            of_start, of_weights = post_cotangent(contact.touch, note.before.start, mobilities, cotangents)
            of_start += found.start + found.applied + found.solved
            found.weights += of_weights
            if reused[0] == 0:
                clamped = cone_cotangents(kick * note.force, contact.touch.normal, contact.friction, of_start)
                of_start = clamped.trial
                found.normal += clamped.normal
                found.friction += clamped.friction
            found.force += kick * of_start
        found.start = wp.vec3()
        found.applied = wp.vec3()
        found.solved = wp.vec3()
        each[note.contact] = found


@wp.kernel
def find_contacts(
    threads: int,
    clocks: Clocks,
    tracks: Tracks,
    time: wp.array[wp.float64],
    first_shape: int,
    mobilities: Mobilities,
    notes: ContactNotes,
    each: wp.array[ImpulseCotangents],
    cotangents: Cotangents,
    of_contacts: ContactCotangents,
    handovers: Handovers,
) -> None:
    """Back at the substep that found them: pass their cotangents to the positions, the materials and the shapes."""
    for index in range(wp.tid(), notes.contact_count[0], threads):
        note = notes.contacts[index]
        found = each[note.index]
        touch = note.geometry
        moved = touch_cotangents(touch, found.normal, found.weights)
        of_place = -(found.velocity * note.shape_turning)  # a turning shape has another velocity at another place
        mobility = float(0.0)
        for k in range(4):
            add_to_point(
                mobilities.node_weights,
                touch.points[k],
                moved.places[k] + touch.weights[k] * of_place,
                cotangents.position,
            )
            mobility += wp.abs(touch.weights[k]) * weigh_mobility(touch.points[k], 0.0, mobilities, cotangents)
        for k in range(4):
            weigh_mobility(
                touch.points[k], wp.abs(touch.weights[k]) * found.log_mobility / mobility, mobilities, cotangents
            )
        add_to_friction(touch.sides, note.contact.friction, found.friction, of_contacts)
        if touch.others == 4:  # the shape's velocity is the difference between two of its poses
            shape, span = touch.sides[1] - first_shape, 0.5 * clocks.clock[note.contact.world].substep
            now, ahead = time[0] - wp.float64(clocks.dt - note.elapsed), -found.velocity / span
            of_now = moved.shape_move - found.gap * touch.normal - of_place - ahead
            add_to_track(tracks, shape, now, touch.place, of_now, moved.shape_turn, cotangents.commands)
            later = touch.place + wp.vec3d(span * note.shape_velocity)
            add_to_track(tracks, shape, now + wp.float64(span), later, ahead, wp.vec3(), cotangents.commands)
        if wp.length_sq(found.force) > 0.0:
            hand_over(Handover(note.key, touch.points[0], note.contact.world, found.force, -1), handovers)


@wp.kernel
def keep_waiting(threads: int, clocks: Clocks, handovers: Handovers) -> None:
    """Those of a world that took no part in these substeps wait on, and the others are done with."""
    for index in range(wp.tid(), handovers.waiting_count[0], threads):
        wp.atomic_min(handovers.first, handovers.waiting[index].point, -1)
        if clocks.clock[handovers.waiting[index].world].solving == 0:
            hand_over(handovers.waiting[index], handovers)


@wp.kernel
def chain_handovers(threads: int, handovers: Handovers) -> None:
    count = wp.min(handovers.fresh_count[0], handovers.fresh.shape[0])
    if wp.tid() == 0:
        handovers.waiting_count[0] = count
    for index in range(wp.tid(), count, threads):
        handover = handovers.fresh[index]
        handover.next = wp.atomic_exch(handovers.first, handover.point, index)
        handovers.waiting[index] = handover
