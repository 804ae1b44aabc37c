"""How far each visible vertex of flesh may be from its skinned pose."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.assets.painting import painted_weights
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.sparse import Rows
from warpsim.kernels.lattice import reach as kernels
from warpsim.kernels.lattice.lattice_step import Functions
from warpsim.runtime.device import upload
from warpsim.scene.resolved import PlacedBody, prepare_each

PAINTED_REACH = 0.05  # of its size, if it has a map and no `reach`


class FleshReach:
    """`shares` is the matrix from the functions' offsets to those of all visible vertices."""

    def __init__(self, bodies: list[PlacedBody], shares: Rows, functions: Functions) -> None:
        reach = upload(np.concatenate(prepare_each(bodies, _reach)), float)
        self._arguments, self._rates = [shares, reach, functions.offset], functions.velocity

    def bound_points(self, points: wp.array) -> None:
        launch(kernels.bound_points, len(points), [*self._arguments, points])

    def bound_velocities(self, dt: float, velocities: wp.array) -> None:
        launch(kernels.bound_velocities, len(velocities), [*self._arguments, self._rates, dt, velocities])


def _reach(body: PlacedBody) -> Floats:
    reach, painted = body.settings.reach, body.settings.maps.reach
    if painted:
        return (reach or PAINTED_REACH * body.size) * painted_weights(body.asset, painted).clip(max=1.0)
    return np.full(len(body.points), reach or np.inf)
