"""Where the copies of a body go."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats
from warpsim.errors import InputError
from warpsim.scene.values import Corners, Count, NonNegativeWhole, Size, Table

GAP = 1.1  # the default spacing, in sizes
TRIES = 2000


class Grid(Table):
    """Along +X, then +Z, then upward, starting where the body is."""

    spacing: Size | None = None
    """m; by default a little more than the body's size."""
    layer: tuple[Count, Count] | None = None
    """Copies along X and Z in each layer; by default about as many as there are layers."""

    def motions(self, count: int, arms: Floats) -> tuple[Floats, Floats]:
        """A turn about its middle and a shift for each copy of a body whose points are at `arms` from its middle."""
        across, deep = self.layer or (math.ceil(count ** (1 / 3) - 1e-9),) * 2
        index = np.arange(count)
        cells = np.c_[index % across, index // (across * deep), index // across % deep]
        return np.tile(np.eye(3), (count, 1, 1)), cells * (self.spacing or GAP * np.ptp(arms, axis=0).max())


class Scatter(Table):
    """At random, with no two overlapping."""

    box: Corners
    """Two opposite corners of the range of shifts from where the body is, m."""
    seed: NonNegativeWhole = 0
    """The same seed gives the same places."""
    turn: bool = True
    """Turn each copy at random too."""

    def motions(self, count: int, arms: Floats) -> tuple[Floats, Floats]:
        random, apart = np.random.default_rng(self.seed), 2.0 * np.linalg.norm(arms, axis=1).max()
        shifts = np.zeros((0, 3))
        while len(shifts) < count:
            tries = (random.uniform(*self.box) for _ in range(TRIES))
            shift = next((s for s in tries if (np.linalg.norm(shifts - s, axis=1) >= apart).all()), None)
            if shift is None:
                raise InputError(
                    f"scatter.box has room for {len(shifts)} of {count} copies {apart:.3g} m apart; enlarge it"
                )
            shifts = np.vstack([shifts, shift])
        turns = Rotation.from_quat(random.normal(size=(count, 4))).as_matrix()
        return turns if self.turn else np.tile(np.eye(3), (count, 1, 1)), shifts
