"""L-BFGS directions, one per island, from one linear solve and one pass of dot products.

The starting inverse Hessian is H0 = A^-1 P + Z C Z^T. A is the constant projective matrix and P takes the net force
out of a gradient. A resists rotation as much as shear, so Z C Z^T adds the exact response within rigid motions Z.

For each past step s with gradient change y the memory keeps s and w = A^-1 P y. The two-loop recursion then runs on
small tables of their dot products, and the direction is one combination of the stored vectors.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.chunks import Chunk
from warpsim.kernels.lanes import fetch, padded, put
from warpsim.kernels.objective import (
    DONE,
    MOVED,
    READY,
    SEARCHING,
    Iterate,
    Search,
    begin_search,
    rigid_compliance,
    rigid_move,
)

wp.set_module_options(MODULE_OPTIONS)

PAIRS = 8
CONVERGED = 1.0e-8  # the promised decrease, as a share of the first one, that ends the iteration

PerPair = wp.types.vector(PAIRS, float)


@wp.struct
class Memory:
    # per node
    balanced: wp.array[wp.vec4]  # P g
    solved: wp.array[wp.vec4]  # z = A^-1 P g
    last_solved: wp.array[wp.vec4]
    last_gradient: wp.array[wp.vec4]
    change: wp.array[wp.vec4]  # the newest y
    # [pair * nodes + node]
    steps: wp.array[wp.vec4]
    responses: wp.array[wp.vec4]
    # [island, pair], and [island, pair, pair]
    dots: wp.array2d[wp.vec4]  # s.g, w.g, s.y, w.y with the newest y; then z.g in one extra column
    inverse_curvature: wp.array2d[float]  # 1 / s.y, or 0 for a pair that is not used
    wrench_change: wp.array2d[wp.spatial_vector]  # Z^T y
    shares: wp.array2d[wp.vec2]  # of s and w in the direction
    step_change: wp.array3d[float]  # s_i . y_j, for j no older than i
    response_change: wp.array3d[float]  # w_i . y_j
    # per island
    last_wrench: wp.array[wp.spatial_vector]
    first_slope: wp.array[float]
    newest: wp.array[int]


@wp.kernel
def balance(chunks: wp.array[Chunk], iterate: Iterate, search: Search, memory: Memory) -> None:
    chunk = chunks[wp.tid()]
    net = padded(wp.spatial_top(search.wrench[chunk.island]), 0.0) * search.compliance[chunk.island]
    if search.stage[chunk.island] == DONE:
        for j in range(chunk.start, chunk.stop):
            put(memory.balanced, j, wp.vec4())
        return
    i = chunk.start
    while i < chunk.stop:
        put(memory.balanced, i, fetch(iterate.gradient, i) - iterate.inertia[i] * net)
        i += 1


@wp.func_native("""
#if defined(__CUDA_ARCH__)
    wp::vec4 sums;
    for (int i = start; i < stop; ++i) {
        const wp::vec4 s = first.data[offset + i], w = second.data[offset + i], g = third.data[i], y = fourth.data[i];
        sums += wp::vec4(wp::dot(s, g), wp::dot(w, g), wp::dot(s, y), wp::dot(w, y));
    }
    return sums;
#else
{
    #pragma clang fp reassociate(on)
    const float *s = (const float*)(first.data + offset), *w = (const float*)(second.data + offset);
    const float *g = (const float*)third.data, *y = (const float*)fourth.data;
    float sg = 0.0f, wg = 0.0f, sy = 0.0f, wy = 0.0f;
    for (long long i = 4LL * start; i < 4LL * stop; ++i) {
        sg += s[i] * g[i]; wg += w[i] * g[i]; sy += s[i] * y[i]; wy += w[i] * y[i];
    }
    return wp::vec4(sg, wg, sy, wy);
}
#endif
""")
def four_dots(
    first: wp.array[wp.vec4],
    second: wp.array[wp.vec4],
    offset: int,
    third: wp.array[wp.vec4],
    fourth: wp.array[wp.vec4],
    start: int,
    stop: int,
) -> wp.vec4:
    """Each of the first two (from `offset` on) dotted with each of the last two. Native, to let the sums vectorise."""


@wp.func_native("""
    const float *s = (const float*)(first.data + offset), *w = (const float*)(second.data + offset);
    float* out = (float*)total.data;
    for (long long i = 4LL * start; i < 4LL * stop; ++i) out[i] += shares[0] * s[i] + shares[1] * w[i];
""")
def add_shares(
    first: wp.array[wp.vec4],
    second: wp.array[wp.vec4],
    offset: int,
    shares: wp.vec2,
    start: int,
    stop: int,
    total: wp.array[wp.vec4],
) -> None: ...


@wp.kernel
def record(chunks: wp.array[Chunk], iterate: Iterate, search: Search, memory: Memory) -> None:
    """Store the newest pair, and sum the dot products."""
    chunk = chunks[wp.tid()]
    stage = search.stage[chunk.island]
    if stage == DONE:
        return
    nodes = iterate.gradient.shape[0]
    newest = (memory.newest[chunk.island] + 1) % PAIRS  # if it moved
    step = search.step[chunk.island]
    plain = wp.vec4()
    i = chunk.start
    while i < chunk.stop:
        gradient = fetch(iterate.gradient, i)
        solved = fetch(memory.solved, i)
        if stage == MOVED:
            put(memory.steps, newest * nodes + i, step * fetch(iterate.direction, i))
            put(memory.responses, newest * nodes + i, solved - fetch(memory.last_solved, i))
        put(memory.change, i, gradient - fetch(memory.last_gradient, i))
        put(memory.last_gradient, i, gradient)
        put(memory.last_solved, i, solved)
        plain += wp.cw_mul(solved, gradient)
        i += 1
    wp.atomic_add(memory.dots, chunk.island, PAIRS, plain)
    pair = int(0)
    while pair < PAIRS:
        if memory.inverse_curvature[chunk.island, pair] > 0.0 or (pair == newest and stage == MOVED):
            dots = four_dots(
                memory.steps, memory.responses, pair * nodes, iterate.gradient, memory.change, chunk.start, chunk.stop
            )
            wp.atomic_add(memory.dots, chunk.island, pair, dots)
        pair += 1


@wp.func
def learn(island: int, wrench: wp.spatial_vector, memory: Memory) -> None:
    """Enter the newest pair in the tables; it counts only if the objective curved upward along it."""
    newest = (memory.newest[island] + 1) % PAIRS
    memory.newest[island] = newest
    for pair in range(PAIRS):
        dots = memory.dots[island, pair]
        memory.step_change[island, pair, newest] = dots[2]
        memory.response_change[island, pair, newest] = dots[3]
        memory.response_change[island, newest, pair] = dots[3]
    memory.wrench_change[island, newest] = wrench - memory.last_wrench[island]
    curvature = memory.dots[island, newest][2]
    memory.inverse_curvature[island, newest] = wp.where(curvature > 1.0e-30, 1.0 / curvature, 0.0)


@wp.func
def two_loops(island: int, compliance: wp.spatial_matrix, search: Search, memory: Memory) -> float:
    """Write the shares and the twist of the direction -H g, and return its slope."""
    newest = memory.newest[island]
    wrench = search.wrench[island]
    alpha = PerPair()
    remainder = wrench
    age = int(0)
    while age < PAIRS:
        i = (newest + PAIRS - age) % PAIRS
        if memory.inverse_curvature[island, i] > 0.0:
            along = memory.dots[island, i][0]
            for j in range(PAIRS):
                along -= alpha[j] * memory.step_change[island, i, j]
            alpha[i] = along * memory.inverse_curvature[island, i]
            remainder -= alpha[i] * memory.wrench_change[island, i]
        age += 1

    twist = compliance * remainder
    search.twist[island] = -twist
    plain = memory.dots[island, PAIRS]
    slope = -(plain[0] + plain[1] + plain[2]) - wp.dot(twist, wrench)
    gamma = PerPair()
    while age > 0:
        age -= 1
        i = (newest + PAIRS - age) % PAIRS
        if memory.inverse_curvature[island, i] > 0.0:
            dots = memory.dots[island, i]
            along = dots[1] + wp.dot(twist, memory.wrench_change[island, i])
            for j in range(PAIRS):
                along += gamma[j] * memory.step_change[island, j, i] - alpha[j] * memory.response_change[island, i, j]
            gamma[i] = alpha[i] - along * memory.inverse_curvature[island, i]
            slope += alpha[i] * dots[1] - gamma[i] * dots[0]
        memory.shares[island, i] = wp.vec2(-gamma[i], alpha[i])
    return slope


@wp.kernel
def choose_direction(search: Search, memory: Memory) -> None:
    island = wp.tid()
    stage = search.stage[island]
    if stage == DONE:
        return
    wrench = search.wrench[island]
    if stage == MOVED:
        learn(island, wrench, memory)
    memory.last_wrench[island] = wrench
    compliance = rigid_compliance(search, island)
    slope = float(0.0)
    attempts = int(0)
    while attempts < 2 and not slope < 0.0:
        if attempts == 1:  # rounding, or an inexact solve, has spoilt the memory
            for pair in range(PAIRS):
                memory.inverse_curvature[island, pair] = 0.0
        slope = two_loops(island, compliance, search, memory)
        attempts += 1
    for pair in range(PAIRS + 1):
        memory.dots[island, pair] = wp.vec4()

    if stage == READY:
        memory.first_slope[island] = slope
    if -slope > wp.max(-CONVERGED * memory.first_slope[island], search.negligible[island]):
        begin_search(search, island, SEARCHING, slope, 1.0)
    else:
        search.stage[island] = DONE


@wp.kernel
def combine(chunks: wp.array[Chunk], search: Search, memory: Memory, iterate: Iterate) -> None:
    chunk = chunks[wp.tid()]
    if search.stage[chunk.island] == DONE:
        return
    twist = search.twist[chunk.island]
    i = chunk.start
    while i < chunk.stop:
        rigid = iterate.free[i] * rigid_move(twist, fetch(iterate.position, i))
        put(iterate.direction, i, rigid - fetch(memory.solved, i))
        i += 1
    pair = int(0)
    while pair < PAIRS:
        if memory.inverse_curvature[chunk.island, pair] > 0.0:
            offset = pair * iterate.direction.shape[0]
            shares = memory.shares[chunk.island, pair]
            add_shares(memory.steps, memory.responses, offset, shares, chunk.start, chunk.stop, iterate.direction)
        pair += 1
