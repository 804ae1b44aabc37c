"""The stress and strain of a body whose domains are cut from one mesh, on the host."""

from collections.abc import Callable

import numpy as np

from warpsim.arrays import Floats, totals
from warpsim.fem.stress import StressField
from warpsim.geometry.volume import tet_volumes
from warpsim.reduced.model import ReducedModel

SMALL = 1e-7  # of the body's size: the move at which linear modes are read, where the material is linear too


def stress_obstacle(model: ReducedModel) -> str | None:
    """Why its modes do not show its stress, with the cure."""
    if not model.solid:
        return "is made of separate parts; give it 'domains', to mesh them as one"
    if any(not domain.shape.modes for domain in model.domains):
        return "is rigid, wholly or in part; give it 'modes'"
    if model.joints or model.rig:
        return "has bones; use method 'projective'"
    return "is sag_free; use method 'projective'" if model.sag_free else None


class ReducedStresses:
    """Each reading takes, for each domain: the place of its frame, its rotation, and its modes' coordinates."""

    def __init__(self, model: ReducedModel) -> None:
        assert model.solid
        self._model, self._solid, volume = model, model.solid, model.solid.volume
        weight = np.abs(tet_volumes(volume.nodes, volume.tets)) * volume.fill
        self._field = StressField(volume, model.solid.materials, weight, np.ones(len(weight)), model.solid.enhanced)

    def stress(self, places: Floats, turns: Floats, coordinates: list[Floats], tuning: Floats) -> Floats:
        """`tuning` is a factor on each domain's stiffness."""
        skin = self._model.visible
        factors = self._solid.stiffening * tuning * [domain.stiffening for domain in self._model.domains]
        found = self._read(self._field.stress, places, turns, coordinates)
        return found * totals(skin.point, skin.weight * factors[skin.domain])[:, None, None]

    def strain(self, places: Floats, turns: Floats, coordinates: list[Floats]) -> Floats:
        return self._read(self._field.strain, places, turns, coordinates)

    def _read(
        self, field: Callable[[Floats], Floats], places: Floats, turns: Floats, coordinates: list[Floats]
    ) -> Floats:
        sharing, rest = self._solid.sharing, self._solid.volume.nodes
        bends = [domain.shape.rows[:, 1:].mT @ q for domain, q in zip(sharing.domains, coordinates, strict=True)]
        total = np.zeros_like(rest)
        if self._solid.is_linear:
            # Linear modes stretch what they turn, but no stress comes of that. So they are read as a small move.
            for nodes, bend in zip(sharing.nodes, bends, strict=True):
                total[nodes] = bend
            share = SMALL * np.ptp(rest) / (np.abs(total).max() or 1.0)
            skin = self._model.visible
            turn = turns[skin.domain[np.searchsorted(skin.point, np.arange(len(skin)))]]
            return np.array(turn @ (field(rest + share * total) / share) @ turn.mT)
        for index, (domain, nodes, bend) in enumerate(zip(sharing.domains, sharing.nodes, bends, strict=True)):
            moved = places[index] - places[0] + (rest[nodes] - domain.origin + bend) @ turns[index].T
            total[nodes] += sharing.weights[:, [index]].toarray()[nodes] * moved
        return field(total)
