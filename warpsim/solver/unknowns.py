"""What a method hands to the minimiser."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints, sum_by, totals
from warpsim.contact.jacobians import ProxyJacobian
from warpsim.kernels.contact.proxies import Chosen, Flow
from warpsim.kernels.core.chunks import POINT
from warpsim.kernels.core.vectors import Iterate
from warpsim.runtime.device import assemble, upload, zeros

if TYPE_CHECKING:  # else imported late, since defining kernels takes time
    from warpsim.solver.tangent import TangentHessian

FLOAT32_ROUNDING = 6e-8


class Manifold(Protocol):
    """Nonlinear constraints on the nodes. `precondition` keeps within their tangent space."""

    def linearise(self) -> None:
        """Move `iterate.delta` onto them, and take the tangent space there."""

    def project(self, direction: wp.array) -> None:
        """Project a direction into that tangent space."""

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
    jacobian: ProxyJacobian  # from the nodes to the proxy's points
    iterate: Iterate  # the method sets weight, start, drift, target and delta for each step
    add_gradient: Callable[[], None]  # of the inner energy, at `iterate.position`, to `iterate.gradient`
    precondition: Callable[[wp.array, wp.array], None]  # from forces on the nodes to about the moves that they cause
    # Given some of the method's visible vertices and a vec3 force on each, add to a vec4 force on each of its nodes.
    from_vertices: Callable[[wp.array, wp.array, wp.array], None]
    # Per part: 0 once it is solved, when `add_gradient` and `precondition` may skip it; else ALONE or IN_CONTACT.
    awake: wp.array | None = None
    pushed: wp.array | None = None  # per part, to be told whether an outer force other than gravity acts in this step
    anchored: bool | Flags = False  # whether something other than a held node resists a part's rigid moves
    manifold: Manifold | None = None
    align: Callable[[], None] | None = None  # fit `precondition` to `iterate.delta`, if it depends on the pose
    tangent: "TangentHessian | None" = None  # to which `precondition` turns once it is factored
    kind: Ints | None = None  # of kernels.core.chunks; by default all are points
    # A method whose `predict` finds the minimum without contact gives this, to find it again under other forces.
    push: Callable[[wp.array], None] | None = None
    # A method whose inertia is part of its inner energy has no `iterate.weight` to turn outer forces into a shift of
    # the targets. It gives the part of its gradient that is constant during a step, and they are added to that.
    constant_gradient: wp.array | None = None

    # If `jacobian` is only of first order: give its points their true moves, and add what that changes to `carried`.
    rectify: Callable[[Chosen, Flow], None] | None = None
    # Put a stiff spring at each of these points of the proxy into `precondition`, and return their stiffness.
    brace: Callable[[Ints], Floats] | None = None

    def is_point(self) -> Flags:
        return np.ones(len(self.part), bool) if self.kind is None else self.kind == POINT

    def part_inertia(self) -> Floats:
        return totals(self.part, self.inertia * self.is_point())

    def part_columns(self) -> tuple[Floats, Floats, Floats]:
        """Each part's compliance, least turning and two tolerances. A part without a held node can move rigidly."""
        inertia, is_point = self.part_inertia(), self.is_point()
        centres = sum_by(self.part, (self.inertia * is_point)[:, None] * self.nodes, len(inertia)) / inertia[:, None]
        reach = np.where(is_point, np.square(self.nodes - centres[self.part]).sum(axis=1), 1.0)
        turning = totals(self.part, reach * self.inertia)
        compliance = (totals(self.part, ~self.free) == 0) * np.logical_not(self.anchored) / inertia
        rounding = 4.0 * FLOAT32_ROUNDING**2 * totals(self.part, reach * self.stiffness)
        return compliance, 1e-6 * turning, np.c_[rounding, FLOAT32_ROUNDING**2 * turning]


def new_iterate(inertia: Floats, free: Flags, turns: bool = False, gibbs: float = 0.0) -> Iterate:
    return assemble(
        Iterate,
        inertia=upload(inertia, float),
        free=upload(free, float),
        weight=upload(inertia, float),
        gibbs=gibbs,
        turning=wp.zeros(len(free) * turns, wp.mat33),
        **zeros(len(free), wp.vec4, "start", "drift", "target", "delta", "position", "gradient", "direction"),
        **zeros(len(free), wp.vec4, "smooth", "impact"),
        relief=wp.zeros(1, float),
    )
