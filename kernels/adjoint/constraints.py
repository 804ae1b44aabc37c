"""Contacts and ties in the reverse of the implicit step.

Each force f is a fixed point of its augmented Lagrangian, f = clamp(kept f - k offset), and D is the Jacobian of that
clamp, which for a tie is I. J takes moves of the nodes to offsets, and H is the Hessian without them. Then the
cotangents z of the nodes' forces, and u of the clamps times sqrt(k), solve

    H z + sqrt(k) J^T D^T u = cotangent of the positions
    u - kept D^T u - sqrt(k) J z = sqrt(k) cotangent of the forces

Friction makes D, and so this system, unsymmetric. It is solved with sqrt(k) J^T D^T times the second row taken off the
first, which puts the Lagrangian's springs beside H and so converges in half the iterations.
"""

import warp as wp

from warpsim.kernels.adjoint.cotangents import (
    ContactCotangents,
    Cotangents,
    add_to_friction,
    add_to_point,
    add_to_track,
    felt_cotangent,
    point_value,
    push_cotangents,
)
from warpsim.kernels.adjoint.integration import StepCotangents
from warpsim.kernels.adjoint.touches import (
    Places,
    TouchGeometry,
    cone_cotangents,
    normal_cotangents,
    touch_cotangents,
    touch_geometry,
)
from warpsim.kernels.contact.colliders import Shape
from warpsim.kernels.contact.contact_energy import trial_force
from warpsim.kernels.contact.contacts import RECOVERY, Contact
from warpsim.kernels.contact.persistence import HANDOVER
from warpsim.kernels.contact.proxies import ContactMaterial, Flow
from warpsim.kernels.contact.ties import Tie
from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.core.sparse import Rows

# Contacts that say the same would make the system singular. With this each is a spring, 1,000 times as stiff as its k.
KEPT_BY_CONTACT = 0.999


@wp.struct
class Constraint:
    tie: int  # its row, or -1 for a contact
    world: int
    stiffness: float
    kept: float
    touch: TouchGeometry  # of a tie, only the places of its first four points
    force: wp.vec3
    trial: wp.vec3
    friction: float
    gap: float
    moves: Places
    surface_move: wp.vec3
    surface_turn: wp.mat33
    # Written on the way back.
    of_offset: wp.vec3
    of_normal: wp.vec3
    of_weights: wp.vec4
    of_friction: float


@wp.struct
class ConstraintNotes:
    """The ties come first."""

    listed: wp.array[Constraint]
    count: wp.array[int]  # one value


@wp.struct
class ConstraintRows:
    node_weights: Rows  # from the nodes to the points of the surface
    ties: Rows  # and from those to the ties
    first: int  # the row of the first constraint in a vector of the system, which begins with the nodes


@wp.struct
class NotedScene:
    materials: wp.array[ContactMaterial]  # of the parts, and then of the shapes
    centres: wp.array[wp.vec3d]
    part: wp.array[int]  # of each point
    shapes: wp.array[Shape]
    shape_turns: wp.array[wp.mat33]


@wp.kernel
def note_ties(
    ties: wp.array[Tie], forces: wp.array[wp.vec3], rows: Rows, scene: NotedScene, flow: Flow, notes: ConstraintNotes
) -> None:
    first = rows.start[wp.tid()]
    places = Places()
    for k in range(wp.min(rows.start[wp.tid() + 1] - first, 4)):
        places[k] = flow.position[rows.column[first + k]]
    note = Constraint()
    note.tie = wp.tid()
    note.world = scene.materials[scene.part[rows.column[first]]].world
    note.stiffness = ties[wp.tid()].stiffness
    note.kept = ties[wp.tid()].kept
    note.force = forces[wp.tid()]
    note.touch.places = places
    notes.listed[wp.tid()] = note


@wp.kernel
def note_contacts(
    threads: int,
    contacts: wp.array[Contact],
    count: wp.array[int],
    scene: NotedScene,
    flow: Flow,
    notes: ConstraintNotes,
) -> None:
    """Those that press, once a solve has converged."""
    for index in range(wp.tid(), wp.min(count[0], contacts.shape[0]), threads):
        contact = contacts[index]
        pressure = wp.dot(contact.normal, contact.force)
        if pressure <= 0.0:
            continue
        part = scene.part[contact.points[0]]
        parts = scene.centres.shape[0]
        places = Places()
        moves = Places()
        for k in range(4):
            point = contact.points[k]
            places[k] = wp.vec3(scene.centres[scene.part[point]] - scene.centres[part]) + flow.position[point]
            moves[k] = flow.move[point]
        note = Constraint()
        origin = scene.centres[part]
        touch = touch_geometry(contact.points, contact.weights, contact.normal, origin, places, contact.other < 0)
        touch.sides = wp.vec2i(part, contact.other)
        touch.tolerance = contact.tolerance
        if contact.other < 0:
            shape = wp.where(contact.key < 0, -1 - contact.key, contact.key % scene.shapes.shape[0])
            touch.sides = wp.vec2i(part, parts + shape)
            touch.shape = scene.shapes[shape]
            note.surface_turn = scene.shape_turns[shape]
        _trial_pressure, shear = trial_force(contact, flow)
        note.tie = -1
        note.world = scene.materials[part].world
        note.stiffness = contact.stiffness
        note.kept = KEPT_BY_CONTACT
        note.touch = touch
        note.force = contact.force
        note.trial = pressure * contact.normal + shear
        note.friction = contact.friction
        note.gap = contact.gap
        note.moves = moves
        note.surface_move = contact.surface_move
        notes.listed[wp.atomic_add(notes.count, 0, 1)] = note


@wp.func(inline=True)
def offset_along(index: int, notes: ConstraintNotes, rows: ConstraintRows, values: wp.array[wp.vec4]) -> wp.vec3:
    """A row of J times values at the nodes."""
    total = wp.vec3()
    if notes.listed[index].tie >= 0:
        for k in range(rows.ties.start[index], rows.ties.start[index + 1]):
            total += rows.ties.value[k] * point_value(rows.node_weights, rows.ties.column[k], values)
        return total
    points = notes.listed[index].touch.points
    weights = notes.listed[index].touch.weights
    for k in range(4):
        if weights[k] != 0.0:
            total += weights[k] * point_value(rows.node_weights, points[k], values)
    return total


@wp.func(inline=True)
def spread(index: int, value: wp.vec3, notes: ConstraintNotes, rows: ConstraintRows, values: wp.array[wp.vec4]) -> None:
    """The transpose of `offset_along`."""
    if notes.listed[index].tie >= 0:
        for k in range(rows.ties.start[index], rows.ties.start[index + 1]):
            add_to_point(rows.node_weights, rows.ties.column[k], rows.ties.value[k] * value, values)
        return
    points = notes.listed[index].touch.points
    weights = notes.listed[index].touch.weights
    for k in range(4):
        if weights[k] != 0.0:
            add_to_point(rows.node_weights, points[k], weights[k] * value, values)


@wp.func(inline=True)
def through_clamp(index: int, value: wp.vec3, notes: ConstraintNotes) -> wp.vec3:
    """D^T value."""
    if notes.listed[index].tie >= 0:
        return value
    normal = notes.listed[index].touch.normal
    return cone_cotangents(notes.listed[index].trial, normal, notes.listed[index].friction, value).trial


@wp.kernel
def begin_system(
    threads: int,
    is_felt: bool,
    notes: ConstraintNotes,
    rows: ConstraintRows,
    of_contacts: ContactCotangents,
    worlds: wp.array[int],
    length: wp.array[int],
    right_side: wp.array[wp.vec4],
) -> None:
    """The sensors feel only the forces that a step ends with."""
    if wp.tid() == 0:
        length[0] = rows.first + notes.count[0]
    for index in range(wp.tid(), notes.count[0], threads):
        worlds[rows.first + index] = notes.listed[index].world
        of_force = wp.vec3()
        if is_felt:
            of_force = offset_along(index, notes, rows, of_contacts.pushes)
            if notes.listed[index].tie < 0:
                of_force += felt_cotangent(notes.listed[index].touch.sides, of_contacts)
            else:
                of_force += of_contacts.ties[index]
            root = wp.sqrt(notes.listed[index].stiffness)
            of_force *= root
            spread(index, -root * through_clamp(index, of_force, notes), notes, rows, right_side)
        put(right_side, rows.first + index, padded(of_force, 0.0))


@wp.kernel
def copy_rows(
    threads: int, notes: ConstraintNotes, rows: ConstraintRows, vector: wp.array[wp.vec4], copy: wp.array[wp.vec4]
) -> None:
    for index in range(wp.tid(), notes.count[0], threads):
        put(copy, rows.first + index, fetch(vector, rows.first + index))


@wp.kernel
def multiply(
    threads: int, notes: ConstraintNotes, rows: ConstraintRows, direction: wp.array[wp.vec4], image: wp.array[wp.vec4]
) -> None:
    """The nodes' rows of the image hold H z already."""
    for index in range(wp.tid(), notes.count[0], threads):
        root = wp.sqrt(notes.listed[index].stiffness)
        value = xyz(fetch(direction, rows.first + index))
        product = value - notes.listed[index].kept * through_clamp(index, value, notes)
        product -= root * offset_along(index, notes, rows, direction)
        put(image, rows.first + index, padded(product, 0.0))
        spread(index, root * through_clamp(index, value - product, notes), notes, rows, image)


@wp.kernel
def take_solution(
    threads: int,
    rows: ConstraintRows,
    solution: wp.array[wp.vec4],
    notes: ConstraintNotes,
    of_positions: wp.array[wp.vec4],
    cotangents: Cotangents,
    of_contacts: ContactCotangents,
) -> None:
    """A contact's offset is of the move, which is the position that was solved for less that at the start."""
    for index in range(wp.tid(), notes.count[0], threads):
        note = notes.listed[index]
        of_clamp = xyz(fetch(solution, rows.first + index)) / wp.sqrt(note.stiffness)
        note.of_offset = -note.stiffness * through_clamp(index, of_clamp, notes)
        spread(index, note.of_offset, notes, rows, of_positions)
        if note.tie < 0:
            spread(index, -note.of_offset, notes, rows, cotangents.position)
            clamped = cone_cotangents(note.trial, note.touch.normal, note.friction, of_clamp)
            note.of_normal = clamped.normal + note.gap * note.of_offset
            note.of_friction = clamped.friction
            _of_force, of_weights = push_cotangents(
                note.touch.points, note.touch.weights, note.force, rows.node_weights, of_contacts
            )
            of_weights += note.moves * note.of_offset
            for k in range(4):
                of_weights[k] += wp.dot(point_value(rows.node_weights, note.touch.points[k], solution), note.force)
            note.of_weights = of_weights
        elif note.kept == 0.0:  # a plain spring on a node of cloth, whose force is in proportion to its stiffness
            node = rows.node_weights.column[rows.node_weights.start[rows.ties.column[rows.ties.start[index]]]]
            wp.atomic_add(cotangents.log_spring, node, wp.dot(of_clamp, note.force))
        notes.listed[index] = note


@wp.kernel
def aim_ties(
    tracks: Tracks,
    time: wp.array[wp.float64],
    ties: wp.array[Tie],
    notes: ConstraintNotes,
    rows: ConstraintRows,
    cotangents: Cotangents,
) -> None:
    """The reverse of `ties.aim`."""
    tie = ties[wp.tid()]
    note = notes.listed[wp.tid()]
    if tie.track >= 0:
        place = carry(tracks, tie.track, time[0], tie.place)
        add_to_track(tracks, tie.track, time[0], place, -note.of_offset, wp.vec3(), cotangents.commands)
    if tie.height != 0.0:
        face = wp.matrix_from_rows(note.touch.places[1], note.touch.places[2], note.touch.places[3])
        of_face = normal_cotangents(face, -tie.height * note.of_offset)
        for corner in range(3):
            point = rows.ties.column[rows.ties.start[wp.tid()] + 1 + corner]
            add_to_point(rows.node_weights, point, of_face[corner], cotangents.position)


@wp.kernel
def copy_notes(threads: int, notes: ConstraintNotes, copies: ConstraintNotes) -> None:
    if wp.tid() == 0:
        copies.count[0] = notes.count[0]
    for index in range(wp.tid(), notes.count[0], threads):
        copies.listed[index] = notes.listed[index]


@wp.kernel
def detect(
    threads: int,
    persistent: bool,
    tracks: Tracks,
    time: wp.array[wp.float64],
    dt: wp.float64,
    first_shape: int,
    notes: ConstraintNotes,
    rows: ConstraintRows,
    cotangents: Cotangents,
    step: StepCotangents,
    of_contacts: ContactCotangents,
) -> None:
    """The reverse of this step's detection: for its own contacts, or for those that it left `persistent` for the next
    step, with a gap that `persistence.keep` made of this step's moves.
    """
    for index in range(wp.tid(), notes.count[0], threads):
        note = notes.listed[index]
        if note.tie >= 0:
            continue
        touch = note.touch
        of_gap = wp.dot(note.of_offset, touch.normal)
        of_surface_move = -note.of_offset
        of_place = (of_gap * wp.where(note.gap > 0.0, 1.0, wp.where(note.gap < 0.0, RECOVERY, 0.0))) * touch.normal
        of_distance = of_place
        if persistent:
            spread(index, (HANDOVER - 1.0) * of_place, notes, rows, step.end)
            spread(index, -HANDOVER * of_place, notes, rows, step.smooth)
            note.of_normal += wp.dot(of_place, touch.normal) * (note.surface_move - touch.weights * note.moves)
            of_surface_move += of_place
            of_distance = wp.vec3()
        moved = touch_cotangents(touch, note.of_normal, note.of_weights)
        of_turned = of_surface_move * note.surface_turn  # a turning shape has another move at another place
        for k in range(4):
            of_point = moved.places[k] + touch.weights[k] * (of_place + of_turned)
            add_to_point(rows.node_weights, touch.points[k], of_point, cotangents.position)
        add_to_friction(touch.sides, note.friction, note.of_friction, of_contacts)
        if touch.others == 4:
            shape, later = touch.sides[1] - first_shape, touch.place + wp.vec3d(note.surface_move)
            of_start = moved.shape_move - of_distance - of_surface_move - of_turned
            add_to_track(tracks, shape, time[0] - dt, touch.place, of_start, moved.shape_turn, cotangents.commands)
            add_to_track(tracks, shape, time[0], later, of_surface_move, wp.vec3(), cotangents.commands)


@wp.kernel
def find_touching(ties: int, smooth: ConstraintNotes, whole: ConstraintNotes, touching: wp.array[int]) -> None:
    touching[0] = int(wp.max(smooth.count[0], whole.count[0]) > ties)
