"""The ways a body can deform. Each packs all its bodies into one set of arrays; none imports another."""

import importlib

from warpsim.protocol import Method
from warpsim.scene.methods import METHODS
from warpsim.scene.resolved import PlacedBody
from warpsim.solver.stepping import Stepping


def prepare_method(name: str, bodies: list[PlacedBody], stepping: Stepping) -> Method:
    """A method's package is imported only if a scene uses it, since defining its kernels takes time."""
    method: Method = importlib.import_module(METHODS[name].package).prepare(bodies, stepping)
    return method
