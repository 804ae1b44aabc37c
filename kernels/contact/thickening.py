"""The thickness of a simplified proxy, as far out as the vertices that it leaves out would end."""

import warp as wp

from warpsim.kernels.contact.proxies import Proxies
from warpsim.kernels.core.geometry import area_vector, at_corners
from warpsim.kernels.core.team import Share, raise_to, span_of


@wp.struct
class Watched:
    # per triangle that has some
    triangles: wp.array[wp.vec3i]
    two_sided: wp.array[int]
    first: wp.array[int]
    # per vertex
    point: wp.array[int]
    weights: wp.array[wp.vec3]


@wp.kernel
def thicken(share: Share, threads: int, watched: Watched, proxies: Proxies) -> None:
    """The corners take the least squares that reach each."""
    span = span_of(share.first + wp.tid(), threads, watched.triangles.shape[0])
    for face in range(span[0], span[1], span[2]):
        triangle = watched.triangles[face]
        corners = at_corners(triangle, proxies.position) + at_corners(triangle, proxies.move)
        normal = wp.normalize(area_vector(corners))
        needed = wp.vec3()
        for k in range(watched.first[face], watched.first[face + 1]):
            point = watched.point[k]
            height = wp.dot(normal, proxies.position[point] + proxies.move[point] - corners[0])
            height = wp.where(watched.two_sided[face] != 0, wp.abs(height), height)
            needed = wp.max(needed, watched.weights[k] * (height / wp.length_sq(watched.weights[k])))
        for corner in range(3):
            raise_to(proxies.thickness, triangle[corner], needed[corner])
