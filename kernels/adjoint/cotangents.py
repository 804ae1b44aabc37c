"""The cotangents that both kinds of step have, and how those of a carried point reach a program's commands."""

import warp as wp

from warpsim.kernels.contact.proxies import ContactMaterial
from warpsim.kernels.core.keyframes import HELD_VALUE, Placing, Tracks, mode_of_track, pose
from warpsim.kernels.core.lanes import accumulate, fetch, padded, xyz
from warpsim.kernels.core.rotation import rotate_xyz
from warpsim.kernels.core.sparse import Rows, row_times

BEFORE, AFTER = 0, 1


@wp.struct
class Cotangents:
    # Per node, of all methods in turn. The first two are of the present moment, and the others are sums.
    position: wp.array[wp.vec4]
    velocity: wp.array[wp.vec4]
    force: wp.array[wp.vec4]  # that a program applies
    log_mass: wp.array[float]
    log_spring: wp.array[float]  # of the stiffness of the springs that tie cloth in the implicit step
    commands: wp.array2d[Placing]  # of each one's placing BEFORE and AFTER its frame


@wp.struct
class ContactCotangents:
    """Parts are numbered as contact does, with the shapes last."""

    materials: wp.array[ContactMaterial]
    things: wp.array[int]  # the body or collider of each part
    felt: wp.array3d[wp.vec3]  # [world, thing, other]: of the force on the first from the second, in one step
    friction: wp.array[float]  # per part
    # Of what a frame's last step leaves for the reactions. The reverse of that step zeroes them.
    pushes: wp.array[wp.vec4]  # per node: the force of contacts and ties on it
    ties: wp.array[wp.vec3]  # per tie: its force


@wp.func(inline=True)
def felt_cotangent(sides: wp.vec2i, of_contacts: ContactCotangents) -> wp.vec3:
    """Of a force on the first of two parts, whose opposite is on the second."""
    world = of_contacts.materials[sides[0]].world
    first = of_contacts.things[sides[0]]
    second = of_contacts.things[sides[1]]
    return of_contacts.felt[world, first, second] - of_contacts.felt[world, second, first]


@wp.func(inline=True)
def add_to_friction(sides: wp.vec2i, friction: float, cotangent: float, of_contacts: ContactCotangents) -> None:
    """The reverse of `contacts.pair_friction`, which gave `friction`."""
    for side in range(2):
        given = of_contacts.materials[sides[side]].friction
        if given > 0.0 and friction > 0.0:
            power = wp.where(of_contacts.materials[sides[1 - side]].friction >= 0.0, 0.5, 1.0)
            wp.atomic_add(of_contacts.friction, sides[side], cotangent * power * friction / given)


@wp.func
def add_to_command(
    tracks: Tracks, track: int, time: wp.float64, slopes: Placing, commands: wp.array2d[Placing]
) -> None:
    """The reverse of `keyframes.pose`, for a track that has a command."""
    slot = tracks.slot[track][0]
    command = tracks.commands[slot]
    share = wp.float64(1.0)
    if command.mode != HELD_VALUE:
        share = wp.clamp((time - command.start) / command.span, wp.float64(0.0), share)
    wp.atomic_add(commands, slot, BEFORE, (wp.float64(1.0) - share) * slopes)
    wp.atomic_add(commands, slot, AFTER, share * slopes)


@wp.func
def add_to_track(
    tracks: Tracks, track: int, time: wp.float64, place: wp.vec3d, of_place: wp.vec3, of_turn: wp.vec3,
    commands: wp.array2d[Placing],
) -> None:  # fmt: skip
    """From the cotangents of a point that the track has at `place`, and of a small turn about it."""
    if mode_of_track(tracks, track) != 0:
        angles, translation = pose(tracks, track, time)
        torque = wp.vec3d(of_turn) + wp.cross(place - tracks.pivot[track] - translation, wp.vec3d(of_place))
        slopes = Placing()
        for axis in range(3):  # each angle turns about its axis, as the later ones have carried that
            along = wp.identity(3, wp.float64)[2 - axis]
            later = wp.vec3d()
            for other in range(wp.static(3 - axis), 3):
                later[other] = angles[other]
            slopes[0, 2 - axis] = wp.dot(torque, rotate_xyz(later, along))
        slopes[1] = wp.vec3d(of_place)
        add_to_command(tracks, track, time, slopes, commands)


@wp.func(inline=True)
def point_value(node_weights: Rows, point: int, values: wp.array[wp.vec4]) -> wp.vec3:
    return xyz(row_times(node_weights, point, values))


@wp.func(inline=True)
def push_cotangents(
    points: wp.vec4i, weights: wp.vec4, force: wp.vec3, node_weights: Rows, of_contacts: ContactCotangents
) -> tuple[wp.vec3, wp.vec4]:
    """Those of a contact's force and of its weights, from the `pushes` that it gave the nodes."""
    of_force = wp.vec3()
    of_weights = wp.vec4()
    for k in range(4):
        if weights[k] != 0.0:
            at_point = point_value(node_weights, points[k], of_contacts.pushes)
            of_force += weights[k] * at_point
            of_weights[k] = wp.dot(at_point, force)
    return of_force, of_weights


@wp.func(inline=True)
def add_to_point(node_weights: Rows, point: int, value: wp.vec3, values: wp.array[wp.vec4]) -> None:
    """The transpose of `point_value`."""
    for k in range(node_weights.start[point], node_weights.start[point + 1]):
        accumulate(values, node_weights.column[k], padded(node_weights.value[k] * value, 0.0))


@wp.func(inline=True)
def node_value(values: wp.array[wp.vec4], node: int) -> wp.vec3:
    return xyz(fetch(values, node))
