"""What the world can ask about the contacts and the convergence of a step, whichever kind of step it is."""

from typing import TYPE_CHECKING, Protocol

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints
from warpsim.contact.depths import Judged
from warpsim.contact.sensing import ForceSensors

if TYPE_CHECKING:
    from warpsim.contact.rips import Rips
    from warpsim.contact.tie_layout import TieLayout


class TieReadings(Protocol):
    rips: "Rips"
    layout: "TieLayout"

    def loads(self) -> tuple[Floats, Floats]:
        """The force on each tie's point in the last step, and the places of all points of the surface."""


class Sleeping(Protocol):
    def rouse(self) -> None:
        """Make the next step look for contacts even if all parts sleep, since a collider may have moved."""


class StepContacts(Protocol):
    @property
    def ties(self) -> TieReadings | None: ...

    @property
    def sleep(self) -> Sleeping: ...

    @property
    def sensors(self) -> ForceSensors: ...

    def add_force(self, name: str, other: str | None, total: wp.array) -> None:
        """For each world: the last frame's mean contact force on a body or a collider, from `other` or from all."""

    def penetration(self, things: list[Judged]) -> float:
        """The greatest depth by which one thing is inside another, m."""

    def pressing_points(self) -> Floats:
        """The positions of the contacts that carry a force."""

    def point_forces(self) -> tuple[Ints, Floats]:
        """The proxy points that contacts and ties act on, and the force on each at the end of the last step."""

    def forget(self, worlds: Flags) -> None:
        """Drop the persistent contacts of these worlds, whose bodies have been put elsewhere."""

    def wake_all(self) -> None: ...


class StepConvergence(Protocol):
    def last_frame(self) -> tuple[int, float, bool]:
        """The most iterations and the largest residual of its steps, and whether they all converged."""

    def missed_steps(self) -> np.ndarray:
        """For each part, how many steps have ended short of the tolerance."""

    def has_missed(self) -> bool: ...

    def warning(self, steps: int) -> str | None:
        """A message with the cure, if any of so many steps has ended short of the tolerance."""
