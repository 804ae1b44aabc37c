"""Which tetrahedron a point is in."""

import warp as wp


@wp.kernel
def locate(
    boxes: wp.uint64,
    origins: wp.array[wp.vec3],
    inverse_edges: wp.array[wp.mat33],
    points: wp.array[wp.vec3],
    found: wp.array[int],
) -> None:
    """The one that it is least outside of, among those whose boxes hold it; or -1."""
    point = points[wp.tid()]
    best = int(-1)
    deepest = float(-1.0e30)
    query = wp.bvh_query_aabb(boxes, point, point)
    tet = int(0)
    while deepest < 0.0 and wp.bvh_query_next(query, tet):
        weights = inverse_edges[tet] * (point - origins[tet])
        least = wp.min(wp.min(weights), 1.0 - weights[0] - weights[1] - weights[2])
        if least > deepest:
            deepest = least
            best = tet
    found[wp.tid()] = best
