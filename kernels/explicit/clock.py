"""The substeps of one step, for each world.

They are a leapfrog with a variable length h: substep k drifts for h_k / 2, is kicked by the forces for h_k, and drifts
for h_k / 2 again. So the drift between two kicks lasts (h_k + h_k+1) / 2, and free fall is exact.

Within a step h only shrinks, since a length that swung back and forth could pump the stiffest mode.
"""

import warp as wp

GROWTH = 2.0  # of h from one step to the next; the last impulses looked only one substep ahead
HEADROOM = 1.1  # by which h is cut further than it must be, so that it is not cut again at once


@wp.struct
class Clock:
    substep: float  # h of the substeps that are left, s
    left: int
    # Whether the state was set from outside. A substep of no length comes first then, to stop what is about to touch.
    fresh: int
    kick: float  # h of the substep whose impulses are being solved
    solving: int  # whether there is such a substep
    drift: float  # the time for which the velocities will now move the positions
    horizon: float  # the time for which impulses must keep the gaps open
    since: float  # the time from one kick to the next, over that drift
    serial: int  # it changes with each drift
    elapsed: float  # since the step began, at the end of that drift


@wp.struct
class Clocks:
    dt: float  # of a step
    fewest: int  # substeps in a step
    most: int
    clock: wp.array[Clock]
    rate: wp.array[float]  # the most substeps a second that anything in the world has asked for in this step
    running: wp.array[int]  # one value: whether any world has a substep left


@wp.func(inline=True)
def next_kick(clock: Clock) -> float:
    return wp.where(clock.fresh != 0, 0.0, clock.substep)


@wp.func
def substeps_for(seconds: float, rate: float, clocks: Clocks) -> int:
    """A rate that is not finite gets the most."""
    most = wp.floor(float(clocks.most) * seconds / clocks.dt + 0.5)
    wanted = wp.ceil(seconds * rate - 1.0e-3)
    return int(wp.where(wanted < most, wanted, most))


@wp.kernel
def begin(clocks: Clocks) -> None:
    """With as many substeps as the last step needed."""
    world = wp.tid()
    clock = clocks.clock[world]
    rate = float(0.0)
    if clock.fresh == 0:
        rate = wp.max(clocks.rate[world], 1.0 / (GROWTH * clock.substep))
    clock.left = wp.max(substeps_for(clocks.dt, rate, clocks), clocks.fewest)
    clock.substep = clocks.dt / float(clock.left)
    clock.drift = 0.5 * next_kick(clock)
    clock.elapsed = clock.drift
    clock.since = 0.5 * clock.kick + clock.drift
    clock.serial += 1
    clocks.clock[world] = clock
    clocks.rate[world] = 0.0


@wp.func(inline=True)
def plan(world: int, clocks: Clocks) -> None:
    """Once a substep's forces and contacts are known: how long the next one is, and so the drift to it."""
    clock = clocks.clock[world]
    clock.solving = int(clock.left > 0)
    clock.drift = 0.0
    if clock.left > 0:
        clock.kick = next_kick(clock)
        clock.left -= 1 - clock.fresh
        clock.fresh = 0
        if clock.left > 0 and clock.substep * clocks.rate[world] > 1.0:
            remaining = float(clock.left) * clock.substep
            clock.left = wp.max(substeps_for(remaining, HEADROOM * clocks.rate[world], clocks), clock.left)
            clock.substep = remaining / float(clock.left)
        clock.horizon = 0.5 * (clock.kick + clock.substep)
        clock.drift = wp.where(clock.left > 0, clock.horizon, 0.5 * clock.kick)
        clock.elapsed += clock.drift
        clock.since = clock.drift
        clock.serial += 1
    clocks.clock[world] = clock
