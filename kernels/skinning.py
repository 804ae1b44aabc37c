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


@wp.func_native("""
    wp::vec3d total;
    for (int k = skin.start.data[vertex], stop = skin.start.data[vertex + 1]; k < stop; ++k) {
        const double* m = (const double*)(bindings.data + first + skin.binding.data[k]);
        for (int i = 0; i < 3; ++i, m += 4)
            total[i] += skin.weight.data[k] * (m[0] * p[0] + m[1] * p[1] + m[2] * p[2] + m[3]);
    }
    return total;
""")
def blend(skin: Skin, bindings: wp.array2d[wp.mat44d], first: int, vertex: int, p: wp.vec3d) -> wp.vec3d:
    """The weighted sum of `p` under the vertex's bindings, which are counted from `first`."""


@wp.func(inline=True)
def skinned(skin: Skin, poses: Poses, ago: int, vertex: int) -> wp.vec3d:
    point = skin.point[vertex]
    if skin.morph.shape[0] > 0:
        for k in range(skin.morph_start[vertex], skin.morph_start[vertex + 1]):
            point += poses.morph[ago, skin.morph[k]] * wp.vec3d(skin.offset[k])
    return blend(skin, poses.binding, ago * poses.binding.shape[1], vertex, point)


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
