"""The reverse of the drift, the kick and the pins of small steps (kernels.explicit.nodes and kernels.explicit.held)."""

import warp as wp

from warpsim.kernels.adjoint.cotangents import Cotangents, add_to_track, node_value
from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.core.sparse import Rows
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.nodes import LumpedNodes
from warpsim.kernels.solver.integration import Nodes


@wp.kernel
def drift(chunks: wp.array[Chunk], worlds: wp.array[int], clocks: Clocks, cotangents: Cotangents) -> None:
    chunk = chunks[wp.tid()]
    h = clocks.clock[worlds[chunk.component]].drift
    for i in range(chunk.start, chunk.stop):
        put(cotangents.velocity, i, fetch(cotangents.velocity, i) + h * fetch(cotangents.position, i))


@wp.kernel
def kick(
    chunks: wp.array[Chunk],
    kicks: wp.array[float],
    nodes: LumpedNodes,
    cotangents: Cotangents,
    of_acceleration: wp.array[wp.vec4],
    of_gradient: wp.array[wp.vec4],
) -> None:
    chunk = chunks[wp.tid()]
    for i in range(chunk.start, chunk.stop):
        of_change = kicks[chunk.component] * fetch(cotangents.velocity, i)
        put(of_acceleration, i, fetch(of_acceleration, i) + of_change)
        put(of_gradient, i, -nodes.inverse_mass[i] * of_change)
        cotangents.log_mass[i] -= wp.dot(fetch(of_gradient, i), fetch(nodes.gradient, i))


@wp.kernel
def place_pins(
    first_node: int, tracks: Tracks, time: wp.array[wp.float64], state: Nodes, cotangents: Cotangents
) -> None:
    track = state.track[wp.tid()]
    node = first_node + wp.tid()
    if track >= 0:
        place = carry(tracks, track, time[0], state.rest[wp.tid()])
        add_to_track(
            tracks, track, time[0], place, node_value(cotangents.position, node), wp.vec3(), cotangents.commands
        )
        put(cotangents.position, node, wp.vec4())


@wp.kernel
def load(
    first_node: int,
    tracks: Tracks,
    time: wp.array[wp.float64],
    dt: float,
    gravity: wp.vec3,
    state: Nodes,
    nodes: LumpedNodes,
    of_accelerations: wp.array[wp.vec4],
    cotangents: Cotangents,
) -> None:
    """A free node's acceleration came from the applied force. A pinned one's, and its velocity, came from its path."""
    track = state.track[wp.tid()]
    node = first_node + wp.tid()
    of_acceleration = node_value(of_accelerations, node)
    put(of_accelerations, node, wp.vec4())
    if track < 0:
        put(
            cotangents.force,
            node,
            fetch(cotangents.force, node) + padded(nodes.inverse_mass[node] * of_acceleration, 0.0),
        )
        cotangents.log_mass[node] -= wp.dot(of_acceleration, node_value(nodes.acceleration, node) - gravity)
        return
    of_velocity = node_value(cotangents.velocity, node)
    put(cotangents.velocity, node, wp.vec4())
    for at_end in range(2):
        when = time[0] - wp.float64(wp.where(at_end == 1, 0.0, 0.5 * dt))
        of_move = (
            wp.where(
                at_end == 1, 4.0 * of_acceleration / dt - of_velocity, 4.0 * of_velocity - 8.0 * of_acceleration / dt
            )
            / dt
        )
        place = carry(tracks, track, when, state.rest[wp.tid()])
        add_to_track(tracks, track, when, place, of_move, wp.vec3(), cotangents.commands)
        put(cotangents.position, node, fetch(cotangents.position, node) - padded(of_move, 0.0))


@wp.struct
class Mobilities:
    node_weights: Rows  # from the nodes to the points of the surface
    inverse_mass: wp.array[float]


@wp.func(inline=True)
def push_cotangent(point: int, impulse: wp.vec3, mobilities: Mobilities, cotangents: Cotangents) -> wp.vec3:
    """The reverse of `points.push`. It returns the cotangent of the impulse."""
    rows = mobilities.node_weights
    total = wp.vec3()
    for k in range(rows.start[point], rows.start[point + 1]):
        node = rows.column[k]
        share = (rows.value[k] * mobilities.inverse_mass[node]) * xyz(fetch(cotangents.velocity, node))
        wp.atomic_sub(cotangents.log_mass, node, wp.dot(share, impulse))
        total += share
    return total


@wp.func(inline=True)
def weigh_mobility(point: int, factor: float, mobilities: Mobilities, cotangents: Cotangents) -> float:
    """A point's mobility is a sum over its nodes. This returns that sum without the splitting of masses, and takes
    `factor` times each term off the cotangent of that node's mass.
    """
    rows = mobilities.node_weights
    total = float(0.0)
    for k in range(rows.start[point], rows.start[point + 1]):
        term = wp.abs(rows.value[k]) * mobilities.inverse_mass[rows.column[k]]
        wp.atomic_sub(cotangents.log_mass, rows.column[k], factor * term)
        total += term
    return total
