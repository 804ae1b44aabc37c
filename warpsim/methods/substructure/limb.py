"""A domain before it has modes, and how its frame is fitted to its interface (Barbic and Zhao, Eq. 2 to 5)."""

from dataclasses import dataclass, field

import numpy as np

from warpsim.arrays import Floats, Ints, outer, skew, trace_less
from warpsim.reduced.bases import DomainMesh

FLATNESS = 0.1  # an interface's thinnest extent counts for less, once it is under this share of the next, in variance


@dataclass
class Limb:
    """x = origin + scale turn (its material's nodes). Instances share a material. Parents come first."""

    material: DomainMesh
    origin: Floats
    parent: int
    interface: Ints  # nodes of the parent's material
    damping: float
    names: tuple[str, ...] = ()
    region: int | None = None
    turn: Floats = field(default_factory=lambda: np.eye(3))
    scale: float = 1.0

    def to_own(self, points: Floats) -> Floats:
        return (points - self.origin) @ self.turn / self.scale

    def moments(self) -> Floats:
        """4 x 4: sum m (x, 1) (x, 1)^T in world space."""
        points = np.c_[self.origin + self.scale * self.material.nodes @ self.turn.T, np.ones(len(self.material.mass))]
        return self.scale**3 * (points.T * self.material.mass) @ points


def spatial_inertia(moments: Floats, origin: Floats) -> Floats:
    """6 x 6 about `origin`, for a move and then a turn."""
    mass, first = moments[3, 3], moments[3, :3] - moments[3, 3] * origin
    second = moments[:3, :3] - np.outer(origin, first) - np.outer(first, origin) - mass * outer(origin)
    return np.block([[mass * np.eye(3), -skew(first)], [skew(first), trace_less(second)]])


class Interface:
    """Where a limb is attached to its parent, in the parent's own frame and scale."""

    def __init__(self, child: Limb, parent: Limb) -> None:
        self.nodes, self._origin = child.interface, parent.to_own(child.origin)
        points = parent.material.nodes[self.nodes]
        shares = (
            parent.material.mass[self.nodes, None] / parent.material.mass[self.nodes].sum()
        )  # about those of its area
        middle = (shares * points).sum(axis=0)
        arms = points - middle
        covariance = arms.T @ (shares * arms)
        # A = sum x weight^T is the identity at rest, but across a flat interface, where it is 0.
        self._weights = (
            shares * arms @ np.linalg.inv(covariance + FLATNESS * np.linalg.eigvalsh(covariance)[1] * np.eye(3))
        )
        turning = np.linalg.inv(trace_less(arms.T @ self._weights)) @ skew(self._weights)
        moving = shares[:, :, None] * np.eye(3) - skew(self._origin - middle) @ turning
        self.fit = np.concatenate([moving, turning], axis=1)  # (nodes, 6, 3): the small twist from their moves

    def twists(self, rows: Floats) -> Floats:
        """(6, modes), from a shape's rows."""
        return np.einsum("nij,naj->ia", self.fit, rows[self.nodes, 1:])

    def table(self, rows: Floats, scale: float) -> Floats:
        """As kernels.reduced.domains has it."""
        origins = scale * np.r_[[self._origin], self.twists(rows)[:3].T]
        return np.c_[origins, np.einsum("nai,nj->aij", rows[self.nodes], self._weights).reshape(-1, 9)]
