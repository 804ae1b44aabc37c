"""Writing one handle's command in every world. `commands` has a row for each world and a column for each handle."""

import warp as wp

from warpsim.kernels.core.keyframes import FROM_COMMAND, FROM_KEYS, HELD_VALUE, Command

RADIANS_PER_DEGREE = 0.017453292519943295


@wp.kernel
def move(
    handle: int,
    now: wp.float64,
    span: wp.float64,
    translation: wp.array[wp.float64],
    degrees: wp.array[wp.float64],
    commands: wp.array2d[Command],
) -> None:
    """The move starts where the command of an earlier frame ended, or else where the keyframes have the thing."""
    world = wp.tid()
    command = commands[world, handle]
    if command.mode != 0 and command.start != now:
        command.before = command.after
        command.mode = FROM_COMMAND
    command.mode = wp.max(command.mode, FROM_KEYS)
    command.start = now
    command.span = span
    after = command.after
    for axis in range(3):
        after[0, axis] = degrees[3 * world + axis] * wp.float64(RADIANS_PER_DEGREE)
        after[1, axis] = translation[3 * world + axis]
    command.after = after
    commands[world, handle] = command


@wp.func
def value_of_curve(curve: wp.array[wp.vec2d], time: wp.float64) -> wp.float64:
    """Straight between its (time, value) pairs, and held beyond them."""
    value = curve[0][1]
    for key in range(1, curve.shape[0]):
        earlier = curve[key - 1]
        if time > earlier[0]:
            value = wp.lerp(
                earlier[1], curve[key][1], wp.min((time - earlier[0]) / (curve[key][0] - earlier[0]), wp.float64(1.0))
            )
    return value


@wp.kernel
def hold(
    handle: int,
    now: wp.float64,
    values: wp.array[wp.float64],
    curve: wp.array[wp.vec2d],
    origins: wp.array[wp.float64],
    commands: wp.array2d[Command],
) -> None:
    """The value takes effect at once. That of the last frame is kept, so that `settle` can ease from it.

    `curve` is what an actuator follows until its first command. A motor has none.
    """
    world = wp.tid()
    command = commands[world, handle]
    last_value = values[world]
    if command.mode == HELD_VALUE:
        last_value = wp.where(command.start == now, command.before[1, 0], command.after[1, 0])
    elif command.mode == 0 and curve.shape[0] > 0:
        last_value = value_of_curve(curve, now - origins[world])
    before = command.before
    after = command.after
    before[1] = wp.vec3d(last_value, wp.float64(0.0), wp.float64(0.0))
    after[1] = wp.vec3d(values[world], wp.float64(0.0), wp.float64(0.0))
    command.mode = HELD_VALUE
    command.start = now
    command.before = before
    command.after = after
    commands[world, handle] = command
