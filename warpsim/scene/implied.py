"""The scene that a bare asset implies: it drops onto a floor, and does so in about the same time whatever its size."""

import math
from typing import Any

import numpy as np

from warpsim.errors import notice
from warpsim.scene.placement import PlacedBody

DROP = 0.25  # of the body's size
EARTHLY_SIZES = (0.1, 3.0)  # m; beyond these, gravity is scaled with the size
SAG = 0.006  # g / (omega^2 size)


def shape_keeping_frequency(size: float, gravity: float) -> float:
    """Hz: the lowest mode of a body that sags by a percent or so of its size, yet visibly wobbles."""
    return math.sqrt((gravity or 9.81) / (SAG * size)) / (2.0 * math.pi)


def surroundings(copies: list[PlacedBody], keep_gravity: bool) -> dict[str, Any]:
    """The scene's keys other than its body."""
    body, lowest = copies[0].original, min(copy.points[:, 1].min() for copy in copies)
    gravity = _rounded(9.81 * body.size / np.clip(body.size, *EARTHLY_SIZES))
    if gravity != 9.81 and not keep_gravity:
        notice(
            f"{body.name} is {body.size:.3g} m long, so gravity is {gravity:g} m/s^2 for a brisk fall; "
            "set the body's scale, or gravity, for real motion"
        )
    floor = round(float(lowest - DROP * body.size), 2 - math.floor(math.log10(body.size)))
    return {
        "gravity": [0.0, -gravity, 0.0],
        "collider": [{"shape": "plane", "name": "floor", "point": [0.0, floor, 0.0]}],
    }


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
