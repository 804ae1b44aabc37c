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
        self.joined = np.concatenate([np.zeros(0), *(sketch.ravel() for sketch in self._each.values())])
        self._shapes = [id(domain.shape) for domain in packed.domains if domain.shape.modes]

    def of_each_domain(self) -> Floats:
        """In this form it suits a preparation in which other domains share a basis, as when materials differ."""
        return np.concatenate([np.zeros(0), *(self._each[shape].ravel() for shape in self._shapes)])

    def converted(self, state: dict[str, np.ndarray], saved: Floats) -> dict[str, np.ndarray]:
        """A method's state, which was made with the modes of the sketches `saved`, in either form."""
        if saved.shape == self.joined.shape:
            parts = np.split(saved, offsets([sketch.size for sketch in self._each.values()])[1:-1])
            by_shape = dict(zip(self._each, parts, strict=False))
            saved = np.concatenate([np.zeros(0), *(by_shape[shape] for shape in self._shapes)])
        if saved.shape != (here := self.of_each_domain()).shape or np.array_equal(saved, here):
            return state
        theirs = iter(np.split(saved, offsets([self._each[shape].size for shape in self._shapes])[1:-1]))
        modal = {key: np.array(state[key]) for key in ("modes", "past_modes")}
        for domain, first in zip(self._packed.domains, self._packed.first_mode, strict=False):
            if domain.shape.modes:
                ours, modes = self._each[id(domain.shape)], slice(first + 1, first + 1 + domain.shape.modes)
                change = np.linalg.lstsq(ours, next(theirs).reshape(ours.shape), rcond=None)[0]
                for rows in modal.values():
                    rows[modes] = change @ rows[modes]
        return state | modal | {"lead": np.zeros_like(state["lead"])}
