"""Parts are the connected pieces of all bodies. Those that touch, directly or through others, form an island.

Z stands for a part's six rigid motions about its centre: Z (move, turn) = move + turn x arm.
"""

from typing import Any

import warp as wp

from warpsim.kernels.core.lanes import padded, xyz

KNOWN, FRESH = 1, 2  # `Pairs.touching` of a pair that has contacts, and of one that has just gained some


@wp.struct
class Parts:
    """The parts that have unknowns. Those that follow keyframes or a clip are numbered after them, and have no rows
    here.
    """

    compliance: wp.array[float]  # h^2 / mass if the part is free, 0 if it is held
    asleep: wp.array[int]
    island: wp.array[int]  # the lowest part of its island
    own_inertia: wp.array[float]  # mass / h^2
    inertia: wp.array[wp.spatial_matrix]  # Z^T weight Z, as `objective.weigh` last summed it
    moments: wp.array[wp.vec4]  # sum weight (position, 1), as of the last evaluation
    pivot: wp.array[wp.vec3]  # the centre of mass that those moments give
    brake: wp.array[float]  # the factor of kernels.solver.braking; usually 0
    wrench: wp.array[wp.spatial_vector]  # Z^T gradient: force, then torque
    load: wp.array[wp.spatial_vector]  # Z^T Hessian direction
    twist: wp.array[wp.spatial_vector]  # the rigid move that goes with the direction
    rigid_slope: wp.array[float]  # per island: wrench . twist


@wp.struct
class Pair:
    """Two parts near each other. The points of `a` are tested against `b`, which is -1 for the collider shapes."""

    a: int
    b: int
    near: int  # the lighter of the two among those that are free, or -1 if neither is
    far: int  # the other part if it is free too, else -1
    offset: wp.vec3  # from the centre of `b` to that of `a`


@wp.struct
class Pairs:
    count: wp.array[int]
    pair: wp.array[Pair]
    touching: wp.array[int]  # 0, KNOWN or FRESH
    stiffness: wp.array[wp.spatial_matrix]  # Z^T (contact stiffness) Z, with the Z of `near`
    # Sums of stiffness times (arm on `far` - arm on `near`, 1). The two points of a contact move apart as it slips.
    shift: wp.array[wp.vec4]
    # Sums over its active contacts of 1, of the normal force, and of the approach that each stops.
    load: wp.array[wp.vec3]
    linked: wp.array[int]  # the list of pairs in which two free parts press on each other
    links: wp.array[int]  # the length of that list


@wp.func
def rigid_move(twist: wp.spatial_vector, arm: wp.vec4) -> wp.vec4:
    return padded(wp.spatial_top(twist) + wp.cross(wp.spatial_bottom(twist), xyz(arm)), 0.0)


@wp.func
def wrench_at(arm: wp.vec3, force: wp.vec3) -> wp.spatial_vector:
    return wp.spatial_vector(force, wp.cross(arm, force))


@wp.func(inline=True)
def from_quarters(result: Any, moves: Any, coupling: Any, turns: Any) -> Any:
    """The symmetric 6 x 6 matrix with `coupling` at its lower left, in the precision of `result`."""
    for i in range(3):
        for j in range(3):
            result[i, j] = moves[i, j]
            result[3 + i, j] = coupling[i, j]
            result[j, 3 + i] = coupling[i, j]
            result[3 + i, 3 + j] = turns[i, j]
    return result


@wp.func
def rigid_stiffness(arm: wp.vec3, stiffness: wp.mat33) -> wp.spatial_matrix:
    """Z^T K Z for a spring K at `arm`."""
    skew = wp.skew(arm)
    coupling = skew * stiffness
    return from_quarters(wp.spatial_matrix(), stiffness, coupling, -coupling * skew)


@wp.func
def centre_in(inertia: wp.spatial_matrix) -> wp.vec3:
    """The centre of mass that a 6 x 6 rigid inertia implies."""
    return wp.vec3(inertia[5, 1], inertia[3, 2], inertia[4, 0]) / wp.max(inertia[0, 0], 1.0e-37)


@wp.func
def turning_of(inertia: wp.spatial_matrix) -> wp.mat33:
    """The inertia tensor about the centre of mass, from a 6 x 6 rigid inertia."""
    skew = wp.skew(centre_in(inertia))
    turning = inertia[0, 0] * skew * skew
    for i in range(3):
        for j in range(3):
            turning[i, j] += inertia[3 + i, 3 + j]
    return turning


@wp.func
def with_turning(rigid: wp.spatial_matrix, tensor: wp.mat33) -> wp.spatial_matrix:
    for a in range(3):
        for b in range(3):
            rigid[3 + a, 3 + b] += tensor[a, b]
    return rigid
