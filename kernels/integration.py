"""The start and the end of an implicit step. Backward Euler and BDF2 differ in one number, `blend` (0 and 1/3):

x* = x + blend (x - last x),  v* likewise,  h = (1 - blend) dt,  new x = x* + h new v,  new v = v* + h force / m
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.chunks import Chunk
from warpsim.kernels.keyframes import Tracks, carry
from warpsim.kernels.lanes import padded, xyz
from warpsim.kernels.objective import Iterate

wp.set_module_options(MODULE_OPTIONS)


@wp.struct
class Scheme:
    blend: wp.float64
    h: wp.float64
    gravity: wp.vec3d


@wp.struct
class Nodes:
    rest: wp.array[wp.vec3d]
    track: wp.array[int]  # the pin that holds the node, or -1
    position: wp.array[wp.vec3d]
    velocity: wp.array[wp.vec3d]
    last_position: wp.array[wp.vec3d]
    last_velocity: wp.array[wp.vec3d]
    # a grab draws each node toward `grab_offset` from `grab_point[0]`
    grab_stiffness: wp.array[float]
    grab_offset: wp.array[wp.vec3d]
    grab_point: wp.array[wp.vec3d]
    # per island
    centre: wp.array[wp.vec4d]  # sums of weight * position, and of weight


@wp.func
def coasting_move(scheme: Scheme, nodes: Nodes, i: int) -> wp.vec3d:
    """x* + h v* - x: the move of a node that feels no force."""
    velocity = nodes.velocity[i] + scheme.blend * (nodes.velocity[i] - nodes.last_velocity[i])
    return scheme.blend * (nodes.position[i] - nodes.last_position[i]) + scheme.h * velocity


@wp.func
def centre_of(nodes: Nodes, island: int) -> wp.vec3d:
    sums = nodes.centre[island]
    return wp.vec3d(sums[0], sums[1], sums[2]) / sums[3]


@wp.kernel
def copy_centres(nodes: Nodes, centres: wp.array[wp.vec3d]) -> None:
    centres[wp.tid()] = centre_of(nodes, wp.tid())


@wp.kernel
def find_centres(chunks: wp.array[Chunk], scheme: Scheme, iterate: Iterate, nodes: Nodes) -> None:
    chunk = chunks[wp.tid()]
    total = wp.vec4d()
    for i in range(chunk.start, chunk.stop):
        x = nodes.position[i] + scheme.h * nodes.velocity[i]
        total += wp.float64(iterate.inertia[i]) * wp.vec4d(x[0], x[1], x[2], wp.float64(1.0))
    wp.atomic_add(nodes.centre, chunk.island, total)


@wp.kernel
def predict(
    chunks: wp.array[Chunk],
    scheme: Scheme,
    tracks: Tracks,
    time: wp.array[wp.float64],
    nodes: Nodes,
    iterate: Iterate,
) -> None:
    """Set up the objective and its first guess, for a step that ends at `time`."""
    chunk = chunks[wp.tid()]
    centre = centre_of(nodes, chunk.island)
    drop = scheme.h * scheme.h * scheme.gravity
    for i in range(chunk.start, chunk.stop):
        x = nodes.position[i]
        coast = coasting_move(scheme, nodes, i)
        delta = wp.vec3(coast)  # exact for a body at rest, so few iterations never change a static answer
        target = wp.vec3(coast + drop)
        weight = iterate.inertia[i]
        if nodes.track[i] >= 0:
            delta = wp.vec3(carry(tracks, nodes.track[i], time[0], nodes.rest[i]) - x)
            target = delta
        elif nodes.grab_stiffness[i] > 0.0:
            weight += nodes.grab_stiffness[i]
            pull = wp.vec3(nodes.grab_point[0] + nodes.grab_offset[i] - x)
            target = wp.lerp(target, pull, nodes.grab_stiffness[i] / weight)
        start = wp.vec3(x - centre)
        iterate.weight[i] = weight
        iterate.start[i] = padded(start, 0.0)
        iterate.drift[i] = padded(wp.vec3(scheme.blend * (x - nodes.last_position[i])), 0.0)
        iterate.target[i] = padded(target, 0.0)
        iterate.delta[i] = padded(delta, 0.0)


@wp.kernel
def finish(
    chunks: wp.array[Chunk],
    scheme: Scheme,
    tracks: Tracks,
    time: wp.array[wp.float64],
    iterate: Iterate,
    nodes: Nodes,
) -> None:
    chunk = chunks[wp.tid()]
    for i in range(chunk.start, chunk.stop):
        x = nodes.position[i]
        delta = wp.vec3d(xyz(iterate.delta[i]))
        if nodes.track[i] >= 0:
            delta = carry(tracks, nodes.track[i], time[0], nodes.rest[i]) - x
        nodes.last_velocity[i] = nodes.velocity[i]
        nodes.velocity[i] = (delta - scheme.blend * (x - nodes.last_position[i])) / scheme.h
        nodes.last_position[i] = x
        nodes.position[i] = x + delta
        iterate.position[i] = iterate.start[i] + padded(wp.vec3(delta), 0.0)


@wp.kernel
def tick(dt: wp.float64, time: wp.array[wp.float64]) -> None:
    time[0] += dt
