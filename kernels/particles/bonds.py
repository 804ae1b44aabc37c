"""Oriented particles: their turns, and the energies of their bonds and ties (Choi and Lee, Eq. 4, 10, 13, 15).

Of n particles, node i is a centre and node n + i its turn t from the orientation that it would coast to. The
quaternion of that turn is (t / 2, 1), normalised. The energies are those of warpsim.methods.particles.
"""

import warp as wp

from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.core.lanes import (
    accumulate,
    element_slot,
    fetch,
    lane_slot,
    lanes_per_thread,
    load,
    load_symmetric,
    load_vector,
    padded,
    put,
    store,
    store_symmetric,
    store_vector,
    xyz,
)
from warpsim.kernels.core.rotation import as_quaternion, matrix_of, turned_by, vector_part
from warpsim.kernels.core.team import Share
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.integration import Nodes, Scheme, centre_of
from warpsim.kernels.solver.spin import SpinFit, SpinSums, about_origin

FASTEST_TURN = 0.5  # radians a step beyond its part's spin; from further it might not find its way back
MODEL_ROWS = 16  # of a bond during a step: its two arms, its rest bend, its stiffness, its bending (6)
WORK_ROWS = 12  # its span and its ends' quaternions, overwritten by its force with its energy, and their torques


@wp.struct
class Spin:
    """The state of a particle's turning, in world axes."""

    orientation: wp.quat  # from rest
    last_turn: wp.vec3
    momentum: wp.vec3
    last_momentum: wp.vec3


@wp.struct
class Bond:
    a: int
    b: int
    arm_a: wp.vec3
    arm_b: wp.vec3
    stiffness: float  # with the viscosity of one step, as `bending` is
    bending: wp.mat33
    viscous: float  # the share of those that is viscosity
    yield_energy: float


@wp.struct
class Strain:
    """A bond's strain, in the axes of its first particle: the gap between its two arms, and half of its bend."""

    gap: wp.vec3
    bend: wp.vec3
    plastic_gap: wp.vec3
    plastic_bend: wp.vec3
    rest_gap: wp.vec3  # where its energy is least in the next step
    rest_bend: wp.vec3


@wp.struct
class PinTie:
    track: int
    part: int
    particles: wp.vec4i
    weights: wp.vec4
    arms: wp.mat44  # rows
    moves: float
    rest: wp.vec3d
    stiffness: float


@wp.struct
class Particles:
    inertia: wp.array[wp.mat33]  # at rest
    shape: wp.array[wp.mat33]
    spin: wp.array[Spin]
    coast: wp.array[wp.vec3]
    coasted: wp.array[wp.quat]
    trial: wp.array[wp.vec4]  # quaternions
    torque: wp.array[wp.vec4]
    bonds: wp.array[Bond]
    strains: wp.array[Strain]
    ends: wp.array[wp.vec2i]  # of the bonds again, where they are quick to read
    model: wp.array[float]
    work: wp.array[float]
    ties: wp.array[PinTie]
    goals: wp.array[wp.vec3]  # of the ties


@wp.func
def exponential(turn: wp.vec3) -> wp.quat:
    return wp.quat_from_axis_angle(wp.normalize(turn), wp.length(turn))


@wp.func(inline=True)
def rotated(q: wp.quat, tensor: wp.mat33) -> wp.mat33:
    turn = matrix_of(q)
    return turn * tensor * wp.transpose(turn)


@wp.func(inline=True)
def between(a: wp.quat, b: wp.quat) -> wp.quat:
    """The rotation from a to b. Its sign follows the motion, since taking the shorter way round would make the viscous
    energy jump at half a turn.
    """
    return wp.quat_inverse(a) * b


@wp.kernel
def add_spins(chunks: wp.array[Chunk], particles: Particles, sums: SpinSums) -> None:
    chunk = chunks[wp.tid()]
    if sums.origin[chunk.component] >= 0:
        turning = wp.mat33()
        momentum = wp.vec3d()
        for i in range(chunk.start, chunk.stop):
            turning += rotated(particles.spin[i].orientation, particles.inertia[i])
            momentum += wp.vec3d(particles.spin[i].momentum)
        wp.atomic_add(sums.turning, chunk.component, wp.mat33d(turning))
        wp.atomic_add(sums.momenta, chunk.component, about_origin(wp.vec3d(), momentum))


@wp.kernel
def correct_spins(chunks: wp.array[Chunk], sums: SpinSums, particles: Particles) -> None:
    chunk = chunks[wp.tid()]
    if sums.origin[chunk.component] >= 0:
        for i in range(chunk.start, chunk.stop):
            spin = particles.spin[i]
            change = rotated(spin.orientation, particles.inertia[i]) * wp.vec3(sums.correction[chunk.component])
            particles.spin[i].momentum = spin.momentum + change
            particles.spin[i].last_momentum = spin.last_momentum + change


@wp.kernel
def predict(
    chunks: wp.array[Chunk], scheme: Scheme, fits: wp.array[SpinFit], particles: Particles, iterate: Iterate
) -> None:
    """The momentum energy, integrated over an ellipsoid, is t . inertia t / (2 h^2) in its turn."""
    chunk = chunks[wp.tid()]
    carryover = float(scheme.carryover)
    h = float(scheme.h)
    rigid = wp.vec3(scheme.dt * fits[chunk.component].omega)
    for i in range(chunk.start, chunk.stop):
        node = particles.spin.shape[0] + i
        spin = particles.spin[i]
        expected = spin.last_turn / (1.0 + float(scheme.rewind * scheme.h / scheme.dt))
        inertia = rotated(exponential(expected) * spin.orientation, particles.inertia[i])
        momentum = spin.momentum + carryover * (spin.momentum - spin.last_momentum)
        size = wp.trace(inertia)
        free = wp.inverse(inertia * (1.0 / size)) * (momentum * (h / size))
        relative = carryover * spin.last_turn + free - rigid
        brake = FASTEST_TURN / wp.max(wp.length(relative), FASTEST_TURN)
        steady = rigid * (h / float(scheme.dt))
        # The momentum is braked too, or the history would extrapolate the jump, and reverse the spin.
        particles.spin[i].momentum = wp.lerp(inertia * steady / h, spin.momentum, brake)
        particles.coast[i] = rigid + brake * relative
        particles.coasted[i] = exponential(rigid + brake * relative) * spin.orientation
        iterate.turning[node] = inertia * (1.0 / (h * h))
        put(iterate.drift, node, padded(-wp.lerp(steady, free, brake), 0.0))
        put(iterate.target, node, wp.vec4())
        put(iterate.delta, node, padded(-float(fits[chunk.component].rigidity) * brake * relative, 0.0))


@wp.kernel
def aim_ties(tracks: Tracks, time: wp.array[wp.float64], nodes: Nodes, particles: Particles) -> None:
    tie = particles.ties[wp.tid()]
    origin = centre_of(nodes, tie.part)
    if tie.moves == 0.0:
        origin = carry(tracks, tie.track, time[0], wp.vec3d())
    particles.goals[wp.tid()] = wp.vec3(carry(tracks, tie.track, time[0], tie.rest) - origin)


@wp.kernel
def read_turns(
    nodes: wp.array[int], delta: wp.array[wp.vec4], coasted: wp.array[wp.quat], turns: wp.array[wp.mat33]
) -> None:
    i = nodes[wp.tid()] % coasted.shape[0]
    turns[wp.tid()] = matrix_of(turned_by(xyz(delta[coasted.shape[0] + i]), coasted[i]))


@wp.kernel
def try_turns(
    share: Share,
    delta: wp.array[wp.vec4],
    coasted: wp.array[wp.quat],
    trial: wp.array[wp.vec4],
    torque: wp.array[wp.vec4],
) -> None:
    i = share.first + wp.tid()
    turned = turned_by(xyz(delta[coasted.shape[0] + i]), coasted[i])
    trial[i] = padded(vector_part(turned), turned[3])
    torque[i] = wp.vec4()


@wp.func(inline=True)
def gather_bond(
    bond: int, ends: wp.vec2i, position: wp.array[wp.vec4], trial: wp.array[wp.vec4], work: wp.array[float]
) -> None:
    at = element_slot(bond, WORK_ROWS)
    span = fetch(position, ends[1]) - fetch(position, ends[0])
    for k in range(3):
        store(work, at, k, span[k])
    store_vector(work, at, 4, fetch(trial, ends[0]))
    store_vector(work, at, 8, fetch(trial, ends[1]))


@wp.func(inline=False)
def evaluate_lanes(thread: int, model: wp.array[float], work: wp.array[float]) -> None:
    lane = int(0)
    while lane < lanes_per_thread():
        at = lane_slot(thread, lane, MODEL_ROWS)
        out = lane_slot(thread, lane, WORK_ROWS)
        turn_a = as_quaternion(load_vector(work, out, 4))
        other = as_quaternion(load_vector(work, out, 8))
        arm_a = wp.quat_rotate(turn_a, xyz(load_vector(model, at, 0)))
        arm_b = wp.quat_rotate(other, xyz(load_vector(model, at, 3)))
        gap = xyz(load_vector(work, out, 0)) + arm_b - arm_a
        force = load(model, at, 9) * gap
        relative = between(turn_a, other)
        bend = vector_part(relative) - xyz(load_vector(model, at, 6))
        moment = 2.0 * (load_symmetric(model, at, 10) * bend)
        torque = wp.quat_rotate(turn_a, relative[3] * moment + wp.cross(vector_part(relative), moment))
        store_vector(work, out, 0, padded(force, 0.5 * wp.dot(force, gap) + wp.dot(moment, bend)))
        store_vector(work, out, 4, padded(torque + wp.cross(arm_a, force), 0.0))
        store_vector(work, out, 8, padded(torque + wp.cross(arm_b, force), 0.0))
        lane += 1


@wp.kernel
def evaluate_bonds(
    share: Share,
    ends: wp.array[wp.vec2i],
    position: wp.array[wp.vec4],
    trial: wp.array[wp.vec4],
    model: wp.array[float],
    work: wp.array[float],
) -> None:
    thread = share.first + wp.tid()
    for bond in range(thread * lanes_per_thread(), wp.min((thread + 1) * lanes_per_thread(), ends.shape[0])):
        gather_bond(bond, ends[bond], position, trial, work)
    evaluate_lanes(thread, model, work)


@wp.kernel
def scatter_bonds(
    share: Share,
    runs: wp.array[int],
    bond_ends: wp.array[wp.vec2i],
    work: wp.array[float],
    gradient: wp.array[wp.vec4],
    torque: wp.array[wp.vec4],
) -> None:
    for bond in range(runs[share.first + wp.tid()], runs[share.first + wp.tid() + 1]):
        ends = bond_ends[bond]
        at = element_slot(bond, WORK_ROWS)
        force = load_vector(work, at, 0)
        accumulate(gradient, ends[0], padded(-xyz(force), force[3]))
        accumulate(gradient, ends[1], padded(xyz(force), 0.0))
        accumulate(torque, ends[0], padded(-xyz(load_vector(work, at, 4)), 0.0))
        accumulate(torque, ends[1], padded(xyz(load_vector(work, at, 8)), 0.0))


@wp.kernel
def lay_out_bonds(particles: Particles) -> None:
    bond = particles.bonds[wp.tid()]
    strain = particles.strains[wp.tid()]
    at = element_slot(wp.tid(), MODEL_ROWS)
    for k in range(3):
        store(particles.model, at, k, bond.arm_a[k] + strain.rest_gap[k])
        store(particles.model, at, 3 + k, bond.arm_b[k])
        store(particles.model, at, 6 + k, strain.rest_bend[k])
    store(particles.model, at, 9, bond.stiffness)
    store_symmetric(particles.model, at, 10, bond.bending)


@wp.kernel
def add_ties(particles: Particles, position: wp.array[wp.vec4], gradient: wp.array[wp.vec4]) -> None:
    tie = particles.ties[wp.tid()]
    miss = wp.vec3()
    for k in range(4):
        arm = wp.quat_rotate(as_quaternion(particles.trial[tie.particles[k]]), xyz(tie.arms[k]))
        miss += tie.weights[k] * (tie.moves * xyz(position[tie.particles[k]]) + arm - particles.goals[wp.tid()])
    for k in range(4):
        force = tie.weights[k] * tie.stiffness * miss
        arm = wp.quat_rotate(as_quaternion(particles.trial[tie.particles[k]]), xyz(tie.arms[k]))
        wp.atomic_add(gradient, tie.particles[k], padded(tie.moves * force, 0.5 * wp.dot(force, miss)))
        wp.atomic_add(particles.torque, tie.particles[k], padded(wp.cross(arm, force), 0.0))


@wp.kernel
def add_torques(
    share: Share, torques: wp.array[wp.vec4], delta: wp.array[wp.vec4], gradient: wp.array[wp.vec4]
) -> None:
    node = torques.shape[0] + share.first + wp.tid()
    half = 0.5 * xyz(fetch(delta, node))
    torque = xyz(fetch(torques, share.first + wp.tid()))
    scale = 1.0 / (1.0 + wp.length_sq(half))
    put(gradient, node, fetch(gradient, node) + padded(scale * (torque - wp.cross(half, torque)), 0.0))


@wp.kernel
def finish(chunks: wp.array[Chunk], scheme: Scheme, iterate: Iterate, particles: Particles, sums: SpinSums) -> None:
    chunk = chunks[wp.tid()]
    h = float(scheme.h)
    rewind = float(scheme.rewind)
    dt = float(scheme.dt)
    impulse = wp.vec3()
    struck = wp.vec3()
    for i in range(chunk.start, chunk.stop):
        node = particles.spin.shape[0] + i
        spin = particles.spin[i]
        turn = xyz(fetch(iterate.delta, node))
        impact = xyz(fetch(iterate.impact, node))
        rate = turn - (1.0 - h / dt) * impact - xyz(fetch(iterate.drift, node))  # h omega
        kick = iterate.turning[node] * (turn - impact) * h
        jump = iterate.turning[node] * impact * (h * h / dt)
        impulse += kick
        struck += dt * jump
        spin.orientation = turned_by(turn, particles.coasted[i])
        spin.last_momentum = spin.momentum - rewind * kick + jump
        spin.momentum = iterate.turning[node] * rate * h
        both = particles.coast[i] + 0.5 * wp.cross(turn, particles.coast[i])  # turns do not commute
        spin.last_turn = both + turn / (1.0 + wp.length_sq(turn) / 12.0) + rewind * rate
        particles.spin[i] = spin
    if sums.origin[chunk.component] >= 0:
        wp.atomic_add(sums.impulse, chunk.component, about_origin(wp.vec3d(), wp.vec3d(impulse)))
        wp.atomic_add(sums.impact, chunk.component, about_origin(wp.vec3d(), wp.vec3d(struck)))


@wp.kernel
def remember_strains(carryover: float, position: wp.array[wp.vec3d], particles: Particles) -> None:
    """Let each bond yield. Its viscosity then draws it toward the strain at which it would stand still."""
    bond = particles.bonds[wp.tid()]
    strain = particles.strains[wp.tid()]
    turn_a = particles.spin[bond.a].orientation
    relative = between(turn_a, particles.spin[bond.b].orientation)
    gap = wp.quat_rotate_inv(turn_a, wp.vec3(position[bond.b] - position[bond.a]))
    gap += wp.quat_rotate(relative, bond.arm_b) - bond.arm_a
    bend = vector_part(relative)
    if bond.yield_energy > 0.0:
        stretch = gap - strain.plastic_gap
        flex = bend - strain.plastic_bend
        energy = 0.5 * bond.stiffness * wp.length_sq(stretch) + 2.0 * wp.dot(flex, bond.bending * flex)
        if energy > bond.yield_energy:
            flow = 1.0 - wp.sqrt(bond.yield_energy / energy)
            strain.plastic_gap += flow * stretch
            strain.plastic_bend += flow * flex
    strain.rest_gap = wp.lerp(strain.plastic_gap, gap + carryover * (gap - strain.gap), bond.viscous)
    strain.rest_bend = wp.lerp(strain.plastic_bend, bend + carryover * (bend - strain.bend), bond.viscous)
    strain.gap = gap
    strain.bend = bend
    particles.strains[wp.tid()] = strain
