"""Forces that a program applies for one frame."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.sparse import Rows
from warpsim.kernels.forces import loads
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.runtime.state import StateArray
from warpsim.solver.unknowns import Unknowns


class VertexWeights:
    """The matrix from a method's nodes to its visible vertices. It is made when a force is first applied."""

    def __init__(self, make_matrix: Callable[[], sparse.csr_array]) -> None:
        self._make_matrix = make_matrix

    @cached_property
    def rows(self) -> Rows:
        return DeviceMatrix(self._make_matrix()).rows

    def spread(self, points: wp.array, forces: wp.array, on_nodes: wp.array) -> None:
        """Add the forces on these vertices to `on_nodes`."""
        launch(loads.spread_to_nodes, len(points), [self.rows, points, forces, on_nodes])


def add_outer_gradient(unknowns: Unknowns, gradient: wp.array) -> None:
    """Put minus a force that is constant during the step into the step that a method has predicted."""
    iterate = unknowns.iterate
    if unknowns.push:
        unknowns.push(gradient)
    elif unknowns.constant_gradient is not None:
        launch(loads.add_scaled, len(gradient), [1.0, gradient, unknowns.constant_gradient])
    else:
        launch(loads.shift_targets, len(iterate.weight), [gradient, iterate.weight, iterate.target])
        launch(loads.shift_turns, len(iterate.turning), [gradient, iterate.turning, iterate.target])


class Loads:
    """The applied forces on the nodes of one method, as a gradient."""

    def __init__(self, unknowns: Unknowns) -> None:
        self._unknowns, self.gradient, self._any = unknowns, wp.zeros_like(unknowns.iterate.gradient), wp.zeros(1, int)
        self._last = wp.zeros_like(self.gradient)  # the gradient during the last frame
        self._is_pending = self._was_pending = False

    def add(self, forces: wp.array) -> None:
        """A vec4 for each node."""
        launch(loads.add_scaled, len(forces), [-1.0, forces, self.gradient])  # a force is minus a gradient
        self._any.fill_(1)
        self._is_pending = True

    def clear(self) -> None:
        """Remove the forces after a frame."""
        if self._is_pending:
            wp.copy(self._last, self.gradient)
            self.gradient.zero_()
            self._any.zero_()
        self._was_pending, self._is_pending = self._is_pending, False

    def last_forces(self) -> Floats:
        """The force on each node during the last frame."""
        return -np.array(self._last.numpy()[:, :3], float) if self._was_pending else np.zeros((len(self._last), 3))

    def restored(self) -> None:
        self._was_pending, self._is_pending = False, bool(np.any(self.gradient.numpy()))
        self._any.fill_(int(self._is_pending))

    def apply(self) -> None:
        """Put the forces into the step, once the method has predicted it."""
        wp.capture_if(self._any, lambda: add_outer_gradient(self._unknowns, self.gradient))

    def tell_pushed(self) -> None:
        if (pushed := self._unknowns.pushed) is not None:
            wp.capture_if(self._any, lambda: pushed.fill_(1))

    def state(self) -> dict[str, StateArray]:
        return {"loads": StateArray(self.gradient, self._unknowns.part)}
