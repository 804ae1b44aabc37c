"""The folds that cloth with a yield_strain keeps."""

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints, offsets
from warpsim.kernels.cloth import creasing
from warpsim.kernels.cloth.bending import Folds
from warpsim.kernels.core.launches import launch, strided_threads
from warpsim.methods.cloth.hinges import Hinges
from warpsim.methods.cloth.sheet import Sheet
from warpsim.runtime.device import upload
from warpsim.runtime.state import StateArray
from warpsim.scene.resolved import PlacedBody

THINNEST = 0.2  # edges. A real crease is sharper than the mesh can show, so thinner cloth counts as this thick.


class Creases:
    def __init__(self, bodies: list[PlacedBody], sheets: list[Sheet], hinges: list[Hinges], first_part: Ints) -> None:
        limits = np.concatenate([_yield_angles(*each) for each in zip(bodies, sheets, hinges, strict=True)])
        self._limits = upload(np.c_[np.cos(limits), np.sin(limits)], wp.vec2)
        self._rests = upload(np.concatenate([table.rest for table in hinges]), wp.vec2)
        self._first = offsets([len(table.rest) for table in hinges])
        part = np.concatenate([table.part + first for table, first in zip(hinges, first_part, strict=False)])
        self.state, self._all = StateArray(self._rests, part), wp.ones(int(first_part[-1]), int)

    def crease(self, position: wp.array, folds: Folds, due: wp.array | None = None) -> None:
        """In all parts, or in those that are `due`."""
        threads = strided_threads(len(self._rests))
        launch(
            creasing.crease,
            threads,
            [threads, self._all if due is None else due, position, self._limits, self._rests, folds],
        )

    def rests_of(self, body: int) -> Floats:
        """As `Hinges.rest`."""
        return np.array(self._rests.numpy()[self._first[body] : self._first[body + 1]], float)


def _yield_angles(body: PlacedBody, sheet: Sheet, hinges: Hinges) -> Floats:
    """A plate of thickness t that bends by an angle over a width w strains its faces by angle t / 2w. Its bending
    stiffness is its stretch stiffness times t^2 / 12.
    """
    lengths = np.linalg.norm(np.diff(sheet.nodes[hinges.nodes[:, :2]], axis=1)[:, 0], axis=1)
    widths = hinges.areas.mean(axis=1) / lengths
    thickness = np.maximum(np.sqrt(12.0 * sheet.fabric.bend / np.mean(sheet.fabric.stretch)), THINNEST * widths)
    return np.minimum(2.0 * (body.settings.yield_strain or np.inf) * widths / thickness, np.pi)
