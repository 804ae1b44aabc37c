"""The points by which all methods collide, as nodes and frames carry them; and their response to an impulse.

    x = sum weight node + sum weight R (X + sum q_a U_a)

The second sum is over a point's influences. The nodes of those frames are in the first.
"""

import warp as wp

from warpsim.kernels.core.lanes import accumulate, fetch, padded, put, xyz
from warpsim.kernels.core.modes import combine_modes, modal_motion
from warpsim.kernels.core.sparse import Rows, TwoVectors, gather_row, row_times, row_times_both, scatter_row
from warpsim.kernels.explicit.frames import TurningFrames
from warpsim.kernels.explicit.nodes import LumpedNodes


@wp.struct
class FrameInfluence:
    frame: int
    row: int  # of X in the basis; the U_a follow it
    weight: float


@wp.struct
class CarriedPoints:
    node_weights: Rows
    first_influence: wp.array[int]
    influences: wp.array[FrameInfluence]
    basis: wp.array[wp.vec4]
    arms: wp.array[wp.vec4]  # per influence: R (X + sum q_a U_a), when its point was last tracked
    nodes: LumpedNodes
    frames: TurningFrames


@wp.func(inline=True)
def modal_sum(frame: int, row: int, values: wp.array[float], points: CarriedPoints) -> wp.vec3:
    """sum values_a U_a, in the frame's axes."""
    first = points.frames.first_mode[frame]
    return combine_modes(points.basis, row + 1, values, first, points.frames.first_mode[frame + 1] - first)


@wp.func(inline=True)
def arm_of(frame: int, row: int, points: CarriedPoints) -> wp.vec3:
    local = xyz(fetch(points.basis, row)) + modal_sum(frame, row, points.frames.coordinate, points)
    return points.frames.axes[frame] * local


@wp.func(inline=True)
def position_of(point: int, points: CarriedPoints) -> wp.vec3:
    position = xyz(row_times(points.node_weights, point, points.nodes.position))
    for k in range(points.first_influence[point], points.first_influence[point + 1]):
        position += points.influences[k].weight * arm_of(points.influences[k].frame, points.influences[k].row, points)
    return position


@wp.func(inline=True)
def velocity_on_frame(frame: int, row: int, arm: wp.vec3, points: CarriedPoints) -> wp.vec3:
    """A point's velocity relative to the frame's node: spin x arm, plus the rates of the modes."""
    velocity = wp.cross(xyz(fetch(points.frames.spin, frame)), arm)
    if points.frames.first_mode[frame + 1] > points.frames.first_mode[frame]:
        velocity += points.frames.axes[frame] * modal_sum(frame, row, points.frames.rate, points)
    return velocity


@wp.func(inline=True)
def motion_of(point: int, points: CarriedPoints) -> TwoVectors:
    """A point's position and velocity. It stores the arms, which the functions below read."""
    motion = row_times_both(points.node_weights, point, points.nodes.position, points.nodes.velocity)
    for k in range(points.first_influence[point], points.first_influence[point + 1]):
        influence = points.influences[k]
        frames, frame = points.frames, influence.frame
        first = frames.first_mode[frame]
        local = modal_motion(
            points.basis, influence.row, frames.coordinate, frames.rate, first, frames.first_mode[frame + 1] - first
        )
        arm = frames.axes[frame] * local[0]
        put(points.arms, k, padded(arm, 0.0))
        velocity = wp.cross(xyz(fetch(frames.spin, frame)), arm) + frames.axes[frame] * local[1]
        motion[0] = motion[0] + influence.weight * arm
        motion[1] = motion[1] + influence.weight * velocity
    return motion


@wp.func(inline=True)
def velocity_of(point: int, points: CarriedPoints) -> wp.vec4:
    """A point's velocity. The fourth component is its nodes' share of `mobility_of`."""
    velocity = gather_row(points.node_weights, point, points.nodes.velocity)
    for k in range(points.first_influence[point], points.first_influence[point + 1]):
        influence = points.influences[k]
        carried = velocity_on_frame(influence.frame, influence.row, xyz(fetch(points.arms, k)), points)
        velocity += padded(influence.weight * carried, 0.0)
    return velocity


@wp.func(inline=True)
def add_angular_impulse(frame: int, impulse: wp.vec3, load: float, frames: TurningFrames) -> None:
    accumulate(frames.momentum, frame, padded(impulse, 0.0))
    accumulate(frames.spin, frame, padded(frames.compliance[frame] * impulse, load))


@wp.func(inline=True)
def push_frame(frame: int, row: int, arm: wp.vec3, impulse: wp.vec4, points: CarriedPoints) -> None:
    """Apply an impulse to a frame's rotation and its modes. The caller applies it to the frame's node."""
    add_angular_impulse(frame, wp.cross(arm, xyz(impulse)), impulse[3], points.frames)
    first = points.frames.first_mode[frame]
    count = points.frames.first_mode[frame + 1] - first
    if count > 0:
        local = xyz(impulse) * points.frames.axes[frame]
        for a in range(count):
            change = points.frames.response[first + a] * wp.dot(local, xyz(fetch(points.basis, row + 1 + a)))
            wp.atomic_add(points.frames.rate, first + a, change)


@wp.func(inline=True)
def push(point: int, impulse: wp.vec4, points: CarriedPoints) -> None:
    """The fourth component is a load, which adds up on each node and frame; see kernels.explicit.impulses."""
    scatter_row(points.node_weights, point, impulse, points.nodes.inverse_mass, points.nodes.velocity)
    for k in range(points.first_influence[point], points.first_influence[point + 1]):
        influence = points.influences[k]
        push_frame(influence.frame, influence.row, xyz(fetch(points.arms, k)), influence.weight * impulse, points)


@wp.func(inline=True)
def turning_mobility(arm: wp.vec3, other_arm: wp.vec3, compliance: wp.mat33) -> wp.mat33:
    """The velocity at `arm` per impulse at `other_arm`, from the frame's turning."""
    return -wp.skew(arm) * compliance * wp.skew(other_arm)


@wp.func(inline=True)
def modal_mobility(frame: int, row: int, other_row: int, points: CarriedPoints) -> wp.mat33:
    """The velocity at one point of the basis per impulse at another, from the frame's modes."""
    first = points.frames.first_mode[frame]
    local = wp.mat33()
    for a in range(points.frames.first_mode[frame + 1] - first):
        shape = points.frames.response[first + a] * xyz(fetch(points.basis, row + 1 + a))
        local += wp.outer(shape, xyz(fetch(points.basis, other_row + 1 + a)))
    return points.frames.axes[frame] * local * wp.transpose(points.frames.axes[frame])


@wp.func(inline=True)
def mobility_of(point: int, of_nodes: float, points: CarriedPoints) -> wp.mat33:
    """A point's velocity per impulse. Each node and frame counts as lighter by the sum of the loads on it."""
    mobility = wp.diag(wp.vec3(of_nodes))
    for k in range(points.first_influence[point], points.first_influence[point + 1]):
        influence = points.influences[k]
        arm = xyz(fetch(points.arms, k))
        of_frame = turning_mobility(arm, arm, points.frames.compliance[influence.frame])
        if points.frames.first_mode[influence.frame + 1] > points.frames.first_mode[influence.frame]:
            of_frame += modal_mobility(influence.frame, influence.row, influence.row, points)
        mobility += (influence.weight * fetch(points.frames.spin, influence.frame)[3]) * of_frame
    return mobility


@wp.func(inline=True)
def has_frame(point: int, first_influence: wp.array[int]) -> bool:
    return first_influence[point + 1] > first_influence[point]


@wp.func(inline=True)
def frame_of(point: int, points: CarriedPoints) -> int:
    """The frame of a point's first influence."""
    return points.influences[points.first_influence[point]].frame
