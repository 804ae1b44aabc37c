"""The first guess of a step in which a pin changes its speed.

Left to coast, the flesh would take the whole change in the cells beside the pin, and start far from the answer. So each
node is guessed to follow the nearest node of each pin, by as much as the scalar matrix says that it does.
"""

import numpy as np
import warp as wp
from scipy import sparse
from scipy.spatial import KDTree

from warpsim.arrays import Floats
from warpsim.linalg.factor import HostFactor
from warpsim.linalg.matrix import DeviceMatrix, held_apart
from warpsim.methods.point_masses import PointMasses
from warpsim.methods.projective.body import TetBody

SLIGHTEST = 1e-3  # share of a pin's move that is worth following


def following_weights(body: TetBody, laplacian: sparse.csr_array, inertia: Floats) -> sparse.csr_array:
    """Nodes by the pinned nodes that they follow. Only pins with a name or keyframes can move."""
    nodes, weights = body.volume.nodes, sparse.csr_array(laplacian.shape)
    moving = [body.pin == index for index, pin in enumerate(body.body.settings.pin) if pin.name or pin.keyframes]
    if body.skeleton or not (moving := [held for held in moving if held.any()]):
        return weights
    factor = HostFactor(held_apart(laplacian, inertia, body.is_flesh))
    for held in moving:
        share = factor.solve(-(laplacian @ held.astype(float)) * body.is_flesh)
        followers = np.flatnonzero(share > SLIGHTEST)
        nearest = np.flatnonzero(held)[KDTree(nodes[held]).query(nodes[followers])[1]]
        weights = weights + sparse.csr_array((share[followers], (followers, nearest)), laplacian.shape)
    return weights


class JerkFollower:
    def __init__(self, weights: list[sparse.csr_array], masses: PointMasses) -> None:
        self._weights, self._masses = DeviceMatrix(sparse.block_diag(weights, "csr")), masses
        self._jerks = wp.zeros_like(masses.iterate.delta)

    def follow(self) -> None:
        """Correct the first guess, once the step is predicted."""
        self._masses.find_jerks(self._jerks)
        self._weights.multiply(self._jerks, self._masses.iterate.delta, keep=1.0)
