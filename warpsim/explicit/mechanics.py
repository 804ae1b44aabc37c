"""What a method tells of its bodies so that they can take small steps, and what it does in each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints

if TYPE_CHECKING:  # defining kernels takes time, and the implicit step has no use for these
    from warpsim.contact.surface import Surface
    from warpsim.kernels.explicit.clock import Clocks
    from warpsim.kernels.explicit.parts import PartMotions
    from warpsim.kernels.explicit.points import CarriedPoints

# Leapfrog is stable while (omega h / 2)^2 < 1. A substep is chosen for the first of these shares of that limit, and is
# shortened when strain stiffens a body to the second.
AT_REST, AT_MOST = 0.65, 0.9
# Viscosity lags the strain by 1 / (this times the lowest mode's omega). That mode then has 1% less damping than it
# should, and its frequency is too high by its damping ratio over this.
VISCOUS_BANDWIDTH = 10.0
LEAST_RATE = 480.0  # substeps a second, so that contact follows even what is very soft
ROUNDED_UP = 1.001  # more than `fewest_substeps` can round a substep up by
LEAST_LAG = 0.75  # substeps; half of one is the lag of any explicit viscosity


@dataclass(frozen=True)
class Spectrum:
    """How one part vibrates at rest."""

    highest: float  # rad/s; 0 if the method keeps it stable at any step
    lowest: float = 0.0  # rad/s, by which its damping is given
    relaxation: float = 0.0  # its largest viscosity over stiffness, s
    stiffest: float = 1.0  # a further factor on some of its moduli, which shortens its substeps but leaves its lag

    @property
    def longest_substep(self) -> float:
        spring = self.relaxation * VISCOUS_BANDWIDTH * self.lowest  # behind the viscosity, over the elastic stiffness
        return 2.0 * math.sqrt(AT_REST / (1.0 + spring)) / self.highest if self.highest else math.inf

    def substep(self, usual: float) -> float:
        """Its own at rest, in a world whose substeps are no longer than `usual`."""
        return min(usual, ROUNDED_UP * self.longest_substep)

    def lag(self, substep: float) -> float:
        """It shrinks with the substep, so that more substeps converge on a plain viscosity."""
        if not (self.relaxation and self.highest):
            return substep
        return max(substep / self.longest_substep / (VISCOUS_BANDWIDTH * self.lowest), LEAST_LAG * substep)

    def rate_squared(self, substep: float) -> float:
        """(substeps a second)^2 that it needs at rest."""
        return self.stiffest * self.highest**2 * (1.0 + self.relaxation / self.lag(substep)) / (4.0 * AT_MOST)


@dataclass(frozen=True)
class FrameTable:
    """A frame for each node, as in kernels.explicit.frames, and the points that they carry."""

    inertia: Floats  # in its own axes
    modes: Ints  # how many each has
    basis: Floats  # (n, 4)
    # per influence, in the order of their points
    point: Ints
    frame: Ints
    row: Ints
    weight: Floats
    ellipsoids: Floats | None = None  # per point: sum of radius^2 axis axis^T


@dataclass(frozen=True)
class Slot:
    """One method's place in the arrays that all share."""

    first_part: int
    first_node: int
    first_frame: int
    first_row: int  # of the basis
    clocks: "Clocks"
    parts: "PartMotions"
    points: "CarriedPoints"
    # Views of its own rows.
    active: wp.array
    relaxing: wp.array
    position: wp.array
    gradient: wp.array


class Forces(Protocol):
    """A method's part in a small step. These calls only launch kernels. Between steps the method's own state is the
    truth, and `position` is part of it.
    """

    position: wp.array  # vec3d, of its nodes in world space
    velocity: wp.array

    def expose(self) -> None:
        """Bring `position` and `velocity` up to date, if they are only copies."""

    def load(self, applied: wp.array) -> None:
        """Begin a step, once its nodes are loaded. `applied` is minus the force that a program puts on its
        `Unknowns`.
        """

    def add_forces(self) -> None:
        """Add the inner forces to the gradients of its nodes and frames."""

    def hold_joints(self, first: bool, solving: wp.array) -> None:
        """Close its joints after each round of impulses, in the worlds that are `solving`. `first` marks a substep's
        first round.
        """

    def store(self) -> None:
        """End a step, once its nodes are stored."""

    def state(self) -> dict[str, wp.array]:
        """What only small steps carry from one step to the next."""


@dataclass(frozen=True)
class Mechanics:
    # per node
    part: Ints
    mass: Floats
    free: Flags
    # The share of its part's `rate_squared` that it needs, per unit of the stiffness that `add_forces` gives it.
    stiffness_share: Floats
    spectra: list[Spectrum]  # per part
    node_weights: sparse.csr_array  # the points of its surface by its nodes
    frames: FrameTable | None
    forces: Callable[[Slot], Forces]
    few_unknowns: bool = False  # so few, in each part, that its implicit step costs little more than detection
    thin: bool = False  # as cloth and hair are, whose substeps are far shorter than their contacts need
    yields: bool = False  # whether a blow dents it, which only short steps can follow
    surface: "Surface | None" = None  # in place of the method's own

    def held_parts(self) -> Flags:
        return np.bincount(self.part, ~self.free) > 0


def fewest_substeps(mechanics: list[Mechanics], dt: float) -> int:
    longest = min(spectrum.longest_substep for method in mechanics for spectrum in method.spectra)
    return math.ceil(dt * max(1.0 / longest, LEAST_RATE) - 1e-6)
