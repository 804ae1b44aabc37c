"""The state: every array that one step hands on to the next, with the world that each of its rows belongs to.

A snapshot, a reset and a checkpoint are each a copy of these arrays, and of nothing else.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import warp as wp

from warpsim.arrays import Ints, offsets, ranks
from warpsim.runtime.device import assign_saved

Saved = dict[str, np.ndarray]  # the arrays on the host, by the keys that checkpoints store
PADDING = -1  # the owner of a row that only fills up a block


@dataclass(frozen=True)
class StateArray:
    """A method gives each row's `owner` as a part of its surface, and the stepper turns that into a world.

    Without an `owner` all worlds share the array, like the clock, or it is dropped when a world's bodies are moved,
    like a list of contacts.
    """

    array: wp.array
    owner: Ints | None = None
    # If the rows are stored in blocks, a number for each that sorts them alike in every world.
    rank: Ints | None = None
    fields: tuple[str, ...] = ()  # of its struct, if the others are constants that differ between worlds

    def in_worlds(self, world_of_part: Ints) -> "StateArray":
        if self.owner is None:
            return self
        return replace(self, owner=np.concatenate([world_of_part, [PADDING]])[self.owner])


@dataclass(frozen=True)
class WorldRows:
    """Which rows of one array each world has."""

    world: Ints
    rank: Ints | None
    worlds: int

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints]:
        """The rows by world, and where each world's begin."""
        order = np.lexsort((np.arange(len(self.world)) if self.rank is None else self.rank, self.world))
        order = order[self.world[order] != PADDING]
        return order, offsets(np.bincount(self.world[order], minlength=self.worlds))

    def counts(self, worlds: Ints) -> Ints:
        return np.diff(self._sorted[1])[worlds]

    def of(self, worlds: Ints) -> Ints:
        """The rows of these worlds, one world after another."""
        (order, first), counts = self._sorted, self.counts(worlds)
        return order[np.repeat(first[worlds], counts) + ranks(counts)]


Layout = dict[str, WorldRows]  # of the arrays that have owners


class State:
    def __init__(self, arrays: dict[str, StateArray], worlds: int) -> None:
        self.arrays = {key: entry.array for key, entry in arrays.items()}
        self._fields = {key: list(entry.fields) for key, entry in arrays.items()}
        self.layout: Layout = {
            key: WorldRows(entry.owner, entry.rank, worlds) for key, entry in arrays.items() if entry.owner is not None
        }

    def save(self) -> Saved:
        return {key: np.array(array.numpy()) for key, array in self.arrays.items()}

    def fits(self, saved: Saved) -> bool:
        return all(key in saved and len(saved[key]) == len(array) for key, array in self.arrays.items())

    def load(self, saved: Saved) -> None:
        for key, array in self.arrays.items():
            assign_saved(array, saved[key])

    def matching_keys(self, layout: Layout, sources: Ints, targets: Ints) -> set[str]:
        """The arrays in which each source world of that layout has as many rows as its target world has here."""
        shared = self.layout.keys() & layout.keys()
        return {key for key in shared if np.array_equal(layout[key].counts(sources), self.layout[key].counts(targets))}

    def load_worlds(self, saved: Saved, layout: Layout, sources: Ints, targets: Ints) -> None:
        """Copy each source world of `saved`, which has that `layout`, into its target world, for the matching keys."""
        for key in self.matching_keys(layout, sources, targets):
            if len(rows := self.layout[key].of(targets)):
                host, values = self.arrays[key].numpy(), saved[key][layout[key].of(sources)]
                for field in self._fields[key]:
                    host[field][rows] = values[field]
                if not self._fields[key]:
                    host[rows] = values
                self.arrays[key].assign(host)
