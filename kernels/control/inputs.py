"""Taking in a program's Warp array without copying it to the host."""

from typing import Any

import warp as wp

SCALARS = (wp.float32, wp.float64, wp.int32, wp.int64)


@wp.kernel
def stage(given: wp.array[Any], staged: wp.array[wp.float64], extent: wp.array[wp.float64]) -> None:
    """Repeat `given` to fill `staged`, and widen `extent` to its least and greatest number. A NaN is infinite."""
    value = wp.float64(given[wp.tid() % given.shape[0]])
    staged[wp.tid()] = value
    value = wp.where(wp.isnan(value), wp.float64(wp.inf), value)
    wp.atomic_min(extent, 0, value)
    wp.atomic_max(extent, 1, value)


for scalar in SCALARS:
    wp.overload(stage, {"given": wp.array(dtype=scalar)})
