"""Oriented particles in a small step: the forces of their bonds, with viscosity as in kernels.fem.small_steps.

In the axes of a bond's first particle, with g its gap, b half of its bend, and s = relaxation / tau:

    force = stiffness (g + s (g - g*)),    moment = 2 bending (b + s (b - b*))
"""

import warp as wp

from warpsim.kernels.core import lanes
from warpsim.kernels.core.lanes import accumulate, element_slot, lane_slot, lanes_per_thread, load, padded, xyz
from warpsim.kernels.core.rotation import as_quaternion, vector_part
from warpsim.kernels.core.team import Share
from warpsim.kernels.explicit.frames import TurningFrames, set_motion
from warpsim.kernels.explicit.parts import PartMotions
from warpsim.kernels.particles.bonds import WORK_ROWS, Spin, between, gather_bond

ARM_A, ARM_B, STIFFNESS, BENDING, RELAXATION, LEVERAGE, MODEL_ROWS = 0, 3, 6, 7, 13, 14, 15
RELAXED_ROWS = 6  # g* and b*
RELAXING_ROWS = 2  # as `PartMotions.relaxing`


@wp.struct
class RelaxingBonds:
    ends: wp.array[wp.vec2i]
    part: wp.array[int]
    # in blocks
    model: wp.array[float]  # LEVERAGE is 1 / the square of the first arm
    relaxed: wp.array[float]
    relaxing: wp.array[float]
    work: wp.array[float]


@wp.kernel
def load_spins(first_frame: int, spins: wp.array[Spin], applied: wp.array[wp.vec4], frames: TurningFrames) -> None:
    i = wp.tid()
    frames.applied[first_frame + i] = applied[spins.shape[0] + i]
    set_motion(first_frame + i, spins[i].orientation, spins[i].momentum, frames)


@wp.kernel
def store_spins(first_frame: int, parts: PartMotions, frames: TurningFrames, spins: wp.array[Spin]) -> None:
    frame = first_frame + wp.tid()
    if parts.asleep[frames.part[frame]] != 0:
        spins[wp.tid()].momentum = wp.vec3()
    else:
        spins[wp.tid()].orientation = as_quaternion(frames.orientation[frame])
        spins[wp.tid()].momentum = xyz(frames.momentum[frame])


@wp.func(inline=True)
def catch_up(relaxed: wp.vec3, now: wp.vec3, share: float) -> wp.vec3:
    """A share of 1 forgets even what is not finite."""
    for k in range(3):
        relaxed[k] = wp.where(share < 1.0, relaxed[k] + share * (now[k] - relaxed[k]), now[k])
    return relaxed


@wp.func(inline=False)
def evaluate_lanes(
    thread: int, model: wp.array[float], relaxing: wp.array[float], relaxed: wp.array[float], work: wp.array[float]
) -> None:
    lane = int(0)
    while lane < lanes_per_thread():
        at = lane_slot(thread, lane, MODEL_ROWS)
        out = lane_slot(thread, lane, WORK_ROWS)
        past = lane_slot(thread, lane, RELAXED_ROWS)
        spring = load(model, at, RELAXATION) * load(relaxing, lane_slot(thread, lane, RELAXING_ROWS), 0)
        share = load(relaxing, lane_slot(thread, lane, RELAXING_ROWS), 1)
        turn_a = as_quaternion(lanes.load_vector(work, out, 4))
        other = as_quaternion(lanes.load_vector(work, out, 8))
        arm_b = wp.quat_rotate(other, lanes.load_triple(model, at, ARM_B))
        lever = lanes.load_triple(work, out, 0) + arm_b  # from the first particle to where the force acts
        gap = wp.quat_rotate_inv(turn_a, lever) - lanes.load_triple(model, at, ARM_A)
        relative = between(turn_a, other)
        bend = vector_part(relative)
        relaxed_gap = catch_up(lanes.load_triple(relaxed, past, 0), gap, share)
        relaxed_bend = catch_up(lanes.load_triple(relaxed, past, 3), bend, share)
        force = wp.quat_rotate(turn_a, load(model, at, STIFFNESS) * (gap + spring * (gap - relaxed_gap)))
        moment = 2.0 * (lanes.load_symmetric(model, at, BENDING) * (bend + spring * (bend - relaxed_bend)))
        torque = wp.quat_rotate(turn_a, relative[3] * moment + wp.cross(bend, moment))
        # Against turning, its stiffness grows with the square of that lever.
        stiffening = wp.max(wp.length_sq(lever) * load(model, at, LEVERAGE), 1.0)
        lanes.store_vector(work, out, 0, padded(force, load(model, at, STIFFNESS) * stiffening))
        lanes.store_triple(work, out, 4, torque + wp.cross(lever, force))
        lanes.store_triple(work, out, 8, torque + wp.cross(arm_b, force))
        lanes.store_triple(relaxed, past, 0, relaxed_gap)
        lanes.store_triple(relaxed, past, 3, relaxed_bend)
        lane += 1


@wp.kernel
def evaluate(
    share: Share,
    position: wp.array[wp.vec4],
    orientation: wp.array[wp.vec4],
    active: wp.array[int],
    relaxing: wp.array[wp.vec2],
    bonds: RelaxingBonds,
) -> None:
    thread = share.first + wp.tid()
    any_active = int(0)
    for bond in range(thread * lanes_per_thread(), wp.min((thread + 1) * lanes_per_thread(), bonds.ends.shape[0])):
        gather_bond(bond, bonds.ends[bond], position, orientation, bonds.work)
        any_active += active[bonds.part[bond]]
        for row in range(RELAXING_ROWS):
            lanes.store(bonds.relaxing, element_slot(bond, RELAXING_ROWS), row, relaxing[bonds.part[bond]][row])
    if any_active != 0:
        evaluate_lanes(thread, bonds.model, bonds.relaxing, bonds.relaxed, bonds.work)


@wp.kernel
def scatter(
    share: Share,
    runs: wp.array[int],
    active: wp.array[int],
    bonds: RelaxingBonds,
    gradient: wp.array[wp.vec4],
    torque: wp.array[wp.vec4],
) -> None:
    for bond in range(runs[share.first + wp.tid()], runs[share.first + wp.tid() + 1]):
        if active[bonds.part[bond]] != 0:
            ends = bonds.ends[bond]
            at = element_slot(bond, WORK_ROWS)
            force = lanes.load_vector(bonds.work, at, 0)
            accumulate(gradient, ends[0], padded(-xyz(force), force[3]))
            accumulate(gradient, ends[1], force)
            accumulate(torque, ends[0], padded(-lanes.load_triple(bonds.work, at, 4), 0.0))
            accumulate(torque, ends[1], padded(lanes.load_triple(bonds.work, at, 8), 0.0))
