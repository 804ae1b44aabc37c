"""The actuators' part in the implicit step run backward (kernels.adjoint.actuators)."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.forces.actuators import Actuators
from warpsim.kernels.adjoint import actuators as kernels
from warpsim.kernels.core.launches import launch
from warpsim.scene.actuation import Chamber

_KERNELS = {False: (kernels.sum_fibres, kernels.add_fibres), True: (kernels.sum_walls, kernels.add_walls)}


class ActuatorAdjoint:
    def __init__(self, actuators: Actuators) -> None:
        self._actuators, self._strokes = actuators, wp.zeros(len(actuators.listed), float)
        self._fibres = actuators.terms.get(False)
        self._of_scales = wp.zeros(len(self._fibres.scale) if self._fibres else 0, float)

    def clear(self) -> None:
        self._of_scales.zero_()

    def add_product(self, position: wp.array, direction: wp.array, result: wp.array) -> None:
        self._strokes.zero_()
        self._add_product(position, direction, result)

    def _add_product(self, position: wp.array, direction: wp.array, result: wp.array) -> None:
        for are_walls, terms in self._actuators.terms.items():
            launch(_KERNELS[are_walls][0], len(terms.scale), [terms, position, direction, self._strokes])
        for are_walls, terms in self._actuators.terms.items():
            arguments = [terms, self._actuators.efforts, self._strokes, position, direction, result]
            launch(_KERNELS[are_walls][1], len(terms.scale), arguments)

    def evaluate(self, position: wp.array) -> None:
        """Find the efforts between steps."""
        self._actuators.predict()
        self._actuators.add_gradient(position, wp.zeros_like(position), wp.zeros_like(position))

    def pull_back(self, position: wp.array, direction: wp.array, result: wp.array, of_commands: wp.array) -> None:
        self._strokes.zero_()
        self._pull_back(position, direction, result, of_commands)

    def pull_forces(self, of_forces: Floats, position: wp.array, result: wp.array, of_commands: wp.array) -> None:
        """From the cotangent of each one's force, which acts as minus a change of its stroke does."""
        self.evaluate(position)
        self._strokes.assign(-of_forces.astype(np.float32))
        self._pull_back(position, wp.zeros_like(position), result, of_commands)

    def _pull_back(self, position: wp.array, direction: wp.array, result: wp.array, of_commands: wp.array) -> None:
        actuators = self._actuators
        self._add_product(position, direction, result)
        arguments = [*actuators.clock, actuators.efforts, self._strokes, of_commands]
        launch(kernels.add_to_commands, len(self._strokes), arguments)
        if self._fibres:
            arguments = [self._fibres, actuators.efforts, position, direction, self._of_scales]
            launch(kernels.add_to_scales, len(self._of_scales), arguments)

    def scale_cotangents(self, body: int) -> dict[str, Floats]:
        """Of the `ActuatorRows.scale` of a body's cables and muscles, by their names."""
        fibres = [placed for placed in self._actuators.listed if not isinstance(placed.table, Chamber)]
        each = np.split(self._of_scales.numpy(), np.cumsum([len(placed.sums.scale) for placed in fibres]))
        return {placed.table.name: rows for placed, rows in zip(fibres, each, strict=False) if placed.body == body}
