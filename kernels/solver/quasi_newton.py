"""L-BFGS directions, one per island, from one linear solve and one pass of dot products.

The starting inverse Hessian is H0 = R P: R is each method's response to a force, and P takes a free part's net force
out of a gradient. For each past step s with gradient change y the memory keeps s and w = H0 y. The two-loop recursion
then runs on small tables of their dot products, and the direction is one combination of the stored vectors.
"""

from typing import Literal

import warp as wp

from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.lanes import fetch, padded, put
from warpsim.kernels.core.team import Share, post_float, post_vector
from warpsim.kernels.core.vectors import Iterate, add_shares, four_dots
from warpsim.kernels.solver.directions import add_inertial_load
from warpsim.kernels.solver.objective import DONE, MOVED, Line, Search, Waking, leads_its_part, wake
from warpsim.kernels.solver.parts import Parts

PAIRS = 8  # about the iterations of a step
LEAST_SCALE = 0.05

PerPair = wp.types.vector(PAIRS, float)


@wp.struct
class Memory:
    """The vectors of L-BFGS for one method's nodes. `steps` and `responses` hold a row at [pair * nodes + node]."""

    inertia: wp.array[float]  # as in solver.unknowns, but 0 where held
    without_net_force: wp.array[wp.vec4]  # P g, the gradient without its part's net force
    solved: wp.array[wp.vec4]  # z = H0 g
    last_solved: wp.array[wp.vec4]
    last_gradient: wp.array[wp.vec4]
    change: wp.array[wp.vec4]  # the newest y
    steps: wp.array[wp.vec4]
    responses: wp.array[wp.vec4]


@wp.struct
class Tables:
    """The dot products of L-BFGS, indexed by [island], [island, pair] or [island, pair, pair]."""

    newest: wp.array[int]
    scale: wp.array[float]  # of H0, which knows nothing of contact, nor of the stiffening of what is stretched
    dots: wp.array2d[wp.vec4]  # s.g, w.g, s.y, w.y with the newest y; then z.g in one extra column
    inverse_curvature: wp.array[float, Literal[2]]  # 1 / s.y, or 0 for a pair that is not used
    shares: wp.array2d[wp.vec2]  # of s and w in the direction
    step_change: wp.array3d[float]  # s_i . y_j, for j no older than i
    response_change: wp.array3d[float]  # w_i . y_j


@wp.kernel
def remove_net_force(
    share: Share,
    chunks: wp.array[Chunk],
    iterate: Iterate,
    parts: Parts,
    search: Search,
    waking: Waking,
    memory: Memory,
) -> None:
    """P g: take a free part's net force out of its gradient, in proportion to mass. It also sums the forces at work,
    for the stopping test.
    """
    chunk = chunks[share.first + wp.tid()]
    island = parts.island[chunk.component]
    if leads_its_part(share.first + wp.tid(), chunks):
        wake(chunk.component, island, search, waking)
    net = padded(wp.spatial_top(parts.wrench[chunk.component]), 0.0) * parts.compliance[chunk.component]
    if search.lines[island].stage == DONE:
        for j in range(chunk.start, chunk.stop):
            put(memory.without_net_force, j, wp.vec4())
        return
    forces = wp.vec4()
    i = chunk.start
    while i < chunk.stop:
        put(memory.without_net_force, i, fetch(iterate.gradient, i) - iterate.inertia[i] * net)
        lag = fetch(iterate.delta, i) - fetch(iterate.target, i)
        if iterate.relief[0] != 0.0:
            lag -= iterate.relief[0] * (fetch(iterate.delta, i) - fetch(iterate.smooth, i))
        forces += wp.cw_mul(memory.inertia[i] * lag, lag)
        i += 1
    post_float(share, search.forces, island, forces[0] + forces[1] + forces[2])


@wp.kernel
def record(
    share: Share,
    chunks: wp.array[Chunk],
    iterate: Iterate,
    islands: wp.array[int],
    lines: wp.array[Line],
    memory: Memory,
    tables: Tables,
) -> None:
    """Store the newest pair, and sum the dot products."""
    chunk = chunks[share.first + wp.tid()]
    island = islands[chunk.component]
    stage = lines[island].stage
    if stage == DONE:
        return
    nodes = iterate.gradient.shape[0]
    newest = (tables.newest[island] + 1) % PAIRS  # if it moved
    step = lines[island].step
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
    post_vector(share, tables.dots[island], PAIRS, plain)
    pair = int(0)
    while pair < PAIRS:
        if tables.inverse_curvature[island, pair] > 0.0 or (pair == newest and stage == MOVED):
            dots = four_dots(
                memory.steps, memory.responses, pair * nodes, iterate.gradient, memory.change, chunk.start, chunk.stop
            )
            post_vector(share, tables.dots[island], pair, dots)
        pair += 1


@wp.func(inline=True)
def drop_pairs(island: int, tables: Tables) -> None:
    for pair in range(PAIRS):
        tables.inverse_curvature[island, pair] = 0.0


@wp.kernel
def forget(anew: bool, search: Search, tables: Tables) -> None:
    """Drop the stored pairs. With `anew`, before a first descent, also reset the scale of H0."""
    drop_pairs(wp.tid(), tables)
    tables.newest[wp.tid()] = 0
    if anew:
        tables.scale[wp.tid()] = 1.0
        wp.atomic_max(search.unfinished, 0, 1)


@wp.func
def learn(island: int, least_scale: float, tables: Tables) -> None:
    """Enter the newest pair in the tables; it counts only if the objective curved upward along it."""
    newest = (tables.newest[island] + 1) % PAIRS
    tables.newest[island] = newest
    for pair in range(PAIRS):
        dots = tables.dots[island, pair]
        tables.step_change[island, pair, newest] = dots[2]
        tables.response_change[island, pair, newest] = dots[3]
        tables.response_change[island, newest, pair] = dots[3]
    curvature = tables.dots[island, newest][2]
    tables.inverse_curvature[island, newest] = wp.where(curvature > 1.0e-30, 1.0 / curvature, 0.0)
    if curvature > 1.0e-30:  # s . y / y . H0 y
        tables.scale[island] = wp.clamp(curvature / tables.dots[island, newest][3], least_scale, 1.0)


@wp.func
def two_loops(island: int, tables: Tables) -> float:
    """Nocedal's two-loop recursion, on the tables. It writes the shares of s and w in the direction -H g, and returns
    the direction's slope.
    """
    newest = tables.newest[island]
    alpha = PerPair()
    age = int(0)
    while age < PAIRS:
        i = (newest + PAIRS - age) % PAIRS
        if tables.inverse_curvature[island, i] > 0.0:
            along = tables.dots[island, i][0]
            for j in range(PAIRS):
                along -= alpha[j] * tables.step_change[island, i, j]
            alpha[i] = along * tables.inverse_curvature[island, i]
        age += 1

    plain = tables.dots[island, PAIRS]
    scale = tables.scale[island]
    slope = -scale * (plain[0] + plain[1] + plain[2])
    gamma = PerPair()
    while age > 0:
        age -= 1
        i = (newest + PAIRS - age) % PAIRS
        if tables.inverse_curvature[island, i] > 0.0:
            dots = tables.dots[island, i]
            along = scale * dots[1]
            for j in range(PAIRS):
                along += gamma[j] * tables.step_change[island, j, i]
                along -= scale * alpha[j] * tables.response_change[island, i, j]
            gamma[i] = alpha[i] - along * tables.inverse_curvature[island, i]
            slope += scale * alpha[i] * dots[1] - gamma[i] * dots[0]
        tables.shares[island, i] = wp.vec2(-gamma[i], scale * alpha[i])
    return slope


@wp.kernel
def choose_shares(least_alone: float, search: Search, tables: Tables) -> None:
    """`least_alone` is the least scale of H0 for an island without contact."""
    island = wp.tid()
    if search.lines[island].stage == DONE:
        return
    if search.lines[island].stage == MOVED:
        learn(island, wp.where(search.touched[island] != 0, LEAST_SCALE, least_alone), tables)
    slope = float(0.0)
    attempts = int(0)
    while attempts < 2 and not slope < 0.0:
        if attempts == 1:  # rounding, or an inexact solve, has spoilt the memory
            drop_pairs(island, tables)
        slope = two_loops(island, tables)
        attempts += 1
    for pair in range(PAIRS + 1):
        tables.dots[island, pair] = wp.vec4()
    search.slope[island] = slope


@wp.kernel
def combine(
    share: Share,
    chunks: wp.array[Chunk],
    parts: Parts,
    lines: wp.array[Line],
    memory: Memory,
    tables: Tables,
    iterate: Iterate,
) -> None:
    """direction = -scale H0 g + sum over pairs of (share of s) s + (share of w) w."""
    chunk = chunks[share.first + wp.tid()]
    island = parts.island[chunk.component]
    if lines[island].stage == DONE:
        return
    i = chunk.start
    while i < chunk.stop:
        put(iterate.direction, i, -tables.scale[island] * fetch(memory.solved, i))
        i += 1
    pair = int(0)
    while pair < PAIRS:
        if tables.inverse_curvature[island, pair] > 0.0:
            offset = pair * iterate.direction.shape[0]
            shares = tables.shares[island, pair]
            add_shares(memory.steps, memory.responses, offset, shares, chunk.start, chunk.stop, iterate.direction)
        pair += 1
    add_inertial_load(share, chunk, iterate, parts)
