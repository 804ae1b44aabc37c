"""A key in every frame, thinned to those that straight lines cannot stand for."""

import numpy as np

from warpsim.arrays import Floats, best_by
from warpsim.assets.rig import LINEAR, ROTATION, Channel

WIDEST_TURN = (
    0.1  # between quaternions, within which it does not matter whether a player blends them by arc or by chord
)
WORTH_THINNING = 0.7  # of the keys; with more, a channel keeps them all and shares its times


def thinned(target: int, path: int, times: Floats, values: Floats, tolerance: float) -> Channel:
    """`values` is (frames, 4). The first and the last key stay."""
    if path == ROTATION:
        flips = np.cumsum(np.r_[False, (values[1:] * values[:-1]).sum(axis=1) < 0])
        values = values * (-1.0) ** flips[:, None]
    frames = np.arange(len(times))
    kept = np.unique([0, len(times) - 1])
    while len(kept) < WORTH_THINNING * len(times):
        span = (np.searchsorted(kept, frames, "right") - 1).clip(max=len(kept) - 2)
        before, after = kept[span], kept[span + 1]
        share = (times - times[before]) / (times[after] - times[before])
        chord = values[after] - values[before]
        error = np.linalg.norm(values[before] + share[:, None] * chord - values, axis=1) / tolerance
        if path == ROTATION:
            error += 8.0 * share * (1.0 - share) * (np.linalg.norm(chord, axis=1) > WIDEST_TURN)
        worst = best_by(span, error)
        if error.max() <= 1.0:
            return Channel(target, path, LINEAR, times[kept], values[kept])
        kept = np.union1d(kept, worst[error[worst] > 1.0])
    return Channel(target, path, LINEAR, times, values)
