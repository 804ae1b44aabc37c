"""The stress that a sag-free body has in its modelled shape, as springs of no length between its nodes:

    energy = sum over pairs of density/2 (|d|^2 - |d at rest|^2)

A pair's force density is its tension over its length, and is negative where the pair is pressed together.
"""

import warp as wp

from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.core.sparse import Rows


@wp.kernel
def add_gradient(
    densities: Rows,
    rest_squares: wp.array[float],
    position: wp.array[wp.vec4],
    with_energy: float,
    gradient: wp.array[wp.vec4],
) -> None:
    """Each pair is in the rows of both its nodes, which take half of its energy each."""
    node = wp.tid()
    total = wp.vec4()
    for k in range(densities.start[node], densities.start[node + 1]):
        span = xyz(fetch(position, node) - fetch(position, densities.column[k]))
        total += densities.value[k] * padded(span, 0.25 * with_energy * (wp.length_sq(span) - rest_squares[k]))
    put(gradient, node, fetch(gradient, node) + total)
