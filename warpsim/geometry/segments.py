"""Points against line segments."""

import numpy as np

from warpsim.arrays import Floats


def distance_to_segments(points: Floats, starts: Floats, ends: Floats) -> Floats:
    """(points, segments)."""
    distances = np.zeros((len(points), len(starts)))
    for index, (start, along) in enumerate(zip(starts, ends - starts, strict=True)):
        share = ((points - start) @ along / max(along @ along, 1e-300)).clip(0.0, 1.0)
        distances[:, index] = np.linalg.norm(points - start - share[:, None] * along, axis=1)
    return distances
