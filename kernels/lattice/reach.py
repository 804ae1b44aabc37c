"""A bound r on how far a vertex is shown from its skinned pose. Its offset d becomes

    d r / (r^4 + |d|^4)^(1/4)

which is nearly d while that is under half of r, and has no kink at which the motion would jolt.
"""

import warp as wp

from warpsim.kernels.core.lanes import xyz
from warpsim.kernels.core.sparse import Rows, row_times


@wp.func
def excess(offset: wp.vec3, reach: float) -> wp.vec3:
    """What the bound takes from an offset."""
    share = wp.length_sq(offset / wp.max(reach, 1.0e-9))
    return offset - offset / wp.sqrt(wp.sqrt(1.0 + share * share))


@wp.kernel
def bound_points(shares: Rows, reach: wp.array[float], offsets: wp.array[wp.vec4], points: wp.array[wp.vec3d]) -> None:
    point = wp.tid()
    points[point] = points[point] - wp.vec3d(excess(xyz(row_times(shares, point, offsets)), reach[point]))


@wp.kernel
def bound_velocities(
    shares: Rows,
    reach: wp.array[float],
    offsets: wp.array[wp.vec4],
    rates: wp.array[wp.vec4],
    dt: float,
    velocities: wp.array[wp.vec3d],
) -> None:
    """By the difference over a step."""
    point = wp.tid()
    now = xyz(row_times(shares, point, offsets))
    before = now - dt * xyz(row_times(shares, point, rates))
    velocities[point] = velocities[point] - wp.vec3d((excess(now, reach[point]) - excess(before, reach[point])) / dt)
