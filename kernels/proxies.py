"""The surfaces that collide, of all methods in one set of arrays, and how their points follow a method's nodes."""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.lanes import padded, xyz
from warpsim.kernels.sparse import Rows, row_times

wp.set_module_options(MODULE_OPTIONS)


@wp.struct
class Traits:
    """Of a part or a collider shape."""

    friction: float  # negative if not given
    restitution: float
    spacing: float  # the side of a cell; huge for a collider
    member: wp.uint64  # a bit for each name that it goes by and that something ignores
    ignores: wp.uint64
    touches_itself: int


@wp.struct
class Proxies:
    # per part
    traits: wp.array[Traits]
    centre: wp.array[wp.vec3d]
    # per point
    part: wp.array[int]
    thickness: wp.array[float]
    rest: wp.array[wp.vec3]
    compliance: wp.array[float]  # of its side of a contact's spring; 0 if nothing can push it
    position: wp.array[wp.vec3]  # at the start of the step, from the part's centre
    carried: wp.array[wp.vec3]  # its move during the step if the unknowns are zero
    move: wp.array[wp.vec3]
    direction: wp.array[wp.vec3]  # its part in a direction of the minimiser
    force: wp.array[wp.vec3]  # the contact energy's gradient
    touched: wp.array[int]  # whether a contact uses it in this step


# `carriers` is the matrix from one method's nodes to its proxy points, which start at `first`.


@wp.kernel
def follow_moves(carriers: Rows, first: int, delta: wp.array[wp.vec4], everywhere: bool, proxies: Proxies) -> None:
    point = first + wp.tid()
    if everywhere or proxies.touched[point] != 0:
        proxies.move[point] = proxies.carried[point] + xyz(row_times(carriers, wp.tid(), delta))
        proxies.force[point] = wp.vec3()


@wp.kernel
def follow_direction(carriers: Rows, first: int, direction: wp.array[wp.vec4], proxies: Proxies) -> None:
    point = first + wp.tid()
    if proxies.touched[point] != 0:
        proxies.direction[point] = xyz(row_times(carriers, wp.tid(), direction))


@wp.kernel
def spread_forces(carriers: Rows, first: int, proxies: Proxies, gradient: wp.array[wp.vec4]) -> None:
    row = wp.tid()
    if proxies.touched[first + row] != 0:
        force = padded(proxies.force[first + row], 0.0)
        if wp.length_sq(force) != 0.0:
            for k in range(carriers.start[row], carriers.start[row + 1]):
                wp.atomic_add(gradient, carriers.column[k], carriers.value[k] * force)
