"""Points carried by four weighted nodes each."""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS

wp.set_module_options(MODULE_OPTIONS)


@wp.kernel
def interpolate(
    nodes: wp.array[wp.vec4i], weights: wp.array[wp.vec4d], values: wp.array[wp.vec3d], points: wp.array[wp.vec3d]
) -> None:
    point = wp.tid()
    total = wp.vec3d()
    for corner in range(4):
        total += weights[point][corner] * values[nodes[point][corner]]
    points[point] = total


@wp.kernel
def find_non_finite(points: wp.array[wp.vec3d], first: wp.array[int]) -> None:
    """Lower `first` to the first point that float32 cannot hold."""
    point = wp.vec3(points[wp.tid()])
    if wp.dot(point, wp.vec3()) != 0.0:  # 0 x is NaN unless x is finite; `wp.isfinite` is a library call on the CPU
        wp.atomic_min(first, 0, wp.tid())
