"""A body's particles, the bonds between them, and the weights by which they carry its vertices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from warpsim.arrays import Floats, Ints, distinct_rows, outer, sum_by, totals, trace_less, unit
from warpsim.fem.materials import Materials
from warpsim.geometry.clusters import cluster
from warpsim.geometry.graphs import components, distance_graph
from warpsim.geometry.volume import Embedding
from warpsim.methods.particles.grains import Grains

SLIGHTEST = 0.02  # of the median facet; a smaller one is left out, unless that would part the body
CANDIDATES = 14
DETOUR = 1.35  # a particle that is this much further along the bonds than straight is across a gap


@dataclass(frozen=True)
class Bonds:
    """energy = stiffness/2 |x_b + R_b arm_b - x_a - R_a arm_a|^2 + 2 v . bending v

    v is the vector part of the quaternion of R_a^T R_b. The arms meet at `place`.
    """

    pairs: Ints
    place: Floats
    stiffness: Floats
    bending: Floats


@dataclass(frozen=True)
class Graph:
    """At rest, in world space. The particles of each part are consecutive."""

    centre: Floats
    volume: Floats
    mass: Floats
    spread: Floats  # the covariance of each one's material; its ellipsoid has the same, with radii of root 5 times that
    damping: Floats
    part: Ints
    bonds: Bonds
    visible: Embedding

    @property
    def spacing(self) -> float:
        return float(np.median(np.sqrt(12.0 * np.linalg.eigvalsh(self.spread)[:, 2])))

    @property
    def inertia(self) -> Floats:
        return self.mass[:, None, None] * trace_less(self.spread)


def _moments(label: Ints, weight: Floats, points: Floats, spread: Floats) -> tuple[Floats, Floats, Floats]:
    """Each group's weight, centre and covariance."""
    total = totals(label, weight)
    centre = sum_by(label, weight[:, None] * points, len(total)) / total[:, None]
    second = (outer(points - centre[label]) + spread).reshape(-1, 9) * weight[:, None]
    return total, centre, (sum_by(label, second, len(total)) / total[:, None]).reshape(-1, 3, 3)


def build_graph(grains: Grains, materials: Materials, vertices: Floats, by_ellipsoids: bool) -> Graph:
    label = _chain_labels(grains)
    if label is None:
        label = cluster(grains.centre, grains.volume, grains.pairs, grains.count)
    part = np.zeros(label.max() + 1, np.int64)
    part[label] = components(len(label), grains.pairs)
    label, part = np.argsort(np.argsort(part, kind="stable"))[label], np.sort(part)
    mass, centre, spread = _moments(label, grains.volume * materials.density, grains.centre, grains.spread)
    volume = totals(label, grains.volume)
    young, poisson, damping = (
        totals(label, grains.volume * own) / volume for own in (materials.young, materials.poisson, materials.damping)
    )
    bonds = _material_bonds(grains, label, centre, young, poisson)
    if by_ellipsoids:
        bonds = ellipsoid_bonds(bonds, centre, volume, spread)
    return Graph(
        centre,
        volume,
        mass,
        spread,
        damping,
        part,
        bonds,
        _skin(vertices, label[grains.of_vertex], centre, bonds.pairs),
    )


def _chain_labels(grains: Grains) -> Ints | None:
    """A single curve, or a bar with too few particles to lie side by side, is cut into equal slices along it."""
    graph = distance_graph(grains.centre, grains.pairs)
    along = dijkstra(graph, indices=[int(dijkstra(graph, indices=[0]).argmax())], min_only=True)
    is_path = grains.form == "curve" and len(grains.pairs) < len(along) and np.bincount(grains.pairs.ravel()).max() < 3
    if not is_path:
        _, centre, spread = _moments(np.zeros(len(along), np.int64), grains.volume, grains.centre, grains.spread)
        sizes, axes = np.linalg.eigh(12.0 * spread[0])
        is_full = grains.volume.sum() > 0.9 * np.sqrt(sizes.prod())
        if not (
            is_full
            and sizes[2] > 16.0 * sizes[1]
            and grains.count**2 * sizes[1] < 4.5 * sizes[2]
            and np.isfinite(along).all()
        ):
            return None
        along = (grains.centre - centre[0]) @ axes[:, 2]
    if not np.isfinite(along).all():
        return None
    order = np.argsort(along, kind="stable")
    share = (np.cumsum(grains.volume[order]) - 0.5 * grains.volume[order]) / grains.volume.sum()
    return np.unique((share * grains.count).astype(np.int64), return_inverse=True)[1][np.argsort(order)]


def _material_bonds(grains: Grains, label: Ints, centre: Floats, young: Floats, poisson: Floats) -> Bonds:
    """A bed of springs of stiffness E / length over the facet where two particles meet."""
    sides = label[grains.pairs]
    cut = np.flatnonzero(sides[:, 0] != sides[:, 1])
    if not len(cut):
        return Bonds(np.zeros((0, 2), np.int64), np.zeros((0, 3)), np.zeros(0), np.zeros((0, 3, 3)))
    first, bond = distinct_rows(np.sort(sides[cut], axis=1))
    pairs, vectors = np.sort(sides[cut][first], axis=1), grains.area[cut] * np.sign(np.diff(sides[cut]))
    sizes = np.linalg.norm(vectors, axis=1) + 1e-300
    total, place, spread = _moments(bond, sizes, grains.place[cut], grains.face_spread[cut])
    span = centre[pairs[:, 1]] - centre[pairs[:, 0]]
    along, length = unit(span), np.maximum(np.linalg.norm(span, axis=1), 0.1 * np.sqrt(total))
    # A facet is a staircase of faces, of which only the area across the bond counts.
    area = np.maximum(np.linalg.norm(sum_by(bond, vectors, len(pairs)), axis=1), 0.3 * total)
    across = np.eye(3) - outer(along)
    spread = across @ spread @ across
    if grains.form == "sheet":  # its curve at rest would stiffen it like a corrugated roof
        width = np.linalg.eigh(spread)[1][:, :, 2]
        spread = (
            outer(width)
            * (np.einsum("bii->b", spread) - grains.thickness**2 / 12.0).clip(grains.thickness**2 / 12.0)[:, None, None]
        )
        spread += (across - outer(width)) * grains.thickness**2 / 12.0
    stiffness = 2.0 / (1.0 / young[pairs]).sum(axis=1) * area / length
    shear = 0.5 / (1.0 + poisson[pairs].mean(axis=1))  # G / E, for the twist
    bending = trace_less(spread) - ((1.0 - shear) * np.einsum("bii->b", spread))[:, None, None] * outer(along)

    kept = area > SLIGHTEST * np.median(area)
    piece = components(len(centre), pairs[kept])
    kept |= piece[pairs[:, 0]] != piece[pairs[:, 1]]
    return Bonds(pairs[kept], place[kept], stiffness[kept], (stiffness[:, None, None] * bending)[kept])


def ellipsoid_bonds(bonds: Bonds, centre: Floats, volume: Floats, spread: Floats) -> Bonds:
    """k/2 times the integral of |R_a (X - X_a) - (x - x_a)|^2 over the ellipsoid of b, and the same from b to a.

    The one constant k is chosen so that an even stretch stores the energy that it does in `bonds`.
    """
    a, b = bonds.pairs.T
    span, both = centre[b] - centre[a], volume[a] + volume[b]
    square = np.square(span).sum(axis=1)
    k = bonds.stiffness @ square / max(both @ square, 1e-300)
    moments = volume[:, None, None] * spread
    moment = moments[a] + moments[b] + (volume[a] * volume[b] / both)[:, None, None] * outer(span)
    return Bonds(bonds.pairs, centre[a] + (volume[b] / both)[:, None] * span, k * both, k * trace_less(moment))


def _skin(vertices: Floats, owner: Ints, centre: Floats, pairs: Ints) -> Embedding:
    """Sumner's weights, (1 - d / d of the fifth)^2, on the nearest four of those that the bonds lead straight to."""
    graph = distance_graph(centre, pairs)
    limit = 2.2 * graph.data.max(initial=0.0)
    candidates = np.tile(np.arange(len(centre))[:, None], (1, CANDIDATES))
    allowed = np.zeros(candidates.shape, bool)
    bonded = sparse.csr_array(graph > 0)
    for own in np.array_split(np.arange(len(centre)), 1 + len(centre) // 500):
        path = dijkstra(graph, indices=own, limit=limit)
        direct = np.linalg.norm(centre[own, None] - centre, axis=2)
        path[(path > DETOUR * direct) & ~bonded[own].toarray()] = np.inf
        nearest = np.argsort(path, axis=1, kind="stable")[:, :CANDIDATES]
        candidates[own, : nearest.shape[1]] = nearest
        allowed[own, : nearest.shape[1]] = np.isfinite(np.take_along_axis(path, nearest, axis=1))
    distance = np.where(allowed[owner], np.linalg.norm(vertices[:, None] - centre[candidates[owner]], axis=2), np.inf)
    order = np.argsort(distance, axis=1, kind="stable")[:, :5]
    near = np.take_along_axis(distance, order, axis=1)
    furthest = np.where(np.isfinite(near), near, 0.0).max(axis=1, keepdims=True) + 1e-300
    weights = np.square((1.0 - near[:, :4] / furthest).clip(0.0)) + 1e-9 * np.isfinite(near[:, :4])
    nodes = np.where(weights > 0, np.take_along_axis(candidates[owner], order[:, :4], axis=1), owner[:, None])
    return Embedding(nodes, weights / weights.sum(axis=1, keepdims=True))
