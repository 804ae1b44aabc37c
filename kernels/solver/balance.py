"""Conserving the momenta of an island that nothing holds.

The two forces of a contact are not quite in line, and an impact acts at the place where its part began the step. That
leaves a net torque, and an inexact solve leaves a net force. Both are cancelled by a rigid move of the whole island,
which changes no contact. All sums are of mass / h^2 times a move, over one step.
"""

import warp as wp

from warpsim.kernels.core.chunks import POINT, TURN, Chunk
from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.core.rotation import chord_of, trace_less
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.objective import Search, across_turn

LEAST_INERTIA = 1.0e-6  # of the trace, for an island that is collapsed to a line
MOST_TURN = 0.3  # radians; a larger correction is not the error of a step, but means that something holds the island


@wp.struct
class Balance:
    """Sums about the centre of the island's first part. The kernel that uses a sum clears it."""

    centre: wp.array[wp.vec3d]
    # per part
    moments: wp.array[wp.vec4d]  # sum m (r, 1)
    travel: wp.array[wp.vec3d]  # sum m v dt, of the smooth step
    impact: wp.array[wp.vec3d]
    # per island
    whole: wp.array[wp.mat44d]  # sum m (l, 1) (r, 1)^T: r is the end, and l the smooth one less the travel
    turning: wp.array[wp.mat33d]
    torque: wp.array[wp.vec3d]
    force: wp.array[wp.vec3d]
    # Whether a part was braked; the spin that a brake took is not put back, since that would add energy.
    braked: wp.array[int]
    driven: wp.array[int]  # whether a grab or a bone's drive holds it, so that it has no momenta to keep
    shift: wp.array[wp.vec3]
    pivot: wp.array[wp.vec3]
    turn: wp.array[wp.vec3]


@wp.func(inline=True)
def is_loose(island: int, search: Search) -> bool:
    """Whether the island has contacts, and nothing holds it."""
    return search.touched[island] != 0 and search.held[island] == 0


@wp.func
def lifted(v: wp.vec3d, last: wp.float64) -> wp.vec4d:
    return wp.vec4d(v[0], v[1], v[2], last)


@wp.kernel
def add_nodes(
    chunks: wp.array[Chunk], iterate: Iterate, islands: wp.array[int], search: Search, balance: Balance
) -> None:
    chunk = chunks[wp.tid()]
    island = islands[chunk.component]
    if not is_loose(island, search):
        return
    share = 1.0 - iterate.relief[0]
    offset = balance.centre[chunk.component] - balance.centre[island]
    whole = wp.mat44d()
    turning = wp.mat33()
    torque = wp.vec3d()
    force = wp.vec3d()
    travel = wp.vec3d()
    impact = wp.vec3d()
    for i in range(chunk.start, chunk.stop):
        smooth = fetch(iterate.smooth, i)
        struck = share * xyz(fetch(iterate.delta, i) - smooth)
        lag = xyz(smooth - fetch(iterate.target, i)) + struck
        if chunk.kind == TURN:
            turning += iterate.turning[i]
            torque += wp.vec3d(iterate.turning[i] * lag)
        elif chunk.kind == POINT:
            mass = wp.float64(iterate.inertia[i])
            if iterate.weight[i] > 1.001 * iterate.inertia[i]:
                wp.atomic_max(balance.driven, island, 1)
            arm = offset + wp.vec3d(xyz(fetch(iterate.start, i) + smooth))
            end = offset + wp.vec3d(xyz(fetch(iterate.start, i) + fetch(iterate.delta, i)))
            whole += mass * wp.outer(lifted(arm, wp.float64(1.0)), lifted(end, wp.float64(1.0)))
            torque += mass * wp.cross(arm, wp.vec3d(lag))
            force += mass * wp.vec3d(lag)
            travel += mass * wp.vec3d(xyz(smooth - fetch(iterate.drift, i)) / wp.sqrt(share))
            impact += mass * wp.vec3d(struck)
    wp.atomic_add(balance.moments, chunk.component, whole[3])
    wp.atomic_add(balance.travel, chunk.component, travel)
    wp.atomic_add(balance.impact, chunk.component, impact)
    wp.atomic_add(balance.whole, island, whole)
    wp.atomic_add(balance.turning, island, wp.mat33d(turning))
    wp.atomic_add(balance.torque, island, torque)
    wp.atomic_add(balance.force, island, force)


@wp.kernel
def add_parts(blows: wp.array[float], islands: wp.array[int], search: Search, balance: Balance) -> None:
    part = wp.tid()
    if is_loose(islands[part], search):
        wp.atomic_max(balance.braked, islands[part], int(blows[part] > 0.0))
        travel = balance.travel[part] / balance.moments[part][3]
        wp.atomic_sub(balance.torque, islands[part], wp.cross(travel, balance.impact[part]))
        wp.atomic_sub(balance.whole, islands[part], wp.outer(lifted(travel, wp.float64(0.0)), balance.moments[part]))
        balance.moments[part] = wp.vec4d()
        balance.travel[part] = wp.vec3d()
        balance.impact[part] = wp.vec3d()


@wp.kernel
def solve(share: wp.float64, islands: wp.array[int], search: Search, balance: Balance) -> None:
    """The shift and the turn that cancel the net force and torque.

    sum m l x (turn x r) = (tr S - S^T) turn,    S = sum m l r^T
    """
    island = wp.tid()
    if islands[island] == island and is_loose(island, search):
        whole = balance.whole[island]
        pivot = wp.vec3d(whole[3, 0], whole[3, 1], whole[3, 2]) / whole[3, 3]
        second = wp.mat33d()
        for i in range(3):
            second[i] = wp.vec3d(whole[i, 0], whole[i, 1], whole[i, 2]) - whole[i, 3] * pivot
        inertia = trace_less(wp.transpose(second)) + balance.turning[island]
        size = wp.trace(inertia)
        inverse = wp.inverse(inertia / size + wp.diag(wp.vec3d(wp.float64(LEAST_INERTIA))))
        shift = balance.force[island] / (-share * whole[3, 3])
        levers = wp.vec3d(whole[0, 3], whole[1, 3], whole[2, 3])
        turn = inverse * (balance.torque[island] / share + wp.cross(levers, shift)) / -size
        turn *= wp.float64(wp.length(turn) < wp.float64(MOST_TURN) and balance.braked[island] == 0)
        undriven = float(1 - balance.driven[island])
        balance.braked[island] = 0
        balance.driven[island] = 0
        balance.shift[island] = undriven * wp.vec3(shift)
        balance.pivot[island] = wp.vec3(pivot)
        balance.turn[island] = undriven * wp.vec3(turn)
        balance.force[island] = wp.vec3d()
        balance.whole[island] = wp.mat44d()
        balance.turning[island] = wp.mat33d()
        balance.torque[island] = wp.vec3d()


@wp.kernel
def finish(chunks: wp.array[Chunk], islands: wp.array[int], search: Search, balance: Balance, iterate: Iterate) -> None:
    """Move the loose islands, and find every node's impact."""
    chunk = chunks[wp.tid()]
    island = islands[chunk.component]
    offset = wp.vec3(balance.centre[chunk.component] - balance.centre[island]) - balance.pivot[island]
    turn = wp.where(is_loose(island, search), balance.turn[island], wp.vec3())
    shift = wp.where(is_loose(island, search), balance.shift[island], wp.vec3())
    for i in range(chunk.start, chunk.stop):
        smooth = fetch(iterate.smooth, i)
        move = wp.where(chunk.kind == TURN, across_turn(-iterate.gibbs * xyz(fetch(iterate.delta, i)), turn), wp.vec3())
        if chunk.kind == POINT:
            move = shift + chord_of(turn, offset + xyz(fetch(iterate.start, i) + fetch(iterate.delta, i)))
        put(iterate.delta, i, fetch(iterate.delta, i) + padded(move, 0.0))
        put(iterate.impact, i, fetch(iterate.delta, i) - smooth)
