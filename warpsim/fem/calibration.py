"""A body's stiffness and viscosity, from the frequency of its lowest mode."""

from typing import TypeVar

import numpy as np

from warpsim.arrays import Floats
from warpsim.scene.implied import shape_keeping_frequency
from warpsim.scene.material import Material
from warpsim.scene.resolved import PlacedBody

Ratio = TypeVar("Ratio", float, Floats)


def wanted_frequency(body: PlacedBody, gravity: Floats, material: Material) -> float:
    """Hz, of the body in a material that gives no `young`."""
    return material.frequency or shape_keeping_frequency(body.size, float(np.linalg.norm(gravity)))


def stiffening(body: PlacedBody, gravity: Floats, lowest: float) -> float:
    """The factor on its moduli that takes its lowest mode from `lowest` Hz to that."""
    return (wanted_frequency(body, gravity, body.settings.material) / lowest) ** 2


def relaxation_time(damping: Ratio, hertz: float) -> Ratio:
    """beta, s: stiffness-proportional damping beta K gives a mode the ratio beta omega / 2."""
    return damping / (np.pi * hertz)
