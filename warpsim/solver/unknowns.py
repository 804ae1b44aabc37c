"""What a method hands to the minimiser."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints, sum_by, totals
from warpsim.contact.carriers import Carriers
from warpsim.device import assemble, upload, zeros
from warpsim.kernels import objective
from warpsim.kernels.chunks import POINT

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
    """The moves of a method's nodes during a step. The nodes of one part and kind are consecutive."""

    part: Ints
    nodes: Floats  # at rest
    free: Flags
    inertia: Floats  # m / h^2; for other kinds than points, the moment that stands for m
    stiffness: Floats  # about the diagonal of the inner energy's Hessian
    carriers: Carriers  # from the nodes to the proxy's points
    iterate: Any  # kernels.objective.Iterate; the method sets weight, start, drift, target and delta for each step
    add_gradient: Callable[[], None]  # of the inner energy, at `iterate.position`, to `iterate.gradient`
    respond: Callable[[wp.array, wp.array], None]  # from forces on the nodes to about the moves that they cause
    anchored: bool | Flags = False  # whether something other than a held node resists a part's rigid moves
    manifold: Manifold | None = None
    precision: float = FLOAT32_ROUNDING  # the move that is not worth another iteration, in sizes of its part
    kind: Ints | None = None  # of kernels.chunks; by default all are points
    # A method whose `predict` finds the minimum without contact gives this, to find it again under other forces.
    push: Callable[[wp.array], None] | None = None

    def _is_point(self) -> Flags:
        return np.ones(len(self.part), bool) if self.kind is None else self.kind == POINT

    def part_inertia(self) -> Floats:
        return totals(self.part, self.inertia * self._is_point())

    def part_columns(self) -> tuple[Floats, Floats, Floats]:
        """Each part's compliance, least turning and two tolerances. A part without a held node can move rigidly."""
        inertia, is_point = self.part_inertia(), self._is_point()
        centres = sum_by(self.part, (self.inertia * is_point)[:, None] * self.nodes, len(inertia)) / inertia[:, None]
        reach = np.where(is_point, np.square(self.nodes - centres[self.part]).sum(axis=1), 1.0)
        turning = totals(self.part, reach * self.inertia)
        compliance = (totals(self.part, ~self.free) == 0) * np.logical_not(self.anchored) / inertia
        rounding = 4.0 * FLOAT32_ROUNDING**2 * totals(self.part, reach * self.stiffness)
        return compliance, 1e-6 * turning, np.c_[rounding, self.precision**2 * turning]


def new_iterate(inertia: Floats, free: Flags, turns: bool = False) -> Any:
    return assemble(
        objective.Iterate,
        inertia=upload(inertia, float),
        free=upload(free, float),
        weight=upload(inertia, float),
        turning=wp.zeros(len(free) * turns, wp.mat33),
        **zeros(len(free), wp.vec4, "start", "drift", "target", "delta", "position", "gradient", "direction"),
    )
