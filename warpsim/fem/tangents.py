"""The elements' Hessian in their present shape (kernels.fem.tangents)."""

from collections.abc import Callable

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Floats, Ints
from warpsim.fem.elements import Elements
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.refactoring import BlockMatrix
from warpsim.kernels.fem import tangents as kernels
from warpsim.linalg.matrix import DeviceMatrix
from warpsim.runtime.device import assemble, upload, zeros

NUDGE = 0.005  # of an element's thickness: rounding and the differences' own error are then both about 1e-5
BLOCK_SECONDS = 8e-8  # to mend a block of an element's Hessian, and add it

Gradient = Callable[[wp.array, wp.array, wp.array], None]  # adds to the last, from positions and the parts to evaluate


class _Prober:
    """Of elements with these `corners`, whose gradient `on_other_corners` gives."""

    def __init__(self, corners: Ints, rest: Floats, part: Ints, on_other_corners: Callable[[Ints], Gradient]) -> None:
        count, size = corners.shape
        spread = np.linalg.svd(rest[corners] - rest[corners].mean(axis=1, keepdims=True), compute_uv=False)
        self._probes = assemble(
            kernels.Probes,
            corners=size,
            nodes=upload(corners.ravel(), int),
            **zeros(corners.size, wp.vec4, "position", "gradient"),
            part=upload(part[corners[:, 0]], int),
            nudge=upload(2.0 ** np.round(np.log2(NUDGE * spread[:, -1])), float),  # which adds without rounding
            found=wp.empty(corners.size * (3 * size - 2), wp.vec4),
            probe=wp.zeros(1, int),
        )
        self._add_gradient = on_other_corners(np.arange(corners.size).reshape(count, size))
        self._going, self._scratch = wp.zeros(1, int), wp.zeros((3, size), wp.mat33d)

    def add(self, position: wp.array, due: wp.array, matrix: BlockMatrix) -> None:
        def probe() -> None:
            self._add_gradient(probes.position, due, probes.gradient)
            launch(kernels.count_probe, 1, [probes, self._going])
            launch(kernels.nudge, 1, [position, due, probes])

        probes = self._probes
        probes.probe.zero_()
        self._going.fill_(1)
        launch(kernels.nudge, 1, [position, due, probes])
        wp.capture_while(self._going, probe)
        launch(kernels.add_elements, 1, [due, probes, self._scratch, matrix])


def _rows_of(nodes: Ints, start: Ints, count: int) -> sparse.csr_array:
    """An entry for each distinct node of each run of `nodes`."""
    rows = sparse.csr_array((np.ones(nodes.size), nodes.flatten(), start), (len(start) - 1, count))
    rows.sum_duplicates()
    return rows


def _patch_nodes(elements: Elements, count: int) -> sparse.csr_array:
    start, members = (array.numpy() for array in elements.patches)
    return _rows_of(members["corners"], 4 * start, count)


def coupled_nodes(elements: Elements, count: int) -> sparse.csr_array:
    """A row for each element and each patch, with an entry at each of its nodes, of which there are `count` in all."""
    corners = elements.corners.numpy()
    own = _rows_of(corners, corners.shape[1] * np.arange(len(corners) + 1), count)
    return sparse.csr_array(sparse.vstack([own, _patch_nodes(elements, count)]))


def _counts(elements: Elements, parts: int) -> tuple[Ints, Ints]:
    """Of the elements in each part, and of its pieces of rubber."""
    pieces = elements.rubber.pieces.piece.numpy()["part"] if elements.rubber else np.zeros(0, int)
    return np.bincount(elements.part.numpy(), minlength=parts), np.bincount(pieces, minlength=parts)


def evaluating_seconds(elements: Elements, parts: int) -> Floats:
    """About how long the gradient of each part takes on a CPU."""
    own, pieces = _counts(elements, parts)
    return 2.0 * elements.seconds * own + (elements.rubber.seconds if elements.rubber else 0.0) * pieces


def summing_seconds(elements: Elements, parts: int) -> Floats:
    """The same for its Hessian."""
    corners = 8 if elements.is_cells else 4
    blocks = corners * (corners + 1) // 2 * np.add(*_counts(elements, parts))
    return (6 * corners - 5) * evaluating_seconds(elements, parts) + BLOCK_SECONDS * blocks


class ElementTangents:
    """`rest` and `part` are those of all nodes."""

    def __init__(self, elements: Elements, rest: Floats, part: Ints) -> None:
        self._elements, self._part = elements, upload(part, int)
        self._probers = [_Prober(elements.corners.numpy(), rest, part, elements.on_other_corners)]
        if rubber := elements.rubber:
            self._probers.append(_Prober(rubber.corners, rest, part, rubber.on_other_corners))
        self._patch_nodes, self._slopes = DeviceMatrix(_patch_nodes(elements, len(part))), wp.zeros(len(part), wp.vec3d)

    def add(self, position: wp.array, due: wp.array, matrix: BlockMatrix) -> None:
        for prober in self._probers:
            prober.add(position, due, matrix)
        arguments = [due, self._part, *self._elements.patches, self._patch_nodes.rows, position, self._slopes, matrix]
        launch(kernels.add_patches, int(self._patch_nodes.height > 0), arguments)
