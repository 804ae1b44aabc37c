"""A program's forces: sharing them among the nodes, and shifting each node's inertial target by f h^2 / m."""

import warp as wp

from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.sparse import Rows


@wp.kernel
def shift_targets(gradient: wp.array[wp.vec4], weight: wp.array[float], target: wp.array[wp.vec4]) -> None:
    i = wp.tid()
    if weight[i] > 0.0:
        target[i] -= gradient[i] / weight[i]


@wp.kernel
def shift_turns(gradient: wp.array[wp.vec4], turning: wp.array[wp.mat33], target: wp.array[wp.vec4]) -> None:
    i = wp.tid()
    size = wp.trace(turning[i])
    if size > 0.0:
        target[i] -= padded(wp.inverse(turning[i] / size) * xyz(gradient[i]) / size, 0.0)


@wp.kernel
def add_scaled(scale: float, values: wp.array[wp.vec4], gradient: wp.array[wp.vec4]) -> None:
    gradient[wp.tid()] += padded(scale * xyz(values[wp.tid()]), 0.0)


@wp.kernel
def share_by_mass(
    nodes: wp.array2d[int], shares: wp.array2d[wp.float64], totals: wp.array[wp.float64], forces: wp.array[wp.vec4]
) -> None:
    """`totals` has three numbers for each world."""
    world, k = wp.tid()
    total = wp.vec3d(totals[3 * world], totals[3 * world + 1], totals[3 * world + 2])
    forces[nodes[world, k]] = padded(wp.vec3(shares[world, k] * total), 0.0)


@wp.kernel
def list_vertex_forces(
    first_point: int,
    points_per_world: int,
    vertices: wp.array[wp.float64],
    given: wp.array[wp.float64],
    points: wp.array[int],
    forces: wp.array[wp.vec3],
) -> None:
    """`given` is a force for each vertex in each world, or one for each world, which its vertices share equally."""
    world = wp.tid() / vertices.shape[0]
    points[wp.tid()] = world * points_per_world + first_point + int(vertices[wp.tid() % vertices.shape[0]])
    sharing = 3 * points.shape[0] / given.shape[0]
    row = 3 * (wp.tid() / sharing)
    forces[wp.tid()] = wp.vec3(wp.vec3d(given[row], given[row + 1], given[row + 2]) / wp.float64(sharing))


@wp.kernel
def spread_to_nodes(
    weights: Rows, points: wp.array[int], forces: wp.array[wp.vec3], on_nodes: wp.array[wp.vec4]
) -> None:
    """A point is a weighted sum of nodes, so by virtual work each node takes its weight of the point's force."""
    point = points[wp.tid()]
    for k in range(weights.start[point], weights.start[point + 1]):
        wp.atomic_add(on_nodes, weights.column[k], padded(weights.value[k] * forces[wp.tid()], 0.0))


@wp.kernel
def spread_torques(
    weights: Rows,
    points: wp.array[int],
    forces: wp.array[wp.vec3],
    places: wp.array[wp.vec3d],
    centres: wp.array[wp.vec3d],
    torques: wp.array[wp.vec4],
) -> None:
    """For nodes that turn: the torque of that share of the force about each one's centre."""
    point = points[wp.tid()]
    for k in range(weights.start[point], weights.start[point + 1]):
        arm = wp.vec3(places[point] - centres[weights.column[k]])
        wp.atomic_add(torques, weights.column[k], padded(weights.value[k] * wp.cross(arm, forces[wp.tid()]), 0.0))
