"""Measures and the drawn structure of one character, from its coefficients on the host."""

import numpy as np

from warpsim.arrays import Flags, Floats
from warpsim.fem.operators import shape_gradients
from warpsim.geometry.volume import tet_volumes
from warpsim.methods.lattice.character import Character
from warpsim.methods.lattice.matrices import FleshMatrices
from warpsim.protocol import Measures, Structure


class Readings:
    """Strain is measured from the pose that is at rest: the skinned one if layered, else the default one."""

    def __init__(self, character: Character, flesh: FleshMatrices) -> None:
        self._character, self._tissue, space = character, flesh, character.space
        self._tets, self._volume = space.tets[space.occupied], space.volume[space.occupied]
        self._gradients, self._sizes = shape_gradients(space.nodes, self._tets), tet_volumes(space.nodes, self._tets)

    def _strain(self, skinned: Floats, offset: Floats) -> Floats:
        """Green's, for each occupied tetrahedron."""

        def metric(coefficients: Floats) -> Floats:
            f = (self._character.space.basis @ coefficients)[self._tets].mT @ self._gradients
            return f.mT @ f

        return 0.5 * (
            metric(skinned + offset) - (np.eye(3) if self._character.body.settings.lattice.raw else metric(skinned))
        )

    def measures(self, skinned: Floats, offset: Floats, velocity: Floats, gravity: Floats) -> Measures:
        space, position, strain = self._character.space, skinned + offset, self._strain(skinned, offset)
        momenta = self._tissue.mass @ velocity
        mu, lam = (modulus[space.occupied] for modulus in self._tissue.materials.lame())
        density = mu * np.einsum("tij,tij->t", strain, strain) + 0.5 * lam * np.einsum("tii->t", strain) ** 2
        return Measures(
            kinetic=0.5 * float(np.vdot(momenta, velocity)),
            elastic=float(self._volume @ density),
            gravitational=-float((self._tissue.mass @ position)[: space.coarse].sum(axis=0) @ gravity),
            momentum=momenta[: space.coarse].sum(axis=0),
            angular_momentum=np.cross(position, momenta).sum(axis=0),
            volume=float(self._volume @ (tet_volumes(space.basis @ position, self._tets) / self._sizes)),
        )

    def structure(self, skinned: Floats, offset: Floats, active: Flags) -> Structure:
        space, cells = self._character.space, self._character.space.levels[0]
        nodes, tets = space.basis @ (skinned + offset), cells.corners[:, :4].copy()
        if (cells.sizes == 4).all():
            nodes, inverted = nodes[: space.coarse], tet_volumes(cells.nodes, tets) < 0
            tets[inverted] = tets[inverted][:, [0, 1, 3, 2]]
        else:
            tets = space.tets
        weight = np.repeat(self._volume, 4)
        norms = np.repeat(np.linalg.norm(self._strain(skinned, offset), axis=(1, 2)), 4)
        sums = [np.bincount(self._tets.ravel(), values, len(space.nodes)) for values in (weight * norms, weight)]
        strain = self._character.at_vertices.of((sums[0] / np.maximum(sums[1], 1e-300))[:, None])[:, 0]
        return Structure(
            nodes, tets, np.flatnonzero(self._character.on_hard_bone), strain, cells.edges(), int(active.sum())
        )
