"""Skeleton-driven dynamic deformation on a coarse control lattice (Capell, Green, Curless, Duchamp and Popović)."""

from warpsim.methods.lattice.method import LatticeMethod
from warpsim.methods.protocol import Method, Stepping
from warpsim.scene.placement import PlacedBody


def prepare(bodies: list[PlacedBody], stepping: Stepping) -> Method:
    return LatticeMethod(bodies, stepping)
