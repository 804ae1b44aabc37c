"""The parts of a reaction's reverse that follow a track or a point of the surface."""

import warp as wp

from warpsim.kernels.adjoint.cotangents import Cotangents, add_to_point, add_to_track, node_value
from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.core.lanes import fetch, put
from warpsim.kernels.core.sparse import Rows
from warpsim.kernels.solver.integration import Nodes


@wp.kernel
def pull_pins(
    first_node: int,
    dt: wp.float64,
    tracks: Tracks,
    time: wp.array[wp.float64],
    gravity: wp.vec3,
    nodes: Nodes,
    mass: wp.array[float],
    of_forces: wp.array[wp.vec4],
    of_arms: wp.array[wp.vec4],
    cotangents: Cotangents,
) -> None:
    """A held node puts applied force + mass (gravity - acceleration) on its pin, at an arm from the pin's pivot. The
    acceleration is that of `integration.find_pin_accelerations`.
    """
    i = wp.tid()
    track = nodes.track[i]
    if track < 0:
        return
    node, of_force, half = first_node + i, node_value(of_forces, i), wp.float64(0.5) * dt
    acceleration = wp.vec3d()
    for halves_ago in range(3):
        when = time[0] - wp.float64(halves_ago) * half
        weight = wp.float64(wp.where(halves_ago == 1, -2.0, 1.0)) / (half * half)
        place = carry(tracks, track, when, nodes.rest[i])
        acceleration += weight * place
        add_to_track(tracks, track, when, place, -(mass[i] * float(weight)) * of_force, wp.vec3(), cotangents.commands)
    cotangents.log_mass[node] += mass[i] * wp.dot(of_force, gravity - wp.vec3(acceleration))
    put(cotangents.force, node, fetch(cotangents.force, node) + fetch(of_forces, i))
    put(cotangents.position, node, fetch(cotangents.position, node) + fetch(of_arms, i))
    pivot = carry(tracks, track, time[0], tracks.pivot[track])
    add_to_track(tracks, track, time[0], pivot, -node_value(of_arms, i), wp.vec3(), cotangents.commands)


@wp.kernel
def add_to_points(
    node_weights: Rows, points: wp.array[int], values: wp.array[wp.vec3], result: wp.array[wp.vec4]
) -> None:
    add_to_point(node_weights, points[wp.tid()], values[wp.tid()], result)
