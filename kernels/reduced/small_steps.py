"""Free domains with linear modes in a small step (Sheth et al., Eq. 1 to 8), in the symbols of `domain_dynamics`.

A mode is stepped by the trapezoidal rule, so that none is too stiff. With k = omega^2 and beta its relaxation time:

    (1 + h^2 k / 4 + h beta k) change of rate = h (force - k (q + beta rate)) - C_a . change of spin

Point joints are held exactly after each round of impulses, by the impulses that make their two anchors move alike.
"""

import warp as wp

from warpsim.kernels.core.dense import add_vector, backward, clear, factor, forward, matrix_at, vector_at
from warpsim.kernels.core.lanes import accumulate, fetch, padded, put, xyz
from warpsim.kernels.core.rotation import as_quaternion, axial
from warpsim.kernels.core.team import Share
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.frames import set_motion
from warpsim.kernels.explicit.parts import PartMotions, origin_now
from warpsim.kernels.explicit.points import (
    CarriedPoints,
    arm_of,
    modal_mobility,
    push_frame,
    turning_mobility,
    velocity_on_frame,
)
from warpsim.kernels.reduced.domain_anchors import Anchor, Lever, Spring, lever_force
from warpsim.kernels.reduced.domain_dynamics import MassIntegrals, integrate
from warpsim.kernels.reduced.domains import Domains, twist
from warpsim.kernels.reduced.point_joints import Linkage, sign_of

JOINT_SLACK = 1.0e-5  # as `point_joints.SLACK`, but above the rounding of float32


@wp.struct
class FreeDomains:
    """Domain d is node `first_node` + d, and frame `first_frame` + d."""

    first_node: int
    first_frame: int
    first_row: int
    position: wp.array[wp.vec3d]
    velocity: wp.array[wp.vec3d]
    last_spin: wp.array[wp.vec3d]  # in its own axes
    applied: wp.array[wp.vec4]  # minus the forces on its modes, as the minimiser has them


@wp.kernel
def expose(reduced: Domains, free: FreeDomains) -> None:
    free.position[wp.tid()] = reduced.now.pose[wp.tid()].position
    free.velocity[wp.tid()] = wp.spatial_top(reduced.now.pose[wp.tid()].velocity)


@wp.func(inline=True)
def mass_integrals(index: int, frame: int, points: CarriedPoints, reduced: Domains) -> MassIntegrals:
    """The integrals of mass for the frame's modes as they are now. It also sets the frame's inertia."""
    domain = reduced.domains[index]
    first = points.frames.first_mode[frame]
    for a in range(domain.modes):
        mode = wp.vec3(points.frames.coordinate[first + a], points.frames.rate[first + a], 0.0)
        reduced.trial.modes[domain.first_mode + 1 + a] = wp.vec3d(mode)
    integrals = integrate(domain, reduced.trial.modes, reduced.store)
    points.frames.body_compliance[frame] = wp.mat33(wp.inverse(integrals.inertia))
    return integrals


@wp.func(inline=True)
def spin_in_own_axes(frame: int, integrals: MassIntegrals, points: CarriedPoints) -> wp.vec3d:
    momentum = wp.vec3d(xyz(fetch(points.frames.momentum, frame)) * points.frames.axes[frame])
    return wp.mat33d(points.frames.body_compliance[frame]) * (momentum - integrals.inner_spin)


@wp.kernel
def load(reduced: Domains, free: FreeDomains, points: CarriedPoints) -> None:
    index = wp.tid()
    frame = free.first_frame + index
    domain = reduced.domains[index]
    first = points.frames.first_mode[frame]
    for a in range(domain.modes):
        points.frames.coordinate[first + a] = float(reduced.now.modes[domain.first_mode + 1 + a][0])
        points.frames.rate[first + a] = float(reduced.now.modes[domain.first_mode + 1 + a][1])
    integrals = mass_integrals(index, frame, points, reduced)
    turn = reduced.now.pose[index].turn
    free.last_spin[index] = wp.quat_rotate_inv(turn, wp.spatial_bottom(reduced.now.pose[index].velocity))
    put(points.frames.modal_momentum, frame, padded(wp.vec3(wp.quat_rotate(turn, integrals.inner_spin)), 0.0))
    put(points.frames.applied, frame, free.applied[reduced.domains.shape[0] + index])
    momentum = wp.quat_rotate(turn, integrals.inertia * free.last_spin[index] + integrals.inner_spin)
    set_motion(frame, wp.quat(turn), wp.vec3(momentum), points.frames)


@wp.kernel
def store(parts: PartMotions, points: CarriedPoints, free: FreeDomains, reduced: Domains) -> None:
    index = wp.tid()
    frame = free.first_frame + index
    domain = reduced.domains[index]
    pose = reduced.now.pose[index]
    pose.velocity = wp.spatial_vectord()
    if parts.asleep[points.frames.part[frame]] != 0:
        for a in range(domain.first_mode + 1, domain.first_mode + 1 + domain.modes):
            reduced.now.modes[a] = wp.vec3d(reduced.now.modes[a][0], wp.float64(0.0), wp.float64(0.0))
    else:
        spin = spin_in_own_axes(frame, mass_integrals(index, frame, points, reduced), points)
        pose.position = free.position[index]
        pose.turn = wp.normalize(wp.quatd(as_quaternion(points.frames.orientation[frame])))
        pose.velocity = twist(free.velocity[index], wp.quat_rotate(pose.turn, spin))
        for a in range(domain.first_mode + 1, domain.first_mode + 1 + domain.modes):
            reduced.now.modes[a] = reduced.trial.modes[a]
    reduced.now.pose[index] = pose


@wp.kernel
def kick_modes(share: Share, parts: PartMotions, reduced: Domains, free: FreeDomains, points: CarriedPoints) -> None:
    index = share.first + wp.tid()
    frame = free.first_frame + index
    domain = reduced.domains[index]
    if parts.active[points.frames.part[frame]] == 0 or domain.modes == 0:
        return
    h = wp.float64(parts.kick[points.frames.part[frame]])
    integrals = mass_integrals(index, frame, points, reduced)
    spin = spin_in_own_axes(frame, integrals, points)
    change_of_spin = spin - free.last_spin[index]
    free.last_spin[index] = spin
    inner_spin = integrals.inner_spin
    one = wp.float64(1.0)
    first = points.frames.first_mode[frame]
    for a in range(domain.modes):
        mode = reduced.trial.modes[domain.first_mode + 1 + a]
        moment = matrix_at(reduced.store, domain.scratch + 9 * (1 + a))
        moment_rate = matrix_at(reduced.store, domain.scratch + 9 * (domain.modes + 2 + a))
        stiffness = reduced.tuning[index] * domain.stiffening * reduced.store[domain.stiffness + a]
        # A mode that the substep cannot follow is damped, as it would otherwise ring at the substep's own rate.
        squared = h * h * stiffness
        viscosity = domain.drag + stiffness * wp.max(domain.relaxation, wp.float64(0.5) * h * squared / (one + squared))
        force = wp.length_sq(spin) * wp.trace(moment) - wp.dot(
            spin, moment * spin + wp.float64(2.0) * axial(moment_rate)
        )
        force -= stiffness * mode[0] + viscosity * mode[1] + wp.float64(free.applied[domain.first_node + a // 3][a % 3])
        response = one / (one + wp.float64(0.25) * squared + h * viscosity)
        change = response * (h * force - wp.dot(axial(moment), change_of_spin))
        inner_spin += change * axial(moment)
        points.frames.rate[first + a] = float(mode[1] + change)
        points.frames.response[first + a] = float(response)
    put(points.frames.modal_momentum, frame, padded(points.frames.axes[frame] * wp.vec3(inner_spin), 0.0))


@wp.func(inline=True)
def anchor_arm(anchor: Anchor, free: FreeDomains, points: CarriedPoints) -> wp.vec3:
    return arm_of(free.first_frame + anchor.domain, free.first_row + anchor.row, points)


@wp.func(inline=True)
def anchor_place(anchor: Anchor, arm: wp.vec3, free: FreeDomains, points: CarriedPoints) -> wp.vec3:
    return xyz(fetch(points.nodes.position, free.first_node + anchor.domain)) + arm


@wp.func(inline=True)
def anchor_velocity(anchor: Anchor, arm: wp.vec3, free: FreeDomains, points: CarriedPoints) -> wp.vec3:
    on_frame = velocity_on_frame(free.first_frame + anchor.domain, free.first_row + anchor.row, arm, points)
    return xyz(fetch(points.nodes.velocity, free.first_node + anchor.domain)) + on_frame


@wp.func(inline=True)
def push_anchor(anchor: Anchor, arm: wp.vec3, impulse: wp.vec3, free: FreeDomains, points: CarriedPoints) -> None:
    node = free.first_node + anchor.domain
    accumulate(points.nodes.velocity, node, padded(points.nodes.inverse_mass[node] * impulse, 0.0))
    push_frame(free.first_frame + anchor.domain, free.first_row + anchor.row, arm, padded(impulse, 0.0), points)


@wp.func(inline=True)
def anchor_mobility(
    anchor: Anchor, arm: wp.vec3, other: Anchor, other_arm: wp.vec3, free: FreeDomains, points: CarriedPoints
) -> wp.mat33:
    """The velocity of one per impulse on another of its domain."""
    frame = free.first_frame + anchor.domain
    mobility = wp.diag(wp.vec3(points.nodes.inverse_mass[free.first_node + anchor.domain]))
    mobility += turning_mobility(arm, other_arm, points.frames.compliance[frame])
    return mobility + modal_mobility(frame, free.first_row + anchor.row, free.first_row + other.row, points)


@wp.kernel
def actuate(
    actuators: wp.array[Lever],
    time: wp.array[wp.float64],
    clocks: Clocks,
    parts: PartMotions,
    free: FreeDomains,
    points: CarriedPoints,
) -> None:
    actuator = actuators[wp.tid()]
    frame = free.first_frame + actuator.middle.domain
    part = points.frames.part[frame]
    if parts.active[part] == 0:
        return
    first = anchor_arm(actuator.first, free, points)
    middle = anchor_arm(actuator.middle, free, points)
    last = anchor_arm(actuator.last, free, points)
    start = anchor_place(actuator.first, first, free, points)
    now = time[0] - wp.float64(clocks.dt - clocks.clock[parts.world[part]].elapsed)
    force, share = lever_force(
        actuator,
        wp.quatd(as_quaternion(points.frames.orientation[frame])),
        wp.vec3d(anchor_place(actuator.middle, middle, free, points) - start),
        wp.vec3d(anchor_place(actuator.last, last, free, points) - start),
        now,
    )
    impulse = parts.kick[part] * wp.vec3(force)
    push_anchor(actuator.middle, middle, impulse, free, points)
    push_anchor(actuator.first, first, (float(share) - 1.0) * impulse, free, points)
    push_anchor(actuator.last, last, -float(share) * impulse, free, points)


@wp.kernel
def pull(
    springs: wp.array[Spring],
    goal: wp.array[wp.vec3d],
    clocks: Clocks,
    parts: PartMotions,
    free: FreeDomains,
    points: CarriedPoints,
) -> None:
    """The grab's spring and dashpot, by backward Euler."""
    spring = springs[wp.tid()]
    if spring.stiffness == wp.float64(0.0):
        return
    part = points.frames.part[free.first_frame + spring.anchor.domain]
    h = parts.kick[part]
    arm = anchor_arm(spring.anchor, free, points)
    stretch = wp.vec3(goal[0] - origin_now(part, parts, clocks.clock[parts.world[part]]))
    stretch -= anchor_place(spring.anchor, arm, free, points)
    velocity = anchor_velocity(spring.anchor, arm, free, points) + wp.vec3(parts.velocity[part])
    damping = float(spring.damping) + h * float(spring.stiffness)
    easing = wp.diag(wp.vec3(1.0)) + h * damping * anchor_mobility(spring.anchor, arm, spring.anchor, arm, free, points)
    push_anchor(
        spring.anchor,
        arm,
        wp.inverse(easing) * (h * (float(spring.stiffness) * stretch - damping * velocity)),
        free,
        points,
    )


@wp.func(inline=True)
def factor_linkage(
    linkage: Linkage, anchors: wp.array[Anchor], arms: wp.array[wp.vec3], free: FreeDomains, points: CarriedPoints,
    store: wp.array[wp.float64],
) -> None:  # fmt: skip
    """The matrix from the joints' impulses to the differences of their anchors' velocities."""
    rows = 3 * linkage.joints
    clear(store, linkage.gram, rows * rows)
    for a in range(2 * linkage.joints):
        anchor = anchors[linkage.first + a]
        arms[linkage.first + a] = anchor_arm(anchor, free, points)
        for b in range(a + 1):
            other = anchors[linkage.first + b]
            if other.domain == anchor.domain:
                block = anchor_mobility(anchor, arms[linkage.first + a], other, arms[linkage.first + b], free, points)
                for i in range(3):
                    at = linkage.gram + (3 * (a // 2) + i) * rows + 3 * (b // 2)
                    add_vector(store, at, sign_of(a + b) * wp.vec3d(block[i]))
    for i in range(rows):
        store[linkage.gram + i * (rows + 1)] = store[linkage.gram + i * (rows + 1)] * wp.float64(1.0 + JOINT_SLACK)
    factor(store, linkage.gram, rows)


@wp.kernel
def hold_joints(
    share: Share,
    first: bool,
    solving: wp.array[int],
    linkages: wp.array[Linkage],
    anchors: wp.array[Anchor],
    arms: wp.array[wp.vec3],
    clocks: Clocks,
    parts: PartMotions,
    free: FreeDomains,
    points: CarriedPoints,
    store: wp.array[wp.float64],
) -> None:
    """Apply the impulses by which each ball joint is closed when the next substep comes."""
    linkage = linkages[share.first + wp.tid()]
    part = points.frames.part[free.first_frame + anchors[linkage.first].domain]
    if parts.active[part] == 0 or not (first or solving[parts.world[part]] != 0):
        return
    if first:
        factor_linkage(linkage, anchors, arms, free, points, store)
    rows = 3 * linkage.joints
    horizon = clocks.clock[parts.world[part]].horizon
    clear(store, linkage.force, rows)
    for a in range(2 * linkage.joints):
        anchor = anchors[linkage.first + a]
        arm = arms[linkage.first + a]
        ahead = wp.vec3d(anchor_place(anchor, arm, free, points)) / wp.float64(horizon)
        add_vector(
            store,
            linkage.force + 3 * (a // 2),
            sign_of(a) * (ahead + wp.vec3d(anchor_velocity(anchor, arm, free, points))),
        )
    forward(store, linkage.gram, rows, linkage.force, 0)
    backward(store, linkage.gram, rows, linkage.force)
    for a in range(2 * linkage.joints):
        impulse = wp.vec3(-sign_of(a) * vector_at(store, linkage.force + 3 * (a // 2)))
        push_anchor(anchors[linkage.first + a], arms[linkage.first + a], impulse, free, points)
