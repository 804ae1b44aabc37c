"""Domains as nodes of the shared minimiser, and the momentum of those that nothing holds (Sheth et al., Eq. 4 to 8).

Of n domains, node d is the move of a centre of mass, and node n + d the turn of equal angular momentum. In those the
inertia is not coupled with the modes, which follow in threes. A rigid move changes the first two alone.
"""

import warp as wp

from warpsim.kernels.core.dense import add_vector, clear, vector_at
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.modes import mode_of, set_mode
from warpsim.kernels.core.rotation import trace_less
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.reduced.domain_dynamics import fifth
from warpsim.kernels.reduced.domains import DomainLayout, Domains, Systems, twist, twist_at
from warpsim.kernels.solver.integration import Scheme

# Radians in h. Contact answers the motion before its correction, so a larger one would be made again in every step.
MOST_CORRECTION = 0.02


@wp.struct
class FreePart:
    """The momenta of a part that nothing holds: linear, and then angular about the world's origin."""

    first: int  # its range of `FreeParts.domains`
    stop: int
    corrected: int  # 0 leaves out the angular momentum of its modes
    momenta: wp.spatial_vectord
    last_momenta: wp.spatial_vectord


@wp.struct
class FreeParts:
    parts: wp.array[FreePart]
    domains: wp.array[int]
    unforced: wp.array[wp.vec4]  # the nodes' moves without contact and wind
    grabbed: wp.array[int]  # the part, or -1


@wp.func
def node_twist(values: wp.array[wp.vec4], index: int, count: int) -> wp.spatial_vectord:
    return twist(wp.vec3d(xyz(values[index])), wp.vec3d(xyz(values[count + index])))


@wp.func
def set_twist(domain: DomainLayout, store: wp.array[wp.float64], top: wp.vec3d, bottom: wp.vec3d) -> None:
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
        kept = wp.where(keep == 0.0, 0.0, mode_of(moves, domain.first_node, a))
        set_mode(moves, domain.first_node, a, kept + scale * float(move))
    moves[index] = wp.where(keep == 0.0, wp.vec4(), moves[index]) + scale * padded(wp.vec3(wp.spatial_top(mean)), 0.0)
    moves[count + index] = wp.where(keep == 0.0, wp.vec4(), moves[count + index]) + scale * padded(
        wp.vec3(wp.spatial_bottom(mean)), 0.0
    )


@wp.kernel
def from_moves(moves: wp.array[wp.vec4], systems: Systems) -> None:
    index = wp.tid()
    domain = systems.domains[index]
    frame_twist = node_twist(moves, index, systems.domains.shape[0])
    for a in range(domain.modes):
        move = wp.float64(mode_of(moves, domain.first_node, a))
        frame_twist -= move * twist_at(systems.store, domain.mean_twists + 6 * a)
        systems.store[domain.vector + a] = move
    turn = wp.spatial_bottom(frame_twist)
    set_twist(domain, systems.store, wp.spatial_top(frame_twist) - wp.cross(turn, systems.bulk[index].arm), turn)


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
def set_up(h: wp.float64, centre: wp.array[wp.vec3d], reduced: Domains, iterate: Iterate) -> None:
    index = wp.tid()
    bulk = reduced.bulk[index]
    iterate.start[index] = padded(
        wp.vec3(reduced.trial.pose[index].position + bulk.arm - centre[reduced.domains[index].part]), 0.0
    )
    iterate.turning[reduced.domains.shape[0] + index] = wp.mat33(bulk.inertia / (h * h))


@wp.kernel
def add_inner_gradient(h: wp.float64, systems: Systems, lag: wp.array[wp.vec4], gradient: wp.array[wp.vec4]) -> None:
    """Add the gradient of the quadratic in the modes that is left when the inertia of the mean twist is taken out."""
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


@wp.func(inline=True)
def impact_of(iterate: Iterate, first: int, mode: int) -> wp.float64:
    return wp.float64(mode_of(iterate.delta, first, mode) - mode_of(iterate.smooth, first, mode))


@wp.kernel
def relieve_modes(h: wp.float64, systems: Systems, iterate: Iterate) -> None:
    """During an impact, take from the modes the same share of their inertia as from the other nodes."""
    index = wp.tid()
    if iterate.relief[0] == 0.0:
        return
    domain = systems.domains[index]
    mean = wp.spatial_vectord()
    for a in range(domain.modes):
        mean += impact_of(iterate, domain.first_node, a) * twist_at(systems.store, domain.mean_twists + 6 * a)
    mean = twist(domain.mass * wp.spatial_top(mean), systems.bulk[index].inertia * wp.spatial_bottom(mean))
    energy = float(0.0)
    for a in range(domain.modes):
        impact = impact_of(iterate, domain.first_node, a)
        momentum = fifth(domain.scale) * impact - wp.dot(mean, twist_at(systems.store, domain.mean_twists + 6 * a))
        force = iterate.relief[0] * float(momentum / (h * h))
        set_mode(iterate.gradient, domain.first_node, a, mode_of(iterate.gradient, domain.first_node, a) - force)
        energy += 0.5 * force * float(impact)
    iterate.gradient[index] = iterate.gradient[index] - wp.vec4(0.0, 0.0, 0.0, energy)


@wp.kernel
def subtract(values: wp.array[wp.vec4], others: wp.array[wp.vec4], difference: wp.array[wp.vec4]) -> None:
    difference[wp.tid()] = values[wp.tid()] - others[wp.tid()]


@wp.kernel
def add_inertia(iterate: Iterate, count: int, lag: wp.array[wp.vec4], force: wp.array[wp.vec4]) -> None:
    index = wp.tid()
    force[index] = iterate.weight[index] * lag[index]
    force[count + index] = padded(iterate.turning[count + index] * xyz(lag[count + index]), 0.0)


@wp.kernel
def load_stop(h: wp.float64, listed: wp.array[int], reduced: Domains) -> None:
    """Write, in place of the solution, the move that takes away all of the trial motion's velocity."""
    domain = reduced.domains[listed[wp.tid()]]
    for a in range(domain.modes):
        reduced.store[domain.vector + a] = -h * reduced.trial.modes[domain.first_mode + 1 + a][1]
    stop = -h * reduced.trial.pose[listed[wp.tid()]].velocity
    set_twist(domain, reduced.store, wp.spatial_top(stop), wp.spatial_bottom(stop))


@wp.kernel
def conserve(
    scheme: Scheme, centres: wp.array[wp.vec3d], iterate: Iterate, free_parts: FreeParts, reduced: Domains
) -> None:
    """Step a part's momenta by the outer forces alone, and add the rigid velocity that makes its domains have them.

    For one domain this is Sheth's correction: the frame takes up whatever angular momentum the modes give away.
    """
    part = free_parts.parts[wp.tid()]
    count = reduced.domains.shape[0]
    origin = reduced.trial.pose[free_parts.domains[part.first]].position
    mass = wp.float64(0.0)
    moment = wp.vec3d()
    inertia = wp.mat33d()
    present = wp.spatial_vectord()
    impulse = wp.spatial_vectord()
    jump = wp.spatial_vectord()
    travel = wp.vec3d()
    touched = bool(False)
    for k in range(part.first, part.stop):
        index = free_parts.domains[k]
        own_mass = reduced.domains[index].mass
        bulk = reduced.bulk[index]
        arm = reduced.trial.pose[index].position + bulk.arm - origin
        mass += own_mass
        moment += own_mass * arm
        inertia += bulk.inertia + trace_less(own_mass * wp.outer(arm, arm))
        if part.corrected == 0:
            bulk.spin = bulk.inertia * wp.spatial_bottom(reduced.trial.pose[index].velocity)
        present += twist(bulk.momentum, bulk.spin + wp.cross(arm + origin, bulk.momentum))
        pushed = node_twist(iterate.delta, index, count) - node_twist(free_parts.unforced, index, count)
        touched = touched or wp.length_sq(pushed) > wp.float64(0.0)
        impact = node_twist(iterate.impact, index, count)
        pushed -= impact
        smooth = iterate.delta[index] - iterate.impact[index]
        place = centres[reduced.domains[index].part] + wp.vec3d(xyz(iterate.start[index] + smooth))
        turning = wp.mat33d(iterate.turning[count + index]) * (scheme.h * scheme.h)
        blow = own_mass * wp.spatial_top(impact)
        jump += twist(blow, turning * wp.spatial_bottom(impact) + wp.cross(place, blow)) / scheme.dt
        push = own_mass * wp.spatial_top(pushed)
        impulse += twist(push, turning * wp.spatial_bottom(pushed) + wp.cross(place, push)) / scheme.h
        weight = own_mass * scheme.h * scheme.gravity
        impulse += twist(weight, wp.cross(arm + origin - wp.spatial_top(impact), weight))
        travel += own_mass * wp.vec3d(xyz(smooth - iterate.drift[index])) * (scheme.dt / scheme.h)
    jump -= twist(wp.vec3d(), wp.cross(travel / mass, wp.spatial_top(jump)))  # it acts from where the step began
    momenta = part.momenta + scheme.carryover * (part.momenta - part.last_momenta) + impulse + jump
    if free_parts.grabbed[0] == reduced.domains[free_parts.domains[part.first]].part:
        momenta = present

    centre = moment / mass
    lacking = wp.spatial_top(momenta - present)
    spin = wp.spatial_bottom(momenta - present) - wp.cross(centre + origin, lacking)
    compliance = wp.inverse(inertia - trace_less(mass * wp.outer(centre, centre)))
    omega = compliance * spin
    excess = wp.length(omega) * scheme.h / wp.float64(MOST_CORRECTION)
    if touched and excess > wp.float64(1.0):
        omega /= excess
        momenta -= twist(wp.vec3d(), spin - spin / excess)
    whole = wp.spatial_bottom(momenta) - wp.cross(centre + origin, wp.spatial_top(momenta))
    reduced.spin[reduced.domains[free_parts.domains[part.first]].part] = compliance * whole
    coasting = part.momenta + scheme.carryover * (part.momenta - part.last_momenta)
    part.last_momenta = part.momenta - scheme.rewind * (momenta - jump - coasting) + jump
    part.momenta = momenta
    free_parts.parts[wp.tid()] = part
    for k in range(part.first, part.stop):
        pose = reduced.trial.pose[free_parts.domains[k]]
        pose.velocity += twist(lacking / mass + wp.cross(omega, pose.position - origin - centre), omega)
        reduced.trial.pose[free_parts.domains[k]] = pose
