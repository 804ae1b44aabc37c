"""Searches within a few chosen motions. They need no linear solve, and keep a step sound when iterations are few.

Rigid motions change no elastic energy, so contact and momentum can be settled within them alone.

The force left over by an unfinished step does the work gradient . u, with u = h * new velocity. If that work is
positive, step after step, the body shakes itself apart. A line search along the deforming part of u makes it zero.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.chunks import Chunk
from warpsim.kernels.lanes import fetch, put, xyz
from warpsim.kernels.objective import (
    DONE,
    PROBING,
    SEARCHING,
    Iterate,
    Search,
    begin_search,
    rigid_compliance,
    rigid_move,
)

wp.set_module_options(MODULE_OPTIONS)

SETTLED = 1.0e-4  # a rigid move's promised decrease, as a share of the objective, that is not worth making
HARMLESS = 1.0e-4  # leftover work, as a share of twice the kinetic energy of deformation
PROBE = 0.1


@wp.struct
class Motion:
    """Per island: sums over u."""

    momentum: wp.array[wp.spatial_vector]  # Z^T (weight + pin stiffness) u
    work: wp.array[wp.vec2]  # gradient . d and d . weight d, with d the deforming part of u


@wp.kernel
def choose_rigid_move(search: Search) -> None:
    """Newton's step, for an island without pins."""
    island = wp.tid()
    if search.stage[island] == DONE:
        return
    search.stage[island] = DONE
    if search.compliance[island] > 0.0:
        search.twist[island] = -(rigid_compliance(search, island) * search.wrench[island])
        slope = wp.dot(search.twist[island], search.wrench[island])
        if -slope > wp.max(SETTLED * float(search.energy[island]), search.negligible[island]):
            begin_search(search, island, SEARCHING, slope, 1.0)


@wp.kernel
def follow_rigid_move(chunks: wp.array[Chunk], search: Search, iterate: Iterate) -> None:
    chunk = chunks[wp.tid()]
    if search.stage[chunk.island] != DONE:
        for i in range(chunk.start, chunk.stop):
            put(iterate.direction, i, rigid_move(search.twist[chunk.island], fetch(iterate.position, i)))


@wp.kernel
def sum_momentum(chunks: wp.array[Chunk], iterate: Iterate, motion: Motion) -> None:
    chunk = chunks[wp.tid()]
    linear = wp.vec3()
    angular = wp.vec3()
    for i in range(chunk.start, chunk.stop):
        push = (iterate.weight[i] + iterate.pin_stiffness[i]) * xyz(fetch(iterate.delta, i) - fetch(iterate.drift, i))
        linear += push
        angular += wp.cross(xyz(fetch(iterate.position, i)), push)
    wp.atomic_add(motion.momentum, chunk.island, wp.spatial_vector(linear, angular))


@wp.kernel
def fit_rigid_motion(search: Search, motion: Motion) -> None:
    island = wp.tid()
    search.twist[island] = rigid_compliance(search, island) * motion.momentum[island]
    motion.momentum[island] = wp.spatial_vector()
    motion.work[island] = wp.vec2()


@wp.kernel
def follow_deformation(chunks: wp.array[Chunk], search: Search, iterate: Iterate, motion: Motion) -> None:
    chunk = chunks[wp.tid()]
    twist = search.twist[chunk.island]
    work = wp.vec2()
    for i in range(chunk.start, chunk.stop):
        moved = fetch(iterate.delta, i) - fetch(iterate.drift, i)
        direction = iterate.free[i] * (moved - rigid_move(twist, fetch(iterate.position, i)))
        put(iterate.direction, i, direction)
        work += wp.vec2(wp.dot(fetch(iterate.gradient, i), direction), iterate.weight[i] * wp.length_sq(direction))
    wp.atomic_add(motion.work, chunk.island, work)


@wp.kernel
def probe_deformation(motion: Motion, search: Search) -> None:
    island = wp.tid()
    work = motion.work[island]
    search.stage[island] = DONE
    if wp.abs(work[0]) > wp.max(HARMLESS * work[1], search.negligible[island]):
        begin_search(search, island, PROBING, work[0], -PROBE * wp.sign(work[0]))
