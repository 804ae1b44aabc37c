"""Trees of domains: each child's frame fitted to its interface, and Featherstone's recursion over the levels
(Barbic and Zhao, Eq. 15 to 17).

A child hands its parent the inertia and the load of its whole subtree. Exactly, these are the Schur complement of its
modes. Lumped, as in Barbic and Zhao, they are those of a point mass.
"""

import warp as wp

from warpsim.kernels.core.dense import (
    add_congruence,
    add_scaled,
    clear,
    condense,
    dot,
    eliminate,
    expand,
    matrix_at,
    vector_at,
)
from warpsim.kernels.core.polar import decompose, spin, spin_rate
from warpsim.kernels.core.rotation import trace_less
from warpsim.kernels.core.team import Share
from warpsim.kernels.reduced.domains import Domains, Pose, twist, twist_at
from warpsim.kernels.solver.parts import from_quarters

wp.set_module_options({"max_unroll": 3})

ARTICULATED = 0
AT_INTERFACE = 1
AT_CENTRE = 2


@wp.struct
class Subtree:
    lumping: int
    mass: wp.float64
    moment: wp.vec3d  # sum m x, from its root's origin
    force: wp.vec3d  # the sum of its loads


@wp.struct
class Family:
    start: wp.array[int]  # each domain's range of children
    child: wp.array[int]
    subtree: wp.array[Subtree]


@wp.func
def set_column(store: wp.array[wp.float64], at: int, size: int, move: wp.vec3d, turn: wp.vec3d) -> None:
    for i in range(3):
        store[at + i * size] = move[i]
        store[at + (3 + i) * size] = turn[i]


@wp.kernel
def follow_parents(share: Share, level: wp.array[int], with_jacobian: bool, reduced: Domains) -> None:
    index = level[share.first + wp.tid()]
    domain = reduced.domains[index]
    count = reduced.domains[domain.parent].modes
    first = reduced.domains[domain.parent].first_mode
    above = reduced.trial.pose[domain.parent]
    store = reduced.store
    origin = wp.mat33d()  # rows: place, velocity, acceleration
    value = wp.mat33d()
    rate = wp.mat33d()
    second_rate = wp.mat33d()
    for a in range(count + 1):
        mode = reduced.trial.modes[first + a]
        shape = matrix_at(store, domain.interface + 12 * a + 3)
        origin += wp.outer(mode, vector_at(store, domain.interface + 12 * a))
        value += mode[0] * shape
        rate += mode[1] * shape
        second_rate += mode[2] * shape
    polar = decompose(value)
    turn = wp.quat_to_matrix(above.turn)
    origin = origin * wp.transpose(turn)
    omega = wp.spatial_bottom(above.velocity)
    alpha = wp.spatial_bottom(above.acceleration)
    own_omega = turn * spin(polar, rate)
    pose = Pose()
    pose.position = above.position + origin[0]
    pose.turn = above.turn * wp.quat_from_matrix(polar.turn) * domain.rest_turn
    pose.velocity = above.velocity + twist(wp.cross(omega, origin[0]) + origin[1], own_omega)
    if with_jacobian:
        swing = wp.cross(alpha, origin[0]) + wp.cross(omega, wp.cross(omega, origin[0]) + wp.float64(2.0) * origin[1])
        own_alpha = turn * spin_rate(polar, rate, second_rate) + wp.cross(omega, own_omega)
        pose.acceleration = above.acceleration + twist(swing + origin[2], own_alpha)
        for a in range(count):
            at = domain.interface + 12 * (1 + a)
            turning = turn * spin(polar, matrix_at(store, at + 3))
            set_column(store, domain.jacobian + a, count + 6, turn * vector_at(store, at), turning)
        for i in range(3):
            axis = wp.identity(3, dtype=wp.float64)[i]
            set_column(store, domain.jacobian + count + i, count + 6, axis, wp.vec3d())
            set_column(store, domain.jacobian + count + 3 + i, count + 6, wp.cross(axis, origin[0]), axis)
    reduced.trial.pose[index] = pose


@wp.func
def lump_place(subtree: Subtree) -> wp.vec3d:
    return wp.where(subtree.lumping == AT_CENTRE, subtree.moment / subtree.mass, wp.vec3d())


@wp.func(inline=True)
def handed_inertia(child: int, family: Family, reduced: Domains) -> wp.spatial_matrixd:
    count = reduced.domains[child].modes
    corner = reduced.domains[child].matrix + count * (count + 7)
    subtree = family.subtree[child]
    inertia = wp.spatial_matrixd()
    if subtree.lumping == ARTICULATED:
        for i in range(6):
            for j in range(6):
                inertia[i, j] = reduced.store[corner + wp.max(i, j) * (count + 6) + wp.min(i, j)]
        return inertia
    moment = wp.skew(lump_place(subtree))
    turning = trace_less(wp.outer(lump_place(subtree), lump_place(subtree)))
    return subtree.mass * from_quarters(inertia, wp.identity(3, wp.float64), moment, turning)


@wp.kernel
def factor_level(share: Share, level: wp.array[int], family: Family, reduced: Domains) -> None:
    """Eliminate the domains of one level of the trees. Levels are taken from the leaves to the roots."""
    index = level[share.first + wp.tid()]
    domain = reduced.domains[index]
    moment = domain.mass * reduced.bulk[index].arm
    for k in range(family.start[index], family.start[index + 1]):
        child = family.child[k]
        inertia = handed_inertia(child, family, reduced)
        add_congruence(reduced.store, reduced.domains[child].jacobian, inertia, domain.modes + 6, domain.matrix)
        offset = reduced.trial.pose[child].position - reduced.trial.pose[index].position
        moment += family.subtree[child].moment + family.subtree[child].mass * offset
    family.subtree[index].moment = moment
    eliminate(reduced.store, domain.matrix, domain.modes + 6, domain.solved)


@wp.kernel
def gather_level(
    share: Share, level: wp.array[int], h_squared: wp.float64, gravity: wp.vec3d, family: Family, reduced: Domains
) -> None:
    """Loads, from the leaves to the roots. Unless they are a trial motion's own, `h_squared` is 0."""
    index = level[share.first + wp.tid()]
    domain = reduced.domains[index]
    size = domain.modes + 6
    force = vector_at(reduced.store, domain.vector + domain.modes)
    for k in range(family.start[index], family.start[index + 1]):
        child = family.child[k]
        subtree = family.subtree[child]
        load = twist_at(reduced.store, reduced.domains[child].vector + reduced.domains[child].modes)
        if subtree.lumping != ARTICULATED:
            arm = lump_place(subtree)
            net = subtree.force
            force += net
            if h_squared > wp.float64(0.0):
                pose = reduced.trial.pose[child]
                omega = wp.spatial_bottom(pose.velocity)
                swing = wp.cross(wp.spatial_bottom(pose.acceleration), arm) + wp.cross(omega, wp.cross(omega, arm))
                net = h_squared * subtree.mass * (gravity - wp.spatial_top(pose.acceleration) - swing)
            load = twist(net, wp.cross(arm, net))
        for i in range(6):
            add_scaled(reduced.store, reduced.domains[child].jacobian + i * size, load[i], domain.vector, size)
    family.subtree[index].force = force
    condense(reduced.store, domain.matrix, size, domain.solved, domain.vector)


@wp.kernel
def scatter_level(share: Share, level: wp.array[int], reduced: Domains) -> None:
    """The solution, from the roots to the leaves."""
    domain = reduced.domains[level[share.first + wp.tid()]]
    if domain.parent >= 0:
        size = reduced.domains[domain.parent].modes + 6
        for i in range(6):
            reduced.store[domain.vector + domain.modes + i] = dot(
                reduced.store, domain.jacobian + i * size, reduced.domains[domain.parent].vector, size
            )
    elif domain.solved == domain.modes:
        clear(reduced.store, domain.vector + domain.modes, 6)
    expand(reduced.store, domain.matrix, domain.modes + 6, domain.solved, domain.vector)
