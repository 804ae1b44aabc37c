"""Morph targets and linear blend skinning."""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.posing import Poses

wp.set_module_options(MODULE_OPTIONS)


@wp.struct
class Skin:
    """Per vertex, with its ranges of influences and of morph offsets."""

    point: wp.array[wp.vec3d]
    start: wp.array[int]
    binding: wp.array[int]
    weight: wp.array[wp.float64]
    morph_start: wp.array[int]
    morph: wp.array[int]
    offset: wp.array[wp.vec3]


@wp.func
def skinned(skin: Skin, poses: Poses, ago: int, vertex: int) -> wp.vec3d:
    point = skin.point[vertex]
    for k in range(skin.morph_start[vertex], skin.morph_start[vertex + 1]):
        point += poses.morph[ago, skin.morph[k]] * wp.vec3d(skin.offset[k])
    total = wp.vec3d()
    for k in range(skin.start[vertex], skin.start[vertex + 1]):
        total += skin.weight[k] * wp.transform_point(poses.binding[ago, skin.binding[k]], point)
    return total


@wp.kernel
def skin_vertices(skin: Skin, poses: Poses, ago: int, vertices: wp.array[int], points: wp.array[wp.vec3d]) -> None:
    points[wp.tid()] = skinned(skin, poses, ago, vertices[wp.tid()])


@wp.kernel
def expose_points(
    part: wp.array[int],
    first: wp.array[int],
    start: wp.array[wp.vec3d],
    end: wp.array[wp.vec3d],
    centre: wp.array[wp.vec3d],
    position: wp.array[wp.vec3],
    carried: wp.array[wp.vec3],
) -> None:
    """A part's `first` point serves as its centre."""
    point = wp.tid()
    if point == first[part[point]]:
        centre[part[point]] = end[point]
    position[point] = wp.vec3(start[point] - end[first[part[point]]])
    carried[point] = wp.vec3(end[point] - start[point])
