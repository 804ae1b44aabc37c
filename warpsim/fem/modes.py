"""The lowest vibration frequency of a body, without factorising its full stiffness matrix.

LOBPCG is preconditioned on two levels. The factor of the scalar Laplacian handles short waves. It is blind to
bending, which a coarse space supplies: rigid motions of patches, blended smoothly into each other.
"""

import warnings

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import lobpcg

from warpsim.arrays import Flags, Floats, Ints
from warpsim.fem.elasticity import Elasticity
from warpsim.fem.operators import laplacian, rigid_motions
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.volume import Volume
from warpsim.linalg.factor import HostFactor

DENSE_NODES = 150  # up to which a dense solve is the quicker
BLOCK = 3  # a square section has two lowest modes, and one more speeds them
MOST_PATCHES = 120  # keeps the dense coarse problem under 720 rows
NODES_PER_PATCH = 60  # about four along each side
MOST_COMPONENTS = 3  # each costs an eigensolve


def body_frequency(volume: Volume, mu: Floats, lam: Floats, enhanced: bool, mass: Floats, free: Flags) -> float | None:
    """`lowest_frequency`, from each tetrahedron's moduli times its volume of material."""
    nodes, tets = volume.nodes, volume.tets
    stiffness = Elasticity.of(nodes, tets, volume.cells, mu, lam, enhanced).stiffness(len(nodes))
    scalar = laplacian(nodes, tets, 2.0 * mu + lam / 3.0)
    return lowest_frequency(nodes, stiffness, scalar, mass, free, components(len(nodes), ring_links(tets)))


def lowest_frequency(
    nodes: Floats, stiffness: sparse.csr_array, scalar: sparse.csr_array, mass: Floats, free: Flags, component: Ints
) -> float | None:
    """The lowest frequency among the heaviest components, Hz, leaving out rigid motion. None if pins leave nothing to
    vibrate.
    """
    weights = np.bincount(component, mass * free)
    found = []
    for chosen in np.argsort(-weights, kind="stable")[:MOST_COMPONENTS]:
        if weights[chosen] > 0.5 * weights.max():
            of_component = np.flatnonzero(component == chosen)
            matrices = (
                stiffness[np.repeat(component == chosen, 3)][:, np.repeat(component == chosen, 3)],
                scalar[of_component][:, of_component],
            )
            found.append(
                _lowest_eigenvalue(
                    nodes[of_component], matrices[0], matrices[1], mass[of_component], free[of_component]
                )
            )
    return float(np.sqrt(min(found)) / (2.0 * np.pi)) if found else None


def _lowest_eigenvalue(
    nodes: Floats, stiffness: sparse.csr_array, scalar: sparse.csr_array, mass: Floats, free: Flags
) -> float:
    # With u = M^-1/2 v the problem is the standard one, K' v = omega^2 v.
    unknowns = np.flatnonzero(np.repeat(free, 3))
    root = np.sqrt(np.repeat(mass[free], 3))
    scaling = sparse.diags_array(1.0 / root)
    stiffness = sparse.csr_array(scaling @ stiffness[unknowns][:, unknowns] @ scaling)
    typical = float(np.median(stiffness.diagonal()))
    stiffness /= typical
    arms = (nodes - nodes.mean(axis=0)) / np.ptp(nodes, axis=0).max()
    rigid = rigid_motions(arms)
    held = rigid[~free].reshape(-1, 6)
    allowed = rigid[free].reshape(-1, 6) @ scipy.linalg.null_space(held.T @ held, rcond=1e-12)
    allowed = np.linalg.qr(root[:, None] * allowed)[0]

    if free.sum() <= DENSE_NODES:
        values: Floats = np.linalg.eigvalsh(stiffness.toarray())[allowed.shape[1] :]
    else:
        scalar = sparse.csr_array(scalar / typical)
        coarse = sparse.diags_array(root) @ _patch_motions(scalar, arms)[unknowns]
        values = _iterate(stiffness, allowed, sparse.csr_array(coarse), scalar[free][:, free], mass[free])
    # Tetrahedra that hang on by an edge swing freely, and that is no vibration either.
    vibrating = values[values > 1e-12]
    return typical * float(vibrating.min() if len(vibrating) else 1.0)


def _patch_motions(scalar: sparse.csr_array, arms: Floats) -> sparse.csr_array:
    """(3 n, 6 patches), from patches that follow the mesh and so never span a gap."""
    count = len(arms)
    graph = sparse.csr_array(scalar, copy=True)
    rows = np.repeat(np.arange(count), np.diff(graph.indptr))
    graph.data = np.linalg.norm(arms[rows] - arms[graph.indices], axis=1)
    seeds = np.linspace(0, count - 1, int(np.clip(count // NODES_PER_PATCH, 8, MOST_PATCHES))).astype(np.int64)
    patch = np.searchsorted(seeds, dijkstra(graph, indices=seeds, min_only=True, return_predecessors=True)[2])
    share = sparse.csr_array((np.ones(count), (np.arange(count), patch)))
    graph.data = np.abs(scalar.data)
    smoothing = sparse.diags_array(1.0 / graph.sum(axis=1)) @ graph
    for _ in range(3):
        share = sparse.csr_array(smoothing @ share)
    node = np.repeat(np.arange(count), np.diff(share.indptr))
    blocks = share.data[:, None, None] * rigid_motions(arms[node] - arms[seeds[share.indices]])
    return sparse.csr_array(sparse.bsr_array((blocks, share.indices, share.indptr), shape=(3 * count, 6 * len(seeds))))


def _iterate(
    stiffness: sparse.csr_array, allowed: Floats, coarse: sparse.csr_array, scalar: sparse.csr_array, mass: Floats
) -> Floats:
    gram = (coarse.T @ coarse).toarray()
    scale = 1.0 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    sizes, axes = np.linalg.eigh(gram * scale * scale[:, None])
    basis = scale[:, None] * axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])  # coarse @ basis is orthonormal
    values, vectors = np.linalg.eigh(basis.T @ (coarse.T @ (stiffness @ coarse)).toarray() @ basis)
    values, vectors = np.maximum(values[allowed.shape[1] :], 1e-14), basis @ vectors[:, allowed.shape[1] :]
    factor = HostFactor(sparse.csr_array(scalar + sparse.diags_array(max(values[0], 1e-10) * mass)))
    root = np.sqrt(mass)[:, None]

    def precondition(residual: Floats) -> Floats:
        fine = root * factor.solve(root * residual.reshape(len(mass), -1))
        return fine.reshape(residual.shape) + coarse @ (vectors @ ((vectors.T @ (coarse.T @ residual)).T / values).T)

    guess = coarse @ vectors[:, :BLOCK]
    found = values[:BLOCK]
    constraints = allowed if allowed.size else None
    with warnings.catch_warnings(action="ignore"):  # LOBPCG warns whenever it stops at `maxiter`
        for _ in range(20):
            last = found.min()
            found, guess = lobpcg(stiffness, guess, M=precondition, Y=constraints, largest=False, tol=1e-30, maxiter=6)
            if found.min() > 0.99 * last:
                break
    return found
