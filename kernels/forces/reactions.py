"""What the readings of pins need from the device."""

import warp as wp

from warpsim.kernels.core.keyframes import Tracks, carry


@wp.kernel
def carry_points(tracks: Tracks, time: wp.array[wp.float64], track: wp.array[int], points: wp.array[wp.vec3d]) -> None:
    points[wp.tid()] = carry(tracks, track[wp.tid()], time[0], points[wp.tid()])
