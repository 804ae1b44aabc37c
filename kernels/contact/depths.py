"""How deep visible vertices are inside other things."""

import warp as wp

from warpsim.kernels.contact.colliders import Shape, posed, signed_distance
from warpsim.kernels.core.geometry import winding_number
from warpsim.kernels.core.keyframes import Tracks

RUN = 64


@wp.kernel
def in_mesh(points: wp.array[wp.vec3], offset: wp.vec3, box: wp.vec3, mesh: wp.uint64, depth: wp.array[float]) -> None:
    """The mesh lies between the origin and `box`."""
    point = points[wp.tid()] + offset
    if wp.min(point) > 0.0 and wp.min(box - point) > 0.0 and wp.abs(winding_number(mesh, point)) > 0.5:
        found = wp.mesh_query_point_no_sign(mesh, point, 1.0e18)
        wp.atomic_max(depth, 0, wp.length(point - wp.mesh_eval_position(mesh, found.face, found.u, found.v)))


@wp.kernel
def in_shape(
    points: wp.array[wp.vec3],
    origin: wp.vec3d,
    rest: wp.array[Shape],
    tracks: Tracks,
    time: wp.array[wp.float64],
    index: int,
    depth: wp.array[float],
) -> None:
    """A thread takes a run of the points, since posing the shape costs more than a point."""
    shape = posed(rest[index], tracks, index, time[0])
    for point in range(RUN * wp.tid(), wp.min(RUN * (wp.tid() + 1), points.shape[0])):
        distance, _ = signed_distance(shape, origin + wp.vec3d(points[point]))
        if distance < 0.0:
            wp.atomic_max(depth, 0, -distance)
