"""Completing a direction with the rigid moves that best go with it, and starting the line search along it.

Rigid moves change no inner energy, so Newton's method within them is cheap and exact. A direction has one of four aims.
"""

import warp as wp

from warpsim.kernels.core.chunks import INNER, POINT, Chunk
from warpsim.kernels.core.lanes import fetch, put, xyz
from warpsim.kernels.core.team import Share, post_float, post_wrench
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.objective import AS_CHORD, AS_TANGENT, DONE, NEGLIGIBLE, PROBING, SEARCHING, Search
from warpsim.kernels.solver.parts import Pairs, Parts, wrench_at
from warpsim.kernels.solver.stopping import (
    FINE_ENOUGH,
    FINER,
    FORCING,
    PATIENCE,
    PERSISTENCE,
    REDUCTION,
    STRICTEST,
    USUAL_NOISE,
    Goals,
    aim_of,
    noise_floor,
)

DEFORM = 0  # the L-BFGS direction
RIGID = 1  # rigid moves alone
# The force left over by an unfinished step does the work gradient . u, with u = h * new velocity. If that work is
# positive, step after step, a body shakes itself apart. A line search along the deforming part of u makes it zero.
CANCEL_WORK = 2
# The last rigid move of an island that nothing holds needs no search, and makes its momenta right at any accuracy.
MOMENTUM = 3

NEGLIGIBLE_TWIST = 1.0e-5  # a rigid move's promised decrease, as a share of the objective, that is not worth making
MOST_UNSCALED = 0.05  # past this scale the residual would be mostly rounding
PROBE = 0.1  # of the velocity: short enough for a parabola to fit


@wp.kernel
def clear(aim: int, parts: Parts, search: Search) -> None:
    part = wp.tid()
    parts.load[part] = wp.spatial_vector()
    if aim != CANCEL_WORK and (aim == MOMENTUM or search.lines[parts.island[part]].stage != DONE):
        parts.load[part] = parts.wrench[part]
    parts.rigid_slope[part] = 0.0
    search.forces[part] = 0.0
    if aim != DEFORM:
        search.slope[part] = 0.0
    if part == 0:
        search.iterating[0] = 0


@wp.func(inline=True)
def add_inertial_load(share: Share, chunk: Chunk, iterate: Iterate, parts: Parts) -> None:
    """Add Z^T (M / h^2) direction to the part's load, once the chunk's direction is final but for the twist."""
    if parts.compliance[chunk.component] > 0.0 and chunk.kind != INNER:
        load = wp.spatial_vector()
        relief = iterate.relief[0]
        for i in range(chunk.start, chunk.stop):
            direction = xyz(fetch(iterate.direction, i))
            if chunk.kind == POINT:
                load += wrench_at(
                    xyz(fetch(iterate.position, i)), (iterate.weight[i] - relief * iterate.inertia[i]) * direction
                )
            else:
                load += wp.spatial_vector(wp.vec3(), (1.0 - relief) * (iterate.turning[i] * direction))
        post_wrench(share, parts.load, chunk.component, load)


@wp.kernel
def follow_velocity(chunks: wp.array[Chunk], iterate: Iterate) -> None:
    chunk = chunks[wp.tid()]
    for i in range(chunk.start, chunk.stop):
        put(iterate.direction, i, iterate.free[i] * (fetch(iterate.delta, i) - fetch(iterate.drift, i)))


@wp.kernel
def sum_slope(share: Share, chunks: wp.array[Chunk], parts: Parts, iterate: Iterate, search: Search) -> None:
    chunk = chunks[share.first + wp.tid()]
    slope = float(0.0)
    for i in range(chunk.start, chunk.stop):
        slope += wp.dot(fetch(iterate.direction, i), fetch(iterate.gradient, i))
    post_float(share, search.slope, parts.island[chunk.component], slope)
    add_inertial_load(share, chunk, iterate, parts)


@wp.kernel
def find_held(threads: int, pairs: Pairs, parts: Parts, search: Search) -> None:
    for index in range(wp.tid(), pairs.count[0], threads):
        pair = pairs.pair[index]
        if pairs.touching[index] != 0 and pair.near >= 0 and pair.far < 0 and wp.trace(pairs.stiffness[index]) > 0.0:
            wp.atomic_max(search.held, parts.island[pair.near], 1)


@wp.kernel
def begin_search(aim: int, goals: Goals, rigid_slope: wp.array[float], scales: wp.array[float], search: Search) -> None:
    """`scales` are those of H0. They suit the stiffest modes, so without contact the residual is taken unscaled."""
    island = wp.tid()
    line = search.lines[island]
    if aim == MOMENTUM:
        search.lines[island].move = wp.where(line.failed != 0, wp.nan, 1.0)  # a guess must not pass for an answer
        settled = search.touched[island] == 0 or line.residual <= line.enough
        search.lines[island].twisting = AS_TANGENT * int(search.held[island] == 0 and settled)
        return
    if line.stage == DONE:
        return
    twisting = aim != DEFORM or search.slope[island] + rigid_slope[island] < 0.0
    slope = search.slope[island] + wp.where(twisting, rigid_slope[island], 0.0)
    line.step = wp.where(aim == CANCEL_WORK, -PROBE * wp.sign(slope), 1.0)
    line.closing = 1
    line.too_short = 0.0
    line.too_long = 0.0
    line.tries = 0
    least = search.tolerances[island][NEGLIGIBLE]
    if aim == RIGID:
        least = wp.max(least, NEGLIGIBLE_TWIST * float(search.energy[island]))
        line.twists -= 1
        line.closing = int(line.twists <= 0)
    worthwhile = -slope * wp.sign(line.step) > least
    if aim == DEFORM:
        floor = noise_floor(island, scales[island], search)
        line.reference = wp.max(search.forces[island] + floor / (goals.tolerance[0] * goals.tolerance[0]), 1.0e-37)
        alone = search.touched[island] == 0
        hangs = alone and search.held[island] != 0
        left = -slope / wp.where(alone, wp.max(scales[island], MOST_UNSCALED), 1.0)
        line.residual = wp.sqrt(wp.abs(left) / line.reference)
        if line.iterations == 0:
            line.stirred = int(line.residual >= line.enough)
        if line.iterations == line.opening:
            line.goal = wp.max(
                aim_of(line, search.touched[island]), FORCING * line.residual * float(search.touched[island])
            )
            if line.iterations == 0 and hangs:
                line.goal = wp.min(wp.max(FINER * line.goal, FINE_ENOUGH), line.goal)
            line.strict_goal = line.goal
            if line.iterations == 0 and (search.touched[island] == 0 or line.stirred == 0):
                line.strict_goal = wp.clamp(REDUCTION * line.residual, STRICTEST * goals.tolerance[0], line.goal)
        line.iterations += 1
        goal = wp.where(line.iterations < line.opening + PATIENCE, line.strict_goal, line.goal)
        floor *= wp.where(hangs and line.iterations < PERSISTENCE, USUAL_NOISE, 1.0)
        enough = goal * goal * (search.forces[island] + floor / (goals.tolerance[0] * goals.tolerance[0]))
        line.closing = int(left <= wp.max(enough, floor) or line.iterations >= line.limit)
    line.stage = DONE
    if worthwhile:
        line.stage = wp.where(aim == CANCEL_WORK, PROBING, SEARCHING)
        line.twisting = wp.where(aim == RIGID, AS_CHORD, AS_TANGENT * int(twisting))
        line.move = line.step
        search.slope[island] = slope
        wp.atomic_max(search.searching, 0, 1)
        wp.atomic_max(search.iterating, 0, 1 - line.closing)
    search.lines[island] = line
