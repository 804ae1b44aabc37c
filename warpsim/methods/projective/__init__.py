"""Projective dynamics read as a quasi-Newton method (Li, Liu and Kavan; Liu, Bouaziz and Kavan)."""

from warpsim.methods.projective.method import Projective
from warpsim.methods.protocol import Method, Stepping
from warpsim.scene.placement import PlacedBody


def prepare(bodies: list[PlacedBody], stepping: Stepping) -> Method:
    return Projective(bodies, stepping)
