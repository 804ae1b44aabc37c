"""Cauchy's stress and Hencky's strain at a body's visible vertices, on the host.

An element knows only their means. A plain average of those would give the value half an element below the surface,
which in bending is far too low. So each node takes the values at the corners of its cells, or for tetrahedra the
value of a linear fit to the averages round it.
"""

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, outer, sum_by, totals
from warpsim.assets.posing import nearest_turns
from warpsim.fem.elasticity import OWN_BULK, Elasticity
from warpsim.fem.hexahedra import HOURGLASS, CornerStrains
from warpsim.fem.materials import Materials
from warpsim.geometry.graphs import adjacency, ring_links
from warpsim.geometry.volume import Volume
from warpsim.scene.rubber import principal_stresses

LEAST_STRETCH = 1e-3  # that is read of a flat or inverted element
FLAT_FIT = 1e-2  # of its widest spread, below which the averages round a node give no slope along a direction


class StressField:
    """`weight` is each tetrahedron's volume of material, and `stiffness` a factor on its moduli."""

    def __init__(self, volume: Volume, materials: Materials, weight: Floats, stiffness: Floats, enhanced: bool) -> None:
        cells = volume.cells
        self._element = element = cells.of_tet if cells else np.arange(len(weight))
        self._size = size = totals(element, weight)
        mu, lam = (weight * stiffness * modulus for modulus in materials.lame())
        self._elasticity = elasticity = Elasticity.of(volume.nodes, volume.tets, cells, mu, lam, enhanced)
        each = materials.energy_coefficients(OWN_BULK if enhanced and not cells else np.inf, with_rubber_law=True)
        self._coefficients = sum_by(element, (weight * stiffness)[:, None] * each, len(size)) / size[:, None]
        self._rubber = np.flatnonzero(materials.is_rubber)
        self._laws, self._rubber_mu = materials.rubber[self._rubber], (mu / size[element])[self._rubber]
        self._corner_strains = CornerStrains(volume.nodes, cells, elasticity.mu, elasticity.lam) if cells else None
        shares = np.repeat(size, elasticity.corners.shape[1])
        shares /= totals(elasticity.corners.ravel(), shares)[elasticity.corners.ravel()]
        at_nodes = sparse.csr_array((shares, (elasticity.corners.ravel(), np.arange(len(shares)))))
        at_nodes = at_nodes if cells else _extrapolation(volume, at_nodes) @ at_nodes
        self._at_vertices = sparse.csr_array(volume.visible.matrix(len(volume.nodes)) @ at_nodes)

    def _corners(self, nodes: Floats) -> Floats:
        """Those of each element, from the first of them."""
        return nodes[self._elasticity.corners] - nodes[self._elasticity.corners[:, :1]]

    def _at_visible(self, at_corners: Floats) -> Floats:
        at_corners = np.broadcast_to(at_corners, (*self._elasticity.corners.shape, 3, 3))
        return np.array(self._at_vertices @ at_corners.reshape(-1, 9)).reshape(-1, 3, 3)

    def _deformation(self, corners: Floats, plastic: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """Each element's F and rotation, and the small strain that each corner has on top, in the world's axes. With a
        `plastic` strain they are the elastic parts of those.
        """
        f, flowed = corners.mT @ self._elasticity.gradients, np.zeros((len(corners), 7, 3))
        if plastic is not None:
            flowed[self._elasticity.mu > 0, : plastic.shape[1] // 3] = plastic.reshape(len(plastic), -1, 3)
            f = f + f @ flowed[:, :3]
        turn = nearest_turns(f)
        if not self._corner_strains:
            return f, turn, np.zeros((len(f), 1, 3, 3))
        return f, turn, self._variation((HOURGLASS.T @ corners - flowed[:, 3:] @ f.mT) @ turn, turn)

    def _variation(self, modes: Floats, turn: Floats) -> Floats:
        assert self._corner_strains
        return turn[:, None] @ self._corner_strains.of(modes) @ turn.mT[:, None]

    def strain(self, nodes: Floats) -> Floats:
        return self._at_visible(self._corner_strain(self._corners(nodes)))

    def _corner_strain(self, corners: Floats) -> Floats:
        f, _, variation = self._deformation(corners)
        strains, axes = _principal_strains(f)
        inverse = (axes * np.exp(-strains)[:, None] @ axes.mT)[:, None]  # d log(stretch) = d stretch / stretch
        return np.array(
            (axes * strains[:, None] @ axes.mT)[:, None] + 0.5 * (inverse @ variation + variation @ inverse)
        )

    def stress(self, nodes: Floats, plastic: Floats | None = None, sag: Floats | None = None) -> Floats:
        """Cauchy's stress at the visible vertices, from the energy in kernels.fem.material and kernels.fem.rubber,
        without viscosity. `plastic` is from `Elements.plastic_strain`, and `sag` has the moves of the nodes whose
        stress a sag-free body starts with.
        """
        stress, swelling = self._corner_stress(self._corners(nodes), plastic, sag)
        patches = self._elasticity.swelling
        tension = patches.T @ (patches @ swelling) / self._size
        return self._at_visible(stress + tension[:, None, None, None] * np.eye(3))

    def _corner_stress(
        self, corners: Floats, plastic: Floats | None = None, sag: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Each element's stress at its corners, without the tension of its patch; and its swelling, det F - 1."""
        (f, turn, variation), elasticity = self._deformation(corners, plastic), self._elasticity
        a, b, c, d = self._coefficients.T[:, :, None, None]
        swelling, volume = np.einsum("eij,eij->e", turn, f)[:, None, None] - 3.0, np.linalg.det(f)
        kirchhoff = (2.0 * a * (f - turn) + (b * swelling + d) * turn) @ f.mT
        if sag is not None:
            kirchhoff += f @ elasticity.stresses(sag) @ f.mT / self._size[:, None, None]
            if self._corner_strains:
                variation = variation + self._variation(HOURGLASS.T @ sag[elasticity.corners], turn)
        if len(self._rubber):
            strains, axes = (values[self._element[self._rubber]] for values in _principal_strains(f))
            principal = self._rubber_mu[:, None] * principal_stresses(strains, self._laws)
            np.add.at(kirchhoff, self._element[self._rubber], axes * principal[:, None] @ axes.mT)
        tension = c * (volume - 1.0)[:, None, None] - d
        means = kirchhoff / np.abs(volume).clip(LEAST_STRETCH)[:, None, None] + tension * np.eye(3)
        mu, lam = ((modulus / self._size)[:, None, None, None] for modulus in (elasticity.mu, elasticity.lam))
        trace = np.einsum("ekii->ek", variation)[..., None, None]
        return means[:, None] + 2.0 * mu * variation + lam * trace * np.eye(3), volume - 1.0


def deviators(stress: Floats) -> Floats:
    return np.array(stress - np.einsum("...ii->...", stress)[..., None, None] / 3.0 * np.eye(3))


def von_mises(stress: Floats) -> Floats:
    return np.array(np.sqrt(1.5) * np.linalg.norm(deviators(stress), axis=(-2, -1)))


def _principal_strains(f: Floats) -> tuple[Floats, Floats]:
    """Logarithmic, with their axes in the world as columns."""
    squares, axes = np.linalg.eigh(np.nan_to_num(f @ f.mT))
    return 0.5 * np.log(squares.clip(LEAST_STRETCH**2)), axes


def _extrapolation(volume: Volume, averaging: sparse.csr_array) -> sparse.csr_array:
    """The matrix that takes the averages round the nodes to the nodes themselves. Each average belongs to the middle of
    its tetrahedra.
    """
    count = len(volume.nodes)
    middles = averaging @ np.repeat(volume.nodes[volume.tets].mean(axis=1), 4, axis=0)
    node, other = sparse.coo_array(adjacency(count, ring_links(volume.tets))).coords
    arms = middles[other] - middles[node]
    spread = sum_by(node, outer(arms).reshape(-1, 9), count).reshape(-1, 3, 3)
    reach = np.einsum("nij,nj->ni", np.linalg.pinv(spread, FLAT_FIT, hermitian=True), volume.nodes - middles)
    slopes = sparse.csr_array((np.einsum("li,li->l", reach[node], arms), (node, other)), (count, count))
    return sparse.csr_array(slopes + sparse.diags_array(1.0 - slopes.sum(axis=1)))
