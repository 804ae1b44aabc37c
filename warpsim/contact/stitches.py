"""The stitches of seams, each of which ties a point of cloth to a place on a triangle of the same part."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from warpsim.arrays import Flags, Floats, Ints, offsets

TOUCHED = 0.01  # the weight from which a corner of that triangle is on the seam


@dataclass(frozen=True)
class Stitches:
    node: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    corners: Ints = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    weights: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    strength: Floats = field(default_factory=lambda: np.zeros(0))  # N; infinite if it never rips
    seam: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # among those of its body
    side: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # of its seam's pairs that the node is on, 0 or 1
    beside: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))  # its neighbours in that seam, or -1

    @staticmethod
    def join(lists: list["Stitches"], first_point: Ints) -> "Stitches":
        moved = [
            replace(s, node=s.node + first, corners=s.corners + first, beside=s.beside + start * (s.beside >= 0))
            for s, first, start in zip(lists, first_point, offsets([len(s.node) for s in lists]), strict=False)
        ]
        columns = ([getattr(each, column.name) for each in (Stitches(), *moved)] for column in fields(Stitches))
        return Stitches(*map(np.concatenate, columns))

    def renumbered(self, new: Ints) -> "Stitches":
        return replace(self, node=new[self.node], corners=new[self.corners])

    def links(self) -> Ints:
        """Each node, with the corner that it is sewn nearest to."""
        return np.c_[self.node, self.corners[np.arange(len(self.node)), self.weights.argmax(axis=1)]]

    def sewn(self, count: int) -> Flags:
        """Which of so many points are on either side of a seam."""
        return np.isin(np.arange(count), np.r_[self.node, self.corners[self.weights > TOUCHED]])
