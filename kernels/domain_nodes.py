"""Domains as nodes of the shared minimiser, and the momentum of those that nothing holds.

Of n domains, node d is the move of a centre of mass, and node n + d the turn of equal angular momentum. In those the
inertia is not coupled with the modes, which follow in threes. A rigid move changes the first two alone.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.dense import add_vector, clear, vector_at
from warpsim.kernels.domains import Domain, Reduced, Systems, twist, twist_at
from warpsim.kernels.integration import Scheme
from warpsim.kernels.lanes import padded, xyz
from warpsim.kernels.objective import Iterate
from warpsim.kernels.rotation import trace_less

wp.set_module_options(MODULE_OPTIONS)

# Radians in h. Contact answers the motion before its correction, so a larger one would be made again in every step.
MOST_CORRECTION = 0.02


@wp.struct
class Balance:
    """Of a part that nothing holds. Momenta are linear, then angular about the world's origin."""

    first: int  # its range of `Balances.domains`
    stop: int
    corrected: int  # 0 leaves out the angular momentum of its modes
    momenta: wp.spatial_vectord
    last_momenta: wp.spatial_vectord


@wp.struct
class Balances:
    parts: wp.array[Balance]
    domains: wp.array[int]
    unforced: wp.array[wp.vec4]  # the nodes' moves without contact and wind
    grabbed: wp.array[int]  # the part, or -1


@wp.func_native("return ((const float*)values.data)[4 * (first + (unsigned)a / 3) + (unsigned)a % 3];")
def mode_of(values: wp.array[wp.vec4], first: int, a: int) -> float: ...


@wp.func_native("((float*)values.data)[4 * (first + (unsigned)a / 3) + (unsigned)a % 3] = value;")
def set_mode(values: wp.array[wp.vec4], first: int, a: int, value: float) -> None: ...


@wp.func
def node_twist(values: wp.array[wp.vec4], index: int, count: int) -> wp.spatial_vectord:
    return twist(wp.vec3d(xyz(values[index])), wp.vec3d(xyz(values[count + index])))


@wp.func
def set_twist(domain: Domain, store: wp.array[wp.float64], top: wp.vec3d, bottom: wp.vec3d) -> None:
    clear(store, domain.vector + domain.modes, 6)
    add_vector(store, domain.vector + domain.modes, top)
    add_vector(store, domain.vector + domain.modes + 3, bottom)


@wp.kernel
def to_moves(keep: float, scale: float, systems: Systems, moves: wp.array[wp.vec4]) -> None:
    """moves <- keep moves + scale solution."""
    index = wp.tid()
    count = systems.domains.shape[0]
    domain = systems.domains[index]
    mean = twist_at(systems.store, domain.vector + domain.modes)
    mean += twist(wp.cross(wp.spatial_bottom(mean), systems.bulk[index].arm), wp.vec3d())
    for a in range(domain.modes):
        move = systems.store[domain.vector + a]
        mean += move * twist_at(systems.store, domain.mean_twists + 6 * a)
        set_mode(
            moves,
            domain.first_node,
            a,
            wp.where(keep == 0.0, 0.0, mode_of(moves, domain.first_node, a)) + scale * float(move),
        )
    moves[index] = wp.where(keep == 0.0, wp.vec4(), moves[index]) + scale * padded(wp.vec3(wp.spatial_top(mean)), 0.0)
    moves[count + index] = wp.where(keep == 0.0, wp.vec4(), moves[count + index]) + scale * padded(
        wp.vec3(wp.spatial_bottom(mean)), 0.0
    )


@wp.kernel
def from_moves(moves: wp.array[wp.vec4], systems: Systems) -> None:
    index = wp.tid()
    domain = systems.domains[index]
    own = node_twist(moves, index, systems.domains.shape[0])
    for a in range(domain.modes):
        move = wp.float64(mode_of(moves, domain.first_node, a))
        own -= move * twist_at(systems.store, domain.mean_twists + 6 * a)
        systems.store[domain.vector + a] = move
    turn = wp.spatial_bottom(own)
    set_twist(domain, systems.store, wp.spatial_top(own) - wp.cross(turn, systems.bulk[index].arm), turn)


@wp.kernel
def from_forces(scale: wp.float64, forces: wp.array[wp.vec4], systems: Systems) -> None:
    index = wp.tid()
    domain = systems.domains[index]
    wrench = scale * node_twist(forces, index, systems.domains.shape[0])
    for a in range(domain.modes):
        mean = twist_at(systems.store, domain.mean_twists + 6 * a)
        systems.store[domain.vector + a] = scale * wp.float64(mode_of(forces, domain.first_node, a)) + wp.dot(
            mean, wrench
        )
    force = wp.spatial_top(wrench)
    set_twist(domain, systems.store, force, wp.spatial_bottom(wrench) + wp.cross(systems.bulk[index].arm, force))


@wp.kernel
def add_to_forces(systems: Systems, forces: wp.array[wp.vec4]) -> None:
    index = wp.tid()
    count = systems.domains.shape[0]
    domain = systems.domains[index]
    force = vector_at(systems.store, domain.vector + domain.modes)
    torque = vector_at(systems.store, domain.vector + domain.modes + 3) - wp.cross(systems.bulk[index].arm, force)
    for a in range(domain.modes):
        inner = systems.store[domain.vector + a] - wp.dot(
            twist_at(systems.store, domain.mean_twists + 6 * a), twist(force, torque)
        )
        set_mode(forces, domain.first_node, a, mode_of(forces, domain.first_node, a) + float(inner))
    forces[index] = forces[index] + padded(wp.vec3(force), 0.0)
    forces[count + index] = forces[count + index] + padded(wp.vec3(torque), 0.0)


@wp.kernel
def clear_loads(systems: Systems) -> None:
    clear(systems.store, systems.domains[wp.tid()].vector, systems.domains[wp.tid()].modes + 6)


@wp.kernel
def set_up(h: wp.float64, centre: wp.array[wp.vec3d], reduced: Reduced, iterate: Iterate) -> None:
    index = wp.tid()
    bulk = reduced.bulk[index]
    iterate.start[index] = padded(
        wp.vec3(reduced.trial.pose[index].position + bulk.arm - centre[reduced.domains[index].part]), 0.0
    )
    iterate.turning[reduced.domains.shape[0] + index] = wp.mat33(bulk.inertia / (h * h))


@wp.kernel
def add_inner_gradient(h: wp.float64, systems: Systems, lag: wp.array[wp.vec4], gradient: wp.array[wp.vec4]) -> None:
    """Of the quadratic in the modes that is left when the inertia of the mean twist is taken out."""
    index = wp.tid()
    domain = systems.domains[index]
    size = domain.modes + 6
    mean = wp.spatial_vectord()
    for a in range(domain.modes):
        mean += wp.float64(mode_of(lag, domain.first_node, a)) * twist_at(systems.store, domain.mean_twists + 6 * a)
    mean = twist(domain.mass * wp.spatial_top(mean), systems.bulk[index].inertia * wp.spatial_bottom(mean))
    energy = float(0.0)
    for a in range(domain.modes):
        force = -wp.dot(mean, twist_at(systems.store, domain.mean_twists + 6 * a))
        if domain.quartic < 0:
            force += systems.store[domain.own_matrix + a * (size + 1)] * wp.float64(mode_of(lag, domain.first_node, a))
        else:
            for b in range(domain.modes):
                entry = systems.store[domain.own_matrix + wp.max(a, b) * size + wp.min(a, b)]
                force += entry * wp.float64(mode_of(lag, domain.first_node, b))
        force /= h * h
        set_mode(gradient, domain.first_node, a, mode_of(gradient, domain.first_node, a) + float(force))
        energy += 0.5 * float(force) * mode_of(lag, domain.first_node, a)
    gradient[index] = gradient[index] + wp.vec4(0.0, 0.0, 0.0, energy)


@wp.kernel
def subtract(values: wp.array[wp.vec4], others: wp.array[wp.vec4], difference: wp.array[wp.vec4]) -> None:
    difference[wp.tid()] = values[wp.tid()] - others[wp.tid()]


@wp.kernel
def add_inertia(iterate: Iterate, count: int, lag: wp.array[wp.vec4], force: wp.array[wp.vec4]) -> None:
    index = wp.tid()
    force[index] = iterate.weight[index] * lag[index]
    force[count + index] = padded(iterate.turning[count + index] * xyz(lag[count + index]), 0.0)


@wp.kernel
def conserve(scheme: Scheme, iterate: Iterate, balances: Balances, reduced: Reduced) -> None:
    """Step a part's momenta by the outer forces alone, and add the rigid velocity that makes its domains have them.

    For one domain this is Sheth's correction: the frame takes up whatever angular momentum the modes give away.
    """
    part = balances.parts[wp.tid()]
    count = reduced.domains.shape[0]
    origin = reduced.trial.pose[balances.domains[part.first]].position
    mass = wp.float64(0.0)
    moment = wp.vec3d()
    inertia = wp.mat33d()
    present = wp.spatial_vectord()
    impulse = wp.spatial_vectord()
    touched = bool(False)
    for k in range(part.first, part.stop):
        index = balances.domains[k]
        own_mass = reduced.domains[index].mass
        bulk = reduced.bulk[index]
        arm = reduced.trial.pose[index].position + bulk.arm - origin
        mass += own_mass
        moment += own_mass * arm
        inertia += bulk.inertia + trace_less(own_mass * wp.outer(arm, arm))
        if part.corrected == 0:
            bulk.spin = bulk.inertia * wp.spatial_bottom(reduced.trial.pose[index].velocity)
        present += twist(bulk.momentum, bulk.spin + wp.cross(arm + origin, bulk.momentum))
        pushed = node_twist(iterate.delta, index, count) - node_twist(balances.unforced, index, count)
        touched = touched or wp.length_sq(pushed) > wp.float64(0.0)
        push = own_mass * (wp.spatial_top(pushed) / scheme.h + scheme.h * scheme.gravity)
        turning = scheme.h * (wp.mat33d(iterate.turning[count + index]) * wp.spatial_bottom(pushed))
        impulse += twist(push, turning + wp.cross(arm + origin, push))
    momenta = part.momenta + scheme.blend * (part.momenta - part.last_momenta) + impulse
    if balances.grabbed[0] == reduced.domains[balances.domains[part.first]].part:
        momenta = present

    centre = moment / mass
    lacking = wp.spatial_top(momenta - present)
    spin = wp.spatial_bottom(momenta - present) - wp.cross(centre + origin, lacking)
    omega = wp.inverse(inertia - trace_less(mass * wp.outer(centre, centre))) * spin
    excess = wp.length(omega) * scheme.h / wp.float64(MOST_CORRECTION)
    if touched and excess > wp.float64(1.0):
        omega /= excess
        momenta -= twist(wp.vec3d(), spin - spin / excess)
    part.last_momenta = part.momenta
    part.momenta = momenta
    balances.parts[wp.tid()] = part
    for k in range(part.first, part.stop):
        pose = reduced.trial.pose[balances.domains[k]]
        pose.velocity += twist(lacking / mass + wp.cross(omega, pose.position - origin - centre), omega)
        reduced.trial.pose[balances.domains[k]] = pose
