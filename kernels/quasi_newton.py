"""L-BFGS directions, one per group, from one linear solve and one pass of dot products.

The starting inverse Hessian is H0 = R P: R is each method's response to a force, and P takes a free part's net force
out of a gradient. For each past step s with gradient change y the memory keeps s and w = H0 y. The two-loop recursion
then runs on small tables of their dot products, and the direction is one combination of the stored vectors.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.chunks import Chunk
from warpsim.kernels.directions import add_inertial_load
from warpsim.kernels.lanes import fetch, padded, put
from warpsim.kernels.objective import DONE, MOVED, Iterate, Line, Search
from warpsim.kernels.parts import Parts

wp.set_module_options(MODULE_OPTIONS)

PAIRS = 8

PerPair = wp.types.vector(PAIRS, float)


@wp.struct
class Memory:
    """Per node of one method; the last two at [pair * nodes + node]."""

    balanced: wp.array[wp.vec4]  # P g
    solved: wp.array[wp.vec4]  # z = H0 g
    last_solved: wp.array[wp.vec4]
    last_gradient: wp.array[wp.vec4]
    change: wp.array[wp.vec4]  # the newest y
    steps: wp.array[wp.vec4]
    responses: wp.array[wp.vec4]


@wp.struct
class Tables:
    """At [group], [group, pair] or [group, pair, pair]."""

    newest: wp.array[int]
    dots: wp.array2d[wp.vec4]  # s.g, w.g, s.y, w.y with the newest y; then z.g in one extra column
    inverse_curvature: wp.array2d[float]  # 1 / s.y, or 0 for a pair that is not used
    shares: wp.array2d[wp.vec2]  # of s and w in the direction
    step_change: wp.array3d[float]  # s_i . y_j, for j no older than i
    response_change: wp.array3d[float]  # w_i . y_j


@wp.kernel
def balance(chunks: wp.array[Chunk], iterate: Iterate, parts: Parts, lines: wp.array[Line], memory: Memory) -> None:
    chunk = chunks[wp.tid()]
    net = padded(wp.spatial_top(parts.wrench[chunk.island]), 0.0) * parts.compliance[chunk.island]
    if lines[parts.group[chunk.island]].stage == DONE:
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
def record(
    chunks: wp.array[Chunk],
    iterate: Iterate,
    groups: wp.array[int],
    lines: wp.array[Line],
    memory: Memory,
    tables: Tables,
) -> None:
    """Store the newest pair, and sum the dot products."""
    chunk = chunks[wp.tid()]
    group = groups[chunk.island]
    stage = lines[group].stage
    if stage == DONE:
        return
    nodes = iterate.gradient.shape[0]
    newest = (tables.newest[group] + 1) % PAIRS  # if it moved
    step = lines[group].step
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
    wp.atomic_add(tables.dots, group, PAIRS, plain)
    pair = int(0)
    while pair < PAIRS:
        if tables.inverse_curvature[group, pair] > 0.0 or (pair == newest and stage == MOVED):
            dots = four_dots(
                memory.steps, memory.responses, pair * nodes, iterate.gradient, memory.change, chunk.start, chunk.stop
            )
            wp.atomic_add(tables.dots, group, pair, dots)
        pair += 1


@wp.func
def learn(group: int, tables: Tables) -> None:
    """Enter the newest pair in the tables; it counts only if the objective curved upward along it."""
    newest = (tables.newest[group] + 1) % PAIRS
    tables.newest[group] = newest
    for pair in range(PAIRS):
        dots = tables.dots[group, pair]
        tables.step_change[group, pair, newest] = dots[2]
        tables.response_change[group, pair, newest] = dots[3]
        tables.response_change[group, newest, pair] = dots[3]
    curvature = tables.dots[group, newest][2]
    tables.inverse_curvature[group, newest] = wp.where(curvature > 1.0e-30, 1.0 / curvature, 0.0)


@wp.func
def two_loops(group: int, tables: Tables) -> float:
    """Write the shares of the direction -H g, and return its slope."""
    newest = tables.newest[group]
    alpha = PerPair()
    age = int(0)
    while age < PAIRS:
        i = (newest + PAIRS - age) % PAIRS
        if tables.inverse_curvature[group, i] > 0.0:
            along = tables.dots[group, i][0]
            for j in range(PAIRS):
                along -= alpha[j] * tables.step_change[group, i, j]
            alpha[i] = along * tables.inverse_curvature[group, i]
        age += 1

    plain = tables.dots[group, PAIRS]
    slope = -(plain[0] + plain[1] + plain[2])
    gamma = PerPair()
    while age > 0:
        age -= 1
        i = (newest + PAIRS - age) % PAIRS
        if tables.inverse_curvature[group, i] > 0.0:
            dots = tables.dots[group, i]
            along = dots[1]
            for j in range(PAIRS):
                along += gamma[j] * tables.step_change[group, j, i] - alpha[j] * tables.response_change[group, i, j]
            gamma[i] = alpha[i] - along * tables.inverse_curvature[group, i]
            slope += alpha[i] * dots[1] - gamma[i] * dots[0]
        tables.shares[group, i] = wp.vec2(-gamma[i], alpha[i])
    return slope


@wp.kernel
def choose_shares(search: Search, tables: Tables) -> None:
    group = wp.tid()
    if search.lines[group].stage == DONE:
        return
    if search.lines[group].stage == MOVED:
        learn(group, tables)
    slope = float(0.0)
    attempts = int(0)
    while attempts < 2 and not slope < 0.0:
        if attempts == 1:  # rounding, or an inexact solve, has spoilt the memory
            for pair in range(PAIRS):
                tables.inverse_curvature[group, pair] = 0.0
        slope = two_loops(group, tables)
        attempts += 1
    for pair in range(PAIRS + 1):
        tables.dots[group, pair] = wp.vec4()
    search.slope[group] = slope


@wp.kernel
def combine(
    chunks: wp.array[Chunk], parts: Parts, lines: wp.array[Line], memory: Memory, tables: Tables, iterate: Iterate
) -> None:
    chunk = chunks[wp.tid()]
    group = parts.group[chunk.island]
    going = lines[group].stage != DONE
    i = chunk.start
    while i < chunk.stop:
        put(iterate.direction, i, -fetch(memory.solved, i))
        i += 1
    pair = int(0)
    while going and pair < PAIRS:
        if tables.inverse_curvature[group, pair] > 0.0:
            offset = pair * iterate.direction.shape[0]
            shares = tables.shares[group, pair]
            add_shares(memory.steps, memory.responses, offset, shares, chunk.start, chunk.stop, iterate.direction)
        pair += 1
    add_inertial_load(chunk, iterate, parts)
