"""The ways a body can deform. Each packs all its bodies into one set of arrays; none imports another."""

import importlib

from warpsim.protocol import Method
from warpsim.scene.resolved import PlacedBody
from warpsim.solver.stepping import Stepping


def prepare_method(name: str, bodies: list[PlacedBody], stepping: Stepping) -> Method:
    """A method is the package of its name, with a `prepare` function. It is imported only if a scene uses it."""
    method: Method = importlib.import_module(f"{__name__}.{name}").prepare(bodies, stepping)
    return method
