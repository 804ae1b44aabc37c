"""One world of a batch, as an exporter reads it."""

import numpy as np

from warpsim.arrays import Floats
from warpsim.errors import InputError
from warpsim.world.inspector import Inspector
from warpsim.world.roster import world_index
from warpsim.world.world import World


class WorldView:
    """Its readings have no leading axis of worlds. A world that is no batch needs no `index`."""

    def __init__(self, world: World, index: int | None = None) -> None:
        if world.worlds and index is None:
            raise InputError(f"an export is of a single world; give the 'index' of one, from 0 to {world.worlds - 1}")
        self._world, self.scene, self.device = world, world.scene, world.device
        self._index = 0 if index is None else world_index(index, world.worlds)

    @property
    def inspector(self) -> Inspector:
        """It is asked for each time, since `set_material` may replace the world's."""
        return self._world.inspector.of_world(self._index)

    @property
    def frame(self) -> int:
        return self._world.frame

    def _of_this_world(self, values: Floats) -> Floats:
        return np.array(values[self._index]) if self._world.worlds else values

    def positions(self, body: str) -> Floats:
        return self._of_this_world(self._world.positions(body))

    def velocities(self, body: str) -> Floats:
        return self._of_this_world(self._world.velocities(body))

    def stress(self, body: str) -> Floats:
        return self._of_this_world(self._world.stress(body))
