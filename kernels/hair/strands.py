"""The visible vertices of guides. Each keeps its place beside a cubic curve through the nodes."""

import warp as wp

from warpsim.kernels.core.lanes import fetch
from warpsim.kernels.core.rotation import as_quaternion
from warpsim.kernels.hair.rods import ROOT, Rods, axis_of, root_frame


@wp.struct
class Rider:
    segment: int
    node: int  # at which that starts
    share: float  # of the way along it
    offset: wp.vec3  # from that place, in its frame


@wp.func(inline=True)
def between(a: wp.quat, b: wp.quat, share: float) -> wp.quat:
    return wp.normalize((1.0 - share) * a + (share * wp.sign(wp.dot(a, b))) * b)


@wp.kernel
def frame_ends(rods: Rods, nodes: wp.array[wp.vec3d], ends: wp.array2d[wp.quat]) -> None:
    """Each segment's frame as it is at its two ends: half way to its neighbour's, or at a root the root's."""
    guide = rods.guides[wp.tid()]
    root = nodes[guide.first_node + ROOT]
    first = guide.first_segment
    ends[first, 0] = root_frame(wp.vec3(nodes[guide.first_node] - root), wp.vec3(nodes[guide.first_node + 1] - root))
    frame = as_quaternion(fetch(rods.frames, first))
    for index in range(first + 1, first + guide.segments):
        rest_turn = rods.segments[index].rest_turn
        held = frame * rest_turn
        frame = as_quaternion(fetch(rods.frames, index))
        ends[index, 0] = between(held, frame, 0.5)
        ends[index - 1, 1] = ends[index, 0] * wp.quat_inverse(rest_turn)
    ends[first + guide.segments - 1, 1] = frame


@wp.kernel
def carry(
    riders: wp.array[Rider], ends: wp.array2d[wp.quat], nodes: wp.array[wp.vec3d], points: wp.array[wp.vec3d]
) -> None:
    """Hermite's cubic, whose slopes are along the frames at the segment's ends."""
    rider = riders[wp.tid()]
    u = rider.share
    start = ends[rider.segment, 0]
    end = ends[rider.segment, 1]
    edge = wp.vec3(nodes[rider.node + 1] - nodes[rider.node])
    length = wp.length(edge)
    bulge = u * (1.0 - u) * ((1.0 - u) * (length * axis_of(start) - edge) - u * (length * axis_of(end) - edge))
    beside = wp.quat_rotate(between(start, end, u), rider.offset)
    points[wp.tid()] = nodes[rider.node] + wp.vec3d(u * edge + bulge + beside)
