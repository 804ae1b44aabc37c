"""The guard of cloth against cloth, for what contacts have not kept apart: impact zones (Provot).

Points whose paths would cross are joined in a zone, which takes their mean move. Within one nothing can cross.
"""

import warp as wp

from warpsim.kernels.core.lanes import padded, xyz


@wp.struct
class Zones:
    guarding: wp.array[int]  # whether detection is looking for crossings, and not for contacts
    rounds: wp.array[int]
    joined: wp.array[int]  # whether it has found one
    # per point
    zone: wp.array[int]  # the lowest point in it
    offered: wp.array[int]
    sums: wp.array[wp.vec4d]  # of weight (move, 1)


@wp.func(inline=True)
def join(points: wp.vec4i, zones: Zones) -> None:
    zones_of_points = wp.vec4i(
        zones.zone[points[0]], zones.zone[points[1]], zones.zone[points[2]], zones.zone[points[3]]
    )
    if wp.min(zones_of_points) != wp.max(zones_of_points):
        for k in range(4):
            wp.atomic_min(zones.offered, zones_of_points[k], wp.min(zones_of_points))
        wp.atomic_max(zones.joined, 0, 1)


@wp.kernel
def separate(zones: Zones) -> None:
    point = wp.tid()
    zones.zone[point] = point
    zones.offered[point] = point
    if point == 0:
        zones.rounds[0] = 0


@wp.kernel
def merge(first: int, weights: wp.array[wp.float64], moves: wp.array[wp.vec3], zones: Zones) -> None:
    """`first` is the first point of cloth."""
    point = first + wp.tid()
    zone = zones.zone[point]
    while zones.offered[zone] < zone:
        zone = zones.offered[zone]
    zones.zone[point] = zone
    wp.atomic_add(zones.sums, zone, weights[wp.tid()] * wp.vec4d(padded(moves[point], 1.0)))


@wp.kernel
def share_moves(
    first: int, most: int, free: wp.array[float], zones: Zones, moves: wp.array[wp.vec3], delta: wp.array[wp.vec4]
) -> None:
    point = first + wp.tid()
    sums = zones.sums[zones.zone[point]]
    if free[wp.tid()] != 0.0:
        moves[point] = xyz(wp.vec4(sums / sums[3]))
        delta[wp.tid()] = padded(moves[point], 0.0)
    if wp.tid() == 0:
        zones.rounds[0] += 1
        zones.guarding[0] = int(zones.rounds[0] < most)
        zones.joined[0] = 0
