"""A graph's matrices at rest. Unknown i of n is a particle's move, and n + i its turn."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from warpsim.arrays import Floats, Ints, skew, totals
from warpsim.explicit.masses import highest_frequency, row_sums
from warpsim.fem.sag import linear_sag, note_large_strain, support_stiffness
from warpsim.linalg.factor import HostFactor
from warpsim.methods.particles.graph import Graph
from warpsim.methods.particles.ties import PinTies
from warpsim.scene.resolved import PlacedBody
from warpsim.solver.turned import plan_turning, smooth_load


def _blocks(row: Ints, column: Ints, blocks: Floats, shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns = np.broadcast_arrays(
        3 * row[:, None, None] + np.arange(3)[:, None], 3 * column[:, None, None] + np.arange(3)
    )
    values = np.broadcast_to(blocks, rows.shape)
    return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(3 * shape[0], 3 * shape[1]))


def _strain_matrices(graph: Graph, ties: PinTies) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
    """From small moves and turns to each bond's gap and bend, and to each tie's miss."""
    bonds, count = graph.bonds, len(graph.mass)
    each, shape = np.arange(len(bonds.pairs)), (len(bonds.pairs), 2 * count)
    gap = bend = sparse.csr_array((3 * shape[0], 3 * shape[1]))
    for sign, end in zip((-1.0, 1.0), bonds.pairs.T, strict=True):
        levers = _blocks(each, count + end, skew(bonds.place - graph.centre[end]), shape)
        gap = gap + sign * (_blocks(each, end, np.eye(3), shape) - levers)
        bend = bend + sign * _blocks(each, count + end, np.eye(3), shape)
    tie, end, weight = np.repeat(np.arange(len(ties.pin)), 4), ties.on.nodes.ravel(), ties.on.weights.reshape(-1, 1, 1)
    shape = len(ties.pin), 2 * count
    miss = _blocks(tie, end, weight * ties.moves[tie, None, None] * np.eye(3), shape)
    miss = miss - _blocks(tie, count + end, weight * skew(ties.arms(graph.centre).reshape(-1, 3)), shape)
    return sparse.csr_array(gap), sparse.csr_array(bend), sparse.csr_array(miss)


def rest_stiffness(graph: Graph, ties: PinTies, factor: Floats | float = 1.0) -> sparse.csr_array:
    """`factor` multiplies each bond's."""
    bonds, (gap, bend, miss) = graph.bonds, _strain_matrices(graph, ties)
    stiffness = (gap.T * np.repeat(factor * bonds.stiffness, 3)) @ gap + (miss.T * np.repeat(ties.stiffness, 3)) @ miss
    return sparse.csr_array(stiffness + bend.T @ _diagonal(np.reshape(factor, (-1, 1, 1)) * bonds.bending) @ bend)


def sag_strains(body: PlacedBody, graph: Graph, ties: PinTies, gravity: Floats) -> tuple[Floats, Floats, Floats]:
    """The gap and the bend of each bond, and the miss of each tie, that would carry the body's weight."""
    count = len(graph.mass)
    held = np.bincount(ties.on.nodes[:, 0], minlength=count) > 0
    supports = support_stiffness(body, graph.visible, graph.part, held, gravity)
    clamped = np.isin(np.arange(count), graph.visible.nodes[list(body.tied_vertices), 0])  # by an attachment
    load, free = np.r_[np.outer(graph.mass, gravity), np.zeros((count, 3))], np.r_[np.ones(count, bool), ~clamped]
    moves = linear_sag(rest_stiffness(graph, ties), supports, load, free).ravel()
    gap, bend, miss = ((matrix @ moves).reshape(-1, 3) for matrix in _strain_matrices(graph, ties))
    strains = np.r_[np.linalg.norm(gap, axis=1) / graph.spacing, 0.5 * np.linalg.norm(bend, axis=1)]
    note_large_strain(body, strains.max(initial=0.0))
    return gap, bend, miss


def _diagonal(blocks: Floats) -> sparse.csr_array:
    return _blocks(np.arange(len(blocks)), np.arange(len(blocks)), blocks, (len(blocks), len(blocks)))


def _masses(graph: Graph) -> Floats:
    return np.concatenate([graph.mass[:, None, None] * np.eye(3), graph.inertia])


def _per_unit_mass(graph: Graph, ties: PinTies) -> sparse.csr_array:
    scaling = _diagonal(np.linalg.inv(np.linalg.cholesky(_masses(graph))))
    return sparse.csr_array(scaling @ rest_stiffness(graph, ties) @ scaling.T)


def fastest_vibration(graph: Graph, ties: PinTies) -> tuple[float, Floats]:
    """rad/s; and for each particle, a bound on its own square of that, as a share."""
    matrix = _per_unit_mass(graph, ties)
    highest = highest_frequency(matrix, np.ones(matrix.shape[0], bool))
    return highest, np.minimum(row_sums(matrix).reshape(2, -1).max(axis=0) / (highest or 1.0) ** 2, 1.0)


def lowest_frequency(graph: Graph, ties: PinTies) -> float:
    """Hz, of the heaviest part, but for rigid motion; 0 of one particle."""
    unknowns = np.flatnonzero(np.tile(np.repeat(graph.part == totals(graph.part, graph.mass).argmax(), 3), 2))
    matrix = sparse.csc_array(_per_unit_mass(graph, ties))[unknowns][:, unknowns]
    typical = float(np.median(matrix.diagonal()))
    if len(unknowns) <= 240:
        values = np.linalg.eigvalsh(matrix.toarray())
    else:
        values = eigsh(
            matrix, 7, sigma=-1e-9 * typical, v0=np.cos(np.arange(len(unknowns))), return_eigenvectors=False, tol=1e-6
        )
    values = values[values > 1e-12 * typical]
    return float(np.sqrt(values.min()) / (2.0 * np.pi)) if len(values) and typical else 0.0


def step_matrix(graph: Graph, ties: PinTies, rate: Floats, h: float) -> sparse.csr_array:
    """M / h^2 + K, with each bond's viscosity."""
    return sparse.csr_array(rest_stiffness(graph, ties, 1.0 + rate) + _diagonal(_masses(graph) / h**2))


def turning_of(graph: Graph, whole: sparse.csr_array, touching: bool) -> tuple[bool, bool]:
    """As `plan_turning`. A local/global iteration is about as good as solving for the moves and for the turns apart."""
    half = 3 * len(graph.mass)
    apart = HostFactor(sparse.csr_array(sparse.block_diag([whole[:half, :half], whole[half:, half:]])))
    load = np.r_[smooth_load(graph.centre, graph.mass), np.zeros_like(graph.centre)].reshape(-1, 1)
    return plan_turning(whole, apart.solve, load, touching) if len(graph.mass) > 1 else (False, False)
