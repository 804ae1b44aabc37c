"""What is inside a triangle soup, by generalised winding numbers, which tolerate holes and overlaps."""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS

wp.set_module_options(MODULE_OPTIONS)

# Above 1/2, so that the two sides of a flat sheet are outside. Either sign counts, so an inside-out mesh works.
INSIDE = 0.6


@wp.func_native("return wp::mesh_query_winding_number(mesh, point, 2.0f);")
def winding_number(mesh: wp.uint64, point: wp.vec3) -> float: ...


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
