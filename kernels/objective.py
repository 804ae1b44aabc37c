"""What one implicit step minimises, and the line search over it. Every group of touching parts searches on its own.

    objective(delta) = sum weight/2 |delta - target|^2 + each method's inner energy + contact energy

`delta` is a node's move during the step, and positions are relative to their part's centre, so float32 suffices
however far from the origin the body is. While it is being summed, a gradient's fourth component carries energy.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.chunks import INNER, POINT, TURN, Chunk
from warpsim.kernels.lanes import FOUR, fetch, padded, put, xyz
from warpsim.kernels.parts import Parts, rigid_move, rigid_stiffness

wp.set_module_options(MODULE_OPTIONS)

# What a group is doing
STARTING = 0
SEARCHING = 1
MOVED = 2  # it has just accepted a step
READY = 3  # it has a gradient and no step to learn from
PROBING = 4  # it tries a step only to learn the curvature
RETREATING = 5
DONE = 6

SUFFICIENT_DECREASE = 1.0e-4
SHORTEST_STEP = 1.0e-6

# A part's tolerances
ROUNDING = 0  # the elastic energy of float32 rounding errors in its positions
NEGLIGIBLE = 1  # a decrease of the objective that is not worth another iteration


@wp.struct
class Iterate:
    """Per node of one method."""

    inertia: wp.array[float]  # m / h^2 of a point; 0 for other kinds
    free: wp.array[float]  # 0 where held, else 1
    weight: wp.array[float]  # inertia, plus the stiffness of a grab
    turning: wp.array[wp.mat33]  # in place of `weight` for a turn: its inertia tensor / h^2
    start: wp.array[wp.vec4]
    drift: wp.array[wp.vec4]  # the move that would leave the node at rest
    target: wp.array[wp.vec4]
    delta: wp.array[wp.vec4]
    position: wp.array[wp.vec4]  # start + delta
    gradient: wp.array[wp.vec4]
    direction: wp.array[wp.vec4]


@wp.struct
class Line:
    """A group's search along one direction."""

    stage: int
    failed: int  # whether its objective was not finite at some start in this step
    twisting: int  # whether the twists are yet to be added to the direction
    accepted_energy: wp.float64
    first_slope: float
    step: float  # the share of the direction now in `delta`
    move: float  # the share to add to it before the next evaluation


@wp.struct
class Search:
    """Per group, but for the last three."""

    lines: wp.array[Line]
    # sums over its parts
    tolerances: wp.array[wp.vec2]
    held: wp.array[int]  # whether one is held, or touches something that is
    energy: wp.array[wp.float64]
    slope: wp.array[float]  # gradient . direction
    searching: wp.array[int]  # whether any group wants another evaluation
    remaining: wp.array[int]  # iterations after this one
    iterating: wp.array[int]  # whether one remains, and any group found a direction in this one


@wp.kernel
def clear_step(parts: Parts, search: Search) -> None:
    part = wp.tid()
    parts.inertia[part] = wp.spatial_matrix()
    search.lines[part].failed = 0
    search.held[part] = 0
    search.tolerances[part] = wp.vec2()


@wp.kernel
def sum_groups(tolerances: wp.array[wp.vec2], parts: Parts, search: Search) -> None:
    part = wp.tid()
    wp.atomic_add(search.tolerances, parts.group[part], tolerances[part])
    if parts.compliance[part] == 0.0:
        wp.atomic_max(search.held, parts.group[part], 1)


@wp.func
def with_turning(rigid: wp.spatial_matrix, tensor: wp.mat33) -> wp.spatial_matrix:
    for a in range(3):
        for b in range(3):
            rigid[3 + a, 3 + b] += tensor[a, b]
    return rigid


@wp.kernel
def weigh(chunks: wp.array[Chunk], iterate: Iterate, parts: Parts) -> None:
    """A chunk is a point mass at its own centre, plus its inertia about that centre."""
    chunk = chunks[wp.tid()]
    if parts.compliance[chunk.island] == 0.0 or chunk.kind == INNER:
        return
    if chunk.kind == TURN:
        tensor = wp.mat33()
        for i in range(chunk.start, chunk.stop):
            tensor += iterate.turning[i]
        wp.atomic_add(parts.inertia, chunk.island, with_turning(wp.spatial_matrix(), tensor))
        return
    weights = float(0.0)
    first_moment = wp.vec3()
    second_moment = wp.mat33()
    for i in range(chunk.start, chunk.stop):
        arm = xyz(fetch(iterate.start, i) + fetch(iterate.delta, i))
        weights += iterate.weight[i]
        first_moment += iterate.weight[i] * arm
        second_moment += iterate.weight[i] * wp.outer(arm, arm)
    arm = first_moment / weights
    rigid = rigid_stiffness(arm, wp.diag(wp.vec3(weights)))
    spread = second_moment - weights * wp.outer(arm, arm)
    wp.atomic_add(parts.inertia, chunk.island, with_turning(rigid, wp.diag(wp.vec3(wp.trace(spread))) - spread))


@wp.kernel
def restart(iterations: int, search: Search) -> None:
    group = wp.tid()
    search.lines[group].stage = STARTING
    search.lines[group].move = 0.0
    search.lines[group].twisting = 0
    if group == 0:
        search.remaining[0] = iterations
        search.iterating[0] = 1


@wp.func(inline=True)
def add_twist(chunk: Chunk, twist: wp.spatial_vector, iterate: Iterate) -> None:
    if chunk.kind == POINT:
        for i in range(chunk.start, chunk.stop):
            put(iterate.direction, i, fetch(iterate.direction, i) + rigid_move(twist, fetch(iterate.position, i)))
    elif chunk.kind == TURN:
        for i in range(chunk.start, chunk.stop):
            put(iterate.direction, i, fetch(iterate.direction, i) + padded(wp.spatial_bottom(twist), 0.0))


@wp.func_native(FOUR + """
    const four *starts = (four*)iterate.start.data, *directions = (four*)iterate.direction.data;
    four *deltas = (four*)iterate.delta.data, *gradients = (four*)iterate.gradient.data;
    for (int i = start; i < stop; ++i) {
        const four delta = deltas[i] + directions[i] * move, lag = delta - ((four*)iterate.target.data)[i];
        deltas[i] = delta;
        ((four*)iterate.position.data)[i] = starts[i] + delta;
        four gradient = lag * iterate.weight.data[i];
        if (turns) {
            const float* m = (const float*)(iterate.turning.data + i);
            const four x = {m[0], m[1], m[2], m[3]}, y = {m[3], m[4], m[5], m[6]}, z = {m[6], m[7], m[8], m[8]};
            gradient = x * lag[0] + y * lag[1] + z * lag[2];
        }
        gradient[3] = 0.5f * (gradient[0] * lag[0] + gradient[1] * lag[1] + gradient[2] * lag[2]);
        gradients[i] = gradient;
    }
""")  # fmt: skip
def move_nodes(iterate: Iterate, move: float, start: int, stop: int, turns: bool) -> None:
    """delta += move direction; gradient = weight (delta - target), with its energy. `turning` is symmetric."""


@wp.kernel
def advance(chunks: wp.array[Chunk], parts: Parts, search: Search, iterate: Iterate) -> None:
    """Move along the direction, clear the sums, and start the gradient with its inertial term."""
    chunk = chunks[wp.tid()]
    search.energy[chunk.island] = wp.float64(0.0)
    parts.wrench[chunk.island] = wp.spatial_vector()
    if wp.tid() == 0:
        search.searching[0] = 0
    group = parts.group[chunk.island]
    if search.lines[group].twisting != 0 and parts.compliance[chunk.island] > 0.0:
        add_twist(chunk, parts.twist[chunk.island], iterate)
    move_nodes(iterate, search.lines[group].move, chunk.start, chunk.stop, chunk.kind == TURN)


@wp.kernel
def total(chunks: wp.array[Chunk], iterate: Iterate, parts: Parts, energies: wp.array[wp.float64]) -> None:
    """Take the energy out of the gradient, drop the gradient at held nodes, and sum energy and wrench."""
    chunk = chunks[wp.tid()]
    energy = wp.float64(0.0)
    force = wp.vec3()
    torque = wp.vec3()
    i = chunk.start
    while i < chunk.stop:
        gradient = fetch(iterate.gradient, i)
        energy += wp.float64(gradient[3])
        gradient[3] = 0.0
        gradient *= iterate.free[i]
        put(iterate.gradient, i, gradient)
        force += xyz(gradient)
        torque += wp.cross(xyz(fetch(iterate.position, i)), xyz(gradient))
        i += 1
    wp.atomic_add(energies, parts.group[chunk.island], energy)
    if chunk.kind == POINT:
        wp.atomic_add(parts.wrench, chunk.island, wp.spatial_vector(force, torque))
    elif chunk.kind == TURN:
        wp.atomic_add(parts.wrench, chunk.island, wp.spatial_vector(wp.vec3(), force))


@wp.kernel
def judge(search: Search) -> None:
    """Accept the step by Armijo's rule, allowing for rounding, or go to the minimum of a parabola."""
    group = wp.tid()
    stage = search.lines[group].stage
    energy = search.energy[group]
    search.lines[group].move = 0.0
    search.lines[group].twisting = 0
    if stage == STARTING:
        search.lines[group].accepted_energy = energy
        search.lines[group].stage = wp.where(wp.isfinite(energy), READY, DONE)
        search.lines[group].failed = wp.where(wp.isfinite(energy), search.lines[group].failed, 1)
    elif stage == RETREATING:
        search.lines[group].stage = DONE
    elif stage == SEARCHING or stage == PROBING:
        before = wp.abs(float(search.lines[group].accepted_energy))
        rounding = search.tolerances[group][ROUNDING]
        noise = 1.0e-6 * before + rounding + 0.1 * wp.sqrt(before * rounding)
        rise = float(energy - search.lines[group].accepted_energy)
        step = search.lines[group].step
        promised = step * search.slope[group]
        if stage == SEARCHING and rise <= SUFFICIENT_DECREASE * promised + noise:
            search.lines[group].accepted_energy = energy
            search.lines[group].stage = MOVED
            return
        share = 0.1
        if wp.isfinite(rise):
            share = -0.5 * promised / wp.max(rise - promised, 1.0e-30)
        if stage == SEARCHING:
            share = wp.clamp(share, 0.1, 0.5)
        better = wp.clamp(share * step, -1.0, 1.0)
        search.lines[group].stage = SEARCHING
        if wp.abs(better) < SHORTEST_STEP:
            better = 0.0
            search.lines[group].stage = RETREATING
        search.lines[group].move = better - step
        search.lines[group].step = better
        wp.atomic_max(search.searching, 0, 1)
