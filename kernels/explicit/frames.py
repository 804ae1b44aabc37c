"""Frames that turn about a node, and may have modes: x = node + R (X + sum q_a U_a).

An oriented particle is a frame without modes. The state of turning is the angular momentum, so torques and impulses
keep it exactly; the spin is what is left when the modes' own share is taken out.
"""

import warp as wp

from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.core.rotation import as_quaternion, matrix_of, turned_by
from warpsim.kernels.core.team import Share, raise_to, span_of
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.parts import PartMotions, drift_of

MOST_TURN = 0.1  # radians in a substep


@wp.struct
class TurningFrames:
    """All vectors are in world axes."""

    part: wp.array[int]
    radius: wp.array[float]  # of a sphere round the node that holds all that the frame carries
    body_compliance: wp.array[wp.mat33]  # the inverse of the inertia tensor, in the frame's axes
    orientation: wp.array[wp.vec4]  # a quaternion
    momentum: wp.array[wp.vec4]
    modal_momentum: wp.array[wp.vec4]  # the share of it that is in the modes
    gradient: wp.array[wp.vec4]  # minus the inner torque
    applied: wp.array[wp.vec4]  # minus the torque that is constant during a step
    # These follow from those above.
    axes: wp.array[wp.mat33]
    compliance: wp.array[wp.mat33]
    spin: wp.array[wp.vec4]  # the fourth component is scratch for kernels.explicit.impulses
    # per mode
    first_mode: wp.array[int]
    coordinate: wp.array[float]
    rate: wp.array[float]
    response: wp.array[float]  # the change of its rate per impulse
    amplitude: wp.array[float]  # the furthest that a unit of it moves any point


@wp.func(inline=True)
def set_momentum(frame: int, momentum: wp.vec3, axes: wp.mat33, frames: TurningFrames) -> None:
    compliance = axes * frames.body_compliance[frame] * wp.transpose(axes)
    frames.compliance[frame] = compliance
    put(frames.momentum, frame, padded(momentum, 0.0))
    put(frames.spin, frame, padded(compliance * (momentum - xyz(fetch(frames.modal_momentum, frame))), 0.0))


@wp.func(inline=True)
def set_motion(frame: int, orientation: wp.quat, momentum: wp.vec3, frames: TurningFrames) -> None:
    """Give a frame its orientation and angular momentum when a step begins."""
    put(frames.orientation, frame, wp.vec4(orientation[0], orientation[1], orientation[2], orientation[3]))
    put(frames.gradient, frame, wp.vec4())
    axes = matrix_of(orientation)
    frames.axes[frame] = axes
    set_momentum(frame, momentum, axes, frames)


@wp.kernel
def kick(share: Share, parts: PartMotions, frames: TurningFrames) -> None:
    """angular momentum += h torque."""
    frame = share.first + wp.tid()
    if parts.active[frames.part[frame]] != 0:
        torque = -xyz(fetch(frames.gradient, frame) + fetch(frames.applied, frame))
        momentum = xyz(fetch(frames.momentum, frame)) + parts.kick[frames.part[frame]] * torque
        set_momentum(frame, momentum, frames.axes[frame], frames)
    put(frames.gradient, frame, wp.vec4())


@wp.kernel
def drift(share: Share, threads: int, clocks: Clocks, parts: PartMotions, frames: TurningFrames) -> None:
    """Turn each frame by the spin that it will have half way, from Euler's equations: d spin / dt = I^-1 (I spin x
    spin).
    """
    span = span_of(share.first + wp.tid(), threads, frames.part.shape[0])
    for frame in range(span[0], span[1], span[2]):
        part = frames.part[frame]
        if parts.asleep[part] != 0:
            continue
        h = drift_of(part, parts, clocks)
        spin = xyz(fetch(frames.spin, frame))
        speed = wp.length(spin)
        if h > 0.0:
            rigid_momentum = xyz(fetch(frames.momentum, frame) - fetch(frames.modal_momentum, frame))
            turn = h * (spin + (0.5 * h) * (frames.compliance[frame] * wp.cross(rigid_momentum, spin)))
            # 2 tan(angle / 2), which `turned_by` takes, to third order
            turned = turned_by(
                (1.0 + wp.length_sq(turn) / 12.0) * turn, as_quaternion(fetch(frames.orientation, frame))
            )
            put(frames.orientation, frame, wp.vec4(turned[0], turned[1], turned[2], turned[3]))
            frames.axes[frame] = matrix_of(turned)
            raise_to(clocks.rate, parts.world[part], speed / MOST_TURN)
        speed *= frames.radius[frame]
        for mode in range(frames.first_mode[frame], frames.first_mode[frame + 1]):
            frames.coordinate[mode] = frames.coordinate[mode] + h * frames.rate[mode]
            speed += wp.abs(frames.rate[mode]) * frames.amplitude[mode]
        raise_to(parts.frame_speed, part, speed)
