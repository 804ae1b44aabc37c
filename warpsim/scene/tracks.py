"""Keyframed motions, packed for the device."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import warp as wp

from warpsim.arrays import Floats, offsets
from warpsim.device import assemble, upload
from warpsim.kernels.keyframes import Tracks
from warpsim.scene.selections import Keyframe, Keyframed


def upload_tracks(motions: Sequence[tuple[Keyframed, Floats]]) -> Any:
    """Each motion comes with its pivot."""
    tracks = [[Keyframe(time=0.0), *(key for key in motion.keyframes if key.time > 0)] for motion, _ in motions]
    keys = [key for track in tracks for key in track]
    return assemble(
        Tracks,
        start=upload(offsets([len(track) for track in tracks]), int),
        pivot=upload(np.reshape([pivot for _, pivot in motions], (-1, 3)), wp.vec3d),
        smooth=upload([motion.easing == "smooth" for motion, _ in motions], int),
        time=upload([key.time for key in keys], wp.float64),
        translation=upload(np.reshape([key.translation for key in keys], (-1, 3)), wp.vec3d),
        rotation=upload(np.radians(np.reshape([key.rotation for key in keys], (-1, 3))), wp.vec3d),
    )
