"""Oriented particles with as-rigid-as-possible bonds (Choi and Lee)."""

from warpsim.methods.particles.method import Particles
from warpsim.methods.protocol import Method, Stepping
from warpsim.scene.placement import PlacedBody


def prepare(bodies: list[PlacedBody], stepping: Stepping) -> Method:
    return Particles(bodies, stepping)
