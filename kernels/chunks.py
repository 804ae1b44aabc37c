"""Runs of consecutive nodes within one island (a connected piece), the unit of work of per-island sums."""

import warp as wp


@wp.struct
class Chunk:
    island: int
    start: int
    stop: int
