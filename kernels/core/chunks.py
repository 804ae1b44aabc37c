"""Runs of consecutive nodes within one component (a connected piece), the unit of work of per-component sums."""

import warp as wp

# What a node's three numbers are
POINT = 0
TURN = 1  # the small rotation of a frame, whose gradient is a torque
INNER = 2  # coordinates that no rigid move changes


@wp.struct
class Chunk:
    component: int
    kind: int
    start: int
    stop: int
