"""The elements' forces in a small step, on the device."""

from importlib import import_module

import warp as wp

from warpsim.arrays import Floats
from warpsim.fem.elements import Elements
from warpsim.kernels.core.lanes import padded_count
from warpsim.kernels.fem import small_steps as kernels
from warpsim.runtime.device import assemble, upload


class RelaxingForces:
    """`viscous_time` is the time step that the elements' viscous coefficients were made for."""

    def __init__(self, elements: Elements, weight: Floats, viscous_time: float) -> None:
        self._elements = elements
        self._kernels = import_module(f"warpsim.kernels.fem.relaxing_{elements.kind}")
        self._relaxing = assemble(
            kernels.RelaxingElements,
            blocks=elements.blocks,
            part=elements.part,
            weight=upload(weight, float),
            viscous_time=viscous_time,
            relaxing=wp.zeros(padded_count(len(weight)) * kernels.RELAXING_ROWS, float),
        )

    def add_gradient(self, position: wp.array, active: wp.array, relaxing: wp.array, gradient: wp.array) -> None:
        """`active` and `relaxing` are as in kernels.explicit.parts."""
        self._elements.flow(position, active)
        self._elements.launch_on_blocks(self._kernels.evaluate, position, active, relaxing, self._relaxing)
        self._elements.launch_on_runs(self._kernels.scatter, active, self._relaxing, gradient)
        self._elements.add_patches(position, gradient, with_energy=False)
