"""The proxies of mesh colliders, moved by point caches and keyframes."""

import warp as wp

from warpsim.kernels.core.keyframes import Tracks, carry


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
    unkeyed: wp.array2d[wp.vec3d],
    centre: wp.array[wp.vec3d],
    position: wp.array[wp.vec3],
    move: wp.array[wp.vec3],
) -> None:
    point = wp.tid()
    start = carry(tracks, part[point], time[0] - dt, unkeyed[1, point])
    position[point] = wp.vec3(start - centre[part[point]])
    move[point] = wp.vec3(carry(tracks, part[point], time[0], unkeyed[0, point]) - start)


@wp.kernel
def play_cache(
    time: wp.array[wp.float64],
    dt: wp.float64,
    times: wp.array[wp.float64],
    points: wp.array2d[wp.vec3d],
    first: int,
    unkeyed: wp.array2d[wp.vec3d],
) -> None:
    ago, point = wp.tid()
    now = wp.clamp(time[0] - wp.float64(ago) * dt, times[0], times[times.shape[0] - 1])
    after = wp.max(wp.lower_bound(times, now), 1)
    share = (now - times[after - 1]) / (times[after] - times[after - 1])
    unkeyed[ago, first + point] = wp.lerp(points[after - 1, point], points[after, point], share)
