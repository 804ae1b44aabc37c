"""What small steps note of their contacts, so that kernels.adjoint.impulses can run the iterations backward.

Only contacts that carry an impulse are noted: each iteration that they take, and once their geometry.
"""

import warp as wp

from warpsim.kernels.adjoint.touches import Places, TouchGeometry, touch_geometry
from warpsim.kernels.collision.candidates import Candidate
from warpsim.kernels.collision.shapes import MovingShape
from warpsim.kernels.core.lanes import fetch, xyz
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.impulses import ContactImpulse, Impulses, aim, recovery_under_load, weighted
from warpsim.kernels.explicit.parts import PartMotions, origin_now

NUDGE = 0.01  # of a tolerance and of an impulse, to read off the slopes of a speed that is straight in both


@wp.struct
class ImpulseTrail:
    """A contact's impulses before the next iteration."""

    start: wp.vec3
    applied: wp.vec3
    solved: wp.vec3
    used: int  # whether it has been noted since it was found


@wp.struct
class IterationNote:
    contact: int
    iteration: int
    before: ImpulseTrail
    applied: wp.vec3
    force: wp.vec3
    velocity: wp.vec3
    least_speed: float
    slopes: wp.vec2  # of that speed, by the gap and by the logarithm of the sag that the starting impulse explains
    # Written on the way back: the cotangents of the velocity and of the gap.
    of_velocity: wp.vec3
    of_gap: float


@wp.struct
class ContactNote:
    index: int
    key: wp.vec4i  # by which it is known from one search to the next
    contact: ContactImpulse
    geometry: TouchGeometry
    velocities: Places
    elapsed: float  # in the step, when it was found
    shape_velocity: wp.vec3  # at its place
    shape_turning: wp.mat33


@wp.struct
class ContactNotes:
    trails: wp.array[ImpulseTrail]
    iterations: wp.array[IterationNote]
    contacts: wp.array[ContactNote]
    # one value each
    iteration_count: wp.array[int]
    contact_count: wp.array[int]


@wp.kernel
def note_start(threads: int, reused: bool, impulses: Impulses, notes: ContactNotes) -> None:
    for index in range(wp.tid(), impulses.count[0], threads):
        applied = impulses.contacts[index].applied
        notes.trails[index] = ImpulseTrail(applied, applied, applied, wp.where(reused, notes.trails[index].used, 0))


@wp.func
def recovery_of(contact: ContactImpulse, horizon: float, deeper: float, impulse: wp.vec3) -> float:
    nudged = contact
    nudged.gap = contact.gap - deeper
    nudged.applied = impulse
    aim(nudged, horizon)
    return recovery_under_load(nudged)


@wp.kernel
def note_iteration(threads: int, clocks: Clocks, impulses: Impulses, notes: ContactNotes) -> None:
    """After `impulses.relax`."""
    for index in range(wp.tid(), impulses.count[0], threads):
        world = impulses.contacts[index].world
        before = notes.trails[index]
        sizes = wp.length_sq(before.applied) + wp.length_sq(impulses.contacts[index].applied)
        is_pressed = impulses.iterations[world] == 0 and wp.length_sq(impulses.contacts[index].force) > 0.0
        if impulses.unsettled[world] == 0:
            continue
        if sizes == 0.0 and not is_pressed:
            notes.trails[index].solved = wp.vec3()
            continue
        contact = impulses.contacts[index]
        horizon = clocks.clock[world].horizon
        note = IterationNote()
        note.contact = index
        note.iteration = impulses.iterations[world]
        note.before = before
        note.applied = contact.applied
        note.force = contact.force
        note.velocity = contact.carried + xyz(weighted(contact.touch, impulses.velocity))
        note.least_speed = contact.least_speed
        note.slopes = wp.vec2(wp.where(contact.gap > 0.0, -1.0 / horizon, 0.0), 0.0)
        if contact.least_speed > 0.0:
            deeper = recovery_of(contact, horizon, NUDGE * contact.tolerance, before.start)
            lighter = recovery_of(contact, horizon, 0.0, (1.0 - NUDGE) * before.start)
            note.slopes = (
                wp.vec2((contact.least_speed - deeper) / contact.tolerance, contact.least_speed - lighter) / NUDGE
            )
        notes.iterations[wp.atomic_add(notes.iteration_count, 0, 1)] = note
        notes.trails[index] = ImpulseTrail(before.start, contact.applied, contact.solved, 1)


@wp.kernel
def note_contacts(
    threads: int,
    clocks: Clocks,
    parts: PartMotions,
    part_of_point: wp.array[int],
    candidates: wp.array[Candidate],
    shapes: wp.array[MovingShape],
    impulses: Impulses,
    notes: ContactNotes,
) -> None:
    """After the last substep that they serve, while the points and the shapes are still as they were found."""
    for index in range(wp.tid(), impulses.count[0], threads):
        if notes.trails[index].used == 0:
            continue
        contact = impulses.contacts[index]
        touch = contact.touch
        candidate = candidates[contact.candidate]
        clock = clocks.clock[contact.world]
        clock.elapsed -= clock.since
        origin, shape = origin_now(contact.sides[0], parts, clock), contact.sides[1] - parts.world.shape[0]
        places = Places()
        velocities = Places()
        for k in range(4):
            offset = origin_now(part_of_point[touch.points[k]], parts, clock) - origin
            places[k] = wp.vec3(offset) + xyz(fetch(impulses.found_at, touch.points[k]))
            velocities[k] = xyz(fetch(impulses.velocity, touch.points[k]))
        geometry = touch_geometry(touch.points, touch.weights, touch.normal, origin, places, shape >= 0)
        geometry.sides = contact.sides
        geometry.tolerance = contact.tolerance
        note = ContactNote()
        if shape >= 0:
            geometry.shape = shapes[shape].shape
            note.shape_velocity = wp.vec3(parts.velocity[contact.sides[0]]) - contact.carried
            note.shape_turning = shapes[shape].turning
        note.index = index
        note.key = wp.vec4i(candidate.kind, candidate.first, candidate.second, contact.sides[1])
        note.contact = contact
        note.geometry = geometry
        note.velocities = velocities
        note.elapsed = clock.elapsed
        notes.contacts[wp.atomic_add(notes.contact_count, 0, 1)] = note
