"""How a method's nodes carry its proxy's points."""

from typing import Any, Protocol

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats
from warpsim.kernels import proxies as kernels
from warpsim.linalg.matrix import DeviceMatrix


class Carriers(Protocol):
    """A linear map J from nodes to the proxy's points. `chosen` and `flow` are the structs of kernels.proxies."""

    give: Floats  # about each point's move in a step per force on it, were all others pressed too
    inertia: Floats  # about each point's share of m / h^2
    movable: Flags

    def follow(self, values: wp.array, aim: int, chosen: Any, flow: Any) -> None:
        """Deliver J values."""

    def spread(self, chosen: Any, flow: Any, gradient: wp.array) -> None:
        """Add J^T force."""


class WeightedCarriers:
    """Each point is a weighted sum of nodes. The other arguments are as in solver.unknowns.Unknowns."""

    def __init__(self, matrix: sparse.csr_array, inertia: Floats, stiffness: Floats, free: Flags) -> None:
        self.matrix, weights = DeviceMatrix(matrix), abs(matrix)
        crowd = np.maximum(weights.sum(axis=0), 1.0)  # points that share each node
        self.give = weights @ (np.sqrt(crowd) / (inertia + stiffness))
        self.inertia = weights @ (inertia / crowd)
        self.movable = weights @ free > 0

    def follow(self, values: wp.array, aim: int, chosen: Any, flow: Any) -> None:
        wp.launch(kernels.follow, chosen.threads, [self.matrix.rows, chosen, values, aim, flow])

    def spread(self, chosen: Any, flow: Any, gradient: wp.array) -> None:
        wp.launch(kernels.spread, chosen.threads, [self.matrix.rows, chosen, flow.force, gradient])
