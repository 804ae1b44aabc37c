"""Parts are the connected pieces of all bodies. Those that touch, directly or through others, form a group.

Z stands for a part's six rigid motions about its centre: Z (move, turn) = move + turn x arm.
"""

from typing import Any

import warp as wp

from warpsim.kernels.lanes import padded, xyz


@wp.struct
class Parts:
    """Only those with unknowns; parts that are moved from outside are numbered after them."""

    compliance: wp.array[float]  # h^2 / mass if the part is free, 0 if it is held
    group: wp.array[int]  # the lowest part of its group
    inertia: wp.array[wp.spatial_matrix]  # Z^T weight Z
    wrench: wp.array[wp.spatial_vector]  # Z^T gradient: force, then torque
    load: wp.array[wp.spatial_vector]  # Z^T Hessian direction
    twist: wp.array[wp.spatial_vector]  # the rigid move that goes with the direction
    rigid_slope: wp.array[float]  # per group: wrench . twist


@wp.struct
class Pair:
    """Two parts near each other. The points of `a` are tested against `b`, which is -1 for the collider shapes."""

    a: int
    b: int
    near: int  # the lighter of the two, or -1 if neither is free
    far: int  # the other, or -1 unless it is free too
    offset: wp.vec3  # from the centre of `b` to that of `a`


@wp.struct
class Pairs:
    count: wp.array[int]
    pair: wp.array[Pair]
    touching: wp.array[int]  # whether it has a contact in this step
    stiffness: wp.array[wp.spatial_matrix]  # Z^T (contact stiffness) Z, with the Z of `near`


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
