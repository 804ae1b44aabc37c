"""The turned Hessian of the bodies that use it."""

import numpy as np
import warp as wp

from warpsim.arrays import offsets
from warpsim.kernels.core.launches import launch
from warpsim.kernels.solver import turned as kernels
from warpsim.methods.projective.operators import gradient_stencils
from warpsim.methods.projective.packing import PackedTets
from warpsim.runtime.device import assemble, upload
from warpsim.solver.turned import TurnedHessian


class TurnedFlesh(TurnedHessian):
    def __init__(self, packed: PackedTets, awake: wp.array, linear: str | None) -> None:
        nodes = np.concatenate([np.arange(*packed.first_node[index : index + 2]) for index in packed.turned])
        matrices = [tables.turned for tables in packed.operators if tables.turned is not None]
        super().__init__(matrices, nodes, packed.component[nodes], awake, linear)
        shapes = [packed.rest_shapes[index] for index in packed.turned]
        made = {id(shape): gradient_stencils(shape.nodes, shape.tets) for shape in {id(s): s for s in shapes}.values()}
        counts, neighbours, weights = zip(*(made[id(shape)] for shape in shapes), strict=True)
        numbered = [
            neighbour + packed.first_node[index] for neighbour, index in zip(neighbours, packed.turned, strict=True)
        ]
        self._stencils = assemble(
            kernels.Stencils,
            start=upload(offsets(np.concatenate(counts)), int),
            neighbour=upload(np.concatenate(numbered), int),
            weight=upload(np.concatenate(weights), wp.vec3),
        )
        self._unmoved = wp.zeros(len(packed.nodes), wp.vec4)

    def fit_turns(self, start: wp.array, delta: wp.array) -> None:
        launch(kernels.fit_turns, len(self.nodes), [self.nodes, self._stencils, start, delta, self.turns])

    def fit_turns_at(self, position: wp.array, turns: wp.array) -> None:
        """The same, into another array than its own."""
        launch(kernels.fit_turns, len(self.nodes), [self.nodes, self._stencils, position, self._unmoved, turns])
