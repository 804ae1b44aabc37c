"""The change of the gradient of kernels.forces.actuators along a direction, as in kernels.adjoint.elements.

An actuator's virtual work is -force times the change of its stroke. A first pass sums that change.
"""

import warp as wp

from warpsim.kernels.adjoint.cotangents import add_to_command, add_to_point, point_value
from warpsim.kernels.core.geometry import area_vector
from warpsim.kernels.core.keyframes import Placing, Tracks, mode_of_track
from warpsim.kernels.forces.actuators import Effort, Terms


@wp.func(inline=True)
def force_change(effort: Effort, stroke_change: float) -> float:
    """That of a spring which is not at its least force."""
    return wp.where(effort.force > float(effort.least), -float(effort.stiffness) * stroke_change, 0.0)


@wp.func(inline=True)
def corners_of_wall(walls: Terms, wall: int, values: wp.array[wp.vec4]) -> wp.mat33:
    corners = wp.mat33()
    for k in range(3):
        corners[k] = point_value(walls.rows, 3 * wall + k, values)
    return corners


@wp.func(inline=True)
def lengthening(fibres: Terms, fibre: int, position: wp.array[wp.vec4], direction: wp.array[wp.vec4]) -> float:
    """The derivative of its length along the direction."""
    span = point_value(fibres.rows, fibre, position)
    return wp.dot(span, point_value(fibres.rows, fibre, direction)) / wp.max(wp.length(span), fibres.slack[fibre])


@wp.kernel
def sum_fibres(
    fibres: Terms, position: wp.array[wp.vec4], direction: wp.array[wp.vec4], strokes: wp.array[float]
) -> None:
    longer = lengthening(fibres, wp.tid(), position, direction)
    wp.atomic_sub(strokes, fibres.actuator[wp.tid()], fibres.scale[wp.tid()] * longer)


@wp.kernel
def add_fibres(
    fibres: Terms,
    efforts: wp.array[Effort],
    strokes: wp.array[float],
    position: wp.array[wp.vec4],
    direction: wp.array[wp.vec4],
    result: wp.array[wp.vec4],
) -> None:
    fibre = wp.tid()
    effort = efforts[fibres.actuator[fibre]]
    span = point_value(fibres.rows, fibre, position)
    move = point_value(fibres.rows, fibre, direction)
    length = wp.max(wp.length(span), fibres.slack[fibre])
    along = span / length
    turning = (move - wp.where(length > fibres.slack[fibre], wp.dot(along, move), 0.0) * along) / length
    change = effort.force * turning + force_change(effort, strokes[fibres.actuator[fibre]]) * along
    add_to_point(fibres.rows, fibre, fibres.scale[fibre] * change, result)


@wp.kernel
def add_to_scales(
    fibres: Terms,
    efforts: wp.array[Effort],
    position: wp.array[wp.vec4],
    direction: wp.array[wp.vec4],
    of_scales: wp.array[float],
) -> None:
    longer = lengthening(fibres, wp.tid(), position, direction)
    of_scales[wp.tid()] += efforts[fibres.actuator[wp.tid()]].force * longer


@wp.kernel
def sum_walls(
    walls: Terms, position: wp.array[wp.vec4], direction: wp.array[wp.vec4], strokes: wp.array[float]
) -> None:
    moves = corners_of_wall(walls, wp.tid(), direction)
    swept = wp.dot(area_vector(corners_of_wall(walls, wp.tid(), position)), moves[0] + moves[1] + moves[2]) / 6.0
    wp.atomic_add(strokes, walls.actuator[wp.tid()], walls.scale[wp.tid()] * swept)


@wp.kernel
def add_walls(
    walls: Terms,
    efforts: wp.array[Effort],
    strokes: wp.array[float],
    position: wp.array[wp.vec4],
    direction: wp.array[wp.vec4],
    result: wp.array[wp.vec4],
) -> None:
    wall = wp.tid()
    effort = efforts[walls.actuator[wall]]
    corners = corners_of_wall(walls, wall, position)
    moves = corners_of_wall(walls, wall, direction)
    turning = wp.cross(moves[1] - moves[0], corners[2] - corners[0]) + wp.cross(
        corners[1] - corners[0], moves[2] - moves[0]
    )
    change = effort.force * turning + force_change(effort, strokes[walls.actuator[wall]]) * area_vector(corners)
    for k in range(3):
        add_to_point(walls.rows, 3 * wall + k, (-walls.scale[wall] / 6.0) * change, result)


@wp.kernel
def add_to_commands(
    curves: Tracks,
    time: wp.array[wp.float64],
    efforts: wp.array[Effort],
    strokes: wp.array[float],
    commands: wp.array2d[Placing],
) -> None:
    """The reverse of `read_commands` and `follow_strokes`."""
    effort = efforts[wp.tid()]
    if mode_of_track(curves, wp.tid()) == 0:
        return
    of_force = -wp.float64(strokes[wp.tid()])
    force = wp.float64(effort.force)
    slopes = Placing()
    if effort.stiffness == wp.float64(0.0):
        slopes[1, 0] = of_force
    elif effort.goal == wp.float64(0.0):  # suction, whose force is in proportion to the command that is its least
        slopes[1, 0] = of_force * force / effort.least
    elif force > effort.least:
        slopes[1, 0] = of_force * wp.where(effort.rest_volume > 0.0, effort.stiffness, -effort.stiffness)
        slopes[1, 1] = of_force * force / effort.stiffness
    add_to_command(curves, wp.tid(), time[0], slopes, commands)
