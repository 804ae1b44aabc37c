"""What contact is told about the step."""

from dataclasses import dataclass

import warp as wp

from warpsim.arrays import Floats
from warpsim.control.commands import Commands


@dataclass(frozen=True)
class Timing:
    time: wp.array  # one float64 on the device: when the current substep ends
    dt: float
    impact_inertia: float  # (h / dt)^2
    gravity: Floats
    commands: Commands
    substeps: int
    rests: bool  # this and the next as in solver.stepping.Stepping
    lengthening: float
