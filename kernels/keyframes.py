"""Rigid motions given as keyframes."""

import warp as wp

from warpsim.kernels.rotation import rotate_xyz


@wp.struct
class Tracks:
    # per track
    start: wp.array[int]  # its range of keys
    pivot: wp.array[wp.vec3d]
    smooth: wp.array[int]
    # per key
    time: wp.array[wp.float64]
    translation: wp.array[wp.vec3d]
    rotation: wp.array[wp.vec3d]  # XYZ Euler radians, interpolated as angles so that a key can hold several turns


@wp.func
def pose(tracks: Tracks, track: int, time: wp.float64) -> tuple[wp.vec3d, wp.vec3d]:
    """Euler angles and translation. The first key is at time 0; the last one holds."""
    key = tracks.start[track]
    last = tracks.start[track + 1] - 1
    while key + 1 < last and tracks.time[key + 1] < time:
        key += 1
    after = wp.min(key + 1, last)
    share = (time - tracks.time[key]) / wp.max(tracks.time[after] - tracks.time[key], wp.float64(1.0e-30))
    share = wp.clamp(share, wp.float64(0.0), wp.float64(1.0))
    if tracks.smooth[track] != 0:
        share = share * share * (wp.float64(3.0) - wp.float64(2.0) * share)
    angles = wp.lerp(tracks.rotation[key], tracks.rotation[after], share)
    return angles, wp.lerp(tracks.translation[key], tracks.translation[after], share)


@wp.func
def carry(tracks: Tracks, track: int, time: wp.float64, point: wp.vec3d) -> wp.vec3d:
    """Where a track has taken `point` by `time`."""
    if tracks.start[track + 1] - tracks.start[track] == 1:
        return point
    angles, translation = pose(tracks, track, time)
    return tracks.pivot[track] + rotate_xyz(angles, point - tracks.pivot[track]) + translation
