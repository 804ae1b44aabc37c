"""Which of a world's attachments and stitches have ripped, for either kind of step."""

import numpy as np
import warp as wp

from warpsim.arrays import offsets
from warpsim.contact.stitches import Stitches
from warpsim.contact.tie_layout import TieLayout
from warpsim.kernels.contact import ripping
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import assemble, upload
from warpsim.runtime.state import StateArray


class Rips:
    def __init__(self, layout: TieLayout, stitches: Stitches) -> None:
        self._possible = bool(np.isfinite(layout.strength).any())
        first = offsets(np.bincount(layout.bundle))
        self._worlds, beside = layout.world[first[:-1]], np.full((len(layout.strength), 2), -1)
        if len(stitches.node):  # they are the last bundles
            beside[-len(stitches.node) :] = stitches.beside + (len(beside) - len(stitches.node)) * (
                stitches.beside >= 0
            )
        self._table = [upload(first, int), upload(layout.strength, float), upload(beside, wp.vec2i)]
        self.bundles = assemble(
            ripping.Bundles, of_tie=upload(layout.bundle, int), ripped=wp.zeros(len(layout.strength), int)
        )
        points = np.flatnonzero(layout.exempt >= 0)
        self._exemptions = upload(np.c_[points, layout.exempt[points], layout.exempted_by[points]], wp.vec3i)

    def renew_exemptions(self, exempt: wp.array) -> None:
        """When a step begins: what a ripped attachment held collides again."""
        if self._possible:
            launch(ripping.renew_exemptions, len(self._exemptions), [self._exemptions, self.bundles.ripped, exempt])

    def rip(self, forces: wp.array) -> None:
        """When a step ends, with each tie's force."""
        if self._possible:
            launch(ripping.rip, len(self._worlds), [*self._table, forces, self.bundles.ripped])

    def state(self) -> dict[str, StateArray]:
        return {"ripped": StateArray(self.bundles.ripped, self._worlds)} if self._possible else {}
