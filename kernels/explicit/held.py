"""Pins and the grab, on point masses during small steps."""

import warp as wp

from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.nodes import LumpedNodes
from warpsim.kernels.explicit.parts import PartMotions, origin_now
from warpsim.kernels.solver.integration import Nodes


@wp.kernel
def aim_pins(
    pinned: wp.array[wp.vec2i],
    first_node: int,
    tracks: Tracks,
    time: wp.array[wp.float64],
    dt: wp.float64,
    state: Nodes,
    parts: PartMotions,
    nodes: LumpedNodes,
) -> None:
    """Along the parabola through each one's start, middle and end of the step. `pinned` has nodes and their parts."""
    i = pinned[wp.tid()][0]
    middle = carry(tracks, state.track[i], time[0] - wp.float64(0.5) * dt, state.rest[i]) - state.position[i]
    end = carry(tracks, state.track[i], time[0], state.rest[i]) - state.position[i]
    velocity = (wp.float64(4.0) * middle - end) / dt - parts.velocity[pinned[wp.tid()][1]]
    nodes.velocity[first_node + i] = padded(wp.vec3(velocity), 0.0)
    nodes.acceleration[first_node + i] = padded(wp.vec3(wp.float64(4.0) * (end - middle - middle) / (dt * dt)), 0.0)


@wp.kernel
def place_pins(pinned: wp.array[wp.vec2i], tracks: Tracks, time: wp.array[wp.float64], state: Nodes) -> None:
    """Exactly, at the end of the step."""
    i = pinned[wp.tid()][0]
    state.position[i] = carry(tracks, state.track[i], time[0], state.rest[i])


@wp.kernel
def pull(
    chunks: wp.array[Chunk],
    first_part: int,
    first_node: int,
    grabbed: wp.array[int],
    state: Nodes,
    clocks: Clocks,
    parts: PartMotions,
    nodes: LumpedNodes,
) -> None:
    """The grab's spring and dashpot, by backward Euler on each node, since they are sized for the whole body."""
    chunk = chunks[wp.tid()]
    if grabbed[chunk.component] == 0:
        return
    part = first_part + chunk.component
    h = parts.kick[part]
    goal = state.grab_point[0] - origin_now(part, parts, clocks.clock[parts.world[part]])
    for i in range(chunk.start, chunk.stop):
        node = first_node + i
        stiffness = state.grab_stiffness[i]
        damping = stiffness * (state.grab_relaxation + h)
        gradient = fetch(nodes.gradient, node)
        gain = h * nodes.inverse_mass[node]
        velocity = fetch(nodes.velocity, node) + h * fetch(nodes.acceleration, node) - gain * gradient
        stretch = wp.vec3(goal + state.grab_offset[i]) - xyz(fetch(nodes.position, node))
        force = (stiffness * stretch - damping * (xyz(velocity) + wp.vec3(parts.velocity[part]))) / (
            1.0 + gain * damping
        )
        put(nodes.gradient, node, gradient - padded(force, 0.0))
