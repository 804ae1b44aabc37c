"""Reduced domains, each with a frame and modes: x = position + scale R (X + sum q_a U_a). Their state, and its steps.

A twist is a move and a turn in world axes, at the frame's origin. A root's frame is free or driven; a child's follows
its parent. Each domain's unknowns are its r modes and then its twist. Its modes' arrays start with one more, whose
coordinate is always 1 and whose shape is X.
"""

import warp as wp

from warpsim.kernels.core.dense import vector_at
from warpsim.kernels.solver.integration import Scheme

JOLT = 0.02  # radians in h; a greater change of spin is an impact, which does not go on


@wp.struct
class DomainLayout:
    part: int
    parent: int  # or -1
    linked: int  # whether its part has others
    modes: int
    solved: int  # its modes, and its twist too if it is a free root
    first_mode: int
    first_node: int  # of its modes, which the minimiser has in threes
    scale: wp.float64
    mass: wp.float64
    stiffening: wp.float64  # a factor on its shape's elastic energy
    relaxation: wp.float64  # Rayleigh's damping: this times stiffness,
    drag: wp.float64  # and this times mass
    rest_turn: wp.quatd  # from its parent's frame
    # Places in `Domains.store`, first of what its shape shares. u_a is a mode less its mean.
    means: int  # of U_a, by mass
    moments: int  # [b][a]: sum m u_a u_b^T
    stiffness: int  # omega^2 of each mode
    quartic: int  # see kernels.reduced.domain_dynamics; -1 if it is linear
    interface: int  # for each of the parent's modes: the move of the origin, then A of kernels.core.polar
    jacobian: int  # six rows: its twist from its parent's unknowns
    matrix: int  # h^2 times the Hessian of the step's objective, and then its factor
    own_matrix: int  # the block of its modes, without its children
    vector: int  # a load, and then the solution
    mean_twists: int  # for each mode, the rigid motion of equal momentum, at the centre of mass
    preload: int  # the force on each mode that holds a sag-free body up at rest; -1 in any other
    scratch: int


@wp.struct
class Pose:
    position: wp.vec3d
    turn: wp.quatd
    velocity: wp.spatial_vectord
    acceleration: wp.spatial_vectord


@wp.struct
class Past:
    """The history of kernels.solver.integration."""

    move: wp.spatial_vectord  # in the last step
    velocity: wp.spatial_vectord  # before it


@wp.struct
class Motion:
    pose: wp.array[Pose]
    modes: wp.array[wp.vec3d]  # coordinate, rate, acceleration


@wp.struct
class Bulk:
    """A domain's mass as it stands, in world axes."""

    arm: wp.vec3d  # from the origin to the centre of mass
    inertia: wp.mat33d  # about that
    momentum: wp.vec3d
    spin: wp.vec3d  # angular momentum about that
    kinetic: wp.float64
    elastic: wp.float64


@wp.struct
class Domains:
    domains: wp.array[DomainLayout]
    store: wp.array[wp.float64]
    now: Motion
    trial: Motion  # at the end of the step
    past: wp.array[Past]
    past_modes: wp.array[wp.vec2d]
    goal: wp.array[Pose]  # of a driven root
    bulk: wp.array[Bulk]
    spin: wp.array[wp.vec3d]  # of each free part as a whole, when the last step ended
    tuning: wp.array[wp.float64]  # a factor on each one's stiffness, which a program sets


@wp.struct
class Systems:
    """The arrays of `Domains` that the minimiser's iterations need."""

    domains: wp.array[DomainLayout]
    store: wp.array[wp.float64]
    bulk: wp.array[Bulk]


@wp.func
def twist(move: wp.vec3d, turn: wp.vec3d) -> wp.spatial_vectord:
    return wp.spatial_vectord(move[0], move[1], move[2], turn[0], turn[1], turn[2])


@wp.func
def twist_at(store: wp.array[wp.float64], at: int) -> wp.spatial_vectord:
    return twist(vector_at(store, at), vector_at(store, at + 3))


@wp.func
def moved(pose: Pose, move: wp.spatial_vectord) -> Pose:
    turn = wp.spatial_bottom(move)
    pose.position += wp.spatial_top(move)
    pose.turn = wp.normalize(wp.quat_from_axis_angle(wp.normalize(turn), wp.length(turn)) * pose.turn)
    return pose


@wp.func
def move_between(start: Pose, end: Pose) -> wp.spatial_vectord:
    turn = end.turn * wp.quat_inverse(start.turn) * wp.sign(wp.dot(end.turn, start.turn))
    axis = wp.vec3d(turn[0], turn[1], turn[2])
    return twist(
        end.position - start.position, wp.float64(2.0) * wp.atan2(wp.length(axis), turn[3]) * wp.normalize(axis)
    )


@wp.kernel
def predict(scheme: Scheme, reduced: Domains) -> None:
    """Extrapolate the velocities to the integrator's order. The step is linearised about the motion that gives."""
    index = wp.tid()
    domain = reduced.domains[index]
    ahead = scheme.carryover * scheme.dt / wp.max(scheme.dt - scheme.h, wp.float64(1.0e-30))
    for a in range(domain.first_mode + 1, domain.first_mode + 1 + domain.modes):
        now = reduced.now.modes[a]
        change = now[1] - reduced.past_modes[a][1]
        rate = now[1] + ahead * change
        value = now[0] + scheme.carryover * reduced.past_modes[a][0] + scheme.h * rate
        reduced.trial.modes[a] = wp.vec3d(value, rate, (ahead - scheme.carryover) * change / scheme.h)
    if domain.parent < 0:
        pose = reduced.now.pose[index]
        past = reduced.past[index]
        jolt = wp.length(wp.spatial_bottom(pose.velocity - past.velocity)) * scheme.h / wp.float64(JOLT)
        velocity = pose.velocity + ahead / (wp.float64(1.0) + jolt * jolt) * (pose.velocity - past.velocity)
        if domain.solved == domain.modes:
            velocity = (move_between(pose, reduced.goal[index]) - scheme.carryover * past.move) / scheme.h
        pose = moved(pose, scheme.carryover * past.move + scheme.h * velocity)
        pose.acceleration = (velocity - pose.velocity - scheme.carryover * (pose.velocity - past.velocity)) / scheme.h
        pose.velocity = velocity
        reduced.trial.pose[index] = pose


@wp.kernel
def nudge(to_position: wp.float64, to_velocity: wp.float64, reduced: Domains) -> None:
    """Add shares of the solution to the trial motion."""
    domain = reduced.domains[wp.tid()]
    shares = wp.vec3d(to_position, to_velocity, wp.float64(0.0))
    for a in range(domain.modes):
        mode = domain.first_mode + 1 + a
        reduced.trial.modes[mode] = reduced.trial.modes[mode] + reduced.store[domain.vector + a] * shares
    if domain.solved > domain.modes:
        solution = twist_at(reduced.store, domain.vector + domain.modes)
        pose = moved(reduced.trial.pose[wp.tid()], to_position * solution)
        pose.velocity += to_velocity * solution
        reduced.trial.pose[wp.tid()] = pose


@wp.kernel
def commit(scheme: Scheme, reduced: Domains) -> None:
    """The solution holds the step's impact."""
    index = wp.tid()
    domain = reduced.domains[index]
    for a in range(domain.first_mode + 1, domain.first_mode + 1 + domain.modes):
        now = reduced.now.modes[a]
        new = reduced.trial.modes[a]
        jump = reduced.store[domain.vector + a - domain.first_mode - 1] / scheme.dt
        kick = new[1] - jump - now[1] - scheme.carryover * (now[1] - reduced.past_modes[a][1])
        reduced.past_modes[a] = wp.vec2d(
            new[0] - now[0] + scheme.rewind * scheme.h * new[1], now[1] - scheme.rewind * kick + jump
        )
        reduced.now.modes[a] = reduced.trial.modes[a]
    if domain.parent < 0:
        start = reduced.now.pose[index]
        end = reduced.trial.pose[index]
        blow = twist_at(reduced.store, domain.vector + domain.modes) * (
            wp.float64(domain.solved > domain.modes) / scheme.dt
        )
        jolt = end.velocity - blow - start.velocity - scheme.carryover * (start.velocity - reduced.past[index].velocity)
        move = move_between(start, end) + scheme.rewind * scheme.h * end.velocity
        reduced.past[index] = Past(move, start.velocity - scheme.rewind * jolt + blow)
    reduced.now.pose[index] = reduced.trial.pose[index]
