"""The elements' part in the steps run backward (kernels.adjoint.elements)."""

from importlib import import_module

import numpy as np
import warp as wp

from warpsim.arrays import Floats, offsets
from warpsim.fem.elements import Elements
from warpsim.kernels.adjoint.elements import OF_LAG, OF_MODEL
from warpsim.kernels.core.lanes import from_blocks, padded_count
from warpsim.kernels.core.launches import lane_threads, launch


class ElementAdjoint:
    def __init__(self, elements: Elements) -> None:
        self._elements, self._kernels = elements, import_module(f"warpsim.kernels.adjoint.{elements.kind}")
        self._model_rows = elements.tables[0].model.shape[1]
        self._rows = OF_MODEL + 2 * self._model_rows
        self._scratch = wp.zeros(padded_count(elements.blocks.count) * self._rows, float)
        self._of_weights = wp.zeros(len(elements.patches[1]), float)
        self._of_laws = wp.zeros((len(elements.rubber.pieces.piece) if elements.rubber else 0, 9), float)
        self._position = wp.zeros(0, wp.vec4)
        self._cotangents: list[dict[str, Floats]] = []

    def clear(self) -> None:
        for array in (self._scratch, self._of_weights, self._of_laws):
            array.zero_()
        self._cotangents, blocks = [], self._elements.blocks
        launch(self._kernels.copy_model, (blocks.count, self._model_rows), [blocks, self._scratch])

    def linearise(self, position: wp.array, relaxing: wp.array, viscous_time: float) -> None:
        """`relaxing` is as in kernels.explicit.parts, and `viscous_time` as in `RelaxingForces`."""
        elements, self._position = self._elements, position
        arguments = position, elements.part, relaxing, viscous_time, elements.blocks, self._scratch
        elements.launch_on_blocks(self._kernels.linearise, *arguments)

    def add_product(self, direction: wp.array, result: wp.array, pulls: bool) -> None:
        """If it `pulls`, the cotangents of the models and of the relaxed strains gain too."""
        elements = self._elements
        self._add_own(self._kernels.pull_back if pulls else self._kernels.multiply, direction, result)
        if len(self._of_weights):
            arguments = [*elements.patches, self._position, direction, pulls, self._of_weights, result]
            launch(self._kernels.add_patches, len(elements.patches[0]) - 1, arguments)
        if elements.rubber:
            from warpsim.kernels.adjoint import rubber  # late, since defining kernels takes time

            elements.rubber.add_forces_of(rubber.multiply, [self._position, direction], elements.everywhere, result)
            if pulls:
                arguments = [self._position, direction, elements.rubber.pieces, self._of_laws]
                launch(rubber.add_to_laws, self._of_laws.shape, arguments)

    def _add_own(self, kernel: wp.Kernel, direction: wp.array, result: wp.array) -> None:
        self._elements.launch_on_blocks(kernel, direction, self._elements.blocks, self._scratch)
        self._elements.launch_on_runs(self._kernels.scatter, self._scratch, result)

    def recall(self, carryover: float, continued: wp.array, nowhere: wp.array, result: wp.array) -> None:
        """The reverse of `remember_strain`. It must be linearised there with a share of 1. `nowhere` is zeros."""
        launch(self._kernels.recall, lane_threads(self._elements.blocks.count), [carryover, continued, self._scratch])
        self._add_own(self._kernels.pull_back, nowhere, result)

    def cotangents(self, table: int) -> dict[str, Floats]:
        """Those of one table's `parameters`, and of the lag of its viscosity."""
        if not self._cotangents:
            tables, scratch = self._elements.tables, from_blocks(self._scratch.numpy(), self._rows)
            elements = [len(t.corners) for t in tables]
            columns = {
                "model": (scratch[:, OF_MODEL:][:, : self._model_rows], elements),
                "lag": (scratch[:, OF_LAG], elements),
                "patches": (self._of_weights.numpy(), [len(t.weight) for t in tables]),
                "rubber": (self._of_laws.numpy(), [len(t.rubber.bulk) if t.rubber else 0 for t in tables]),
            }
            split = {key: np.split(rows.astype(float), offsets(counts)[1:]) for key, (rows, counts) in columns.items()}
            self._cotangents = [{key: each[index] for key, each in split.items()} for index in range(len(tables))]
        return self._cotangents[table]
