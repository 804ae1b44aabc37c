"""The way that bodies take while they settle, and whether it has ended."""

from collections import deque

import numpy as np

from warpsim.arrays import Flags, Floats
from warpsim.scene.resolved import PlacedBody

ACCURACY, NOISE = 1e-3, 5e-7  # the move that may be left, over the displacement and over the size
SLOWEST = 0.98  # that a move is taken to shrink in each step
WINDOW, TREMBLE = 10, 3.0  # it only trembles if in so many steps it has got no further than this times the accuracy
DRIFT = 2e-5  # of its size: rounding alone can push a free body so far in a step
FAR_AWAY = 10.0  # times the extent of the scene


class Way:
    """Where each body's vertices were after the last few steps."""

    def __init__(self, start: list[Floats], bodies: list[PlacedBody], collider_middles: list[Floats]) -> None:
        self._start, self._bodies, self._sizes = start, bodies, np.array([body.size for body in bodies])
        places = np.concatenate([points.reshape(-1, 3) for points in (*start, *collider_middles)])
        self._extent = np.ptp(places, axis=0).max()
        self._recent, self._moves = deque([start], WINDOW + 1), [np.full(len(bodies), np.inf)]

    def add(self, positions: list[Floats]) -> None:
        self._moves.append(furthest(positions, self._recent[-1]))
        self._recent.append(positions)

    def stride_to(self, positions: list[Floats]) -> float:
        """The longest move from the last positions to these, over the size of its body."""
        return float((furthest(positions, self._recent[-1]) / self._sizes).max())

    def has_peaked(self) -> bool:
        """Whether the step before the last made a longer move than those beside it."""
        moves = [move.max() for move in self._moves[-3:]]
        return len(moves) == 3 and moves[0] < moves[1] > moves[2]

    def drifts(self, steps: int) -> Flags:
        """Whether each body has moved no more than rounding can explain, in each of so many steps."""
        return (np.array(self._moves[-steps:]) < DRIFT * self._sizes).all(axis=0)

    def lost_body(self) -> str | None:
        travel = furthest(self._recent[-1], self._start)
        return self._bodies[travel.argmax()].name if travel.max() > FAR_AWAY * self._extent else None

    def restless_body(self) -> str:
        return self._bodies[(self._moves[-1] / self._sizes).argmax()].name

    def has_ended(self, since: int) -> bool:
        """Twice the moves that are left have summed to little, as a geometric series; or they only tremble or drift."""
        steps = len(self._moves) - 1 - since
        if steps < 2:
            return False
        displacement = furthest(self._recent[-1], [body.points for body in self._bodies])
        enough = np.maximum(ACCURACY * np.minimum(displacement, self._sizes), NOISE * self._sizes)
        moves = np.array(self._moves[-3:])
        left = moves[1:] / (1.0 - (moves[1:] / moves[:-1].clip(1e-300)).clip(max=SLOWEST))
        idle = (furthest(self._recent[-1], self._recent[0]) <= TREMBLE * enough) | self.drifts(WINDOW)
        return bool(((left <= enough).all(axis=0) | (idle & (steps >= WINDOW))).all())


def furthest(these: list[Floats], those: list[Floats]) -> Floats:
    """The largest distance between the vertices of each body."""
    return np.array([np.linalg.norm(a - b, axis=-1).max() for a, b in zip(these, those, strict=True)])
