"""Trees of nonlinear reduced domains (Barbic and Zhao), with the exact inertia of every subtree."""

from warpsim.methods.floating import Floating
from warpsim.methods.protocol import Method, Stepping
from warpsim.methods.substructure.body import prepare_body
from warpsim.scene.placement import PlacedBody


def prepare(bodies: list[PlacedBody], stepping: Stepping) -> Method:
    return Floating("substructure", bodies, stepping, prepare_body)
