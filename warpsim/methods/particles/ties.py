"""The springs by which pins hold particles (Choi and Lee, Eq. 13, 15)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints, outer, spread_out, totals, unit
from warpsim.forces.pins import Pinned, select_pins
from warpsim.geometry.volume import Embedding, embed_at_nodes
from warpsim.methods.particles.graph import Graph
from warpsim.scene.resolved import PlacedBody

TIES_PER_PARTICLE = 12  # enough to hold its turn
EDGE_SAMPLES = 26
TIE_STIFFNESS = 8.0  # of all ties on a particle, over that of its bonds


@dataclass(frozen=True)
class PinTies:
    """energy = stiffness/2 |sum weight (moves x + R arm) - where its pin has taken `rest`|^2."""

    pin: Ints
    moves: Floats  # 1 for a point, 0 for a direction
    rest: Floats
    on: Embedding
    stiffness: Floats

    def arms(self, centre: Floats) -> Floats:
        return self.rest[:, None] - self.moves[:, None, None] * centre[self.on.nodes]


def tie_pins(body: PlacedBody, graph: Graph, young: float, solid: bool) -> tuple[PinTies, list[Floats]]:
    """The springs by which a body's pins hold its particles, and each pin's pivot."""
    none = embed_at_nodes(np.zeros(0, int))
    columns: list[tuple[np.ndarray, ...]] = [
        (np.zeros(0, int), np.zeros(0), np.zeros((0, 3)), none.nodes, none.weights)
    ]
    near = KDTree(graph.centre).query
    pins = select_pins(body.settings.pin, body.points, lambda point: point[near(point)[0] < 2.0 * graph.spacing])
    for index, pin in enumerate(pins):
        for places, on in [_on_surface(body, graph, pin), *([_inside(graph, pin)] if solid else [])]:
            for direction in (None, *pin.pin.directions):
                rest = places if direction is None else np.tile(unit(np.array(direction)), (len(on), 1))
                columns.append(
                    (np.full(len(on), index), np.full(len(on), float(direction is None)), rest, on.nodes, on.weights)
                )
    pin_of, moves, rest, nodes, weights = (np.concatenate(column) for column in zip(*columns, strict=True))
    owner, count = nodes[:, 0], len(graph.mass)
    bonded = totals(graph.bonds.pairs.ravel(), np.repeat(graph.bonds.stiffness, 2), count)
    bonded = np.where(bonded > 0, bonded, young * np.cbrt(graph.volume))
    stiffness = TIE_STIFFNESS * (bonded / np.maximum(totals(owner, moves, count), 1.0))[owner]
    stiffness *= np.where(moves, 1.0, np.einsum("nii->n", graph.spread)[owner])
    return PinTies(pin_of, moves, rest, Embedding(nodes, weights), stiffness), [pinned.pivot for pinned in pins]


def _on_surface(body: PlacedBody, graph: Graph, pin: Pinned) -> tuple[Floats, Embedding]:
    """A pin holds visible vertices; of many on one particle, a few stand for all."""
    chosen, places = pin.with_nearest(body.points), np.r_[body.points[pin.vertices], pin.point]
    owner = graph.visible.nodes[chosen, 0]
    kept = np.concatenate(
        [spread_out(places, np.flatnonzero(owner == particle), TIES_PER_PARTICLE) for particle in np.unique(owner)]
    )
    return places[kept], graph.visible[chosen[kept]]


def _inside(graph: Graph, pin: Pinned) -> tuple[Floats, Embedding]:
    """The points that hold the material inside a pin: the ends of the axes of each ellipsoid whose centre it
    contains.
    """
    held = np.flatnonzero(pin.pin.contains(graph.centre))
    squares, axes = np.linalg.eigh(3.0 * graph.spread[held])
    arms = np.sqrt(squares)[:, :, None] * axes.mT
    return (graph.centre[held, None] + np.hstack([arms, -arms])).reshape(-1, 3), embed_at_nodes(np.repeat(held, 6))


def clamp_rod(body: PlacedBody, graph: Graph, ties: PinTies) -> tuple[Graph, PinTies]:
    """Let a rod bend from the very edge of a clamp, wherever that is among its particles.

    Each tie holds only its own particle. A bond stands for the rod between two centres, so one that leaves a clamp
    takes the bending stiffness EI / length of the rod from the clamp's edge to the free centre.
    """
    owner, bonds = ties.on.nodes[:, 0], graph.bonds
    held = [ties.rest[(owner == particle) & (ties.moves > 0)] for particle in range(len(graph.mass))]
    clamped = np.array([len(np.unique(places, axis=0)) > 1 for places in held])
    clamped[owner[ties.moves == 0]] = True
    factor = np.ones(len(bonds.pairs))
    for bond in np.flatnonzero(clamped[bonds.pairs].sum(axis=1) == 1):
        inner, outer_end = bonds.pairs[bond, :: 1 if clamped[bonds.pairs[bond, 0]] else -1]
        start, span = graph.centre[inner], graph.centre[outer_end] - graph.centre[inner]
        axis = start + np.linspace(-0.5, 0.75, EDGE_SAMPLES)[:, None] * span
        places = np.concatenate([held[inner], *(axis[pin.contains(axis)] for pin in body.settings.pin)])
        edge = ((places - start) @ span).max() / (span @ span)
        factor[bond] = 1.0 / (1.0 - np.clip(edge, -0.5, 0.75))
    bonds = replace(bonds, bending=factor[:, None, None] * bonds.bending)
    return replace(graph, bonds=bonds), replace(ties, on=embed_at_nodes(owner))


def tie_tensors(ties: PinTies, centre: Floats) -> Floats:
    """For each particle, a bound on the ties' stiffness against its turning."""
    arms = ties.arms(centre).reshape(-1, 3)
    weight = (ties.stiffness[:, None] * ties.on.weights).reshape(-1, 1, 1)
    tensors = np.zeros((len(centre), 3, 3))
    np.add.at(
        tensors, ties.on.nodes.ravel(), weight * (np.square(arms).sum(axis=1)[:, None, None] * np.eye(3) - outer(arms))
    )
    return tensors
