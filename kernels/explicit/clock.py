"""The substeps of one step, for each world.

They are a leapfrog with a variable length h: substep k drifts for h_k / 2, is kicked by the forces for h_k, and drifts
for h_k / 2 again. So the drift between two kicks lasts (h_k + h_k+1) / 2, and free fall is exact.

Within a step h only shrinks, since a length that swung back and forth could pump the stiffest mode.

Cloth needs far shorter substeps than its contacts do. In a world with cloth, the contacts that one substep finds are
reused by those that follow, with the same normals and weights, until they have slid too far or a node has strayed.
"""

import warp as wp

GROWTH = 2.0  # of h from one step to the next; the last impulses looked only one substep ahead
HEADROOM = 1.1  # by which h is cut further than it must be, so that it is not cut again at once
OVERTIME = 1.3  # lifetimes for which contacts may serve, if they then last to the end of the step
LENGTHENING = 1.5  # of the contacts' lifetime, from one detection to the next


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
    since: float  # from the kick at which contacts were last found, to the end of that drift
    age: float  # of the contacts, at the kick whose impulses are being solved
    last_kick: float  # h of the substep before that one
    travelled: float  # the sum of the drifts since the pairs of parts were last measured
    lifetime: float  # for which the contacts may be reused
    next_lifetime: float  # the most that the next ones will have
    reusing: int  # whether the next substep reuses them
    serial: int  # it changes with each drift
    elapsed: float  # since the step began, at the end of that drift


@wp.struct
class Clocks:
    dt: float  # of a step
    fewest: int  # substeps in a step
    most: int
    longest_lifetime: float  # 0 if every substep finds its own contacts
    clock: wp.array[Clock]
    rate: wp.array[float]  # the most substeps a second that anything in the world has asked for in this step
    slide: wp.array[float]  # and the most detections a second, in the last one
    strayed: wp.array[int]  # whether a node has left the path on which its contacts were found
    # one value each
    running: wp.array[int]  # whether any world has a substep left
    any_reusing: wp.array[int]


@wp.func(inline=True)
def next_kick(clock: Clock) -> float:
    return wp.where(clock.fresh != 0, 0.0, clock.substep)


@wp.func(inline=True)
def lookahead(clock: Clock) -> float:
    """The longest time for which contacts that are found now will serve."""
    return wp.max(clock.substep, clock.next_lifetime)


@wp.func
def substeps_for(seconds: float, rate: float, clocks: Clocks) -> int:
    """A rate that is not finite gets the most."""
    most = wp.floor(float(clocks.most) * seconds / clocks.dt + 0.5)
    wanted = wp.ceil(seconds * rate - 1.0e-3)
    return int(wp.where(wanted < most, wanted, most))


@wp.kernel
def begin(clocks: Clocks) -> None:
    """Start a step with as many substeps as the last step needed."""
    world = wp.tid()
    clock = clocks.clock[world]
    rate = float(0.0)
    if clock.fresh == 0:
        rate = wp.max(clocks.rate[world], 1.0 / (GROWTH * clock.substep))
    clock.left = wp.max(substeps_for(clocks.dt, rate, clocks), clocks.fewest)
    clock.substep = clocks.dt / float(clock.left)
    clock.drift = 0.5 * next_kick(clock)
    clock.elapsed = clock.drift
    clock.travelled = clock.drift
    clock.since += clock.drift
    clock.serial += 1
    clocks.clock[world] = clock
    clocks.rate[world] = 0.0


@wp.func(inline=True)
def plan(world: int, reused: bool, clocks: Clocks) -> None:
    """Choose the length of the next substep, and so the drift up to it, once this one's forces and contacts are
    known.
    """
    clock = clocks.clock[world]
    clock.solving = wp.where(reused, clock.reusing, int(clock.left > 0))
    clock.drift = 0.0
    if not reused:
        clock.travelled = 0.0
    if clock.solving != 0:
        if not reused:
            slide = clocks.slide[world]
            clocks.slide[world] = 0.0
            clocks.rate[world] = wp.max(clocks.rate[world], slide)
            lifetime = clocks.longest_lifetime / wp.max(clocks.longest_lifetime * slide, 1.0)
            clock.lifetime = wp.min(clock.next_lifetime, lifetime)
            clock.next_lifetime = wp.min(lifetime, LENGTHENING * lookahead(clock))
            clock.since = 0.0
        clock.age = clock.since
        clock.last_kick = clock.kick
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
        clock.since += clock.drift
        clock.travelled += clock.drift
        clock.serial += 1
    clocks.clock[world] = clock


@wp.kernel
def choose_reuse(clocks: Clocks) -> None:
    """After a drift, decide which worlds take their next substep with the same contacts."""
    world = wp.tid()
    clock = clocks.clock[world]
    to_the_end = clock.since + clocks.dt - clock.elapsed < OVERTIME * clock.lifetime
    lasts = to_the_end or clock.since + 0.5 * clock.substep < clock.lifetime
    reusing = int(clock.solving != 0 and clock.left > 0 and lasts and clocks.strayed[world] == 0)
    clocks.clock[world].reusing = reusing
    if clocks.strayed[world] != 0:
        clocks.clock[world].next_lifetime = wp.min(clock.next_lifetime, clock.since)
    clocks.strayed[world] = 0
    wp.atomic_max(clocks.any_reusing, 0, reusing)
