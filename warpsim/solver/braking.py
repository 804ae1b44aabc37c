"""The brakes on the turn of parts that are hit hard, as terms of the objective."""

import warp as wp

from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver import braking
from warpsim.kernels.solver.objective import Search
from warpsim.kernels.solver.parts import Parts
from warpsim.linalg.components import Components
from warpsim.runtime.device import assemble, zeros


class Braking:
    def __init__(self, blocks: list[tuple[Components, Iterate]], parts: Parts, search: Search) -> None:
        self._blocks, count = blocks, len(parts.island)
        self.brakes = assemble(
            braking.Brakes,
            blow=wp.zeros(count, float),
            moments=wp.zeros(count, wp.vec4),
            momenta=wp.zeros(count, wp.spatial_vector),
            **zeros(count, wp.vec3, "pivot", "turn"),
            any=wp.zeros(1, int),
        )
        self._arguments = parts, search, self.brakes
        self.possible = False  # in the part of the step that is being launched

    def release(self) -> None:
        self.brakes.blow.zero_()
        self.brakes.any.zero_()

    def add_gradient(self) -> None:
        def add() -> None:
            self._resist(of_direction=False)
            for components, iterate in self._blocks:
                components.per_chunk(braking.add_forces, *self._arguments, iterate)

        if self.possible:
            wp.capture_if(self.brakes.any, add)

    def add_stiffness(self) -> None:
        if self.possible:
            wp.capture_if(self.brakes.any, lambda: self._resist(of_direction=True))

    def _resist(self, of_direction: bool) -> None:
        for components, iterate in self._blocks:
            components.per_chunk(braking.add_momenta, of_direction, iterate, *self._arguments)
        launch(braking.resist, len(self.brakes.blow), [of_direction, *self._arguments])
