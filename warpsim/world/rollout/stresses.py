"""The stress and the strain along a rollout, and the derivatives of a loss through them."""

from dataclasses import dataclass

import numpy as np

from warpsim.arrays import Floats
from warpsim.fem.stress_adjoint import StressAdjoint, von_mises_slopes
from warpsim.methods.projective.linearised import LinearisedFlesh
from warpsim.world.rollout.readings import KeptFrames


@dataclass(frozen=True)
class StressTerms:
    """The part of a loss that is one body's stress in one world. Each term has a frame's nodes and cotangents."""

    terms: list[tuple[Floats, Floats]]

    def value(self, field: StressAdjoint) -> float:
        return sum(float(np.sum(cotangents * field.stress(nodes))) for nodes, cotangents in self.terms)

    def stiffness_slopes(self, field: StressAdjoint) -> Floats:
        return np.sum([field.stiffness_slopes(nodes, cotangents) for nodes, cotangents in self.terms], axis=0)


class KeptStresses:
    """Those of one body, with the replica's present materials. Tensors are (worlds, frames, vertices, 3, 3)."""

    def __init__(self, kept: KeptFrames, body: str) -> None:
        kept.replica.model.sensors.stressed(body)
        self.rows = rows = kept.rows(body)
        assert isinstance(rows.method, LinearisedFlesh)
        self._fields = [rows.method.stress_field(index) for index in rows.indices]
        self._nodes = kept.positions.numpy()[:, rows.nodes].swapaxes(0, 1)

    def tensors(self, of_strain: bool) -> Floats:
        readers = [field.strain if of_strain else field.stress for field in self._fields]
        return np.array([list(map(read, frames)) for read, frames in zip(readers, self._nodes, strict=True)])

    def from_von_mises(self, cotangents: Floats) -> Floats:
        """The cotangents of the stress tensors."""
        of_tensors = np.zeros((*cotangents.shape, 3, 3))
        for place in _in_use(cotangents):
            stress = self._fields[place[0]].stress(self._nodes[place])
            of_tensors[place] = cotangents[place][:, None, None] * von_mises_slopes(stress)
        return of_tensors

    def node_slopes(self, cotangents: Floats, of_strain: bool) -> Floats:
        """(worlds, frames, nodes, 3)."""
        slopes = np.zeros_like(self._nodes)
        for place in _in_use(cotangents):
            field = self._fields[place[0]]
            slopes[place] = (field.strain_slopes if of_strain else field.stress_slopes)(
                self._nodes[place], cotangents[place]
            )
        return slopes

    def terms(self, cotangents: Floats) -> dict[int, StressTerms]:
        """By world. Through these the loss depends on the material directly, and not only by the motion."""
        found: dict[int, StressTerms] = {}
        for place in _in_use(cotangents):
            found.setdefault(place[0], StressTerms([])).terms.append((self._nodes[place], cotangents[place]))
        return found


def _in_use(cotangents: Floats) -> list[tuple[int, int]]:
    """The worlds and frames that have any."""
    return [(world, frame) for world, frame in np.argwhere(cotangents.reshape(*cotangents.shape[:2], -1).any(axis=2))]
