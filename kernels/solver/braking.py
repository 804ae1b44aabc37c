"""A brake on the spin that a hard blow gives a part, since one step cannot follow a turn of much over half a radian.

    energy = brake/2 L . I^-1 L,    L = sum weight (r - centre) x (delta - smooth),    r = start + smooth

L is the angular momentum that the impact adds. Without the brake, a small part that is hit hard would flip over its
contact, and stretch as it did so.
"""

import warp as wp

from warpsim.kernels.core.chunks import POINT, TURN, Chunk
from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.objective import DONE, Search
from warpsim.kernels.solver.parts import Parts, turning_of, wrench_at

# The brake starts when a blow pushes a part back by this share of its size in a step, and grows as the square.
HARD_BLOW = 0.25
MOST_BRAKE = 1.0e3  # float32 would lose the rest of the objective


@wp.struct
class Brakes:
    """A row for each part, but for the flag `any`. The kernel that uses a sum clears it."""

    blow: wp.array[float]  # how far the part is pushed back in this step, in its own sizes
    moments: wp.array[wp.vec4]  # sum weight (r, 1)
    momenta: wp.array[wp.spatial_vector]
    pivot: wp.array[wp.vec3]
    turn: wp.array[wp.vec3]  # brake I^-1 L
    any: wp.array[int]


@wp.func(inline=True)
def brake_of(part: int, brakes: Brakes) -> float:
    return wp.clamp(wp.pow(brakes.blow[part] / HARD_BLOW, 2.0) - 1.0, 0.0, MOST_BRAKE)


@wp.func(inline=True)
def is_braked(part: int, parts: Parts, search: Search, brakes: Brakes) -> bool:
    return brakes.blow[part] > HARD_BLOW and search.lines[parts.island[part]].stage != DONE


@wp.kernel
def add_momenta(
    chunks: wp.array[Chunk], of_direction: bool, iterate: Iterate, parts: Parts, search: Search, brakes: Brakes
) -> None:
    chunk = chunks[wp.tid()]
    if is_braked(chunk.component, parts, search, brakes):
        moments = wp.vec4()
        momenta = wp.spatial_vector()
        for i in range(chunk.start, chunk.stop):
            smooth = fetch(iterate.smooth, i)
            move = wp.where(of_direction, fetch(iterate.direction, i), fetch(iterate.delta, i) - smooth)
            move *= 1.0 - iterate.relief[0]
            if chunk.kind == POINT:
                arm = xyz(fetch(iterate.start, i) + smooth)
                moments += iterate.inertia[i] * padded(arm, 1.0)
                momenta += wrench_at(arm, iterate.inertia[i] * xyz(move))
            elif chunk.kind == TURN:
                momenta += wp.spatial_vector(wp.vec3(), iterate.turning[i] * xyz(move))
        wp.atomic_add(brakes.moments, chunk.component, moments)
        wp.atomic_add(brakes.momenta, chunk.component, momenta)


@wp.kernel
def resist(of_direction: bool, parts: Parts, search: Search, brakes: Brakes) -> None:
    part = wp.tid()
    parts.brake[part] = brake_of(part, brakes)
    if is_braked(part, parts, search, brakes):
        pivot = xyz(brakes.moments[part]) / brakes.moments[part][3]
        spin = wp.spatial_bottom(brakes.momenta[part]) - wp.cross(pivot, wp.spatial_top(brakes.momenta[part]))
        brakes.moments[part] = wp.vec4()
        brakes.momenta[part] = wp.spatial_vector()
        if of_direction:
            parts.load[part] = parts.load[part] + wp.spatial_vector(wp.vec3(), brake_of(part, brakes) * spin)
        else:
            inertia = turning_of(parts.inertia[part])
            size = wp.max(wp.trace(inertia), 1.0e-30)
            turn = wp.inverse(inertia / size + wp.diag(wp.vec3(1.0e-4))) * spin * (brake_of(part, brakes) / size)
            brakes.pivot[part] = pivot
            brakes.turn[part] = turn
            wp.atomic_add(search.energy, parts.island[part], wp.float64(0.5 * wp.dot(turn, spin)))


@wp.kernel
def add_forces(chunks: wp.array[Chunk], parts: Parts, search: Search, brakes: Brakes, iterate: Iterate) -> None:
    chunk = chunks[wp.tid()]
    if is_braked(chunk.component, parts, search, brakes):
        turn = (1.0 - iterate.relief[0]) * brakes.turn[chunk.component]
        for i in range(chunk.start, chunk.stop):
            force = wp.vec3()
            if chunk.kind == POINT:
                arm = xyz(fetch(iterate.start, i) + fetch(iterate.smooth, i)) - brakes.pivot[chunk.component]
                force = iterate.inertia[i] * wp.cross(turn, arm)
            elif chunk.kind == TURN:
                force = iterate.turning[i] * turn
            put(iterate.gradient, i, fetch(iterate.gradient, i) + padded(force, 0.0))
