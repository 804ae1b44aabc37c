"""Taking modal coordinates from one preparation of a body to another.

An eigensolver gives each mode either sign, and mixes those of equal frequency, by the rounding of the machine. So a
checkpoint holds a sketch of its modes, which is their products with a few fixed random vectors. With S the sketch of
the modes here, and S' that of the saved ones, the coordinates q' become S^+ S' q'.
"""

import numpy as np

from warpsim.arrays import Floats, offsets
from warpsim.reduced.bases import ModalBasis
from warpsim.reduced.packing import PackedDomains

SPARE_VECTORS = 8  # more than the modes, which keeps S far from singular


def _sketch(shape: ModalBasis) -> Floats:
    weighted = (np.sqrt(shape.node_mass)[:, None, None] * shape.rows[:, 1:]).mT.reshape(3 * len(shape.rows), -1)
    # Chirps stand in for random numbers, whose generators may change between releases of NumPy.
    rates = np.sqrt(2.0) + np.sqrt(np.arange(shape.modes + SPARE_VECTORS) + 0.5)
    return np.array([np.cos(rate * np.arange(len(weighted)) ** 2.0) @ weighted for rate in rates])


class ModeSketches:
    def __init__(self, packed: PackedDomains) -> None:
        self._packed = packed
        shapes = {id(domain.shape): domain.shape for domain in packed.domains if domain.shape.modes}
        self._each = {key: _sketch(shape) for key, shape in shapes.items()}
        self.joined = np.concatenate([np.zeros(0), *(own.ravel() for own in self._each.values())])

    def converted(self, state: dict[str, np.ndarray], saved: Floats) -> dict[str, np.ndarray]:
        """A method's state, which was made with the modes of the sketches `saved`."""
        if saved.shape != self.joined.shape or np.array_equal(saved, self.joined):
            return state
        theirs = np.split(saved, offsets([own.size for own in self._each.values()])[1:-1])
        changes = {
            key: np.linalg.lstsq(own, other.reshape(own.shape), rcond=None)[0]
            for (key, own), other in zip(self._each.items(), theirs, strict=True)
        }
        modal = {key: np.array(state[key]) for key in ("modes", "past_modes")}
        for domain, first in zip(self._packed.domains, self._packed.first_mode, strict=False):
            for rows in modal.values() if domain.shape.modes else ():
                own = slice(first + 1, first + 1 + domain.shape.modes)
                rows[own] = changes[id(domain.shape)] @ rows[own]
        return state | modal | {"lead": np.zeros_like(state["lead"])}
