"""The forces of rubber's distortion, on the device."""

import numpy as np
import warp as wp

from warpsim.arrays import Ints
from warpsim.device import assemble, upload, upload_records
from warpsim.fem.elasticity import RubberPieces
from warpsim.fem.hexahedra import HOURGLASS
from warpsim.kernels.core.launches import launch
from warpsim.kernels.fem import rubber as kernels
from warpsim.threads import launch_shared

PIECE_SECONDS = 2e-7


class RubberForces:
    """`tables` are of one kind of element, each with the number of its first node; `part` is each node's."""

    def __init__(self, tables: list[tuple[RubberPieces, int]], part: Ints) -> None:
        corners = np.concatenate([table.corners + first for table, first in tables])
        laws = np.concatenate([table.laws for table, _ in tables])
        self._count = len(laws)
        self._pieces = assemble(
            kernels.Pieces,
            piece=upload_records(
                kernels.Piece,
                part=part[corners[:, 0]],
                moduli=laws[:, :3],
                hardening=laws[:, 3:5],
                exponents=laws[:, 5:],
                variances=np.concatenate([table.variances for table, _ in tables]),
            ),
            corner=wp.array(corners, dtype=int),
            gradient=wp.array(np.concatenate([table.gradients for table, _ in tables]), dtype=wp.vec3),
            modes=upload(HOURGLASS, wp.vec4),
            force=wp.zeros(corners.shape, wp.vec4),
        )

    def add_gradient(self, position: wp.array, awake: wp.array, gradient: wp.array) -> None:
        launch_shared(kernels.evaluate, self._count, [position, awake, self._pieces], PIECE_SECONDS)
        launch(kernels.scatter, self._count, [awake, self._pieces, gradient])
