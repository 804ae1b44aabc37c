"""The one grab of a world: a spring from the held surface to a goal. A method only says where the spring acts."""

from collections.abc import Callable

import numpy as np
import warp as wp
from numpy.typing import ArrayLike

from warpsim.arrays import Floats
from warpsim.errors import InputError

OMEGA = 2.0 * np.pi * 8.0  # of the held mass on the spring: it keeps up with a hand, and 120 steps a second resolve it
RELAXATION = 2.0 / OMEGA  # critical damping over stiffness, s

# A stiff body holds the spring back, so its goal leads the target by the gap summed over time.
INSISTENCE, MOST_LEAD = 12.0, 2.0  # per second, and in sizes of the body

Release = Callable[[], object]


def grab_spring(mass: float) -> tuple[float, float]:
    """The stiffness of the spring that holds this mass, and the damping that would be critical."""
    return mass * OMEGA**2, mass * OMEGA**2 * RELAXATION


class Grab:
    def __init__(self) -> None:
        self.goal = wp.zeros(1, wp.vec3d)
        self._release: Release | None = None

    @property
    def holds(self) -> bool:
        return self._release is not None

    def hold(self, point: Floats, attach: Callable[[], Release], place: Callable[[], Floats], size: float) -> None:
        """`place` tells where the held vertex is."""
        self.release()
        self._release, self._place, self._size, self._lead = attach(), place, size, np.zeros(3)
        self.drag(point)

    def drag(self, target: ArrayLike) -> None:
        if self._release is None:
            raise InputError("nothing is held; call grab first")
        self._target = np.array(target, float)
        self.goal.assign((self._target + self._lead)[None])

    def insist(self, seconds: float) -> None:
        """After a frame of this length, move the spring's goal further, until the held vertex reaches its target."""
        self._lead += min(INSISTENCE * seconds, 0.5) * (self._target - self._place())
        self._lead *= min(1.0, MOST_LEAD * self._size / (float(np.linalg.norm(self._lead)) or 1.0))
        self.drag(self._target)

    def release(self) -> None:
        if self._release:
            self._release()
        self._release = None
