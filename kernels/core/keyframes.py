"""Rigid motions given as keyframes, or by a program's commands."""

import warp as wp

from warpsim.kernels.core.rotation import rotate_xyz

# What a command does. It leaves its track to the keys until it is given.
FROM_KEYS, FROM_COMMAND = 1, 2  # it moves during one frame, from where those left the track
HELD_VALUE = 3

Placing = wp.types.matrix((2, 3), wp.float64)  # Euler angles, then a translation


@wp.struct
class Command:
    mode: int
    start: wp.float64
    span: wp.float64
    before: Placing
    after: Placing


@wp.struct
class Tracks:
    # per track
    start: wp.array[int]  # its range of keys
    pivot: wp.array[wp.vec3d]
    smooth: wp.array[int]
    slot: wp.array[wp.vec2i]  # its command or -1, and its world
    # per key
    time: wp.array[wp.float64]
    translation: wp.array[wp.vec3d]
    rotation: wp.array[wp.vec3d]  # XYZ Euler radians, interpolated as angles so that a key can hold several turns
    commands: wp.array[Command]
    origins: wp.array[wp.float64]  # per world: the time from which its keys count
    frozen: int  # whether the keys are read as at time 0 throughout, while commands still move


@wp.func(inline=True)
def mode_of_track(tracks: Tracks, track: int) -> int:
    mode = int(0)
    if tracks.slot[track][0] >= 0:
        mode = tracks.commands[tracks.slot[track][0]].mode
    return mode


@wp.func(inline=True)
def keyed(tracks: Tracks, track: int, now: wp.float64) -> tuple[wp.vec3d, wp.vec3d]:
    """The first key holds before it, and the last one after."""
    time = wp.where(tracks.frozen != 0, wp.float64(0.0), now) - tracks.origins[tracks.slot[track][1]]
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
def pose(tracks: Tracks, track: int, time: wp.float64) -> tuple[wp.vec3d, wp.vec3d]:
    """Euler angles and translation."""
    command = Command()
    if tracks.slot[track][0] >= 0:
        command = tracks.commands[tracks.slot[track][0]]
    if command.mode == HELD_VALUE:
        return command.after[0], command.after[1]
    angles, translation = keyed(tracks, track, wp.where(command.mode == 0, time, wp.min(time, command.start)))
    if command.mode == FROM_COMMAND:
        angles = command.before[0]
        translation = command.before[1]
    share = wp.float64(0.0)
    if command.mode != 0:
        share = wp.clamp((time - command.start) / command.span, share, wp.float64(1.0))
    return wp.lerp(angles, command.after[0], share), wp.lerp(translation, command.after[1], share)


@wp.func(inline=True)
def carry(tracks: Tracks, track: int, time: wp.float64, point: wp.vec3d) -> wp.vec3d:
    """Where a track has taken `point` by `time`."""
    if tracks.start[track + 1] - tracks.start[track] == 1 and mode_of_track(tracks, track) == 0:
        return point
    angles, translation = pose(tracks, track, time)
    return tracks.pivot[track] + rotate_xyz(angles, point - tracks.pivot[track]) + translation
