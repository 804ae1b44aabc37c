"""How a method's nodes carry its proxy's points."""

from typing import Protocol

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats
from warpsim.kernels.contact import proxies as kernels
from warpsim.kernels.contact.proxies import Chosen, Flow
from warpsim.kernels.core.launches import launch, spanning_threads
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.runtime.threads import launch_shared


class ProxyJacobian(Protocol):
    """A linear map J from nodes to the proxy's points."""

    compliance: Floats  # about each point's move in a step per force on it
    inertia: Floats  # about each point's share of m / h^2
    movable: Flags

    def follow(self, values: wp.array, aim: int, chosen: Chosen, flow: Flow) -> None:
        """Deliver J values."""

    def spread(self, chosen: Chosen, flow: Flow, gradient: wp.array) -> None:
        """Add J^T force."""


class SparseJacobian:
    """Each point is a weighted sum of nodes. The other arguments are as in solver.unknowns.Unknowns."""

    def __init__(self, matrix: sparse.csr_array, inertia: Floats, stiffness: Floats, free: Flags) -> None:
        self.matrix, weights = DeviceMatrix(matrix), abs(matrix)
        crowd = np.maximum(weights.sum(axis=0), 1.0)  # points that share each node
        self.compliance = weights @ (1.0 / (inertia + stiffness))
        self.inertia = weights @ (inertia / crowd)
        self.movable = weights @ free > 0

    def follow(self, values: wp.array, aim: int, chosen: Chosen, flow: Flow) -> None:
        launch_following(kernels.follow, chosen, [self.matrix.rows, chosen, values, aim, flow])

    def spread(self, chosen: Chosen, flow: Flow, gradient: wp.array) -> None:
        launch(kernels.spread, chosen.threads, [self.matrix.rows, chosen, flow.force, gradient])


def launch_following(kernel: wp.Kernel, chosen: Chosen, arguments: list[object]) -> None:
    """Launch a kernel over chosen points. Its cost is reckoned for a tenth of them, which is about how many touch."""
    threads = spanning_threads(len(chosen.rows))
    launch_shared(kernel, threads, [threads, *arguments], 1e-9 * len(chosen.rows) / threads)
