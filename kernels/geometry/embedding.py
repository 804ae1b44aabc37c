"""Points carried by a few weighted nodes each."""

import warp as wp


@wp.kernel
def interpolate(
    nodes: wp.array2d[int], weights: wp.array2d[wp.float64], values: wp.array[wp.vec3d], points: wp.array[wp.vec3d]
) -> None:
    point = wp.tid()
    total = wp.vec3d()
    for corner in range(nodes.shape[1]):
        total += weights[point, corner] * values[nodes[point, corner]]
    points[point] = total


@wp.kernel
def find_non_finite(points: wp.array[wp.vec3d], first: wp.array[int]) -> None:
    """Lower `first` to the first point that float32 cannot hold."""
    point = wp.vec3(points[wp.tid()])
    if wp.dot(point, wp.vec3()) != 0.0:  # 0 x is NaN unless x is finite; `wp.isfinite` is a library call on the CPU
        wp.atomic_min(first, 0, wp.tid())


@wp.kernel
def find_change(points: wp.array[wp.vec3d], before: wp.array[wp.vec3d], changed: wp.array[int]) -> None:
    if wp.isfinite(before[wp.tid()]) and wp.length_sq(points[wp.tid()] - before[wp.tid()]) != wp.float64(0.0):
        wp.atomic_max(changed, 0, 1)


@wp.kernel
def difference(now: wp.array[wp.vec3d], before: wp.array[wp.vec3d], dt: wp.float64, rate: wp.array[wp.vec3d]) -> None:
    rate[wp.tid()] = (now[wp.tid()] - before[wp.tid()]) / dt
