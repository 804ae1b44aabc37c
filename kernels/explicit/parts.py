"""What each part knows of the substep.

During a step a part's positions and velocities are float32, relative to an origin that starts at its centre of mass
and moves on at that centre's first velocity. So neither distance nor speed costs precision.
"""

import warp as wp

from warpsim.kernels.explicit.clock import Clock, Clocks, next_kick


@wp.struct
class PartMotions:
    """The dynamic parts, which forces move, come first. Those that follow keyframes or a clip come after them."""

    dynamic: int  # the number of dynamic parts
    world: wp.array[int]
    origin: wp.array[wp.vec3d]  # when the step began
    velocity: wp.array[wp.vec3d]  # of the origin
    asleep: wp.array[int]
    active: wp.array[int]  # whether it is awake, and its world has a substep left
    crushed: wp.array[int]  # whether it has been too stiff for the shortest substep, in this step
    kick: wp.array[float]  # the length of that substep, or 0
    # No point moves faster, relative to the origin, than the sum of these two.
    node_speed: wp.array[float]
    frame_speed: wp.array[float]  # from turning and from modes
    # Viscosity acts through a spring in series (a Maxwell element), and so follows the strain with a lag.
    lag: wp.array[float]  # s
    # Per substep: 1 / the relaxation time of that element, and the share by which its dashpot catches up.
    relaxing: wp.array[wp.vec2]


@wp.func(inline=True)
def origin_now(part: int, parts: PartMotions, clock: Clock) -> wp.vec3d:
    return parts.origin[part] + wp.float64(clock.elapsed) * parts.velocity[part]


@wp.func(inline=True)
def local_speed(part: int, parts: PartMotions) -> float:
    return parts.node_speed[part] + parts.frame_speed[part]


@wp.func(inline=True)
def drift_of(part: int, parts: PartMotions, clocks: Clocks) -> float:
    return wp.where(parts.asleep[part] != 0, 0.0, clocks.clock[parts.world[part]].drift)


@wp.kernel
def clear(parts: PartMotions) -> None:
    """Zero the sums when a step begins."""
    part = wp.tid()
    parts.origin[part] = wp.vec3d()
    parts.velocity[part] = wp.vec3d()
    parts.node_speed[part] = 0.0
    parts.frame_speed[part] = 0.0
    parts.crushed[part] = 0


@wp.kernel
def begin_substep(reused: bool, clocks: Clocks, parts: PartMotions) -> None:
    """The dashpot takes a step of backward Euler with the time tau = lag - h / 2, so that h does not change its lag."""
    part = wp.tid()
    clock = clocks.clock[parts.world[part]]
    active = wp.where(reused, clock.reusing, clock.left) > 0 and parts.asleep[part] == 0
    parts.active[part] = int(active)
    parts.kick[part] = wp.where(active, next_kick(clock), 0.0)
    tau = parts.lag[part] - 0.5 * clock.substep
    share = wp.where(clock.fresh != 0, 1.0, clock.substep / (tau + clock.substep))
    parts.relaxing[part] = wp.vec2(1.0 / tau, wp.where(active, share, 0.0))
