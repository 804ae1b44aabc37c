"""Finding the cuts and teleports in a clip: jumps, for a frame or less, that are far faster than their neighbours."""

import numpy as np
from scipy.ndimage import binary_dilation, median_filter

from warpsim.arrays import Floats

RATE = 60  # samples per second
SLOWEST_CUT = 5.0  # sizes per second, about that of a punch
CONTRAST = 4.0  # over the motion round it
LONGEST_CUT = 4  # samples that one frame at 24 a second can touch


def find_cuts(path: Floats) -> Floats:
    """(cuts, 2) times of start and end, from (samples, points, 3) places in sizes."""
    speed = np.linalg.norm(np.diff(path, axis=0), axis=2).max(axis=1) * RATE
    usual = median_filter(speed, 2 * LONGEST_CUT + 1, mode="constant")
    # A sample at either end may hold too little of the jump to stand out.
    cut = binary_dilation(speed > np.maximum(SLOWEST_CUT, CONTRAST * usual))
    return np.flatnonzero(np.diff(cut, prepend=False, append=False)).reshape(-1, 2) / RATE
