"""Morph targets, point caches, and skinning by matrices or dual quaternions."""

import warp as wp

from warpsim.kernels.core.skins import Skin, skinned_point
from warpsim.kernels.rigging.posing import Poses


@wp.func(inline=True)
def by_dual_quaternions(skin: Skin, poses: Poses, ago: int, vertex: int, point: wp.vec3d) -> wp.vec3d:
    """Kavan et al., each on the side of the strongest."""
    lead = skin.start[vertex]
    for k in range(skin.start[vertex], skin.start[vertex + 1]):
        lead = wp.where(skin.weight[k] > skin.weight[lead], k, lead)
    stretched = wp.vec3d()
    real = wp.quatd()
    dual = wp.quatd()
    for k in range(skin.start[vertex], skin.start[vertex + 1]):
        motion = poses.dual[ago, skin.binding[k]]
        weight = skin.weight[k] * wp.sign(wp.dot(motion.real, poses.dual[ago, skin.binding[lead]].real))
        stretched += skin.weight[k] * (motion.stretch * point)
        real += weight * motion.real
        dual += weight * motion.dual
    shift = dual * wp.quat_inverse(real) / wp.length_sq(real)
    return wp.quat_rotate(wp.normalize(real), stretched) + wp.vec3d(shift[0], shift[1], shift[2])


@wp.func(inline=True)
def skinned(skin: Skin, poses: Poses, ago: int, vertex: int) -> wp.vec3d:
    point = skin.point[vertex]
    if skin.morph.shape[0] > 0:
        for k in range(skin.morph_start[vertex], skin.morph_start[vertex + 1]):
            point += poses.morph[ago, skin.morph[k]] * wp.vec3d(skin.offset[k])
    if skin.cache.shape[0] > 0 and skin.cache[vertex][0] >= 0:
        at = poses.morph[ago, skin.cache[vertex][0]] + wp.float64(skin.cache[vertex][1])
        index = wp.min(int(at), skin.cache[vertex][2] - 2)
        point += wp.vec3d(wp.lerp(skin.cached[index], skin.cached[index + 1], float(at - wp.float64(index))))
    linear = skinned_point(skin, poses.binding, ago * poses.binding.shape[1], vertex, point)
    if skin.dual.shape[0] > 0 and skin.dual[vertex] > wp.float64(0.0):
        return wp.lerp(linear, by_dual_quaternions(skin, poses, ago, vertex, point), skin.dual[vertex])
    return linear


@wp.kernel
def skin_vertices(skin: Skin, poses: Poses, ago: int, vertices: wp.array[int], points: wp.array[wp.vec3d]) -> None:
    points[wp.tid()] = skinned(skin, poses, ago, vertices[wp.tid()])


@wp.kernel
def place_proxy(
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
