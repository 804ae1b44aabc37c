"""What is inside a triangle soup, by generalised winding numbers, which tolerate holes and overlaps."""

import warp as wp

from warpsim.kernels.core.geometry import winding_number

# Above 1/2, so that the two sides of a flat sheet are outside. Either sign counts, so an inside-out mesh works.
INSIDE = 0.6


@wp.kernel
def test_points(mesh: wp.uint64, points: wp.array[wp.vec3], inside: wp.array[wp.bool]) -> None:
    inside[wp.tid()] = wp.abs(winding_number(mesh, points[wp.tid()])) > INSIDE


@wp.kernel
def test_segments(
    mesh: wp.uint64, starts: wp.array[wp.vec3], ends: wp.array[wp.vec3], skip: float, solid: wp.array[wp.bool]
) -> None:
    """Whether a segment that starts inside stays inside: it does if it is inside just past every face it crosses."""
    segment = wp.tid()
    point = starts[segment]
    remaining = wp.length(ends[segment] - point) - 2.0 * skip
    direction = wp.normalize(ends[segment] - point)
    inside = bool(True)
    while inside and remaining > 0.0:
        hit = wp.mesh_query_ray(mesh, point, direction, remaining)
        if not hit.result:
            break
        point += (hit.t + skip) * direction
        remaining -= hit.t + skip
        inside = wp.abs(winding_number(mesh, point)) > INSIDE
    solid[segment] = inside


@wp.kernel
def find_nearest(mesh: wp.uint64, points: wp.array[wp.vec3], face: wp.array[int], weights: wp.array[wp.vec3]) -> None:
    found = wp.mesh_query_point_no_sign(mesh, points[wp.tid()], 1.0e6)
    face[wp.tid()] = found.face
    weights[wp.tid()] = wp.vec3(found.u, found.v, 1.0 - found.u - found.v)
