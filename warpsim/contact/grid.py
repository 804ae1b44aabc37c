"""The hashed grid that pairs parts."""

from collections.abc import Callable

import numpy as np
import warp as wp

from warpsim.arrays import Ints
from warpsim.kernels.collision import grid as kernels
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import assemble, upload, zeros


def new_grid(worlds: Ints) -> kernels.PartGrid:
    """`worlds` is that of each part."""
    parts = len(worlds)
    return assemble(
        kernels.PartGrid,
        **zeros(parts, wp.vec3, "low", "high"),
        log_sizes=wp.zeros(1, float),
        head=wp.zeros(2 ** (2 * parts).bit_length() + int(worlds.max()) + 1, int),
        next=wp.zeros(parts, int),
        world=upload(worlds, int),
        members=upload(np.argsort(worlds, kind="stable").reshape(worlds.max() + 1, -1), int),
    )


def fill_grid(grid: kernels.PartGrid, enclose: Callable[[], None]) -> None:
    """`enclose` launches a kernel that gives each part its box."""
    grid.log_sizes.zero_()
    grid.head.fill_(-1)
    enclose()
    launch(kernels.fill, len(grid.next), [grid])
