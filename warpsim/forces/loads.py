"""Forces that a program applies for one frame."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.kernels.core.launches import launch
from warpsim.kernels.forces import loads
from warpsim.runtime.device import reader
from warpsim.runtime.state import StateArray
from warpsim.solver.unknowns import Unknowns


class Loads:
    """On the nodes of one method."""

    def __init__(self, unknowns: Unknowns) -> None:
        self._unknowns, self.gradient, self._any = unknowns, wp.zeros_like(unknowns.iterate.gradient), wp.zeros(1, int)
        self._read, self.pending = reader(self.gradient), False
        self.last = self._none = np.zeros((len(self.gradient), 3))  # the forces during the last frame

    def add(self, forces: Floats) -> None:
        gradient = self._read()
        gradient[:, :3] -= forces
        self.gradient.assign(gradient)
        self._any.fill_(1)
        self.pending = True

    def clear(self) -> None:
        self.last = -self._read()[:, :3] if self.pending else self._none
        if self.pending:
            self.gradient.zero_()
            self._any.zero_()
        self.pending = False

    def restored(self) -> None:
        self.pending, self.last = bool(np.any(self._read())), self._none
        self._any.fill_(int(self.pending))

    def apply(self) -> None:
        """Once the method has predicted its step."""
        unknowns, iterate = self._unknowns, self._unknowns.iterate

        def shift() -> None:
            if unknowns.push:
                wp.copy(iterate.gradient, self.gradient)
                unknowns.push(iterate.gradient)
            else:
                launch(loads.shift_targets, len(iterate.weight), [self.gradient, iterate.weight, iterate.target])
                launch(loads.shift_turns, len(iterate.turning), [self.gradient, iterate.turning, iterate.target])

        wp.capture_if(self._any, shift)

    def tell_pushed(self) -> None:
        if (pushed := self._unknowns.pushed) is not None:
            wp.capture_if(self._any, lambda: pushed.fill_(1))

    def state(self) -> dict[str, StateArray]:
        return {"loads": StateArray(self.gradient, self._unknowns.part)}
