"""Lumped masses: the nodes of flesh, and the centres of particles and of modal domains."""

import warp as wp

from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.extremes import greater
from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.core.team import Share, raise_to
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.parts import PartMotions, drift_of


@wp.struct
class LumpedNodes:
    position: wp.array[wp.vec4]
    velocity: wp.array[wp.vec4]  # the fourth component is scratch for kernels.explicit.impulses
    # The gradient of the energy. Its fourth component is the node's present stiffness, in a unit that `rate_squared`
    # converts.
    gradient: wp.array[wp.vec4]
    acceleration: wp.array[wp.vec4]  # constant during a step: from gravity and applied forces, or along a pin's path
    inverse_mass: wp.array[float]
    rate_squared: wp.array[float]  # (substeps a second)^2 that a unit of its stiffness needs


@wp.struct
class NodeState:
    """One method's masses and motion between steps, in world space."""

    first_node: int
    mass: wp.array[wp.float64]
    position: wp.array[wp.vec3d]
    velocity: wp.array[wp.vec3d]


@wp.kernel
def sum_motion(chunks: wp.array[Chunk], state: NodeState, part_mass: wp.array[wp.float64], parts: PartMotions) -> None:
    """Sum each part's centre of mass and its velocity into `parts`, where they start at zero."""
    chunk = chunks[wp.tid()]
    moment = wp.vec3d()
    momentum = wp.vec3d()
    for i in range(chunk.start, chunk.stop):
        moment += state.mass[i] * state.position[i]
        momentum += state.mass[i] * state.velocity[i]
    wp.atomic_add(parts.origin, chunk.component, moment / part_mass[chunk.component])
    wp.atomic_add(parts.velocity, chunk.component, momentum / part_mass[chunk.component])


@wp.kernel
def load(
    chunks: wp.array[Chunk],
    state: NodeState,
    gravity: wp.vec3,
    applied: wp.array[wp.vec4],
    parts: PartMotions,
    nodes: LumpedNodes,
) -> None:
    """Begin a step: make each node's motion relative to its part's origin. `applied` is minus the force that a program
    puts on each node.
    """
    chunk = chunks[wp.tid()]
    origin = parts.origin[chunk.component]
    velocity = parts.velocity[chunk.component]
    for i in range(chunk.start, chunk.stop):
        node = state.first_node + i
        put(nodes.position, node, padded(wp.vec3(state.position[i] - origin), 0.0))
        put(nodes.velocity, node, padded(wp.vec3(state.velocity[i] - velocity), 0.0))
        put(nodes.acceleration, node, padded(gravity - nodes.inverse_mass[node] * xyz(fetch(applied, i)), 0.0))
        put(nodes.gradient, node, wp.vec4())


@wp.kernel
def store(chunks: wp.array[Chunk], dt: wp.float64, parts: PartMotions, nodes: LumpedNodes, state: NodeState) -> None:
    """End a step: write each node's motion back in world space."""
    chunk = chunks[wp.tid()]
    velocity = parts.velocity[chunk.component]
    origin = parts.origin[chunk.component] + dt * velocity
    asleep = parts.asleep[chunk.component] != 0
    for i in range(chunk.start, chunk.stop):
        if asleep:
            state.velocity[i] = wp.vec3d()
        else:
            state.position[i] = origin + wp.vec3d(xyz(fetch(nodes.position, state.first_node + i)))
            state.velocity[i] = velocity + wp.vec3d(xyz(fetch(nodes.velocity, state.first_node + i)))


@wp.kernel
def load_driven(
    first_node: int, dt: float, position: wp.array[wp.vec3], move: wp.array[wp.vec3], nodes: LumpedNodes
) -> None:
    """The points of what follows keyframes or a clip go straight from where a step starts to where it ends."""
    nodes.position[first_node + wp.tid()] = padded(position[wp.tid()], 0.0)
    nodes.velocity[first_node + wp.tid()] = padded(move[wp.tid()] / dt, 0.0)


@wp.kernel
def kick(share: Share, chunks: wp.array[Chunk], parts: PartMotions, clocks: Clocks, nodes: LumpedNodes) -> None:
    """v += h (a - gradient / m). A node that is too stiff even for the shortest substep is made as much heavier, for
    this kick alone, which keeps the step stable.
    """
    chunk = chunks[share.first + wp.tid()]
    h = parts.kick[chunk.component]
    shortest = clocks.dt / float(clocks.most)
    most = float(0.0)
    for i in range(chunk.start, chunk.stop):
        gradient = fetch(nodes.gradient, i)
        rate_squared = gradient[3] * nodes.rate_squared[i]
        most = greater(most, rate_squared)
        inverse_mass = nodes.inverse_mass[i] / greater(rate_squared * shortest * shortest, 1.0)
        velocity = fetch(nodes.velocity, i) + h * (fetch(nodes.acceleration, i) - inverse_mass * gradient)
        put(nodes.velocity, i, padded(xyz(velocity), 0.0))
        put(nodes.gradient, i, wp.vec4())
    if parts.active[chunk.component] != 0:
        raise_to(clocks.rate, parts.world[chunk.component], wp.sqrt(most))
        if most * shortest * shortest > 1.0:
            wp.atomic_max(parts.crushed, chunk.component, 1)


@wp.kernel
def drift(share: Share, chunks: wp.array[Chunk], clocks: Clocks, parts: PartMotions, nodes: LumpedNodes) -> None:
    """x += h v."""
    chunk = chunks[share.first + wp.tid()]
    h = drift_of(chunk.component, parts, clocks)
    fastest = float(0.0)
    for i in range(chunk.start, wp.where(parts.asleep[chunk.component] != 0, 0, chunk.stop)):
        velocity = xyz(fetch(nodes.velocity, i))
        put(nodes.position, i, fetch(nodes.position, i) + padded(h * velocity, 0.0))
        fastest = greater(fastest, wp.length_sq(velocity))
    raise_to(parts.node_speed, chunk.component, wp.sqrt(fastest))
