"""A mesh's elastic energy at small strain, whatever its elements are."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from warpsim.arrays import Floats, Ints, totals
from warpsim.fem.hexahedra import BATCH, HOURGLASS, hourglass_moments, hourglass_stiffness, mean_gradients
from warpsim.fem.operators import shape_gradients
from warpsim.geometry.volume import Hexahedra, Volume

# A tetrahedron keeps lambda up to this many times mu, a Poisson ratio of 0.4. There are six for each node, so if each
# kept its volume nothing could move: the rest acts on the volume of a whole patch (de Souza Neto's F-bar patches).
OWN_BULK = 4.0
PATCH_TETS = 8


@dataclass(frozen=True)
class Elasticity:
    """energy = sum mu |e|^2 + lam/2 tr(e)^2 + 1/2 q . hourglass q + 1/2 |swelling tr(e)|^2, e = sym(F) - I."""

    corners: Ints  # (e, 4 or 8)
    gradients: Floats  # F is the sum over corners of x (x) gradient
    mu: Floats  # times the volume of material
    lam: Floats
    hourglass: Floats | None  # of hexahedra; see fem.hexahedra
    swelling: sparse.csr_array  # patches by elements

    @staticmethod
    def of(nodes: Floats, tets: Ints, cells: Hexahedra | None, mu: Floats, lam: Floats, enhanced: bool) -> "Elasticity":
        """The moduli are each tetrahedron's, times its volume of material."""
        if cells:
            mu, lam = totals(cells.of_tet, mu), totals(cells.of_tet, lam)
            hourglass = hourglass_stiffness(nodes, cells, mu, lam)
            return Elasticity(
                cells.corners, mean_gradients(nodes, cells), mu, lam, hourglass, sparse.csr_array((0, len(mu)))
            )
        shared = np.maximum(lam - OWN_BULK * mu * (1.0 + 1e-9), 0.0) * enhanced
        patched = np.flatnonzero(shared)
        patch = _patches(tets[patched])
        weights = shared[patched] / np.sqrt(totals(patch, shared[patched])[patch])
        swelling = sparse.csr_array((weights, (patch, patched)), (patch.max(initial=-1) + 1, len(tets)))
        return Elasticity(tets, shape_gradients(nodes, tets), mu, lam - shared, None, swelling)

    def on_nodes(self, nodes: Ints) -> "Elasticity":
        """A copy without the elements that have no stiffness, and with its corners numbered among the sorted
        `nodes`.
        """
        stiff = np.flatnonzero(self.mu)
        hourglass = None if self.hourglass is None else self.hourglass[stiff]
        corners, swelling = np.searchsorted(nodes, self.corners[stiff]), sparse.csr_array(self.swelling[:, stiff])
        return Elasticity(corners, self.gradients[stiff], self.mu[stiff], self.lam[stiff], hourglass, swelling)

    def scaled(self, factor: float) -> "Elasticity":
        hourglass = None if self.hourglass is None else factor * self.hourglass
        swelling = sparse.csr_array(np.sqrt(factor) * self.swelling)
        return replace(self, mu=factor * self.mu, lam=factor * self.lam, hourglass=hourglass, swelling=swelling)

    def laplacian(self, count: int) -> sparse.csr_array:
        """One matrix for all three axes, with a modulus between shear (mu) and compression (2 mu + lambda)."""
        blocks = (2.0 * self.mu + self.lam / 3.0)[:, None, None] * self.gradients @ self.gradients.mT
        if self.hourglass is not None:
            blocks += HOURGLASS @ np.einsum("emini->emn", self.hourglass.reshape(-1, 4, 3, 4, 3) / 2.0) @ HOURGLASS.T
        return self._assembled(blocks, count)

    def stresses(self, moves: Floats) -> Floats:
        """Each element's mean stress times its volume, for small moves of the nodes."""
        slope = moves[self.corners].mT @ self.gradients
        swelling = np.einsum("eii->e", slope)
        tension = self.lam * swelling + self.swelling.T @ (self.swelling @ swelling)
        return self.mu[:, None, None] * (slope + slope.mT) + tension[:, None, None] * np.eye(3)

    def geometric_stiffness(self, moves: Floats) -> sparse.csr_array:
        """G, for all three axes alike, such that G times the nodes at rest is the stiffness matrix times these moves.

        x . G x / 2 is the work of their stress on Green's strain, which no rigid motion changes.
        """
        blocks = self.gradients @ self.stresses(moves) @ self.gradients.mT
        if self.hourglass is not None:
            resistance = self.hourglass @ (HOURGLASS.T @ moves[self.corners]).reshape(-1, 12, 1)
            coupling = HOURGLASS @ resistance.reshape(-1, 4, 3) @ self.gradients.mT
            blocks += coupling + coupling.mT
        return self._assembled(blocks, len(moves))

    def _assembled(self, blocks: Floats, count: int) -> sparse.csr_array:
        size = self.corners.shape[1]
        places = np.repeat(self.corners, size, axis=1).ravel(), np.tile(self.corners, size).ravel()
        return sparse.csr_array((blocks.ravel(), places), (count, count))

    def stiffness(self, count: int) -> sparse.csr_array:
        """The stiffness matrix, for the unknowns x0, y0, z0, x1, ... of `count` nodes."""
        total, size = sparse.csr_array((3 * count, 3 * count)), 3 * self.corners.shape[1]
        unknowns = (3 * self.corners[:, :, None] + np.arange(3)).reshape(-1, size).astype(np.int32)
        for batch in np.array_split(np.arange(len(self.mu)), 1 + len(self.mu) // BATCH):
            g, mu = self.gradients[batch], self.mu[batch, None, None]
            blocks = np.einsum("eai,ebj->eaibj", self.lam[batch, None, None] * g, g) + np.einsum(
                "eaj,ebi->eaibj", mu * g, g
            )
            blocks += (mu * g @ g.mT)[:, :, None, :, None] * np.eye(3)[:, None]
            blocks = blocks.reshape(-1, size, size)
            if self.hourglass is not None:
                blocks += np.kron(HOURGLASS, np.eye(3)) @ self.hourglass[batch] @ np.kron(HOURGLASS.T, np.eye(3))
            places = np.repeat(unknowns[batch], size, axis=1).ravel(), np.tile(unknowns[batch], size).ravel()
            total = total + sparse.csr_array((blocks.ravel(), places), total.shape)
        if self.swelling.nnz:
            starts = np.arange(0, unknowns.size + 1, size)
            patches = self.swelling @ sparse.csr_array(
                (self.gradients.ravel(), unknowns.ravel(), starts), (len(self.mu), 3 * count)
            )
            total = sparse.csr_array(total + patches.T @ patches)
        return total


@dataclass(frozen=True)
class RubberPieces:
    """A row for each rubber in each element."""

    corners: Ints
    gradients: Floats
    laws: Floats  # `RubberLaw.shape`, with its moduli times the shear modulus and the volume of material
    bulk: Floats  # its modulus times the volume of material
    # Of `hourglass_moments`, the second for each pair of modes; 0 in a tetrahedron
    variances: Floats
    crosses: Floats
    edges: Floats  # of its cell at rest, as rows
    spread: Floats  # the variance of its material along each, over that edge squared

    @staticmethod
    def of(volume: Volume, elasticity: Elasticity, mu: Floats, lam: Floats, shapes: Floats) -> "RubberPieces":
        """The moduli are each tetrahedron's times its volume, with mu = 0 if it is not rubber. `shapes` are its
        laws.
        """
        of_rubber, cells = np.flatnonzero(mu), volume.cells
        kinds, piece = np.unique(
            np.c_[cells.of_tet[of_rubber] if cells else of_rubber, shapes[of_rubber]], axis=0, return_inverse=True
        )
        element, laws = kinds[:, 0].astype(np.int64), kinds[:, 1:]
        laws[:, :5] *= totals(piece.ravel(), mu[of_rubber], len(laws))[:, None]
        bulk = totals(piece.ravel(), (lam + mu / 1.5)[of_rubber], len(laws))
        variances, crosses = np.zeros((len(laws), 4)), np.zeros((len(laws), 4, 4, 3))
        edges, spread = np.tile(np.eye(3), (len(laws), 1, 1)), np.zeros((len(laws), 3))
        if cells:
            edges[:], spread = cells.edges(volume.nodes), np.einsum("cii->ci", cells.covariance[element, :3, :3])
            variances[:], crosses[:] = (moment[element] for moment in hourglass_moments(volume.nodes, cells))
        pairs = crosses[:, *np.tril_indices(4, -1)]
        return RubberPieces(
            elasticity.corners[element], elasticity.gradients[element], laws, bulk, variances, pairs, edges, spread
        )


def _patches(tets: Ints) -> Ints:
    """Nodes in turn take the tetrahedra round them, if enough are left. The remaining ones join a neighbour's patch."""
    patch = np.full(len(tets), -1)
    stars = sparse.csr_array(
        (np.ones(tets.size), (tets.ravel(), np.repeat(np.arange(len(tets)), 4))), (tets.max(initial=0) + 1, len(tets))
    )
    stars_of = np.split(stars.indices, stars.indptr[1:-1])
    for node, star in enumerate(stars_of):
        if len(left := star[patch[star] < 0]) >= PATCH_TETS:
            patch[left] = node
    for node, star in enumerate(stars_of):
        if len(left := star[patch[star] < 0]):
            patch[left] = patch[star].max() if len(left) < len(star) else node
    return np.unique(patch, return_inverse=True)[1]
