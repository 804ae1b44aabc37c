"""The frames of a rollout: the nodes' motion in each, the visible vertices that it gives, and their cotangents."""

import warp as wp

from warpsim.kernels.adjoint.cotangents import Cotangents
from warpsim.kernels.adjoint.touches import normal_cotangents
from warpsim.kernels.core.lanes import padded

FAR = 1.0e30
RUN = 64  # numbers that a thread looks at


@wp.struct
class VisibleVertices:
    """One body's, in the first world. Each is a weighted sum of nodes, at a height over the first three of them."""

    nodes: wp.array2d[int]
    weights: wp.array2d[wp.float64]
    heights: wp.array[wp.float64]
    nodes_per_world: int


@wp.kernel
def keep_frame(
    frame: int,
    first_node: int,
    position: wp.array[wp.vec3d],
    velocity: wp.array[wp.vec3d],
    positions: wp.array2d[wp.vec3d],
    velocities: wp.array2d[wp.vec3d],
    first_failed: wp.array[int],
) -> None:
    node = first_node + wp.tid()
    positions[frame, node] = position[wp.tid()]
    velocities[frame, node] = velocity[wp.tid()]
    if not wp.length_sq(position[wp.tid()]) < wp.float64(FAR):
        wp.atomic_min(first_failed, 0, node)


@wp.func(inline=True)
def sides_of(
    vertex: int, first: int, frame: int, visible: VisibleVertices, positions: wp.array2d[wp.vec3d]
) -> wp.mat33d:
    """The corners of a vertex's triangle, from the first of them."""
    sides = wp.mat33d()
    for k in range(1, 3):
        sides[k] = (
            positions[frame, first + visible.nodes[vertex, k]] - positions[frame, first + visible.nodes[vertex, 0]]
        )
    return sides


@wp.kernel
def show(lifted: bool, visible: VisibleVertices, values: wp.array2d[wp.vec3d], shown: wp.array3d[wp.vec3d]) -> None:
    """Positions are `lifted` by their heights, and velocities are not."""
    world, frame, vertex = wp.tid()
    first = world * visible.nodes_per_world
    total = wp.vec3d()
    for k in range(visible.nodes.shape[1]):
        total += visible.weights[vertex, k] * values[frame, first + visible.nodes[vertex, k]]
    if lifted and visible.heights[vertex] != wp.float64(0.0):
        sides = sides_of(vertex, first, frame, visible, values)
        total += visible.heights[vertex] * wp.normalize(wp.cross(sides[1], sides[2]))
    shown[world, frame, vertex] = total


@wp.kernel
def pull_shown(
    lifted: bool,
    first_frame: int,
    visible: VisibleVertices,
    positions: wp.array2d[wp.vec3d],
    factor: wp.float64,
    of_shown: wp.array3d[wp.vec3d],
    of_values: wp.array2d[wp.vec3],
) -> None:
    """The reverse of `show`, times a factor, for some frames."""
    world, nth, vertex = wp.tid()
    frame = first_frame + nth
    first, of_vertex = world * visible.nodes_per_world, wp.vec3(factor * of_shown[world, nth, vertex])
    if wp.length_sq(of_vertex) == 0.0:
        return
    for k in range(visible.nodes.shape[1]):
        wp.atomic_add(of_values, frame, first + visible.nodes[vertex, k], float(visible.weights[vertex, k]) * of_vertex)
    if lifted and visible.heights[vertex] != wp.float64(0.0):
        sides = wp.mat33(sides_of(vertex, first, frame, visible, positions))
        of_corners = normal_cotangents(sides, float(visible.heights[vertex]) * of_vertex)
        for k in range(3):
            wp.atomic_add(of_values, frame, first + visible.nodes[vertex, k], of_corners[k])


@wp.kernel
def add_frame(
    frame: int, of_positions: wp.array2d[wp.vec3], of_velocities: wp.array2d[wp.vec3], cotangents: Cotangents
) -> None:
    cotangents.position[wp.tid()] += padded(of_positions[frame, wp.tid()], 0.0)
    cotangents.velocity[wp.tid()] += padded(of_velocities[frame, wp.tid()], 0.0)


@wp.kernel
def find_largest(numbers: wp.array[wp.float64], largest: wp.array[wp.float64]) -> None:
    most = wp.float64(0.0)
    for index in range(RUN * wp.tid(), wp.min(RUN * (wp.tid() + 1), numbers.shape[0])):
        most = wp.max(most, wp.where(wp.isfinite(numbers[index]), wp.abs(numbers[index]), wp.float64(wp.inf)))
    wp.atomic_max(largest, 0, most)
