"""One body prepared on the host: its graph, with its stiffness calibrated, and the ties of its pins."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints, outer, skew, spread_out, totals, unit
from warpsim.cache import cached
from warpsim.errors import about
from warpsim.fem.materials import assign_materials
from warpsim.geometry.soup import area_vectors
from warpsim.geometry.volume import Embedding
from warpsim.methods.particles.grains import body_grains
from warpsim.methods.particles.graph import Graph, build_graph
from warpsim.methods.protocol import BodyInfo
from warpsim.scene.implied import shape_keeping_frequency
from warpsim.scene.placement import PlacedBody

TIES_PER_PARTICLE = 12
TIE_STIFFNESS = 8.0  # of all ties on a particle, over that of its bonds
# By default, under its own weight. Folds between few particles need stretch: a stiffer shirt would stand upright.
LIMP_STRETCH = {"sheet": 0.1, "curve": 0.01}
THINNEST = 0.15  # of a sheet's ellipsoid for contact, in spacings
COVER = 1.15  # a sheet's ellipsoids are widened so that they leave no holes


@dataclass(frozen=True)
class Ties:
    """energy = stiffness/2 |sum weight (moves x + R arm) - where its pin has taken `rest`|^2."""

    pin: Ints
    moves: Floats  # 1 for a point, 0 for a direction
    rest: Floats
    on: Embedding
    stiffness: Floats

    def arms(self, centre: Floats) -> Floats:
        return self.rest[:, None] - self.moves[:, None, None] * centre[self.on.nodes]


@dataclass(frozen=True)
class Prepared:
    """Copies share it: it stands where their original does."""

    graph: Graph
    ties: Ties
    pivots: list[Floats]
    relaxation: Floats  # of each bond: viscosity over stiffness, s
    shape: Floats  # each ellipsoid's sum of radius^2 axis axis^T, for contact
    area: Floats  # that the wind sees of each
    info: BodyInfo


@cached
def prepare_body(body: PlacedBody, gravity: float) -> Prepared:
    settings, given = body.settings, body.settings.material
    with about(body.key):
        grains = body_grains(body)
        graph = build_graph(
            grains, assign_materials(body, grains.centre, grains.regions), body.points, settings.bonds == "ellipsoids"
        )
        ties, pivots = _ties(body, graph, given.young or 1.0)
    lowest = lowest_frequency(graph, ties)
    young, slowest = given.young or 1.0, 0.0
    if given.young is None:
        if grains.form == "solid" or given.frequency:
            young = ((given.frequency or shape_keeping_frequency(body.size, gravity)) / lowest) ** 2 if lowest else 1e6
        else:
            young = given.density * (gravity or 9.81) * body.size / LIMP_STRETCH[grains.form]
        graph = replace(
            graph,
            bonds=replace(graph.bonds, stiffness=young * graph.bonds.stiffness, bending=young * graph.bonds.bending),
        )
        ties, lowest = replace(ties, stiffness=young * ties.stiffness), lowest * np.sqrt(young)
    if grains.form != "solid":  # what is limp swings faster under gravity than it would vibrate
        slowest = np.sqrt(gravity / body.size) / (2.0 * np.pi)
    relaxation = graph.damping[graph.bonds.pairs].mean(axis=1) / (np.pi * (max(lowest, slowest) or 1.0))

    squares, axes = np.linalg.eigh(5.0 * graph.spread)
    squares[:, 1:] *= COVER**2 if grains.form == "sheet" else 1.0
    squares = np.maximum(squares, (THINNEST * graph.spacing) ** 2 * (grains.form == "sheet") + 1e-4 * squares[:, 2:])
    surface = np.linalg.norm(area_vectors(body.points, body.asset.triangles), axis=1).sum()
    area = graph.volume / graph.volume.sum() * surface * (1.0 if grains.form == "sheet" else 0.45)
    info = BodyInfo("particles", float(graph.mass.sum()), len(graph.mass), young, (float(lowest),) if lowest else ())
    return Prepared(graph, ties, pivots, relaxation, (axes * squares[:, None]) @ axes.mT, area, info)


def _ties(body: PlacedBody, graph: Graph, young: float) -> tuple[Ties, list[Floats]]:
    """A pin holds visible vertices; of many on one particle, a few stand for all."""
    columns: list[tuple[np.ndarray, ...]] = [(np.zeros(0, int), np.zeros(0), np.zeros((0, 3)), np.zeros(0, int))]
    pivots = []
    for index, pin in enumerate(body.settings.pin):
        with about(f"pin[{index}]"):
            chosen = np.flatnonzero(pin.chosen_vertices(body.points))
        places = body.points[chosen]
        if pin.point and np.linalg.norm(graph.centre - pin.point, axis=1).min() < 2.0 * graph.spacing:
            chosen, places = np.r_[chosen, KDTree(body.points).query(pin.point)[1]], np.r_[places, [pin.point]]
        pivots.append(pin.pivot_among(places, body.points, index))
        owner = graph.visible.nodes[chosen, 0]
        kept = np.concatenate(
            [spread_out(places, np.flatnonzero(owner == particle), TIES_PER_PARTICLE) for particle in np.unique(owner)]
        )
        for direction in (None, *pin.directions):
            rest = places[kept] if direction is None else np.tile(unit(np.array(direction)), (len(kept), 1))
            columns.append(
                (np.full(len(kept), index), np.full(len(kept), float(direction is None)), rest, chosen[kept])
            )
    pin_of, moves, rest, vertex = (np.concatenate(column) for column in zip(*columns, strict=True))
    on, count = graph.visible[vertex], len(graph.mass)
    bonded = totals(graph.bonds.pairs.ravel(), np.repeat(graph.bonds.stiffness, 2), count)
    bonded = np.where(bonded > 0, bonded, young * np.cbrt(graph.volume))
    crowd = totals(on.nodes[:, 0], moves, count)
    stiffness = TIE_STIFFNESS * (bonded / np.maximum(crowd, 1.0))[on.nodes[:, 0]]
    return Ties(
        pin_of, moves, rest, on, stiffness * np.where(moves, 1.0, np.einsum("nii->n", graph.spread)[on.nodes[:, 0]])
    ), pivots


def _blocks(row: Ints, column: Ints, blocks: Floats, shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns = np.broadcast_arrays(
        3 * row[:, None, None] + np.arange(3)[:, None], 3 * column[:, None, None] + np.arange(3)
    )
    values = np.broadcast_to(blocks, rows.shape)
    return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=(3 * shape[0], 3 * shape[1]))


def lowest_frequency(graph: Graph, ties: Ties) -> float:
    """Hz, of the heaviest part, but for rigid motion; 0 of one particle. Unknown 2i is a move, 2i + 1 a turn."""
    bonds, count = graph.bonds, 2 * len(graph.mass)
    each, shape = np.arange(len(bonds.pairs)), (len(bonds.pairs), count)
    gap, bend = sparse.csr_array((3 * shape[0], 3 * count)), sparse.csr_array((3 * shape[0], 3 * count))
    for sign, end in zip((-1.0, 1.0), bonds.pairs.T, strict=True):
        gap += sign * (
            _blocks(each, 2 * end, np.eye(3), shape)
            - _blocks(each, 2 * end + 1, skew(bonds.place - graph.centre[end]), shape)
        )
        bend = bend + sign * _blocks(each, 2 * end + 1, np.eye(3), shape)
    tie, end, weight = np.repeat(np.arange(len(ties.pin)), 4), ties.on.nodes.ravel(), ties.on.weights.reshape(-1, 1, 1)
    miss = _blocks(tie, 2 * end, weight * ties.moves[tie, None, None] * np.eye(3), (len(ties.pin), count))
    levers = weight * skew(ties.arms(graph.centre).reshape(-1, 3))
    miss = miss - _blocks(tie, 2 * end + 1, levers, (len(ties.pin), count))
    stiffness = (gap.T * np.repeat(bonds.stiffness, 3)) @ gap + (miss.T * np.repeat(ties.stiffness, 3)) @ miss
    stiffness += bend.T @ _blocks(each, each, bonds.bending, (shape[0], shape[0])) @ bend
    masses = np.stack([graph.mass[:, None, None] * np.eye(3), graph.inertia], axis=1).reshape(-1, 3, 3)
    scaling = _blocks(np.arange(count), np.arange(count), np.linalg.inv(np.linalg.cholesky(masses)), (count, count))
    own = np.flatnonzero(np.repeat(graph.part == totals(graph.part, graph.mass).argmax(), 6))
    matrix = sparse.csc_array(scaling @ stiffness @ scaling.T)[own][:, own]
    typical = float(np.median(matrix.diagonal()))
    if len(own) <= 240:
        values = np.linalg.eigvalsh(matrix.toarray())
    else:
        values = eigsh(
            matrix, 7, sigma=-1e-9 * typical, v0=np.cos(np.arange(len(own))), return_eigenvectors=False, tol=1e-6
        )
    values = values[values > 1e-12 * typical]
    return float(np.sqrt(values.min()) / (2.0 * np.pi)) if len(values) and typical else 0.0


def tie_tensors(ties: Ties, centre: Floats) -> Floats:
    """For each particle, a bound on the ties' stiffness against its turning."""
    arms = ties.arms(centre).reshape(-1, 3)
    weight = (ties.stiffness[:, None] * ties.on.weights).reshape(-1, 1, 1)
    tensors = np.zeros((len(centre), 3, 3))
    np.add.at(
        tensors, ties.on.nodes.ravel(), weight * (np.square(arms).sum(axis=1)[:, None, None] * np.eye(3) - outer(arms))
    )
    return tensors
