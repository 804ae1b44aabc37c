"""The reverse of the spin that kernels.solver.spin adds to a free part after a step:

    correction = I^-1 (L at the start + carried + impulse + impact - L)
    new carried = c (carried + (1 + rewind) impulse)

The correction is tiny, so only the change of that bracket counts. Each of its terms is a sum of m r x u about the
centre of mass. If z is the cotangent of such a sum, that of u is m z x r, and that of r is m (u - mean u) x z.

The fit of the history before the step is left out, since it is of third order in the turn of one step.
"""

import warp as wp

from warpsim.kernels.adjoint.cotangents import Cotangents, node_value
from warpsim.kernels.adjoint.integration import StepCotangents
from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.integration import Scheme
from warpsim.kernels.solver.spin import LEAST_INERTIA

# The rows of a node's motion: its place at the start, after the smooth step and at the end; its velocity at the start
# and after the smooth step; and the smooth step's kick.
START, SMOOTH, END, START_VELOCITY, SMOOTH_VELOCITY, KICK = range(6)
Motion = wp.types.matrix((6, 3), float)


@wp.struct
class SpinCotangents:
    """Per part."""

    first_node: int
    is_free: wp.array[int]
    pushed: wp.array[int]
    # sums, which are left at zero
    weight: wp.array[float]
    motion: wp.array[Motion]  # times the weight
    second: wp.array[wp.mat33]  # of the places at the end
    pull: wp.array[wp.spatial_vector]  # of the cotangents of the velocities and their history, and their moment
    # results
    mean: wp.array[Motion]
    of_spin: wp.array[wp.vec3]  # of the bracket
    of_impulse: wp.array[wp.vec3]
    of_carried: wp.array[wp.vec3]


@wp.struct
class StepMotion:
    iterate: Iterate
    smooth: wp.array[wp.vec4]  # its move, which without contact is the whole move
    velocity: wp.array[wp.vec3d]  # at the start
    applied: wp.array[wp.vec4]


@wp.func(inline=True)
def motion_of(i: int, scheme: Scheme, step: StepMotion) -> Motion:
    """The kick is without that of gravity, which is the same at all nodes."""
    start, smooth, move = (
        node_value(step.iterate.start, i),
        node_value(step.smooth, i),
        node_value(step.iterate.delta, i),
    )
    unloaded = node_value(step.iterate.target, i) + node_value(step.applied, i) / step.iterate.inertia[i]
    motion = Motion()
    motion[START] = start
    motion[SMOOTH] = start + smooth
    motion[END] = start + move
    motion[START_VELOCITY] = wp.vec3(step.velocity[i])
    motion[SMOOTH_VELOCITY] = (smooth - node_value(step.iterate.drift, i)) / float(scheme.h)
    motion[KICK] = (smooth - unloaded) / float(scheme.h)
    return motion


@wp.kernel
def add_nodes(
    chunks: wp.array[Chunk],
    scheme: Scheme,
    step: StepMotion,
    cotangents: Cotangents,
    of_step: StepCotangents,
    spins: SpinCotangents,
) -> None:
    chunk = chunks[wp.tid()]
    if spins.is_free[chunk.component] == 0:
        return
    weight = float(0.0)
    motions = Motion()
    second = wp.mat33()
    pull = wp.spatial_vector()
    for i in range(chunk.start, chunk.stop):
        motion = motion_of(i, scheme, step)
        of_change = xyz(
            fetch(cotangents.velocity, spins.first_node + i) + fetch(of_step.last_velocity, spins.first_node + i)
        )
        weight += step.iterate.inertia[i]
        motions += step.iterate.inertia[i] * motion
        second += wp.outer(step.iterate.inertia[i] * motion[END], motion[END])
        pull += wp.spatial_vector(of_change, wp.cross(motion[END], of_change))
    wp.atomic_add(spins.weight, chunk.component, weight)
    wp.atomic_add(spins.motion, chunk.component, motions)
    wp.atomic_add(spins.second, chunk.component, second)
    wp.atomic_add(spins.pull, chunk.component, pull)


@wp.kernel
def account(scheme: Scheme, spins: SpinCotangents) -> None:
    """Masses are counted as m / h^2 throughout."""
    part = wp.tid()
    if spins.is_free[part] == 0:
        return
    mean = spins.motion[part] / spins.weight[part]
    second = spins.second[part] - wp.outer(spins.weight[part] * mean[END], mean[END])
    size = wp.max(2.0 * wp.trace(second), 1.0e-30)
    inverse = wp.inverse(wp.diag(wp.vec3(0.5 + LEAST_INERTIA)) - second / size) / size
    of_spin = inverse * (wp.spatial_bottom(spins.pull[part]) - wp.cross(mean[END], wp.spatial_top(spins.pull[part])))
    of_carried = float(scheme.carryover) * spins.of_carried[part]
    spins.mean[part] = mean
    spins.of_spin[part] = of_spin
    spins.of_impulse[part] = (of_spin + (1.0 + float(scheme.rewind)) * of_carried) * float(spins.pushed[part] != 0)
    spins.of_carried[part] = of_spin + of_carried
    spins.weight[part] = 0.0
    spins.motion[part] = Motion()
    spins.second[part] = wp.mat33()
    spins.pull[part] = wp.spatial_vector()


@wp.func(inline=True)
def add_to_node(values: wp.array[wp.vec4], node: int, value: wp.vec3) -> None:
    put(values, node, fetch(values, node) + padded(value, 0.0))


@wp.kernel
def correct(
    chunks: wp.array[Chunk],
    scheme: Scheme,
    step: StepMotion,
    spins: SpinCotangents,
    cotangents: Cotangents,
    of_step: StepCotangents,
) -> None:
    """After `integration.finish`. The impact's change of velocity is in L too, so the two cancel."""
    chunk = chunks[wp.tid()]
    if spins.is_free[chunk.component] == 0:
        return
    for i in range(chunk.start, chunk.stop):
        node = spins.first_node + i
        motion = motion_of(i, scheme, step) - spins.mean[chunk.component]
        of_spin = step.iterate.inertia[i] * spins.of_spin[chunk.component]
        of_impulse = step.iterate.inertia[i] * spins.of_impulse[chunk.component]
        of_kick = wp.cross(of_impulse, motion[SMOOTH])
        of_travel = (of_kick - wp.cross(of_spin, motion[END])) / float(scheme.h)
        add_to_node(of_step.end, node, wp.cross(of_spin, motion[SMOOTH_VELOCITY]))
        add_to_node(of_step.smooth, node, of_travel + wp.cross(motion[KICK], of_impulse))
        add_to_node(of_step.drifted, node, -of_travel)
        add_to_node(of_step.coasting, node, -of_kick)
        add_to_node(cotangents.position, node, wp.cross(motion[START_VELOCITY], of_spin))
        add_to_node(cotangents.velocity, node, wp.cross(of_spin, motion[START]))
        spins_of_node = wp.cross(motion[START], motion[START_VELOCITY]) - wp.cross(motion[END], motion[SMOOTH_VELOCITY])
        cotangents.log_mass[node] += wp.dot(of_spin, spins_of_node) + wp.dot(of_kick, motion[KICK])
