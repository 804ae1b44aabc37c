"""What a method hands to the minimiser."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints, sum_by, totals
from warpsim.device import assemble, upload, zeros
from warpsim.kernels import objective

FLOAT32_ROUNDING = 6e-8


class Manifold(Protocol):
    """Nonlinear constraints on the nodes. `respond` keeps within their tangent space."""

    def linearise(self) -> None:
        """Move `iterate.delta` onto them, and take the tangent space there."""

    def project(self, direction: wp.array) -> None:
        """Into that tangent space."""

    def retract(self) -> None:
        """Move `iterate.delta` onto them at the end of the step."""


@dataclass(frozen=True)
class Unknowns:
    """The moves of a method's nodes during a step. The nodes of each part are consecutive."""

    part: Ints
    nodes: Floats  # at rest
    free: Flags
    inertia: Floats  # m / h^2
    stiffness: Floats  # about the diagonal of the inner energy's Hessian
    carriers: sparse.csr_array  # from the nodes to the proxy's points
    iterate: Any  # kernels.objective.Iterate; the method sets weight, start, drift, target and delta for each step
    add_gradient: Callable[[], None]  # of the inner energy, at `iterate.position`, to `iterate.gradient`
    respond: Callable[[wp.array, wp.array], None]  # from forces on the nodes to about the moves that they cause
    anchored: bool | Flags = False  # whether something other than a held node resists a part's rigid moves
    manifold: Manifold | None = None
    precision: float = FLOAT32_ROUNDING  # the move that is not worth another iteration, in sizes of its part

    def part_columns(self) -> dict[str, Floats]:
        """The constant fields of kernels.parts.Parts. A part without a held node can move rigidly."""
        inertia = totals(self.part, self.inertia)
        centres = sum_by(self.part, self.inertia[:, None] * self.nodes, len(inertia)) / inertia[:, None]
        reach = np.square(self.nodes - centres[self.part]).sum(axis=1)
        turning = totals(self.part, reach * self.inertia)
        return {
            "compliance": (totals(self.part, ~self.free) == 0) * np.logical_not(self.anchored) / inertia,
            "least_turning": 1e-6 * turning,
            "rounding": 4.0 * FLOAT32_ROUNDING**2 * totals(self.part, reach * self.stiffness),
            "negligible": self.precision**2 * turning,
        }


def new_iterate(inertia: Floats, free: Flags) -> Any:
    return assemble(
        objective.Iterate,
        inertia=upload(inertia, float),
        free=upload(free, float),
        weight=upload(inertia, float),
        **zeros(len(free), wp.vec4, "start", "drift", "target", "delta", "position", "gradient", "direction"),
    )
