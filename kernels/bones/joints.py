"""A joint is a few rows, each one number of the poses of two bones that is held, limited or driven."""

import warp as wp

from warpsim.kernels.core.keyframes import Command

# What a row measures
OFFSET = 0  # of B's point from A's, along A's axis
SQUARENESS = 1  # the cosine between A's axis and B's
TWIST = 2  # about the axis
SWING = 3  # the angle between the axis as each bone carries it

# What is done to it
HELD = 0
LIMITED = 1
DRIVEN = 2

FAR = 1.0e30  # no limit
SERVO_TIME = 0.05  # s, in which a motor means to reach its target
RECOVERY = 0.05  # of a limit's range per step, for a joint that starts outside it


@wp.struct
class Row:
    a: int  # a bone, or -1 for the world
    b: int
    measure: int
    role: int
    point_a: wp.vec3d  # at rest, from the bone's centre
    point_b: wp.vec3d
    axis_a: wp.vec3d
    axis_b: wp.vec3d
    low: wp.float64  # the limits, which also bound a motor
    high: wp.float64
    target: wp.float64  # of a motor; infinite to turn for ever
    speed: wp.float64
    strength: wp.float64


@wp.struct
class RowState:
    last: wp.float64  # its value when the last step ended
    force: wp.float64  # its multiplier
    goal: wp.float64
    active: int
    guess: wp.float64  # a motor's value at the step's first guess, in which no force has acted
    lead: wp.float64  # how far the last step's forces took it from that guess
    begun: int


@wp.struct
class Reading:
    """The value, and its gradient with respect to each bone's move and turn."""

    value: wp.float64
    force: wp.vec3d  # on B; A gets the opposite
    torque_a: wp.vec3d
    torque_b: wp.vec3d


@wp.func(inline=False)
def read(
    row: Row, turn_a: wp.mat33d, centre_a: wp.vec3d, turn_b: wp.mat33d, centre_b: wp.vec3d, last: wp.float64
) -> Reading:
    reading = Reading()
    u = turn_a * row.axis_a
    v = turn_b * row.axis_b
    if row.measure == OFFSET:
        arm = turn_b * row.point_b
        reading.value = wp.dot(u, centre_b + arm - centre_a - turn_a * row.point_a)
        reading.force = u
        reading.torque_a = wp.cross(u, centre_b + arm - centre_a)
        reading.torque_b = wp.cross(arm, u)
        return reading
    if row.measure == SQUARENESS:
        reading.value = wp.dot(u, v)
        reading.torque_b = wp.cross(v, u)
    elif row.measure == SWING:
        reading.value = wp.atan2(wp.length(wp.cross(u, v)), wp.dot(u, v))
        reading.torque_b = wp.normalize(wp.cross(u, v))
    else:
        q = wp.quat_from_matrix(wp.transpose(turn_a) * turn_b)
        angle = wp.float64(2.0) * wp.atan2(wp.dot(wp.vec3d(q[0], q[1], q[2]), row.axis_a), q[3])
        turn = wp.float64(4.0) * wp.acos(wp.float64(0.0))
        reading.value = angle + turn * wp.round((last - angle) / turn)
        reading.torque_b = (u + v) / wp.max(wp.float64(1.0) + wp.dot(u, v), wp.float64(0.01))
    reading.torque_a = -reading.torque_b
    return reading


@wp.func
def decide(
    row: Row,
    state: RowState,
    value: wp.float64,
    compliance: wp.float64,
    dt: wp.float64,
    closing: wp.float64,
    ending: bool,
) -> RowState:
    """Whether a row is an equality for now, from where its last force leaves it. At the `ending`, limits only join."""
    recovery = wp.float64(RECOVERY) * (row.high - row.low)
    # Like a contact, a limit lets one step close only part of the gap.
    low = wp.min(wp.max(row.low, wp.lerp(state.last, row.low, closing)), state.last + recovery)
    high = wp.max(wp.min(row.high, wp.lerp(state.last, row.high, closing)), state.last - recovery)
    if row.role == HELD:
        state.active = 1
    elif row.role == LIMITED and not (ending and state.active != 0):
        unforced = wp.where(ending, value, value - compliance * state.force)
        state.goal = wp.clamp(unforced, low, high)
        state.active = int(state.goal != unforced)
        state.force *= wp.float64(state.active)
    elif row.role == DRIVEN and not ending:
        wanted = (wp.clamp(row.target, row.low, row.high) - state.last) * dt / wp.max(wp.float64(SERVO_TIME), dt)
        state.guess = wp.where(state.begun != 0, state.guess, value)
        # Under BDF2 a motor that met its speed in one step would overshoot, and chatter at its limit.
        state.goal = wp.lerp(state.guess, state.last + wp.clamp(wanted, -row.speed * dt, row.speed * dt), closing)
        state.goal = wp.clamp(state.goal, low, high)
        needed = state.force + (state.goal - value - wp.float64(1 - state.begun) * state.lead) / compliance
        state.begun = 1
        state.active = int(wp.abs(needed) <= row.strength)
        state.force = wp.clamp(needed, -row.strength, row.strength)
    return state


@wp.struct
class NamedMotor:
    row: int
    command: int
    to_si: wp.float64
    turns: int  # whether a command sets its speed, and not its target
    target: wp.float64  # as the scene has them
    speed: wp.float64


@wp.kernel
def aim_motors(motors: wp.array[NamedMotor], commands: wp.array[Command], rows: wp.array[Row]) -> None:
    motor = motors[wp.tid()]
    value = motor.to_si * commands[motor.command].after[1, 0]
    if commands[motor.command].mode != 0:
        motor.target = wp.where(motor.turns != 0, wp.sign(value) * wp.float64(FAR), value)
        motor.speed = wp.where(motor.turns != 0, wp.abs(value), motor.speed)
    rows[motor.row].target = motor.target
    rows[motor.row].speed = motor.speed


@wp.kernel
def measure_loads(
    rows: wp.array[Row], states: wp.array[RowState], turns: wp.array[wp.mat33d], loads: wp.array2d[wp.vec3d]
) -> None:
    """The force of each row on B, and its torque about B's point."""
    row = rows[wp.tid()]
    turn = wp.identity(3, dtype=wp.float64)
    if row.a >= 0:
        turn = turns[row.a]
    row.point_b = wp.vec3d()
    reading = read(row, turn, wp.vec3d(), turns[row.b], wp.vec3d(), wp.float64(0.0))
    loads[wp.tid(), 0] = states[wp.tid()].force * reading.force
    loads[wp.tid(), 1] = states[wp.tid()].force * reading.torque_b
