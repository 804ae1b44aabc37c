"""Soft actuators as terms of a step's objective. Each is the change of an energy that no rigid motion changes.

a fibre, or a stretch of cable:  tension |d|,  where d is a weighted sum of nodes
a triangle round a cavity:       -pressure a . b x c / 6

An actuator's stroke is its chamber's volume, or minus its cable's length. Where its force depends on that, a first pass
sums the stroke, and then

    force = max(stiffness (goal - stroke), least)

A servo is such a spring. A cable's can only pull, and the air in cloth can only push: a bag with less in it than it can
hold is limp. Suction is such a spring too: it fades as the last of the volume goes.
"""

import warp as wp

from warpsim.kernels.core.keyframes import Tracks, pose
from warpsim.kernels.core.lanes import accumulate, padded, xyz
from warpsim.kernels.core.sparse import Rows, row_times

EMPTY = 0.05  # the share of a chamber's volume below which suction fades
UNLIMITED = -1.0e30


@wp.struct
class Effort:
    """What one actuator is asked for in this step, and the force that this gives."""

    rest_volume: float  # 0 unless it is a chamber
    two_way: int  # whether its servo pushes and pulls
    stiffness: wp.float64  # 0 if its force is constant
    goal: wp.float64
    least: wp.float64
    force: float  # its tension, pressure or activation
    energy: float  # of its spring


@wp.struct
class Terms:
    rows: Rows  # one for each fibre, or three for each triangle
    actuator: wp.array[int]
    scale: wp.array[float]  # from its actuator's value to its tension or pressure
    slack: wp.array[float]  # the length below which a fibre's tension fades, so that its energy stays smooth


@wp.kernel
def read_commands(curves: Tracks, time: wp.array[wp.float64], efforts: wp.array[Effort]) -> None:
    """A curve gives a force, or else a servo's length or volume and its stiffness."""
    _, command = pose(curves, wp.tid(), time[0])
    effort = efforts[wp.tid()]
    is_chamber = effort.rest_volume > 0.0
    effort.force = float(command[0])
    effort.stiffness = command[1]
    effort.goal = wp.where(is_chamber, command[0], -command[0])
    effort.least = wp.float64(wp.where(effort.two_way != 0, UNLIMITED, 0.0))
    if effort.force < 0.0:
        effort.stiffness = wp.float64(-effort.force / (EMPTY * effort.rest_volume))
        effort.goal = wp.float64(0.0)
        effort.least = command[0]
    efforts[wp.tid()] = effort


@wp.kernel
def follow_strokes(strokes: wp.array[wp.float64], efforts: wp.array[Effort]) -> None:
    """It leaves `strokes` at zero, for the next sum."""
    effort = efforts[wp.tid()]
    stroke = strokes[wp.tid()]
    strokes[wp.tid()] = wp.float64(0.0)
    if effort.stiffness > wp.float64(0.0):
        trial = effort.stiffness * (effort.goal - stroke)
        force = wp.max(trial, effort.least)
        efforts[wp.tid()].force = float(force)
        efforts[wp.tid()].energy = float(force * (trial - wp.float64(0.5) * force) / effort.stiffness)


@wp.func(inline=True)
def energy_of(terms: Terms, term: int, effort: Effort, stroke: float) -> float:
    """A constant force has done work along the term's `stroke` in this step. A spring's goes with its first term."""
    is_first = term == 0 or terms.actuator[wp.max(term - 1, 0)] != terms.actuator[term]
    return wp.where(effort.stiffness > wp.float64(0.0), effort.energy * float(is_first), -effort.force * stroke)


@wp.func(inline=True)
def add_to_row(rows: Rows, row: int, force: wp.vec3, energy: float, gradient: wp.array[wp.vec4]) -> None:
    for k in range(rows.start[row], rows.start[row + 1]):
        accumulate(gradient, rows.column[k], padded(rows.value[k] * force, energy * float(k == rows.start[row])))


@wp.func(inline=True)
def stretch_fibre(
    fibres: Terms, fibre: int, start: wp.array[wp.vec4], delta: wp.array[wp.vec4]
) -> tuple[float, float, wp.vec3]:
    """A fibre's length at the start of the step, how much longer it is now, and the gradient of that."""
    before = xyz(row_times(fibres.rows, fibre, start))
    change = xyz(row_times(fibres.rows, fibre, delta))
    lengths = wp.vec2(wp.length(before), wp.length(before + change))
    longer = wp.dot(change, 2.0 * before + change) / (lengths[0] + lengths[1] + 1.0e-30)
    slack = fibres.slack[fibre]
    short = wp.max(wp.vec2(slack) - lengths, wp.vec2())
    longer += (short[1] * short[1] - short[0] * short[0]) / (2.0 * slack)
    return lengths[0] + short[0] * short[0] / (2.0 * slack), longer, (before + change) / wp.max(lengths[1], slack)


@wp.kernel
def sum_fibres(
    fibres: Terms,
    efforts: wp.array[Effort],
    start: wp.array[wp.vec4],
    delta: wp.array[wp.vec4],
    strokes: wp.array[wp.float64],
) -> None:
    if efforts[fibres.actuator[wp.tid()]].stiffness > wp.float64(0.0):
        length, longer, _ = stretch_fibre(fibres, wp.tid(), start, delta)
        wp.atomic_sub(strokes, fibres.actuator[wp.tid()], wp.float64(length) + wp.float64(longer))


@wp.kernel
def add_fibres(
    fibres: Terms,
    efforts: wp.array[Effort],
    start: wp.array[wp.vec4],
    delta: wp.array[wp.vec4],
    gradient: wp.array[wp.vec4],
) -> None:
    fibre = wp.tid()
    effort = efforts[fibres.actuator[fibre]]
    if effort.force != 0.0:
        _, longer, along = stretch_fibre(fibres, fibre, start, delta)
        scale = fibres.scale[fibre]
        add_to_row(
            fibres.rows,
            fibre,
            (scale * effort.force) * along,
            energy_of(fibres, fibre, effort, -scale * longer),
            gradient,
        )


@wp.func(inline=True)
def sweep_wall(
    walls: Terms, wall: int, start: wp.array[wp.vec4], delta: wp.array[wp.vec4]
) -> tuple[float, float, wp.vec3]:
    """A wall triangle's share of the volume at the start of the step, the volume that it has swept, and the gradient of
    that at each corner.

    The walls are closed, so each may give a third of its area to each corner. Simpson's rule for the sweep is exact.
    """
    before = wp.mat33()
    moves = wp.mat33()
    for k in range(3):
        before[k] = xyz(row_times(walls.rows, 3 * wall + k, start))
        moves[k] = xyz(row_times(walls.rows, 3 * wall + k, delta))
    areas = wp.mat33()
    for k in range(3):
        corners = before + (0.5 * float(k)) * moves
        areas[k] = wp.cross(corners[1] - corners[0], corners[2] - corners[0]) * (walls.scale[wall] / 6.0)
    swept = wp.dot(areas[0] + 4.0 * areas[1] + areas[2], moves[0] + moves[1] + moves[2]) / 6.0
    return wp.dot(before[0], areas[0]), swept, areas[2]


@wp.kernel
def sum_walls(
    walls: Terms,
    efforts: wp.array[Effort],
    start: wp.array[wp.vec4],
    delta: wp.array[wp.vec4],
    strokes: wp.array[wp.float64],
) -> None:
    if efforts[walls.actuator[wp.tid()]].stiffness > wp.float64(0.0):
        volume, swept, _ = sweep_wall(walls, wp.tid(), start, delta)
        wp.atomic_add(strokes, walls.actuator[wp.tid()], wp.float64(volume) + wp.float64(swept))


@wp.kernel
def add_walls(
    walls: Terms,
    efforts: wp.array[Effort],
    start: wp.array[wp.vec4],
    delta: wp.array[wp.vec4],
    gradient: wp.array[wp.vec4],
) -> None:
    wall = wp.tid()
    effort = efforts[walls.actuator[wall]]
    if effort.force != 0.0:
        _, swept, area = sweep_wall(walls, wall, start, delta)
        for k in range(3):
            add_to_row(
                walls.rows, 3 * wall + k, -effort.force * area, energy_of(walls, wall, effort, swept) / 3.0, gradient
            )
