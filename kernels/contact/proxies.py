"""The surfaces that collide, of all methods in one set of arrays, and how their points follow a method's nodes."""

import warp as wp

from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.sparse import Rows, row_times
from warpsim.kernels.core.team import Share, span_of

# What to make of a method's values
MOVES = 0
DIRECTIONS = 1


@wp.struct
class ContactMaterial:
    """Of a part or a collider shape."""

    friction: float  # negative if not given
    restitution: float
    spacing: float  # the side of a cell; huge for a collider
    size: float  # the diagonal of its body; huge for a collider
    tolerance: float  # the violation of a contact that may be left, m; huge for a collider
    exact: int  # whether the proxy is the visible surface, and so is checked again after each solve
    shape_margin: float  # the distance at which it is held off the collider shapes
    member: wp.uint64  # a bit for each name that it goes by and that something ignores
    ignores: wp.uint64
    touches_itself: int
    cloth: int
    world: int
    most_force: float  # that a contact with a mesh which follows its clip may put on it in small steps


@wp.struct
class Proxies:
    # per part
    materials: wp.array[ContactMaterial]
    centre: wp.array[wp.vec3d]
    # per point
    part: wp.array[int]
    thickness: wp.array[float]
    rest: wp.array[wp.vec3]
    compliance: wp.array[float]  # roughly its move in one step per unit of force on it; 0 if nothing can push it
    cell: wp.array[int]  # its cell in a grid of the part's spacing; the points of one cell yield together
    position: wp.array[wp.vec3]  # at the start of the step, from the part's centre
    move: wp.array[wp.vec3]  # during the step
    touched: wp.array[int]  # whether a contact uses it in this step
    tied_to: wp.array[int]  # the part that an attachment ties it to, and that it therefore does not collide with, or -1
    # A point with a reach is the centre of an ellipsoid, which also turns.
    reach: wp.array[float]  # its longest radius
    shape: wp.array[wp.mat33]  # sum of radius^2 axis axis^T, at the start of the step
    turn: wp.array[wp.vec3]


@wp.struct
class Flow:
    """What passes between the points and the minimiser. The first three are the arrays of `Proxies`."""

    position: wp.array[wp.vec3]
    move: wp.array[wp.vec3]
    turn: wp.array[wp.vec3]
    carried: wp.array[wp.vec3]  # the move if the unknowns are zero
    direction: wp.array[wp.vec3]  # its part in a direction of the minimiser
    force: wp.array[wp.vec3]  # the contact energy's gradient
    carried_turn: wp.array[wp.vec3]
    turn_direction: wp.array[wp.vec3]
    torque: wp.array[wp.vec3]


@wp.struct
class Chosen:
    """A list of some of one method's proxy points, which `threads` threads share."""

    threads: int
    first: int  # the point of row 0
    count: wp.array[int]
    rows: wp.array[int]


@wp.func
def furthest(shape: wp.mat33, direction: wp.vec3) -> wp.vec3:
    """An ellipsoid's furthest point along a direction, from its centre."""
    stretched = shape * direction
    return stretched / wp.sqrt(wp.max(wp.dot(direction, stretched), 1.0e-36))


@wp.func(inline=True)
def deliver(flow: Flow, point: int, aim: int, move: wp.vec3) -> None:
    if aim == DIRECTIONS:
        flow.direction[point] = move
    else:
        flow.move[point] = flow.carried[point] + move
        flow.force[point] = wp.vec3()


@wp.kernel
def choose_touched(touched: wp.array[int], chosen: Chosen) -> None:
    if touched[chosen.first + wp.tid()] != 0:
        chosen.rows[wp.atomic_add(chosen.count, 0, 1)] = wp.tid()


# `jacobian` is the matrix from a method's nodes to its points.


@wp.kernel
def follow(
    share: Share, threads: int, jacobian: Rows, chosen: Chosen, values: wp.array[wp.vec4], aim: int, flow: Flow
) -> None:
    """J values: carry the nodes' moves or directions to the chosen points."""
    span = span_of(share.first + wp.tid(), threads, chosen.count[0])
    for index in range(span[0], span[1], span[2]):
        row = chosen.rows[index]
        deliver(flow, chosen.first + row, aim, xyz(row_times(jacobian, row, values)))


@wp.kernel
def spread(jacobian: Rows, chosen: Chosen, forces: wp.array[wp.vec3], gradient: wp.array[wp.vec4]) -> None:
    """gradient += J^T forces: carry the forces on the chosen points back to the nodes."""
    for index in range(wp.tid(), chosen.count[0], chosen.threads):
        row = chosen.rows[index]
        force = padded(forces[chosen.first + row], 0.0)
        if wp.length_sq(force) != 0.0:
            for k in range(jacobian.start[row], jacobian.start[row + 1]):
                wp.atomic_add(gradient, jacobian.column[k], jacobian.value[k] * force)
