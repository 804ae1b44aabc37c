"""Rigid bones and their joints, once the flesh is eliminated from the global step (Li et al., Eq. 8 to 16).

A bone's nodes are x = T (r, 1), with r from its centre at rest, so four vectors stand for it: T's columns. The flesh
leaves a constant scalar matrix Sigma over those. Within rigid motions the step's matrix is then S = Z^T Sigma Z, with
Z (move, turn) = (turn x columns, move), and with the joints' rows J it solves

    S twist + J^T force = wrench,    J twist = 0      through   S = L L^T,   U = L^-1 J^T,   G = U^T U.

A thread makes a block of S, a column of U or an entry of G. The factors and the solves take one for each skeleton.
"""

import warp as wp

from warpsim.kernels.bones.joints import DRIVEN, Reading, Row, RowState, decide, read
from warpsim.kernels.core.dense import add_scaled, add_vector, backward, clear, dot, factor, forward, vector_at
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.rotation import axial, trace_less
from warpsim.kernels.solver.integration import Nodes, centre_of

FITTING_STEPS, CLOSING_STEPS, LIMIT_ROUNDS = 4, 3, 3  # each starts a step from its answer


@wp.struct
class SkeletonLayout:
    component: int
    first_bone: int
    bones: int
    first_row: int
    rows: int
    # places in `Bones.store`
    sigma: int
    factor: int  # L
    responses: int  # U^T
    gram: int  # G
    active_factor: int  # of G's active rows
    twist: int
    force: int


@wp.struct
class Bones:
    dt: wp.float64
    closing: wp.float64
    skeletons: wp.array[SkeletonLayout]
    store: wp.array[wp.float64]
    rows: wp.array[Row]
    states: wp.array[RowState]
    # per bone
    mass: wp.array[wp.float64]
    moment: wp.array[wp.mat33d]  # sum m r r^T
    pull: wp.array[wp.float64]  # a drive's stiffness per mass
    turn: wp.array[wp.mat33d]
    centre: wp.array[wp.vec3d]  # from its component's
    # at [4 bone + column]
    columns: wp.array[wp.vec4]
    push: wp.array[wp.vec4]  # the force of motors at their limit


@wp.func
def linear_part(columns: wp.array[wp.vec4], bone: int) -> wp.mat33d:
    return wp.mat33d(
        wp.matrix_from_cols(xyz(columns[4 * bone]), xyz(columns[4 * bone + 1]), xyz(columns[4 * bone + 2]))
    )


@wp.func
def set_columns(columns: wp.array[wp.vec4], bone: int, linear: wp.mat33d, last: wp.vec3d) -> None:
    rows = wp.transpose(linear)
    for k in range(3):
        columns[4 * bone + k] = padded(wp.vec3(rows[k]), 0.0)
    columns[4 * bone + 3] = padded(wp.vec3(last), 0.0)


@wp.func
def turned(turn: wp.mat33d, by: wp.vec3d) -> wp.mat33d:
    half = wp.float64(0.5) * by
    result = wp.quat_to_matrix(wp.normalize(wp.quatd(half[0], half[1], half[2], wp.float64(1.0)))) * turn
    return wp.float64(1.5) * result - wp.float64(0.5) * result * wp.transpose(result) * result


@wp.kernel
def fit_rigidly(bones: Bones) -> None:
    """The rigid pose nearest to `columns`, by mass: Newton's method from the last one."""
    bone = wp.tid()
    weighted = linear_part(bones.columns, bone) * bones.moment[bone]
    compliance = wp.inverse(trace_less(bones.moment[bone]) / wp.trace(bones.moment[bone])) / wp.trace(
        bones.moment[bone]
    )
    turn = bones.turn[bone]
    steps = int(0)
    while steps < FITTING_STEPS:
        turn = turned(turn, turn * (compliance * axial(wp.transpose(turn) * weighted)))
        steps += 1
    bones.turn[bone] = turn
    bones.centre[bone] = wp.vec3d(xyz(bones.columns[4 * bone + 3]))


@wp.func
def assemble_pair(s: SkeletonLayout, a: int, b: int, bones: Bones) -> None:
    """The 6 x 6 block of S for two of a skeleton's bones."""
    width = 4 * s.bones
    at = s.sigma + 4 * a * width + 4 * b
    store = bones.store
    linear = wp.matrix_from_rows(vector_at(store, at), vector_at(store, at + width), vector_at(store, at + 2 * width))
    moving = store[at + 3 * width + 3]
    if a == b:
        linear += bones.pull[s.first_bone + a] * bones.moment[s.first_bone + a]
        moving += bones.pull[s.first_bone + a] * bones.mass[s.first_bone + a]
    turn_a = bones.turn[s.first_bone + a]
    turn_b = bones.turn[s.first_bone + b]
    move_turn = -wp.skew(turn_b * vector_at(store, at + 3 * width))
    turn_move = wp.skew(turn_a * wp.vec3d(store[at + 3], store[at + width + 3], store[at + 2 * width + 3]))
    turn_turn = trace_less(turn_b * wp.transpose(turn_a * linear))
    size = 6 * s.bones
    for i in range(3):
        row = s.factor + (6 * a + i) * size + 6 * b
        for j in range(3):
            store[row + j] = wp.where(i == j, moving, wp.float64(0.0))
            store[row + 3 + j] = move_turn[i, j]
            store[row + 3 * size + j] = turn_move[i, j]
            store[row + 3 * size + 3 + j] = turn_turn[i, j]


@wp.func(inline=False)
def reading_of(s: wp.ref[SkeletonLayout], index: int, bones: wp.ref[Bones], nodes: wp.ref[Nodes]) -> Reading:
    row = bones.rows[s.first_row + index]
    turn = wp.identity(3, dtype=wp.float64)
    centre = -centre_of(nodes, s.component)
    if row.a >= 0:
        turn = bones.turn[row.a]
        centre = bones.centre[row.a]
    return read(row, turn, centre, bones.turn[row.b], bones.centre[row.b], bones.states[s.first_row + index].last)


@wp.func(inline=False)
def choose_rows(s: wp.ref[SkeletonLayout], ending: bool, bones: wp.ref[Bones], nodes: wp.ref[Nodes]) -> bool:
    """Decide which rows are active, and factor G for them if that is news."""
    changed = not ending
    for i in range(s.rows):
        before = bones.states[s.first_row + i]
        value = reading_of(s, i, bones, nodes).value
        compliance = wp.max(bones.store[s.gram + i * s.rows + i], wp.float64(1.0e-30))
        state = decide(bones.rows[s.first_row + i], before, value, compliance, bones.dt, bones.closing, ending)
        bones.states[s.first_row + i] = state
        changed = changed or state.active != before.active
    if changed:
        for i in range(s.rows):
            clear(bones.store, s.active_factor + i * s.rows, i + 1)
            if bones.states[s.first_row + i].active != 0:
                add_scaled(bones.store, s.gram + i * s.rows, wp.float64(1.0), s.active_factor + i * s.rows, i + 1)
        factor(bones.store, s.active_factor, s.rows)
    return changed


@wp.func(inline=False)
def resist(s: wp.ref[SkeletonLayout], bones: wp.ref[Bones]) -> None:
    """Solve for the twist and the joints' multipliers. On entry `twist` holds L^-1 wrench, and `force` how far each row
    is from its goal.
    """
    size = 6 * s.bones
    forward(bones.store, s.active_factor, s.rows, s.force, 0)
    backward(bones.store, s.active_factor, s.rows, s.force)
    for i in range(s.rows):
        if bones.store[s.force + i] != wp.float64(0.0):
            add_scaled(bones.store, s.responses + i * size, -bones.store[s.force + i], s.twist, size)
    backward(bones.store, s.factor, size, s.twist)


@wp.func(inline=False)
def close_joints(s: wp.ref[SkeletonLayout], bones: wp.ref[Bones], nodes: wp.ref[Nodes]) -> None:
    """Newton's method, with the rows' gradients as they were when the matrices were made."""
    steps = int(0)
    while steps < CLOSING_STEPS and s.rows > 0:
        for i in range(s.rows):
            bones.store[s.force + i] = reading_of(s, i, bones, nodes).value - bones.states[s.first_row + i].goal
        clear(bones.store, s.twist, 6 * s.bones)
        resist(s, bones)
        for k in range(s.bones):
            bone = s.first_bone + k
            bones.centre[bone] = bones.centre[bone] + vector_at(bones.store, s.twist + 6 * k)
            bones.turn[bone] = turned(bones.turn[bone], vector_at(bones.store, s.twist + 6 * k + 3))
        steps += 1
    for k in range(s.first_bone, s.first_bone + s.bones):
        set_columns(bones.columns, k, bones.turn[k], bones.centre[k])


@wp.func
def add_push(bones: Bones, bone: int, force: wp.vec3d, torque: wp.vec3d) -> None:
    if bone >= 0:
        linear = linear_part(bones.push, bone) + wp.float64(0.5) * wp.skew(torque) * bones.turn[bone]
        set_columns(bones.push, bone, linear, wp.vec3d(xyz(bones.push[4 * bone + 3])) + force)


@wp.kernel
def assemble(bones: Bones) -> None:
    skeleton, a, b = wp.tid()
    s = bones.skeletons[skeleton]
    if b <= a and a < s.bones:
        assemble_pair(s, a, b, bones)


@wp.kernel
def factorise(bones: Bones) -> None:
    s = bones.skeletons[wp.tid()]
    factor(bones.store, s.factor, 6 * s.bones)


@wp.func
def first_unknown(s: SkeletonLayout, row: Row) -> int:
    return 6 * (wp.where(row.a < 0, row.b, wp.min(row.a, row.b)) - s.first_bone)


@wp.kernel
def respond(nodes: Nodes, bones: Bones) -> None:
    skeleton, i = wp.tid()
    s = bones.skeletons[skeleton]
    if i < s.rows:
        row = bones.rows[s.first_row + i]
        reading = reading_of(s, i, bones, nodes)
        at = s.responses + i * 6 * s.bones
        clear(bones.store, at, 6 * s.bones)
        add_vector(bones.store, at + 6 * (row.b - s.first_bone), reading.force)
        add_vector(bones.store, at + 6 * (row.b - s.first_bone) + 3, reading.torque_b)
        if row.a >= 0:
            add_vector(bones.store, at + 6 * (row.a - s.first_bone), -reading.force)
            add_vector(bones.store, at + 6 * (row.a - s.first_bone) + 3, reading.torque_a)
        forward(bones.store, s.factor, 6 * s.bones, at, first_unknown(s, row))


@wp.kernel
def multiply_responses(bones: Bones) -> None:
    skeleton, i, j = wp.tid()
    s = bones.skeletons[skeleton]
    if j <= i and i < s.rows:
        size = 6 * s.bones
        start = first_unknown(s, bones.rows[s.first_row + i])
        at = s.responses + start
        bones.store[s.gram + i * s.rows + j] = dot(bones.store, at + i * size, at + j * size, size - start)


@wp.kernel
def begin(nodes: Nodes, bones: Bones) -> None:
    """Close the joints, once the matrices are made."""
    s = bones.skeletons[wp.tid()]
    for a in range(s.bones):
        set_columns(bones.push, s.first_bone + a, wp.mat33d(), wp.vec3d())
    choose_rows(s, False, bones, nodes)
    close_joints(s, bones, nodes)
    for i in range(s.rows):
        row = bones.rows[s.first_row + i]
        state = bones.states[s.first_row + i]
        if row.role == DRIVEN and state.active == 0:
            reading = reading_of(s, i, bones, nodes)
            add_push(bones, row.a, -state.force * reading.force, state.force * reading.torque_a)
            add_push(bones, row.b, state.force * reading.force, state.force * reading.torque_b)


@wp.kernel
def solve(to_move: bool, bones: Bones) -> None:
    """Turn the forces on `columns` into the moves that the joints allow. With `to_move`, project a move onto the
    nearest allowed one instead.
    """
    s = bones.skeletons[wp.tid()]
    size = 6 * s.bones
    for k in range(s.bones):
        bone = s.first_bone + k
        linear = linear_part(bones.columns, bone)
        last = wp.vec3d(xyz(bones.columns[4 * bone + 3]))
        if to_move:
            turn = bones.turn[bone]
            inertia = trace_less(bones.moment[bone]) / wp.trace(bones.moment[bone])
            torque = axial(wp.transpose(turn) * linear * bones.moment[bone]) / wp.trace(bones.moment[bone])
            turning = turn * (wp.inverse(inertia) * torque)
        else:
            turning = axial(linear * wp.transpose(bones.turn[bone]))
        clear(bones.store, s.twist + 6 * k, 6)
        add_vector(bones.store, s.twist + 6 * k, last)
        add_vector(bones.store, s.twist + 6 * k + 3, turning)
    if to_move:  # twist <- L^T twist
        for i in range(size):
            solved = bones.store[s.twist + i]
            add_scaled(bones.store, s.factor + i * size, solved, s.twist, i)
            bones.store[s.twist + i] = solved / bones.store[s.factor + i * size + i]
    else:
        forward(bones.store, s.factor, size, s.twist, 0)
    loaded = not to_move and dot(bones.store, s.twist, s.twist, size) > wp.float64(0.0)
    for i in range(s.rows):
        bones.store[s.force + i] = dot(bones.store, s.responses + i * size, s.twist, size)
    resist(s, bones)
    for i in range(s.rows):
        if loaded and bones.states[s.first_row + i].active != 0:
            bones.states[s.first_row + i].force = bones.store[s.force + i]
    for k in range(s.bones):
        change = wp.skew(vector_at(bones.store, s.twist + 6 * k + 3)) * bones.turn[s.first_bone + k]
        set_columns(bones.columns, s.first_bone + k, change, vector_at(bones.store, s.twist + 6 * k))


@wp.kernel
def finish(nodes: Nodes, bones: Bones) -> None:
    """Close the joints at the step's end, and hold the limits that were passed within it."""
    s = bones.skeletons[wp.tid()]
    rounds = int(0)
    changed = bool(True)
    while changed and rounds < LIMIT_ROUNDS:
        close_joints(s, bones, nodes)
        rounds += 1
        changed = rounds < LIMIT_ROUNDS and choose_rows(s, True, bones, nodes)
    for i in range(s.rows):
        state = bones.states[s.first_row + i]
        state.last = reading_of(s, i, bones, nodes).value
        state.lead = state.last - state.guess
        state.begun = 0
        bones.states[s.first_row + i] = state
