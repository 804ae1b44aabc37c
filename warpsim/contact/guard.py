"""The last word on cloth against cloth in a step."""

from collections.abc import Callable

import numpy as np
import warp as wp

from warpsim.contact.state import CollisionState
from warpsim.kernels.contact import zones as kernels
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import assemble, upload, zeros

MOST_ROUNDS = 40
HELD = 1e9  # times its mass, for a node that a zone cannot move


def new_zones(points: int) -> kernels.Zones:
    flags = zeros(1, int, "guarding", "rounds", "joined")
    return assemble(kernels.Zones, **flags, **zeros(points, int, "zone", "offered"), sums=wp.zeros(points, wp.vec4d))


class Guard:
    """The points of cloth are the nodes of its method, in a run."""

    def __init__(self, collision: CollisionState, zones: kernels.Zones) -> None:
        surface = collision.surface
        self._first = int(np.array([part.cloth for part in surface.parts])[surface.part].argmax())
        method = [chosen.first for chosen in collision.all_points].index(self._first)
        self._iterate = iterate = collision.couplings[method].iterate
        self._weights = upload(iterate.inertia.numpy() * np.where(iterate.free.numpy() > 0, 1.0, HELD), wp.float64)
        self._zones, self._moves = zones, collision.flow.move

    def run(self, search: Callable[[], None]) -> None:
        """Keep layers from crossing, once the moves are up to date. `search` joins the zones that would cross."""
        zones, count = self._zones, len(self._weights)

        def answer() -> None:
            zones.sums.zero_()
            launch(kernels.merge, count, [self._first, self._weights, self._moves, zones])
            arguments = [self._first, MOST_ROUNDS, self._iterate.free, zones, self._moves, self._iterate.delta]
            launch(kernels.share_moves, count, arguments)
            wp.capture_if(zones.guarding, search)

        launch(kernels.separate, len(zones.zone), [zones])
        zones.guarding.fill_(1)
        search()
        wp.capture_while(zones.joined, answer)
        zones.guarding.zero_()
