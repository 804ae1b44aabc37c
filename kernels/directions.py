"""Completing a direction with the rigid moves that best go with it, and starting the line search along it.

Rigid moves change no inner energy, so Newton's method within them is cheap and exact. A direction has one of four aims.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.chunks import INNER, POINT, Chunk
from warpsim.kernels.lanes import fetch, put, xyz
from warpsim.kernels.objective import DONE, NEGLIGIBLE, PROBING, READY, SEARCHING, Iterate, Search
from warpsim.kernels.parts import Pairs, Parts, wrench_at

wp.set_module_options(MODULE_OPTIONS)

DEFORM = 0  # the L-BFGS direction
SETTLE = 1  # rigid moves alone
# The force left over by an unfinished step does the work gradient . u, with u = h * new velocity. If that work is
# positive, step after step, a body shakes itself apart. A line search along the deforming part of u makes it zero.
CALM = 2
# The last rigid move of a group that nothing holds needs no search, and makes its momenta right at any accuracy.
BALANCE = 3

CONVERGED = 1.0e-8  # the promised decrease, as a share of the first one, that ends the iteration
SETTLED = 1.0e-4  # a rigid move's promised decrease, as a share of the objective, that is not worth making
PROBE = 0.1


@wp.kernel
def clear(aim: int, parts: Parts, search: Search) -> None:
    part = wp.tid()
    parts.load[part] = wp.spatial_vector()
    if aim != CALM and (aim == BALANCE or search.lines[parts.group[part]].stage != DONE):
        parts.load[part] = parts.wrench[part]
    parts.rigid_slope[part] = 0.0
    if aim != DEFORM:
        search.slope[part] = 0.0
    if part == 0:
        search.remaining[0] -= 1
        search.iterating[0] = 0


@wp.func(inline=True)
def add_inertial_load(chunk: Chunk, iterate: Iterate, parts: Parts) -> None:
    """Once the chunk's direction is final but for the twist."""
    if parts.compliance[chunk.island] > 0.0 and chunk.kind != INNER:
        load = wp.spatial_vector()
        for i in range(chunk.start, chunk.stop):
            direction = xyz(fetch(iterate.direction, i))
            if chunk.kind == POINT:
                load += wrench_at(xyz(fetch(iterate.position, i)), iterate.weight[i] * direction)
            else:
                load += wp.spatial_vector(wp.vec3(), iterate.turning[i] * direction)
        wp.atomic_add(parts.load, chunk.island, load)


@wp.kernel
def follow_velocity(chunks: wp.array[Chunk], iterate: Iterate) -> None:
    chunk = chunks[wp.tid()]
    for i in range(chunk.start, chunk.stop):
        put(iterate.direction, i, iterate.free[i] * (fetch(iterate.delta, i) - fetch(iterate.drift, i)))


@wp.kernel
def sum_slope(chunks: wp.array[Chunk], parts: Parts, iterate: Iterate, search: Search) -> None:
    chunk = chunks[wp.tid()]
    slope = float(0.0)
    for i in range(chunk.start, chunk.stop):
        slope += wp.dot(fetch(iterate.direction, i), fetch(iterate.gradient, i))
    wp.atomic_add(search.slope, parts.group[chunk.island], slope)
    add_inertial_load(chunk, iterate, parts)


@wp.kernel
def find_held(threads: int, pairs: Pairs, parts: Parts, search: Search) -> None:
    for index in range(wp.tid(), pairs.count[0], threads):
        pair = pairs.pair[index]
        if pairs.touching[index] != 0 and pair.near >= 0 and pair.far < 0 and wp.trace(pairs.stiffness[index]) > 0.0:
            wp.atomic_max(search.held, parts.group[pair.near], 1)


@wp.kernel
def begin_search(aim: int, rigid_slope: wp.array[float], search: Search) -> None:
    group = wp.tid()
    stage = search.lines[group].stage
    search.lines[group].stage = DONE
    if aim == BALANCE:
        search.lines[group].move = 1.0
        search.lines[group].twisting = 1 - search.held[group]
        if search.lines[group].failed != 0:
            search.lines[group].move = wp.nan  # the step had no answer; the guess must not pass for one
        return
    if stage == DONE and aim != CALM:
        return

    share = 1.0
    if aim == DEFORM and not search.slope[group] + rigid_slope[group] < 0.0:
        share = 0.0
    slope = search.slope[group] + share * rigid_slope[group]
    if stage == READY:
        search.lines[group].first_slope = slope
    step = wp.where(aim == CALM, -PROBE * wp.sign(slope), 1.0)
    least = wp.where(aim == DEFORM, -CONVERGED * search.lines[group].first_slope, 0.0)
    if aim == SETTLE:
        least = SETTLED * float(search.energy[group])
    if -slope * wp.sign(step) > wp.max(least, search.tolerances[group][NEGLIGIBLE]):
        search.lines[group].stage = wp.where(aim == CALM, PROBING, SEARCHING)
        search.lines[group].twisting = int(share)
        search.slope[group] = slope
        search.lines[group].step = step
        search.lines[group].move = step
        wp.atomic_max(search.searching, 0, 1)
        wp.atomic_max(search.iterating, 0, search.remaining[0])
