"""Normals of cloth: to carry visible vertices over it, and to precondition its moves along them."""

import warp as wp

from warpsim.kernels.cloth.membrane import Weave
from warpsim.kernels.core.lanes import fetch, padded, xyz


@wp.kernel
def carry(
    corners: wp.array[wp.vec3i], weights: wp.array[wp.vec4d], nodes: wp.array[wp.vec3d], points: wp.array[wp.vec3d]
) -> None:
    """The last weight is the height over the triangle."""
    triangle = corners[wp.tid()]
    share = weights[wp.tid()]
    normal = wp.normalize(wp.cross(nodes[triangle[1]] - nodes[triangle[0]], nodes[triangle[2]] - nodes[triangle[0]]))
    points[wp.tid()] = (
        share[0] * nodes[triangle[0]]
        + share[1] * nodes[triangle[1]]
        + share[2] * nodes[triangle[2]]
        + share[3] * normal
    )


@wp.kernel
def add_normals(
    panels: wp.array[Weave], start: wp.array[wp.vec4], delta: wp.array[wp.vec4], sums: wp.array[wp.vec4]
) -> None:
    """Add each triangle's normal to its corners. The fourth component counts the triangles."""
    nodes = panels[wp.tid()].nodes
    corners = wp.mat33()
    for k in range(3):
        corners[k] = xyz(fetch(start, nodes[k]) + fetch(delta, nodes[k]))
    normal = wp.normalize(wp.cross(corners[1] - corners[0], corners[2] - corners[0]))
    for k in range(3):
        wp.atomic_add(sums, nodes[k], padded(normal, 1.0))


@wp.kernel
def scale_normals(hardness: wp.array[float], sums: wp.array[wp.vec4], normals: wp.array[wp.vec3]) -> None:
    """Where its faces disagree a node cannot move along its normal without stretching them."""
    mean = xyz(sums[wp.tid()]) / sums[wp.tid()][3]
    spread = wp.max(1.0 - wp.length_sq(mean), 0.0)
    normals[wp.tid()] = mean / wp.sqrt(1.0 + hardness[wp.tid()] * spread)
    sums[wp.tid()] = wp.vec4()


@wp.kernel
def take_normal(normals: wp.array[wp.vec3], force: wp.array[wp.vec4], along: wp.array[wp.vec4]) -> None:
    along[wp.tid()] = wp.vec4(wp.dot(normals[wp.tid()], xyz(force[wp.tid()])), 0.0, 0.0, 0.0)


@wp.kernel
def add_normal(normals: wp.array[wp.vec3], along: wp.array[wp.vec4], move: wp.array[wp.vec4]) -> None:
    move[wp.tid()] = move[wp.tid()] + padded(along[wp.tid()][0] * normals[wp.tid()], 0.0)
