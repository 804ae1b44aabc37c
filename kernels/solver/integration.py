"""The start and the end of an implicit step, by the two-step methods with one parameter c, the carryover:

    new x = x* + h new v,    new v = v* + h force / m,    y* = y + c (y - past y)  for y = x, v
    new past y = y - rewind (new y - y*),    h = (1 + c) dt / 2,    rewind = (1 - 3 c) / (c (1 + c))

All are of second order and A-stable. c = 1/3 is BDF2, and toward 0 they become the trapezoidal rule, as
generalized-alpha does; stiff modes shrink by c rewind in each step. Backward Euler is c = rewind = 0 with h = dt.

An impact would make these methods bounce, and gain energy. So it is a step of backward Euler on top of the smooth one
(after Chen et al.'s nonsmooth generalized-alpha): its move over dt is added to the velocity and to all of its history.
"""

import warp as wp

from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.spin import SpinFit


@wp.struct
class Scheme:
    carryover: wp.float64
    rewind: wp.float64
    h: wp.float64
    dt: wp.float64
    gravity: wp.vec3d


@wp.struct
class Nodes:
    rest: wp.array[wp.vec3d]
    track: wp.array[int]  # the pin that holds the node, or -1
    position: wp.array[wp.vec3d]
    velocity: wp.array[wp.vec3d]
    last_position: wp.array[wp.vec3d]
    last_velocity: wp.array[wp.vec3d]
    # a grab draws each node toward `grab_offset` from `grab_point[0]`
    grab_stiffness: wp.array[float]
    grab_relaxation: float  # damping over stiffness
    grab_offset: wp.array[wp.vec3d]
    grab_point: wp.array[wp.vec3d]
    # per part
    centre: wp.array[wp.vec4d]  # sums of weight * position, and of weight
    spin: wp.array[SpinFit]


@wp.func(inline=True)
def history(scheme: Scheme, nodes: Nodes, spin: SpinFit, i: int) -> tuple[wp.vec3d, wp.vec3d]:
    """x* - x and v*: where the integrator's history alone would take a node, and its velocity there."""
    fit = spin.lead * (nodes.position[i] - spin.centre)
    drift = scheme.carryover * (nodes.position[i] - nodes.last_position[i]) + fit
    carried = scheme.carryover * (nodes.velocity[i] - nodes.last_velocity[i]) + wp.cross(spin.omega, fit)
    return drift, nodes.velocity[i] + carried


@wp.func
def centre_of(nodes: Nodes, component: int) -> wp.vec3d:
    sums = nodes.centre[component]
    return wp.vec3d(sums[0], sums[1], sums[2]) / sums[3]


@wp.kernel
def copy_centres(nodes: Nodes, centres: wp.array[wp.vec3d]) -> None:
    centres[wp.tid()] = centre_of(nodes, wp.tid())


@wp.kernel
def find_centres(chunks: wp.array[Chunk], scheme: Scheme, iterate: Iterate, nodes: Nodes) -> None:
    """Sum each part's centre of mass half way through the step. The solve measures positions from it."""
    chunk = chunks[wp.tid()]
    total = wp.vec4d()
    for i in range(chunk.start, chunk.stop):
        x = nodes.position[i] + scheme.h * nodes.velocity[i]
        total += wp.float64(iterate.inertia[i]) * wp.vec4d(x[0], x[1], x[2], wp.float64(1.0))
    wp.atomic_add(nodes.centre, chunk.component, total)


@wp.kernel
def predict(
    chunks: wp.array[Chunk],
    scheme: Scheme,
    tracks: Tracks,
    time: wp.array[wp.float64],
    nodes: Nodes,
    iterate: Iterate,
) -> None:
    """Set up the objective and its first guess, for a step that ends at `time`."""
    chunk = chunks[wp.tid()]
    centre = centre_of(nodes, chunk.component)
    spin = nodes.spin[chunk.component]
    drop = scheme.h * scheme.h * scheme.gravity
    for i in range(chunk.start, chunk.stop):
        x = nodes.position[i]
        drift, velocity = history(scheme, nodes, spin, i)
        coast = drift + scheme.h * velocity
        # Exact for a body at rest or in steady spin, so few iterations never change a static answer.
        arm = x - spin.centre
        delta = wp.vec3(wp.lerp(coast + spin.inward * arm, spin.travel + spin.swing * arm, spin.rigidity))
        target = wp.vec3(coast + drop)
        weight = iterate.inertia[i]
        if nodes.track[i] >= 0:
            delta = wp.vec3(carry(tracks, nodes.track[i], time[0], nodes.rest[i]) - x)
            target = delta
        elif nodes.grab_stiffness[i] > 0.0:
            dashpot = nodes.grab_stiffness[i] * nodes.grab_relaxation / float(scheme.h)
            pull = nodes.grab_stiffness[i] * wp.vec3(nodes.grab_point[0] + nodes.grab_offset[i] - x)
            weight += nodes.grab_stiffness[i] + dashpot
            target = (iterate.inertia[i] * target + pull + dashpot * wp.vec3(drift)) / weight
        start = wp.vec3(x - centre)
        iterate.weight[i] = weight
        iterate.start[i] = padded(start, 0.0)
        iterate.drift[i] = padded(wp.vec3(drift), 0.0)
        iterate.target[i] = padded(target, 0.0)
        iterate.delta[i] = padded(delta, 0.0)


@wp.kernel
def find_jerks(
    chunks: wp.array[Chunk], scheme: Scheme, nodes: Nodes, iterate: Iterate, jerks: wp.array[wp.vec4]
) -> None:
    """How far each pinned node's move in this step is from that of coasting."""
    chunk = chunks[wp.tid()]
    for i in range(chunk.start, chunk.stop):
        if nodes.track[i] >= 0:
            drift, velocity = history(scheme, nodes, nodes.spin[chunk.component], i)
            jerks[i] = iterate.delta[i] - padded(wp.vec3(drift + scheme.h * velocity), 0.0)


@wp.kernel
def finish(
    chunks: wp.array[Chunk],
    scheme: Scheme,
    tracks: Tracks,
    time: wp.array[wp.float64],
    iterate: Iterate,
    nodes: Nodes,
    kicks: wp.array[wp.vec3d],
) -> None:
    """Take the solved moves into the positions, the velocities and their history. `kicks` receives what the smooth
    step's forces added to each velocity.
    """
    chunk = chunks[wp.tid()]
    spin = nodes.spin[chunk.component]
    for i in range(chunk.start, chunk.stop):
        x = nodes.position[i]
        delta = wp.vec3d(xyz(iterate.delta[i]))
        if nodes.track[i] >= 0:
            delta = carry(tracks, nodes.track[i], time[0], nodes.rest[i]) - x
        drift, coasting = history(scheme, nodes, spin, i)
        impact = wp.vec3d(xyz(iterate.impact[i]))
        kicks[i] = (delta - impact - drift) / scheme.h - coasting
        nodes.last_velocity[i] = nodes.velocity[i] - scheme.rewind * kicks[i] + impact / scheme.dt
        nodes.velocity[i] = coasting + kicks[i] + impact / scheme.dt
        nodes.last_position[i] = x - scheme.rewind * scheme.h * nodes.velocity[i]
        nodes.position[i] = x + delta
        iterate.position[i] = iterate.start[i] + padded(wp.vec3(delta), 0.0)


@wp.kernel
def find_pin_accelerations(
    dt: wp.float64, tracks: Tracks, time: wp.array[wp.float64], nodes: Nodes, accelerations: wp.array[wp.vec3d]
) -> None:
    """Each pinned node's acceleration, by a second difference of its keyframed path over the last step."""
    track = nodes.track[wp.tid()]
    if track >= 0:
        rest = nodes.rest[wp.tid()]
        half = wp.float64(0.5) * dt
        middle = carry(tracks, track, time[0] - half, rest)
        ends = carry(tracks, track, time[0], rest) + carry(tracks, track, time[0] - dt, rest)
        accelerations[wp.tid()] = (ends - middle - middle) / (half * half)


@wp.kernel
def tick(dt: wp.float64, time: wp.array[wp.float64]) -> None:
    time[0] += dt
