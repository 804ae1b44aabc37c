"""Where the copies of a body go."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats
from warpsim.errors import InputError
from warpsim.scene.values import Corners, Count, NonNegativeWhole, Size, Table

GAP = 1.1  # the default spacing, in sizes
TRIES, RESTARTS = 300, 20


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
    """At random, clear of each other and of the copies of earlier bodies."""

    box: Corners
    """Two opposite corners of the range of shifts from where the body is, m."""
    seed: NonNegativeWhole = 0
    """The same seed gives the same places."""
    turn: bool = True
    """Turn each copy at random too."""

    def motions(self, count: int, arms: Floats, taken: Floats) -> tuple[Floats, Floats]:
        """As for a grid. `taken` is the shift and the radius of each sphere that other bodies' copies fill."""
        random, radius = np.random.default_rng(self.seed), np.linalg.norm(arms, axis=1).max()
        attempts = (self._throw(count, radius, taken, random) for _ in range(RESTARTS))
        shifts = next((shifts for shifts in attempts if len(shifts) == count), None)
        if shifts is None:
            raise InputError(f"scatter.box has no room for {count} copies {2 * radius:.3g} m apart; enlarge it")
        turns = Rotation.from_quat(random.normal(size=(count, 4))).as_matrix()
        return turns if self.turn else np.tile(np.eye(3), (count, 1, 1)), shifts

    def _throw(self, count: int, radius: float, taken: Floats, random: np.random.Generator) -> Floats:
        """Up to `count` shifts, each the first random one that is clear of all before."""
        spheres = taken
        for _ in range(count):
            tries = (random.uniform(*self.box) for _ in range(TRIES))
            clear = (s for s in tries if (np.linalg.norm(spheres[:, :3] - s, axis=1) >= spheres[:, 3] + radius).all())
            if (shift := next(clear, None)) is None:
                break
            spheres = np.vstack([spheres, [*shift, radius]])
        return spheres[len(taken) :, :3]
