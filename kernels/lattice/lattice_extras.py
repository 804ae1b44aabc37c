"""What only some lattices need: position constraints, refinement, and the nonlinear energy."""

import warp as wp

from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.sparse import Rows, row_times
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.lattice.lattice_step import Functions


@wp.kernel
def find_misses(
    tracks: Tracks,
    time: wp.array[wp.float64],
    track: wp.array[int],
    anchor: wp.array[wp.vec3d],
    guessed: wp.array[wp.vec3d],
    misses: wp.array[wp.vec4],
) -> None:
    k = wp.tid()
    misses[k] = padded(wp.vec3(carry(tracks, track[k], time[0], anchor[k]) - guessed[k]), 0.0)


@wp.kernel
def measure_edges(
    ends: wp.array[wp.vec4i], length: wp.array[float], nodal: wp.array[wp.vec4], strain: wp.array[float]
) -> None:
    """`ends` is two nodes, then the same two as vertices of the edge's own level."""
    edge = ends[wp.tid()]
    stretch = wp.length(nodal[edge[0]] - nodal[edge[1]]) / length[wp.tid()]
    wp.atomic_max(strain, edge[2], stretch)
    wp.atomic_max(strain, edge[3], stretch)


@wp.kernel
def adapt(
    parents: Rows, strain: wp.array[float], thresholds: wp.array[wp.vec3], functions: Functions, iterate: Iterate
) -> None:
    """`thresholds` is the strain to refine above, that to coarsen below, and the largest coefficient to drop."""
    a = wp.tid()
    if parents.start[a] < parents.start[a + 1]:
        most = float(0.0)
        for k in range(parents.start[a], parents.start[a + 1]):
            most = wp.max(most, strain[parents.column[k]])
        if most >= thresholds[a][0]:
            iterate.free[a] = 1.0
        elif most < thresholds[a][1] and wp.length(functions.offset[a]) < thresholds[a][2]:
            iterate.free[a] = 0.0
            functions.offset[a] = wp.vec4()
            functions.last_offset[a] = wp.vec4()
            functions.velocity[a] = wp.vec4()
            functions.last_velocity[a] = wp.vec4()


@wp.kernel
def local_coefficients(functions: Functions, origin: wp.array[int], coefficients: wp.array[wp.vec4]) -> None:
    """s, from the first vertex of its character."""
    a = wp.tid()
    local = functions.skinned[0, a] - functions.rest[a][3] * functions.skinned[0, origin[a]]
    coefficients[a] = wp.vec4(local)


@wp.kernel
def gather_gradient(rows: Rows, nodal: wp.array[wp.vec4], functions: Functions, gradient: wp.array[wp.vec4]) -> None:
    """The lattice's vertices alone sum to 1, so they alone take the energy."""
    a = wp.tid()
    total = row_times(rows, a, nodal)
    gradient[a] = gradient[a] + padded(xyz(total), total[3] * float(functions.rest[a][3]))
