"""Inside tests against a triangle soup."""

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats
from warpsim.geometry.soup import Soup
from warpsim.kernels.core.launches import launch
from warpsim.kernels.geometry import solidity
from warpsim.runtime.device import upload


class Solid:
    """The space that a soup encloses. Always queried on the CPU, so that every device simulates the same lattice."""

    def __init__(self, soup: Soup) -> None:
        self._origin = soup.points.min(axis=0)
        self._size = soup.extent.max()
        with wp.ScopedDevice("cpu"):
            indices = upload(soup.triangles.ravel(), int)
            self._mesh = wp.Mesh(self._unit(soup.points), indices, support_winding_number=True)

    def _unit(self, points: Floats) -> wp.array:
        return upload((points - self._origin) / self._size, wp.vec3)

    def contains(self, points: Floats) -> Flags:
        with wp.ScopedDevice("cpu"):
            inside = wp.zeros(len(points), wp.bool)
            launch(solidity.test_points, len(points), [self._mesh.id, self._unit(points), inside])
        return np.array(inside.numpy(), bool)

    def joins(self, starts: Floats, ends: Floats) -> Flags:
        """Whether each segment, from a point inside to one inside or on the surface, never leaves the solid."""
        with wp.ScopedDevice("cpu"):
            solid = wp.zeros(len(starts), wp.bool)
            ends_on_device = self._unit(ends)
            launch(
                solidity.test_segments, len(starts), [self._mesh.id, self._unit(starts), ends_on_device, 2e-5, solid]
            )
        return np.array(solid.numpy(), bool)
