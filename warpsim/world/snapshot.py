"""A moment of a world, kept on the host."""

from dataclasses import dataclass, field

import numpy as np

from warpsim.runtime.state import Layout, Saved, WorldRows


@dataclass(frozen=True)
class Snapshot:
    """A moment of a world, on the host."""

    frame: int
    _arrays: Saved
    _layout: Layout = field(default_factory=dict, repr=False)  # a checkpoint has none, since it is restored whole
    _model: str = ""  # the identity of the model that it was taken from
    _is_extract: bool = False  # whether it is one world of a batch, and so has no lists of contacts

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self._arrays.values())

    @property
    def _worlds(self) -> int:
        return len(self._arrays.get("origins", [0.0]))


def extract(snapshot: Snapshot, world: int) -> Snapshot:
    arrays = {key: snapshot._arrays[key][rows.of(np.array([world]))] for key, rows in snapshot._layout.items()}
    layout = {key: WorldRows(np.zeros(len(array), np.int32), None, 1) for key, array in arrays.items()}
    return Snapshot(
        snapshot.frame, arrays | {"time": snapshot._arrays["time"]}, layout, snapshot._model, _is_extract=True
    )
