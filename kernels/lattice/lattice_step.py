"""The step of a control lattice that a skeleton drives (Capell et al., Eq. 5, 7 and 17).

The material point X is at sum phi(X) (s + u). The coefficients s are the lattice skinned by its joints; u is the state.
"""

from typing import Literal

import warp as wp

from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.sparse import Rows, row_times, weighted_mean
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.rigging.posing import Poses
from warpsim.kernels.solver.integration import Scheme


@wp.struct
class CharacterSettings:
    gravity: wp.vec3  # zero if layered
    raw: int
    looping: int
    sharpest_kick: float  # m/s in one step


@wp.struct
class Functions:
    """Per basis function, but for the influences."""

    character: wp.array[int]
    rest: wp.array[wp.vec4d]  # X and 1 at a lattice vertex; zero for a finer function
    start: wp.array[int]  # its influences
    node: wp.array[int]
    arm: wp.array[wp.vec4d]  # a weighted point in the node's space
    skinned: wp.array[wp.vec4d, Literal[2]]  # s, with the fourth component of `rest`, at [steps ago, function]
    # the state
    offset: wp.array[wp.vec4]
    last_offset: wp.array[wp.vec4]
    velocity: wp.array[wp.vec4]
    last_velocity: wp.array[wp.vec4]
    # within a step
    coasting: wp.array[wp.vec4]  # the offset that inertia alone would give
    residual: wp.array[wp.vec4]  # the gradient at the first guess


@wp.func
def head(v: wp.vec4d) -> wp.vec3d:
    return wp.vec3d(v[0], v[1], v[2])


@wp.kernel
def skin_lattice(poses: Poses, functions: Functions) -> None:
    ago, a = wp.tid()
    total = wp.vec3d()
    for k in range(functions.start[a], functions.start[a + 1]):
        total += head(poses.world[ago, functions.node[k]] * functions.arm[k])
    functions.skinned[ago, a] = wp.vec4d(total[0], total[1], total[2], functions.rest[a][3])


@wp.kernel
def predict(
    scheme: Scheme,
    time: wp.array[wp.float64],
    characters: wp.array[CharacterSettings],
    functions: Functions,
    iterate: Iterate,
) -> None:
    a = wp.tid()
    character = characters[functions.character[a]]
    carryover = float(scheme.carryover)
    h = float(scheme.h)
    dt = float(scheme.dt)
    bend = functions.skinned[0, a] - wp.float64(2.0) * functions.skinned[1, a] + functions.skinned[2, a]
    kick = wp.vec3(head(bend)) / dt
    kick *= wp.min(1.0, character.sharpest_kick / wp.max(wp.length(kick), 1.0e-30))
    if character.looping == 0 and float(time[0]) < 1.5 * dt:  # a clip starts in motion, and not with a jolt
        kick = wp.vec3()
    drift = carryover * (functions.offset[a] - functions.last_offset[a])
    coast = drift + h * (functions.velocity[a] + carryover * (functions.velocity[a] - functions.last_velocity[a]))
    acceleration = float(functions.rest[a][3]) * character.gravity - kick / dt
    functions.coasting[a] = functions.offset[a] + coast + padded(h * h * acceleration, 0.0)
    iterate.start[a] = functions.offset[a] + drift
    iterate.delta[a] = coast


@wp.kernel
def mask(free: wp.array[float], values: wp.array[wp.vec4]) -> None:
    values[wp.tid()] = free[wp.tid()] * values[wp.tid()]


@wp.kernel
def relieve(mass: Rows, iterate: Iterate) -> None:
    """`mass` is M / h^2, which is not lumped."""
    a = wp.tid()
    if iterate.relief[0] != 0.0:
        force = iterate.relief[0] * (row_times(mass, a, iterate.delta) - row_times(mass, a, iterate.smooth))
        energy = 0.5 * wp.dot(force, iterate.delta[a] - iterate.smooth[a])
        iterate.gradient[a] = iterate.gradient[a] - padded(xyz(force), energy)


@wp.kernel
def finish(scheme: Scheme, iterate: Iterate, functions: Functions) -> None:
    a = wp.tid()
    offset = functions.offset[a] + iterate.delta[a]
    now = functions.velocity[a]
    velocity = (offset - iterate.impact[a] - iterate.start[a]) / float(scheme.h)
    jump = iterate.impact[a] / float(scheme.dt)
    kick = velocity - now - float(scheme.carryover) * (now - functions.last_velocity[a])
    functions.last_velocity[a] = now - float(scheme.rewind) * kick + jump
    velocity += jump
    functions.velocity[a] = velocity
    functions.last_offset[a] = functions.offset[a] - float(scheme.rewind * scheme.h) * velocity
    functions.offset[a] = offset


@wp.kernel
def carry_raw(rows: Rows, raw: wp.array[int], functions: Functions, ago: int, points: wp.array[wp.vec3d]) -> None:
    """Put the lattice's own skinning in place of the artist's."""
    if raw[wp.tid()] != 0:
        points[wp.tid()] = weighted_mean(rows, wp.tid(), functions.skinned, ago)


@wp.kernel
def add_offsets(rows: Rows, values: wp.array[wp.vec4], points: wp.array[wp.vec3d]) -> None:
    points[wp.tid()] = points[wp.tid()] + wp.vec3d(xyz(row_times(rows, wp.tid(), values)))


@wp.kernel
def add_grab(
    rows: Rows, stiffness: wp.array[float], target: wp.array[wp.vec3d], start: wp.array[wp.vec3d], iterate: Iterate
) -> None:
    """One thread. `start` is where the held point is if delta is zero."""
    lag = wp.vec3(start[0] - target[0]) + xyz(row_times(rows, 0, iterate.delta))
    for k in range(rows.start[0], rows.start[1]):
        energy = wp.where(k == 0, 0.5 * wp.length_sq(lag), 0.0)
        wp.atomic_add(iterate.gradient, rows.column[k], stiffness[0] * padded(rows.value[k] * lag, energy))
