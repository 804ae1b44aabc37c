"""A prepared body with its stiffness and viscosity multiplied, as fem.restiffening describes."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, totals
from warpsim.explicit.mechanics import Spectrum
from warpsim.fem.elements import ElementTable
from warpsim.fem.restiffening import Restiffening
from warpsim.methods.projective.body import TetBody
from warpsim.protocol import BodyInfo


@dataclass(frozen=True)
class Restiffened:
    flesh: TetBody
    h: float  # by which a free body is eased
    change: Restiffening = field(default_factory=Restiffening)

    @cached_property
    def info(self) -> BodyInfo:
        info, factor = self.flesh.info, self.change.stiffness
        hertz = tuple(frequency * factor**0.5 for frequency in info.frequencies_hz)
        return replace(info, young=info.young * factor, frequencies_hz=hertz)

    @cached_property
    def stiffening(self) -> float:
        """The factor on the moduli that it is stepped with."""
        eased = replace(self.flesh, info=self.info).kept_stiffness(self.h) / self.flesh.kept_stiffness(self.h)
        return self.change.stiffness * eased

    def element_shares(self) -> sparse.csr_array:
        """Each element's factor is this matrix times those of the tetrahedra."""
        flesh, cells = self.flesh, self.flesh.volume.cells
        weight, tets = flesh.weight * flesh.materials.young, np.arange(len(flesh.weight))
        element = cells.of_tet if cells else tets
        whole = totals(element, weight)
        return sparse.csr_array((weight / whole[element].clip(1e-300), (element, tets)))[np.flatnonzero(whole)]

    def factors(self) -> float | Floats:
        """On the stiffness of the elements."""
        each = self.change.tetrahedra
        return self.stiffening * (1.0 if each is None else self.element_shares() @ each)

    def table(self, prepared: ElementTable) -> ElementTable:
        return prepared.restiffened(self.factors(), self.change.relaxation)

    def spectrum(self, prepared: Spectrum) -> Spectrum:
        change = self.change
        highest, lowest = prepared.highest * self.stiffening**0.5, prepared.lowest * change.stiffness**0.5
        stiffest = 1.0 if change.tetrahedra is None else float(change.tetrahedra.max())
        return Spectrum(highest, lowest, prepared.relaxation * change.relaxation, stiffest)
