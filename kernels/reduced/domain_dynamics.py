"""Each domain's equations of motion, from integrals that were made once: no sum runs over its mesh
(Barbic and Zhao, Eq. 10 to 14).

With r = sum q_a u_a about the centre of mass, G_a = sum m u_a r^T gives the inertia tensor, the angular momentum
C_a = axial(G_a) of each mode, and the centrifugal and Coriolis forces. St Venant-Kirchhoff energy is q.W q / 4, where
W_ab = sum over c <= d of quartic[a <= b][c <= d] q_c q_d. Its gradient is exactly W q. 2 W is its Hessian without the
stress term, which would be indefinite under compression; as a damping matrix, that acts on the rate of Green's strain.
"""

import warp as wp

from warpsim.kernels.core.dense import add_vector, clear, copy, matrix_at, vector_at
from warpsim.kernels.core.modes import add_quartic, sum_moments, sum_quartic
from warpsim.kernels.core.rotation import axial, trace_less
from warpsim.kernels.core.team import Share
from warpsim.kernels.reduced.domains import Bulk, DomainLayout, Domains

# Radians in h. A linked domain that whips round faster than its part is braked: one linearisation cannot follow.
FASTEST_TURN = 0.12


@wp.struct
class MassIntegrals:
    """A domain's integrals of mass, in its frame's axes."""

    centre: wp.mat33d  # rows: the centre of mass, its velocity and its acceleration
    inertia: wp.mat33d
    inertia_rate: wp.mat33d
    inner_spin: wp.vec3d  # C dq/dt
    inner_torque: wp.vec3d  # C d2q/dt2


@wp.func
def fifth(x: wp.float64) -> wp.float64:
    return x * x * x * x * x


@wp.func(inline=False)
def integrate(domain: DomainLayout, modes: wp.array[wp.vec3d], store: wp.array[wp.float64]) -> MassIntegrals:
    sum_moments(store, domain.moments, fifth(domain.scale), modes, domain.first_mode, domain.modes + 1, domain.scratch)
    found = MassIntegrals()
    second = wp.mat33d()
    second_rate = wp.mat33d()
    for a in range(domain.modes + 1):
        mode = modes[domain.first_mode + a]
        moment = matrix_at(store, domain.scratch + 9 * a)
        found.centre += wp.outer(mode, domain.scale * vector_at(store, domain.means + 3 * a))
        second += mode[0] * moment
        second_rate += mode[1] * moment
        found.inner_torque += mode[2] * axial(moment)
    found.inertia = trace_less(second)
    found.inertia_rate = trace_less(second_rate + wp.transpose(second_rate))
    found.inner_spin = axial(second_rate)
    return found


@wp.func(inline=False)
def add_elasticity(
    domain: DomainLayout, tuning: wp.float64, h: wp.float64, modes: wp.array[wp.vec3d], store: wp.array[wp.float64]
) -> wp.float64:
    """Add a domain's elasticity to its matrix and its vector, and return the energy."""
    factor = tuning * domain.stiffening * domain.scale * domain.scale * domain.scale
    share = h * (h + domain.relaxation)
    energy = wp.float64(0.0)
    for a in range(wp.where(domain.preload >= 0, domain.modes, 0)):
        store[domain.vector + a] = store[domain.vector + a] - h * h * store[domain.preload + a]
        energy += store[domain.preload + a] * modes[domain.first_mode + 1 + a][0]
    if domain.quartic >= 0:
        sum_quartic(store, domain.quartic, factor, modes, domain.first_mode, domain.modes + 1, domain.scratch)
        return energy + add_quartic(
            store,
            domain.scratch,
            modes,
            domain.first_mode,
            domain.modes,
            domain.relaxation,
            h * h,
            share,
            domain.vector,
            domain.matrix,
        )
    for a in range(domain.modes):
        mode = modes[domain.first_mode + 1 + a]
        stiffness = factor * store[domain.stiffness + a]
        diagonal = domain.matrix + a * (domain.modes + 7)
        store[diagonal] = store[diagonal] + share * stiffness
        store[domain.vector + a] = store[domain.vector + a] - h * h * stiffness * (
            mode[0] + domain.relaxation * mode[1]
        )
        energy += wp.float64(0.5) * stiffness * mode[0] * mode[0]
    return energy


@wp.func
def add_point_mass(store: wp.array[wp.float64], corner: int, size: int, mass: wp.float64, arm: wp.vec3d) -> None:
    """Add a point mass at `arm` to the lower triangle of a twist's block."""
    moment = mass * wp.skew(arm)
    turning = trace_less(mass * wp.outer(arm, arm))
    for i in range(3):
        store[corner + i * (size + 1)] = store[corner + i * (size + 1)] + mass
        add_vector(store, corner + (3 + i) * size, moment[i])
        add_vector(store, corner + (3 + i) * size + 3, turning[i])


@wp.kernel
def assemble(share: Share, h: wp.float64, gravity: wp.vec3d, reduced: Domains) -> None:
    """The matrix M + h D + h^2 K, and h^2 times the force that the trial motion leaves over."""
    domain = reduced.domains[share.first + wp.tid()]
    pose = reduced.trial.pose[share.first + wp.tid()]
    store = reduced.store
    count = domain.modes
    size = count + 6
    integrals = integrate(domain, reduced.trial.modes, store)
    turn = wp.quat_to_matrix(pose.turn)
    omega = wp.spatial_bottom(pose.velocity) * turn
    alpha = wp.spatial_bottom(pose.acceleration) * turn
    arm = integrals.centre[0]
    carried = (wp.spatial_top(pose.acceleration) - gravity) * turn + wp.cross(alpha, arm)
    carried += wp.cross(omega, wp.cross(omega, arm) + wp.float64(2.0) * integrals.centre[1])
    force = domain.mass * (carried + integrals.centre[2])
    torque = integrals.inertia * alpha + integrals.inertia_rate * omega + integrals.inner_torque
    torque += wp.cross(omega, integrals.inertia * omega + integrals.inner_spin) + wp.cross(arm, force)

    clear(store, domain.matrix, size * size)
    clear(store, domain.vector + count, 6)
    clear(store, domain.mean_twists, 6 * count)
    add_vector(store, domain.vector + count, -h * h * (turn * force))
    add_vector(store, domain.vector + count + 3, -h * h * (turn * torque))
    spin_of = turn * wp.inverse(integrals.inertia)
    modal_mass = fifth(domain.scale)
    for a in range(count):
        mode = reduced.trial.modes[domain.first_mode + 1 + a]
        moment = matrix_at(store, domain.scratch + 9 * (1 + a))
        mean = domain.scale * vector_at(store, domain.means + 3 * (1 + a))
        load = modal_mass * (mode[2] + domain.drag * mode[1]) + domain.mass * wp.dot(mean, carried)
        load += wp.dot(alpha, axial(moment)) + wp.dot(omega, moment * omega) - wp.length_sq(omega) * wp.trace(moment)
        load += wp.float64(2.0) * wp.dot(omega, axial(matrix_at(store, domain.scratch + 9 * (count + 2 + a))))
        store[domain.vector + a] = -h * h * load
        store[domain.matrix + a * (size + 1)] = modal_mass * (wp.float64(1.0) + h * domain.drag)
        linear = turn * (domain.mass * mean)
        angular = turn * (axial(moment) + domain.mass * wp.cross(arm, mean))
        for i in range(3):
            store[domain.matrix + (count + i) * size + a] = linear[i]
            store[domain.matrix + (count + 3 + i) * size + a] = angular[i]
        add_vector(store, domain.mean_twists + 6 * a, turn * mean)
        add_vector(store, domain.mean_twists + 6 * a + 3, spin_of * axial(moment))
    add_elasticity(domain, reduced.tuning[share.first + wp.tid()], h, reduced.trial.modes, store)
    copy(store, domain.matrix, domain.own_matrix, count * size)

    bulk = Bulk()
    bulk.arm = turn * arm
    bulk.inertia = turn * integrals.inertia * wp.transpose(turn)
    reduced.bulk[share.first + wp.tid()] = bulk
    add_point_mass(store, domain.matrix + count * (size + 1), size, domain.mass, bulk.arm)
    whirl = turn * omega - reduced.spin[domain.part]
    excess = wp.max(wp.length(whirl) * h / wp.float64(FASTEST_TURN) - wp.float64(1.0), wp.float64(0.0))
    braking = wp.float64(domain.linked) * excess * excess
    add_vector(store, domain.vector + count + 3, -h * braking * (bulk.inertia * whirl))
    for i in range(3):
        add_vector(
            store, domain.matrix + (count + 3 + i) * size + count + 3, (wp.float64(1.0) + braking) * bulk.inertia[i]
        )


@wp.kernel
def weigh(listed: wp.array[int], with_energy: bool, reduced: Domains) -> None:
    """The momenta of the trial motion."""
    index = listed[wp.tid()]
    domain = reduced.domains[index]
    pose = reduced.trial.pose[index]
    integrals = integrate(domain, reduced.trial.modes, reduced.store)
    turn = wp.quat_to_matrix(pose.turn)
    omega = wp.spatial_bottom(pose.velocity)
    bulk = Bulk()
    bulk.arm = turn * integrals.centre[0]
    bulk.inertia = turn * integrals.inertia * wp.transpose(turn)
    velocity = wp.spatial_top(pose.velocity) + wp.cross(omega, bulk.arm) + turn * integrals.centre[1]
    bulk.momentum = domain.mass * velocity
    bulk.spin = bulk.inertia * omega + turn * integrals.inner_spin
    if with_energy:
        twice = wp.dot(velocity, bulk.momentum) + wp.dot(omega, bulk.spin + turn * integrals.inner_spin)
        twice -= domain.mass * wp.length_sq(integrals.centre[1])
        for a in range(domain.first_mode + 1, domain.first_mode + 1 + domain.modes):
            twice += fifth(domain.scale) * reduced.trial.modes[a][1] * reduced.trial.modes[a][1]
        bulk.kinetic = wp.float64(0.5) * twice
        bulk.elastic = add_elasticity(
            domain, reduced.tuning[wp.tid()], wp.float64(0.0), reduced.trial.modes, reduced.store
        )
    reduced.bulk[index] = bulk
