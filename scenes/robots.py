"""Soft robots."""

import numpy as np

from warpsim.arrays import Floats
from warpsim.assets.model import Asset
from warpsim.scenes.sculpting import Sculpture


def finger() -> Asset:
    """0.13 m along +X from the origin, with a ribbed back and one closed cavity."""

    def rubber(points: Floats) -> Floats:
        x, y, z = points.T
        ribs = 0.0006 * np.cos(2.0 * np.pi * x / 0.012) * np.clip(y / 0.006, 0.0, 1.0)
        outside = np.linalg.norm(np.c_[x - x.clip(0.0, 0.119), y, z], axis=1) - 0.011 - ribs
        cavity = np.linalg.norm(np.c_[x - x.clip(0.018, 0.113), y - 0.0015, z], axis=1) - 0.006
        return np.maximum.reduce([outside, -cavity, -x])

    clay = Sculpture(0.0013)
    clay.shape(rubber, (0.0, -0.012, -0.012), (0.131, 0.013, 0.013), "#2f9fb5")
    clay.blob((0.119, 0.0088, 0.0), (0.007, 0.0028, 0.006), "#fff3dc", blend=0.0005)
    return clay.asset("finger")


def trunk() -> Asset:
    """0.5 m down from the origin, tapering, in rings."""
    clay = Sculpture(0.005)
    for ring in range(10):
        top, radius = -0.05 * ring, 0.05 - 0.003 * ring
        color = ("#8d93b8", "#aeb4d6")[ring % 2]
        clay.limb([(0, top, 0, radius), (0, top - 0.05, 0, radius - 0.006)], color, blend=0.004)
    return clay.asset("trunk")
