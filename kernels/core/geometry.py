"""Scans of spheres, winding numbers, and triangles."""

import warp as wp


@wp.func_native("""
    for (; start < stop; ++start) {
        const float both = reach + reaches.data[start];
        if (wp::length_sq(centres.data[start] - middle) < both * both) return start;
    }
    return -1;
""")
def next_within(
    centres: wp.array[wp.vec3], reaches: wp.array[float], middle: wp.vec3, reach: float, start: int, stop: int
) -> int:
    """The first ellipsoid of a range that may come within `reach` of `middle`, or -1."""


@wp.func_native("return wp::mesh_query_winding_number(mesh, point, 2.0f);")
def winding_number(mesh: wp.uint64, point: wp.vec3) -> float: ...


@wp.func_native("""
    const auto uv = wp::closest_point_to_triangle(corners.get_row(0), corners.get_row(1), corners.get_row(2), point);
    return wp::vec3(uv[0], uv[1], 1.0f - uv[0] - uv[1]);
""")
def nearest_weights(corners: wp.mat33, point: wp.vec3) -> wp.vec3:
    """The barycentric weights of a triangle's point nearest to `point`. The corners are rows."""


@wp.func
def at_corners(triangle: wp.vec3i, values: wp.array[wp.vec3]) -> wp.mat33:
    return wp.matrix_from_rows(values[triangle[0]], values[triangle[1]], values[triangle[2]])


@wp.func
def area_vector(corners: wp.mat33) -> wp.vec3:
    """The normal times twice the area."""
    return wp.cross(corners[1] - corners[0], corners[2] - corners[0])
