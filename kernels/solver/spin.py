"""The spin of free parts. Extrapolated along straight lines it would lag, and lose angular momentum.

Before a step the history is fitted so that rigid tumbling is an exact solution. After it, a rigid spin is added that
gives the part the angular momentum that the step's own torque accounts for.
"""

import warp as wp

from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.lanes import xyz
from warpsim.kernels.core.rotation import trace_less

LEAST_INERTIA = 1.0e-6  # of the trace, about any axis, for a part that is collapsed to a line
COASTING_STEPS = 4  # more change nothing
FASTEST_FIT = 2.0  # radians a step; past half a turn the sense of a spin is lost
FASTEST_KEPT = 0.5  # and past this the stiff modes of a spinning body grow, so it is braked


@wp.struct
class SpinFit:
    """The rigid tumbling that fits one part's motion. The matrices act on a node's offset from `centre`."""

    centre: wp.vec3d
    omega: wp.vec3d
    lead: wp.mat33d  # what x* lacks
    inward: wp.mat33d  # the move that the centripetal force makes
    # The first guess is so far that of a rigid body: a stiff part would be strained hard by any other velocity.
    rigidity: wp.float64
    travel: wp.vec3d
    swing: wp.mat33d


@wp.struct
class SpinSums:
    """Per part, about its first node."""

    origin: wp.array[int]  # that node, or -1 if the part is not free
    rigidity: wp.array[wp.float64]
    moments: wp.array[wp.mat44d]  # sum m (r, 1) (r, 1)^T
    momenta: wp.array[wp.spatial_vectord]
    impulse: wp.array[wp.spatial_vectord]  # of the smooth step
    impact: wp.array[wp.spatial_vectord]  # and dt times that of contact on top of it
    pushed: wp.array[int]  # whether a contact or the wind acts on it in this step
    grabbed: wp.array[int]
    turning: wp.array[wp.mat33d]  # the inertia of nodes that are more than points
    wanted: wp.array[wp.vec3d]  # L*, about the centre of mass
    carried: wp.array[wp.vec3d]  # L* - L; the state
    correction: wp.array[wp.vec3d]  # the spin to add


@wp.func(inline=True)
def about_origin(force: wp.vec3d, torque: wp.vec3d) -> wp.spatial_vectord:
    return wp.spatial_vectord(force[0], force[1], force[2], torque[0], torque[1], torque[2])


@wp.kernel
def add_points(
    chunks: wp.array[Chunk],
    mass: wp.array[wp.float64],
    position: wp.array[wp.vec3d],
    velocity: wp.array[wp.vec3d],
    kicks: wp.array[wp.vec3d],
    impacts: wp.array[wp.vec4],
    sums: SpinSums,
) -> None:
    chunk = chunks[wp.tid()]
    if sums.origin[chunk.component] < 0:
        return
    origin = position[sums.origin[chunk.component]]
    moments = wp.mat44d()
    momenta = wp.spatial_vectord()
    impulse = wp.spatial_vectord()
    impact = wp.spatial_vectord()
    for i in range(chunk.start, chunk.stop):
        arm = position[i] - origin
        point = wp.vec4d(arm[0], arm[1], arm[2], wp.float64(1.0))
        moments += wp.outer(mass[i] * point, point)
        momenta += mass[i] * about_origin(velocity[i], wp.cross(arm, velocity[i]))
        move = wp.vec3d(xyz(impacts[i]))
        impulse += mass[i] * about_origin(kicks[i], wp.cross(arm - move, kicks[i]))
        impact += mass[i] * about_origin(move, wp.cross(arm, move))
    wp.atomic_add(sums.moments, chunk.component, moments)
    wp.atomic_add(sums.momenta, chunk.component, momenta)
    wp.atomic_add(sums.impulse, chunk.component, impulse)
    wp.atomic_add(sums.impact, chunk.component, impact)


@wp.func
def take_sums(part: int, sums: SpinSums) -> tuple[wp.vec3d, wp.mat33d, wp.vec3d, wp.vec3d]:
    """The centre of mass, and about it the inverse inertia, the angular momentum and impulse. They are left at zero."""
    moments = sums.moments[part]
    first = wp.vec3d(moments[3, 0], moments[3, 1], moments[3, 2])
    centre = first / moments[3, 3]
    second = -wp.outer(first, centre)
    for i in range(3):
        second[i] = second[i] + wp.vec3d(moments[i, 0], moments[i, 1], moments[i, 2])
    inertia = trace_less(second) + sums.turning[part]
    size = wp.max(wp.trace(inertia), wp.float64(1.0e-100))
    inverse = wp.inverse(inertia / size + wp.diag(wp.vec3d(wp.float64(LEAST_INERTIA)))) / size
    spin = wp.spatial_bottom(sums.momenta[part]) - wp.cross(centre, wp.spatial_top(sums.momenta[part]))
    impulse = wp.spatial_bottom(sums.impulse[part]) - wp.cross(centre, wp.spatial_top(sums.impulse[part]))
    sums.moments[part] = wp.mat44d()
    sums.momenta[part] = wp.spatial_vectord()
    sums.impulse[part] = wp.spatial_vectord()
    sums.impact[part] = wp.spatial_vectord()
    sums.turning[part] = wp.mat33d()
    return centre, inverse, spin, impulse


@wp.func
def turned_on(turn: wp.mat33d, by: wp.vec3d) -> wp.mat33d:
    return wp.quat_to_matrix(wp.quat_from_axis_angle(wp.normalize(by), wp.length(by))) * turn


@wp.func(inline=False)
def coast(inverse: wp.mat33d, spin: wp.vec3d, time: wp.float64) -> wp.mat33d:
    """The turn of a free rigid body, by the midpoint rule."""
    turn = wp.identity(3, dtype=wp.float64)
    step = time / wp.float64(COASTING_STEPS)
    count = int(0)
    while count < COASTING_STEPS:
        middle = turned_on(turn, wp.float64(0.5) * step * (turn * (inverse * (spin * turn))))
        turn = turned_on(turn, step * (middle * (inverse * (spin * middle))))
        count += 1
    return turn


@wp.kernel
def fit(
    c: wp.float64, h: wp.float64, dt: wp.float64, position: wp.array[wp.vec3d], sums: SpinSums, fits: wp.array[SpinFit]
) -> None:
    """A rigid body that coasts by Q to the spin W = [omega] needs x* = (1 - h W) Q x, and the history gives less."""
    part = wp.tid()
    if sums.origin[part] < 0:
        return
    travel = dt * wp.spatial_top(sums.momenta[part]) / sums.moments[part][3, 3]
    centre, inverse, spin, _impulse = take_sums(part, sums)
    omega = inverse * spin
    kept = wp.float64(FASTEST_KEPT) / wp.max(wp.length(omega) * dt, wp.float64(FASTEST_KEPT))
    sums.wanted[part] = kept * (spin + sums.carried[part])
    spin *= wp.float64(FASTEST_FIT) / wp.max(wp.length(omega) * dt, wp.float64(FASTEST_FIT))
    omega = inverse * spin
    turn = coast(inverse, spin, dt)
    rate = wp.skew(turn * (inverse * (spin * turn)))
    one = wp.identity(3, dtype=wp.float64)
    history = one + c * (one - coast(inverse, spin, -dt)) + (dt - c * dt - h) * wp.skew(omega)
    lead = (one - h * rate) * turn - history
    inward = h * h * rate * rate * turn
    fits[part] = SpinFit(
        position[sums.origin[part]] + centre, omega, lead, inward, sums.rigidity[part], travel, turn - one
    )


@wp.kernel
def account(
    c: wp.float64,
    rewind: wp.float64,
    dt: wp.float64,
    position: wp.array[wp.vec3d],
    sums: SpinSums,
    fits: wp.array[SpinFit],
) -> None:
    """L is stepped as any other quantity, by the torque that the nodes felt. Left alone, that is only error."""
    part = wp.tid()
    if sums.origin[part] < 0:
        return
    struck = sums.impact[part] / dt
    # The smooth step's forces acted before the impact moved the centre.
    unmoved = wp.cross(wp.spatial_top(sums.impact[part]), wp.spatial_top(sums.impulse[part])) / sums.moments[part][3, 3]
    centre, inverse, spin, impulse = take_sums(part, sums)
    impulse += unmoved
    impact = wp.spatial_bottom(struck) - wp.cross(centre, wp.spatial_top(struck))
    if sums.pushed[part] == 0 and sums.grabbed[part] == 0:
        impulse = wp.vec3d()
    sums.correction[part] = inverse * (sums.wanted[part] + impulse + impact - spin)
    sums.carried[part] = c * (sums.carried[part] + impulse + rewind * impulse)
    fits[part].centre = position[sums.origin[part]] + centre


@wp.kernel
def correct(
    chunks: wp.array[Chunk],
    sums: SpinSums,
    fits: wp.array[SpinFit],
    position: wp.array[wp.vec3d],
    velocity: wp.array[wp.vec3d],
    last_velocity: wp.array[wp.vec3d],
) -> None:
    chunk = chunks[wp.tid()]
    if sums.origin[chunk.component] >= 0:
        for i in range(chunk.start, chunk.stop):
            change = wp.cross(sums.correction[chunk.component], position[i] - fits[chunk.component].centre)
            velocity[i] = velocity[i] + change
            last_velocity[i] = last_velocity[i] + change
