"""A guide as a chain of segments, each with a frame whose third axis lies along it (Bergou et al. 2008 and 2010).

A segment's strain is d = 2 vec(its turn from where the segment before would hold it), which is its bend about two
axes and its twist about the third, and then the change of its length. The first is held by the frame of the root.

    energy = sum over the four strains of stiffness/2 strain^2 + preload strain + viscous/2 (strain - lagging)^2

During a step each frame is carried from that of the step's start by the least turn, and then twisted about its axis.
So the unknowns are the nodes and the twists. A thread walks a whole guide, and so shares no node with another.
"""

import warp as wp

from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.core.rotation import as_quaternion, vector_part
from warpsim.kernels.core.team import Share

# A guide's nodes are two that stand beside its root, along the first two axes of the root's frame; the root; and then
# the end of each segment.
ROOT = 2
SHORTEST = 0.5  # of its length at rest: a segment that is crushed further is turned by no greater force


@wp.struct
class Guide:
    first_node: int
    first_segment: int
    segments: int
    part: int


@wp.struct
class Segment:
    rest_turn: wp.quat  # from the frame before
    part: int
    length: float
    inertia: float  # against twisting
    relaxation: float  # viscosity over stiffness, s
    stiffness: wp.vec4
    preload: wp.vec4  # the moment and the tension that it has at rest


@wp.struct
class Rods:
    guides: wp.array[Guide]
    segments: wp.array[Segment]
    frames: wp.array[wp.vec4]  # quaternions, when the step began
    lagging: wp.array[wp.vec4]  # the strain that viscosity draws toward
    spin: wp.array[float]  # the rate of each twist


@wp.func(inline=True)
def root_frame(first: wp.vec3, second: wp.vec3) -> wp.quat:
    """From the arms to the two nodes beside the root."""
    x = wp.normalize(first)
    z = wp.normalize(wp.cross(first, second))
    return wp.quat_from_matrix(wp.matrix_from_cols(x, wp.cross(z, x), z))


@wp.func(inline=True)
def root_frame_of(guide: Guide, position: wp.array[wp.vec4]) -> wp.quat:
    root = fetch(position, guide.first_node + ROOT)
    return root_frame(xyz(fetch(position, guide.first_node) - root), xyz(fetch(position, guide.first_node + 1) - root))


@wp.func(inline=True)
def axis_of(frame: wp.quat) -> wp.vec3:
    """Its third."""
    v = vector_part(frame)
    return 2.0 * (v[2] * v + frame[3] * wp.vec3(v[1], -v[0], frame[3])) - wp.vec3(0.0, 0.0, 1.0)


@wp.func(inline=True)
def carried(frame: wp.quat, along: wp.vec3, twist: float) -> tuple[wp.quat, wp.vec3]:
    """A frame after the least turn that lays its axis along a direction, and after a twist by 2 atan(twist / 2); and
    the Gibbs vector of that turn.
    """
    axis = axis_of(frame)
    gibbs = wp.cross(axis, along) / wp.max(1.0 + wp.dot(axis, along), 1.0e-6)
    return wp.normalize(wp.quat(gibbs[0], gibbs[1], gibbs[2], 1.0) * frame * wp.quat(0.0, 0.0, 0.5 * twist, 1.0)), gibbs


@wp.func(inline=True)
def deviation(before: wp.quat, frame: wp.quat, segment: Segment) -> wp.quat:
    """A segment's turn from where the one before would hold it, the shorter way round."""
    turn = wp.quat_inverse(before * segment.rest_turn) * frame
    return turn * wp.sign(turn[3])


@wp.func(inline=True)
def add_pull(start: int, by_end: wp.vec3, gradient: wp.array[wp.vec4]) -> None:
    """Add the gradient of a segment, which begins at this node."""
    put(gradient, start, fetch(gradient, start) - padded(by_end, 0.0))
    put(gradient, start + 1, fetch(gradient, start + 1) + padded(by_end, 0.0))


@wp.kernel
def add_gradient(
    share: Share,
    rods: Rods,
    position: wp.array[wp.vec4],
    twists: wp.array[wp.vec4],
    active: wp.array[int],
    relaxing: wp.array[wp.vec2],
    in_small_steps: bool,
    gradient: wp.array[wp.vec4],
    by_twist: wp.array[wp.vec4],
) -> None:
    """The twists, and the gradient by them, are first components. `relaxing` is as in kernels.explicit.parts. The
    nodes' fourth components gain the energy, or in small steps 1 each.

    The roots are held, so the torque on their frames goes nowhere.
    """
    guide = rods.guides[share.first + wp.tid()]
    if active[guide.part] == 0:
        return
    maxwell = relaxing[guide.part]
    before = root_frame_of(guide, position)
    # A torque T on a segment is the gradient T . t by its twist, and (T x t - (T . t) gibbs) / length by its end. These
    # are of the segment before, which has yet to take the opposite of this one's torque.
    by_end = wp.mat33()
    by_angle = wp.vec3()
    pull = wp.vec3()
    node = guide.first_node + ROOT
    for index in range(guide.first_segment, guide.first_segment + guide.segments):
        segment = rods.segments[index]
        edge = xyz(fetch(position, node + 1) - fetch(position, node))
        length = wp.length(edge) + 1.0e-18
        along = edge * (1.0 / length)
        twist = fetch(twists, index)[0]
        frame, gibbs = carried(as_quaternion(fetch(rods.frames, index)), along, twist)
        turn = deviation(before, frame, segment)
        strain = padded(2.0 * vector_part(turn), length - segment.length)
        lagging = fetch(rods.lagging, index)
        if in_small_steps:
            lagging = wp.lerp(lagging, strain, maxwell[1])
            put(rods.lagging, index, lagging)
        elastic = wp.cw_mul(segment.stiffness, strain)
        viscous = (segment.relaxation * maxwell[0]) * wp.cw_mul(segment.stiffness, strain - lagging)
        load = segment.preload + elastic + viscous
        energy = wp.dot(segment.preload + 0.5 * elastic, strain) + 0.5 * wp.dot(viscous, strain - lagging)
        torque = wp.quat_rotate(frame, turn[3] * xyz(load) + wp.cross(xyz(load), vector_part(turn)))

        if index > guide.first_segment:
            add_pull(node - 1, pull - by_end * torque, gradient)
            put(by_twist, index - 1, fetch(by_twist, index - 1) - wp.vec4(wp.dot(by_angle, torque), 0.0, 0.0, 0.0))
        by_end = (wp.skew(along) + wp.outer(gibbs, along)) * (-1.0 / wp.max(length, SHORTEST * segment.length))
        by_angle = along * (1.0 / (1.0 + 0.25 * twist * twist))
        pull = load[3] * along + by_end * torque
        put(by_twist, index, fetch(by_twist, index) + wp.vec4(wp.dot(by_angle, torque), 0.0, 0.0, 0.0))
        put(gradient, node + 1, fetch(gradient, node + 1) + padded(wp.vec3(), wp.where(in_small_steps, 1.0, energy)))
        before = frame
        node += 1
    add_pull(node - 1, pull, gradient)


@wp.kernel
def kick_twists(rods: Rods, kick: wp.array[float], twists: wp.array[wp.vec4], by_twist: wp.array[wp.vec4]) -> None:
    """A substep of the twists, which nothing but the guide itself acts on. `kick` is its length in each part."""
    index = wp.tid()
    h = kick[rods.segments[index].part]
    spin = rods.spin[index] - h * fetch(by_twist, index)[0] / rods.segments[index].inertia
    rods.spin[index] = spin
    put(twists, index, fetch(twists, index) + wp.vec4(h * spin, 0.0, 0.0, 0.0))
    put(by_twist, index, wp.vec4())


@wp.kernel
def predict_twists(rods: Rods, dt: float, target: wp.array[wp.vec4], twists: wp.array[wp.vec4]) -> None:
    """In the implicit step they take a step of backward Euler."""
    target[wp.tid()] = wp.vec4(dt * rods.spin[wp.tid()], 0.0, 0.0, 0.0)
    twists[wp.tid()] = wp.vec4(dt * rods.spin[wp.tid()], 0.0, 0.0, 0.0)


@wp.kernel
def finish(share: Share, rods: Rods, position: wp.array[wp.vec4], twists: wp.array[wp.vec4], dt: float) -> None:
    """Carry the frames to the end of the step. `dt` is 0 after small steps, which keep the spins and the lagging strain
    themselves.
    """
    guide = rods.guides[share.first + wp.tid()]
    before = root_frame_of(guide, position)
    node = guide.first_node + ROOT
    for index in range(guide.first_segment, guide.first_segment + guide.segments):
        edge = xyz(fetch(position, node + 1) - fetch(position, node))
        twist = fetch(twists, index)[0]
        frame, _ = carried(as_quaternion(fetch(rods.frames, index)), wp.normalize(edge), twist)
        put(rods.frames, index, padded(vector_part(frame), frame[3]))
        if dt > 0.0:
            segment = rods.segments[index]
            turn = deviation(before, frame, segment)
            put(rods.lagging, index, padded(2.0 * vector_part(turn), wp.length(edge) - segment.length))
            rods.spin[index] = twist / dt
        before = frame
        node += 1
