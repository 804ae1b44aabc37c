"""What one implicit step minimises, and the line search over it. Every island searches on its own.

    objective(delta) = sum weight/2 |delta - target|^2 + elastic, viscous and contact energy

`delta` is a node's move during the step, and positions are relative to their island's centre, so float32 suffices
however far from the origin the body is. While it is being summed, a gradient's fourth component carries energy.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.chunks import Chunk
from warpsim.kernels.lanes import fetch, padded, put, xyz

wp.set_module_options(MODULE_OPTIONS)

# What an island is doing
STARTING = 0
SEARCHING = 1
MOVED = 2  # it has just accepted a step
READY = 3  # it has a gradient and no step to learn from
PROBING = 4  # it tries a step only to learn the curvature
RETREATING = 5
DONE = 6

SUFFICIENT_DECREASE = 1.0e-4
SHORTEST_STEP = 1.0e-6


@wp.struct
class Iterate:
    """Per node."""

    inertia: wp.array[float]  # m / h^2
    free: wp.array[float]  # 0 where pinned, else 1
    weight: wp.array[float]  # inertia, plus the stiffness of a grab
    pin_stiffness: wp.array[float]  # the elastic stiffness between a pinned node and the free ones
    start: wp.array[wp.vec4]
    drift: wp.array[wp.vec4]  # the move that would leave the node at rest
    target: wp.array[wp.vec4]
    delta: wp.array[wp.vec4]
    position: wp.array[wp.vec4]  # start + delta
    gradient: wp.array[wp.vec4]
    direction: wp.array[wp.vec4]


@wp.struct
class Search:
    """Per island, but for the last four."""

    compliance: wp.array[float]  # h^2 / mass for a free island, 0 for a pinned one
    rounding: wp.array[float]  # the elastic energy of float32 rounding errors in the positions
    negligible: wp.array[float]  # a decrease not worth another iteration
    least_turning: wp.array[float]  # the rotational inertia that is left to an island collapsed to a line or a point
    stage: wp.array[int]
    energy: wp.array[wp.float64]
    accepted_energy: wp.array[wp.float64]
    slope: wp.array[float]  # gradient . direction
    step: wp.array[float]  # the share of the direction now in `delta`
    move: wp.array[float]  # the share to add to it before the next evaluation
    wrench: wp.array[wp.spatial_vector]  # Z^T gradient, Z being the six rigid motions: force, then torque
    rigid_inertia: wp.array[wp.spatial_matrix]  # Z^T (weight + pin stiffness) Z
    rigid_contact: wp.array[wp.spatial_matrix]  # Z^T (contact stiffness) Z
    twist: wp.array[wp.spatial_vector]  # the rigid part of the direction
    searching: wp.array[int]  # whether any island wants another evaluation
    unconverged: wp.array[int]  # whether any island found a direction in this iteration
    remaining: wp.array[int]  # iterations
    iterating: wp.array[int]


@wp.func
def begin_search(search: Search, island: int, stage: int, slope: float, step: float) -> None:
    search.stage[island] = stage
    search.slope[island] = slope
    search.step[island] = step
    search.move[island] = step
    wp.atomic_max(search.searching, 0, 1)
    wp.atomic_max(search.unconverged, 0, 1)


@wp.func
def rigid_move(twist: wp.spatial_vector, arm: wp.vec4) -> wp.vec4:
    return padded(wp.spatial_top(twist) + wp.cross(wp.spatial_bottom(twist), xyz(arm)), 0.0)


@wp.func
def rigid_stiffness(arm: wp.vec3, stiffness: wp.mat33) -> wp.spatial_matrix:
    """Z^T K Z for a spring K at `arm`, where Z (move, turn) = move + turn x arm."""
    skew = wp.skew(arm)
    coupling = skew * stiffness
    turning = -coupling * skew
    result = wp.spatial_matrix()
    for i in range(3):
        for j in range(3):
            result[i, j] = stiffness[i, j]
            result[3 + i, j] = coupling[i, j]
            result[j, 3 + i] = coupling[i, j]
            result[3 + i, 3 + j] = turning[i, j]
    return result


@wp.func
def rigid_compliance(search: Search, island: int) -> wp.spatial_matrix:
    """The inverse of the objective's Hessian within rigid motions, by Gauss-Jordan elimination in place."""
    m = wp.spatial_matrixd(search.rigid_inertia[island] + search.rigid_contact[island])
    for k in range(6):
        m[k, k] *= wp.float64(1.000001)  # keeps it definite despite float32 sums
    for k in range(3, 6):
        m[k, k] += wp.float64(search.least_turning[island])
    k = int(0)
    while k < 6:
        pivot = wp.float64(1.0) / m[k, k]
        m[k, k] = wp.float64(1.0)
        row = m[k] * pivot
        i = int(0)
        while i < 6:
            if i != k:
                factor = m[i, k]
                m[i, k] = wp.float64(0.0)
                m[i] = m[i] - row * factor
            i += 1
        m[k] = row
        k += 1
    return wp.spatial_matrix(m)


@wp.kernel
def restart(iterations: int, search: Search) -> None:
    island = wp.tid()
    search.stage[island] = STARTING
    search.move[island] = 0.0
    if island == 0:
        search.remaining[0] = iterations
        search.iterating[0] = 1
        search.unconverged[0] = 0


@wp.kernel
def count_iteration(search: Search) -> None:
    search.remaining[0] -= 1
    search.iterating[0] = wp.where(search.remaining[0] > 0, search.unconverged[0], 0)
    search.unconverged[0] = 0


@wp.kernel
def advance(chunks: wp.array[Chunk], search: Search, iterate: Iterate) -> None:
    """Move along the direction, and start the gradient with its inertial term."""
    chunk = chunks[wp.tid()]
    move = search.move[chunk.island]
    i = chunk.start
    while i < chunk.stop:
        delta = fetch(iterate.delta, i) + move * fetch(iterate.direction, i)
        put(iterate.delta, i, delta)
        put(iterate.position, i, fetch(iterate.start, i) + delta)
        lag = delta - fetch(iterate.target, i)
        gradient = iterate.weight[i] * lag
        gradient[3] = 0.5 * wp.dot(gradient, lag)
        put(iterate.gradient, i, gradient)
        i += 1


@wp.kernel
def clear_sums(search: Search) -> None:
    island = wp.tid()
    search.energy[island] = wp.float64(0.0)
    search.wrench[island] = wp.spatial_vector()
    search.rigid_contact[island] = wp.spatial_matrix()
    if island == 0:
        search.searching[0] = 0


@wp.kernel
def total(chunks: wp.array[Chunk], iterate: Iterate, search: Search) -> None:
    """Take the energy out of the gradient, drop the gradient at pins, and sum energy and wrench."""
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
    wp.atomic_add(search.energy, chunk.island, energy)
    wp.atomic_add(search.wrench, chunk.island, wp.spatial_vector(force, torque))


@wp.kernel
def judge(search: Search) -> None:
    """Accept the step by Armijo's rule, allowing for rounding, or go to the minimum of a parabola."""
    island = wp.tid()
    stage = search.stage[island]
    energy = search.energy[island]
    search.move[island] = 0.0
    if stage == STARTING:
        search.accepted_energy[island] = energy
        search.stage[island] = wp.where(wp.isfinite(energy), READY, DONE)
    elif stage == RETREATING:
        search.stage[island] = DONE
    elif stage == SEARCHING or stage == PROBING:
        before = wp.abs(float(search.accepted_energy[island]))
        noise = 1.0e-6 * before + search.rounding[island] + 0.1 * wp.sqrt(before * search.rounding[island])
        rise = float(energy - search.accepted_energy[island])
        step = search.step[island]
        promised = step * search.slope[island]
        if stage == SEARCHING and rise <= SUFFICIENT_DECREASE * promised + noise:
            search.accepted_energy[island] = energy
            search.stage[island] = MOVED
            return
        share = 0.1
        if wp.isfinite(rise):
            share = -0.5 * promised / wp.max(rise - promised, 1.0e-30)
        if stage == SEARCHING:
            share = wp.clamp(share, 0.1, 0.5)
        better = wp.clamp(share * step, -1.0, 1.0)
        search.stage[island] = SEARCHING
        if wp.abs(better) < SHORTEST_STEP:
            better = 0.0
            search.stage[island] = RETREATING
        search.move[island] = better - step
        search.step[island] = better
        wp.atomic_max(search.searching, 0, 1)
