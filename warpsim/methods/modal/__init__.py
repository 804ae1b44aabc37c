"""Reduced bodies that conserve momentum, and deformable bones (Sheth, Lu, Yu and Fedkiw)."""

from warpsim.methods.floating import Floating
from warpsim.methods.modal.body import prepare_body
from warpsim.methods.protocol import Method, Stepping
from warpsim.scene.placement import PlacedBody


def prepare(bodies: list[PlacedBody], stepping: Stepping) -> Method:
    return Floating("modal", bodies, stepping, prepare_body)
