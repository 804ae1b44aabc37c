"""Soft actuators as terms of a step's objective. Each is the change of an energy that no rigid motion changes.

a fibre, or a stretch of cable:  tension |d|,  where d is a weighted sum of nodes
a triangle round a cavity:       -pressure a . b x c / 6
"""

import warp as wp

from warpsim.kernels.core.keyframes import Tracks, pose
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.sparse import Rows, row_times


@wp.struct
class Terms:
    rows: Rows  # one for each fibre, or three for each triangle
    actuator: wp.array[int]
    scale: wp.array[float]  # from its actuator's value to its tension or pressure
    slack: wp.array[float]  # the length below which a fibre's tension fades, so that its energy stays smooth


@wp.kernel
def read_values(curves: Tracks, time: wp.array[wp.float64], values: wp.array[float]) -> None:
    _, value = pose(curves, wp.tid(), time[0])
    values[wp.tid()] = float(value[0])


@wp.func(inline=True)
def add_to_row(rows: Rows, row: int, force: wp.vec3, energy: float, gradient: wp.array[wp.vec4]) -> None:
    for k in range(rows.start[row], rows.start[row + 1]):
        wp.atomic_add(gradient, rows.column[k], padded(rows.value[k] * force, energy * float(k == rows.start[row])))


@wp.kernel
def add_fibres(
    fibres: Terms,
    values: wp.array[float],
    start: wp.array[wp.vec4],
    delta: wp.array[wp.vec4],
    gradient: wp.array[wp.vec4],
) -> None:
    fibre = wp.tid()
    tension = values[fibres.actuator[fibre]] * fibres.scale[fibre]
    if tension != 0.0:
        before = xyz(row_times(fibres.rows, fibre, start))
        change = xyz(row_times(fibres.rows, fibre, delta))
        longer = wp.dot(change, 2.0 * before + change) / (wp.length(before + change) + wp.length(before) + 1.0e-30)
        slack = fibres.slack[fibre]
        short = wp.max(wp.vec2(slack - wp.length(before), slack - wp.length(before + change)), wp.vec2())
        longer += (short[1] * short[1] - short[0] * short[0]) / (2.0 * slack)
        pull = tension * (before + change) / wp.max(wp.length(before + change), slack)
        add_to_row(fibres.rows, fibre, pull, tension * longer, gradient)


@wp.kernel
def add_walls(
    walls: Terms,
    values: wp.array[float],
    start: wp.array[wp.vec4],
    delta: wp.array[wp.vec4],
    gradient: wp.array[wp.vec4],
) -> None:
    """The walls are closed, so each may give a third of its area to each corner."""
    wall = wp.tid()
    pressure = values[walls.actuator[wall]] * walls.scale[wall] / 6.0
    if pressure != 0.0:
        before = wp.mat33()
        moves = wp.mat33()
        for k in range(3):
            before[k] = xyz(row_times(walls.rows, 3 * wall + k, start))
            moves[k] = xyz(row_times(walls.rows, 3 * wall + k, delta))
        # Simpson's rule for the volume that it sweeps, which is exact
        area = wp.vec3()
        swept = wp.vec3()
        for k in range(3):
            corners = before + (0.5 * float(k)) * moves
            area = wp.cross(corners[1] - corners[0], corners[2] - corners[0])
            swept += wp.where(k == 1, 4.0, 1.0) * area
        for k in range(3):
            add_to_row(walls.rows, 3 * wall + k, -pressure * area, -pressure * wp.dot(swept, moves[k]) / 6.0, gradient)
