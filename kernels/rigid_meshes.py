"""The proxies of mesh colliders, moved by keyframes."""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.keyframes import Tracks, carry

wp.set_module_options(MODULE_OPTIONS)


@wp.kernel
def pose_centres(
    tracks: Tracks, time: wp.array[wp.float64], rest: wp.array[wp.vec3d], centre: wp.array[wp.vec3d]
) -> None:
    centre[wp.tid()] = carry(tracks, wp.tid(), time[0], rest[wp.tid()])


@wp.kernel
def pose_points(
    tracks: Tracks,
    time: wp.array[wp.float64],
    dt: wp.float64,
    part: wp.array[int],
    rest: wp.array[wp.vec3d],
    centre: wp.array[wp.vec3d],
    position: wp.array[wp.vec3],
    move: wp.array[wp.vec3],
) -> None:
    point = wp.tid()
    start = carry(tracks, part[point], time[0] - dt, rest[point])
    position[point] = wp.vec3(start - centre[part[point]])
    move[point] = wp.vec3(carry(tracks, part[point], time[0], rest[point]) - start)
