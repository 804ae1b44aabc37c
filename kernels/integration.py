"""The start and the end of an implicit step. Backward Euler and BDF2 differ in one number, `blend` (0 and 1/3):

x* = x + blend (x - last x),  v* likewise,  h = (1 - blend) dt,  new x = x* + h new v,  new v = v* + h force / m
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.chunks import Chunk
from warpsim.kernels.keyframes import Tracks, carry
from warpsim.kernels.lanes import padded, xyz
from warpsim.kernels.objective import Iterate, Search, rigid_compliance, rigid_stiffness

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
    falling: wp.array[int]  # whether it ended the last step with no pin and no contact


@wp.func
def coasting_move(scheme: Scheme, nodes: Nodes, i: int) -> wp.vec3d:
    """x* + h v* - x: the move of a node that feels no force."""
    velocity = nodes.velocity[i] + scheme.blend * (nodes.velocity[i] - nodes.last_velocity[i])
    return scheme.blend * (nodes.position[i] - nodes.last_position[i]) + scheme.h * velocity


@wp.kernel
def clear_islands(nodes: Nodes, search: Search) -> None:
    island = wp.tid()
    nodes.centre[island] = wp.vec4d()
    search.rigid_inertia[island] = wp.spatial_matrix()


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
    search: Search,
) -> None:
    """Set up the objective and its first guess, for a step that ends at `time`."""
    chunk = chunks[wp.tid()]
    sums = nodes.centre[chunk.island]
    centre = wp.vec3d(sums[0], sums[1], sums[2]) / sums[3]
    drop = scheme.h * scheme.h * scheme.gravity
    # A guess without acceleration is exact for a body at rest, so few iterations never change a static answer.
    guessed_drop = wp.float64(nodes.falling[chunk.island]) * drop
    weights = float(0.0)
    first_moment = wp.vec3()
    second_moment = wp.mat33()
    for i in range(chunk.start, chunk.stop):
        x = nodes.position[i]
        coast = coasting_move(scheme, nodes, i)
        delta = wp.vec3(coast + guessed_drop)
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

        arm = start + delta
        weight += iterate.pin_stiffness[i]
        weights += weight
        first_moment += weight * arm
        second_moment += weight * wp.outer(arm, arm)

    # The chunk as a point mass at its own centre, plus its inertia about that centre.
    arm = first_moment / weights
    rigid = rigid_stiffness(arm, wp.diag(wp.vec3(weights)))
    spread = second_moment - weights * wp.outer(arm, arm)
    turning = wp.diag(wp.vec3(wp.trace(spread))) - spread
    for a in range(3):
        for b in range(3):
            rigid[3 + a, 3 + b] += turning[a, b]
    wp.atomic_add(search.rigid_inertia, chunk.island, rigid)


@wp.kernel
def balance_momentum(search: Search, nodes: Nodes, twist: wp.array[wp.spatial_vector]) -> None:
    """The rigid move that cancels an untouched island's residual wrench: its momenta are then right at any accuracy."""
    island = wp.tid()
    falling = search.compliance[island] > 0.0 and wp.trace(search.rigid_contact[island]) == 0.0
    nodes.falling[island] = wp.where(falling, 1, 0)
    twist[island] = wp.spatial_vector()
    if falling:
        twist[island] = -(rigid_compliance(search, island) * search.wrench[island])
    if not wp.isfinite(search.energy[island]):
        twist[island] = wp.spatial_vector() * wp.nan  # the step had no answer; the guess must not pass for one


@wp.kernel
def finish(
    chunks: wp.array[Chunk],
    scheme: Scheme,
    tracks: Tracks,
    time: wp.array[wp.float64],
    twist: wp.array[wp.spatial_vector],
    iterate: Iterate,
    nodes: Nodes,
) -> None:
    chunk = chunks[wp.tid()]
    move = wp.spatial_top(twist[chunk.island])
    turn = wp.spatial_bottom(twist[chunk.island])
    for i in range(chunk.start, chunk.stop):
        x = nodes.position[i]
        delta = wp.vec3d(xyz(iterate.delta[i]) + move + wp.cross(turn, xyz(iterate.position[i])))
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
