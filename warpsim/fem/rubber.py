"""The forces of rubber's distortion, on the device."""

from collections.abc import Callable
from copy import copy

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints
from warpsim.fem.elasticity import RubberPieces
from warpsim.fem.hexahedra import HOURGLASS
from warpsim.kernels.core.launches import launch
from warpsim.kernels.fem import rubber as kernels
from warpsim.runtime.device import assemble, upload, upload_records
from warpsim.runtime.threads import launch_shared


class RubberForces:
    """`tables` are of one kind of element, each with the number of its first node; `part` is each node's."""

    seconds = 4e-7  # for a piece, on a CPU

    def __init__(self, tables: list[tuple[RubberPieces, int]], part: Ints) -> None:
        def joined(column: str) -> Floats:
            return np.concatenate([getattr(table, column) for table, _ in tables])

        corners, laws = np.concatenate([table.corners + first for table, first in tables]), joined("laws")
        columns = {name: joined(name) for name in ("bulk", "variances", "crosses", "edges", "spread")}
        columns |= {"moduli": laws[:, :3], "hardening": laws[:, 3:5], "exponents": laws[:, 5:]}
        self._count, self.corners = len(laws), corners
        self.pieces = assemble(
            kernels.RubberArrays,
            piece=upload_records(kernels.RubberPiece, part=part[corners[:, 0]], **columns),
            corner=wp.array(corners, dtype=int),
            gradient=wp.array(joined("gradients"), dtype=wp.vec3),
            modes=upload(HOURGLASS, wp.vec4),
            force=wp.zeros(corners.shape, wp.vec4),
        )

    def add_gradient(self, position: wp.array, awake: wp.array, gradient: wp.array) -> None:
        self.add_forces_of(kernels.evaluate, [position, awake], awake, gradient)

    def on_other_corners(self, corners: Ints) -> Callable[[wp.array, wp.array, wp.array], None]:
        """`add_gradient`, were these the corners of its pieces."""
        other = copy(self)
        shared = {name: getattr(self.pieces, name) for name in ("piece", "gradient", "modes", "force")}
        other.pieces = assemble(kernels.RubberArrays, corner=wp.array(corners, dtype=int), **shared)
        return other.add_gradient

    def add_forces_of(self, kernel: wp.Kernel, arguments: list[wp.array], awake: wp.array, result: wp.array) -> None:
        """A kernel that leaves something at each piece's corners."""
        launch_shared(kernel, self._count, [*arguments, self.pieces], self.seconds)
        launch(kernels.scatter, self._count, [awake, self.pieces, result])
