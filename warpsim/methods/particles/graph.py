"""A body's particles, the bonds between them, and the weights by which they carry its vertices
(Choi and Lee, Eq. 2 and 4)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from warpsim.arrays import Floats, Ints, distinct_rows, outer, sum_by, totals, trace_less, unit
from warpsim.fem.materials import Materials
from warpsim.geometry.clusters import cluster
from warpsim.geometry.graphs import components, distance_graph
from warpsim.geometry.volume import Embedding
from warpsim.methods.particles.sampling import MaterialSamples

SLIGHTEST = 0.02  # of the median facet; a smaller one is left out, unless that would part the body
CANDIDATES = 14  # about the neighbours of a close packing
FLAT = (0.15, 0.4)  # (thickness / width)^2 of a particle in a plate, and of one that plainly is in none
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
    """A body's particles and bonds at rest, in world space. The particles of each part are consecutive."""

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

    def stiffened(self, factor: float) -> "Graph":
        bonds = replace(self.bonds, stiffness=factor * self.bonds.stiffness, bending=factor * self.bonds.bending)
        return replace(self, bonds=bonds)


def _moments(label: Ints, weight: Floats, points: Floats, spread: Floats) -> tuple[Floats, Floats, Floats]:
    """Each group's weight, centre and covariance."""
    total = totals(label, weight)
    centre = sum_by(label, weight[:, None] * points, len(total)) / total[:, None]
    second = (outer(points - centre[label]) + spread).reshape(-1, 9) * weight[:, None]
    return total, centre, (sum_by(label, second, len(total)) / total[:, None]).reshape(-1, 3, 3)


def build_graph(samples: MaterialSamples, materials: Materials, vertices: Floats, by_ellipsoids: bool) -> Graph:
    label = _chain_labels(samples)
    if label is None:
        label = cluster(samples.centre, samples.volume, samples.pairs, samples.count)
    part = np.zeros(label.max() + 1, np.int64)
    part[label] = components(len(label), samples.pairs)
    label, part = np.argsort(np.argsort(part, kind="stable"))[label], np.sort(part)
    mass, centre, spread = _moments(label, samples.volume * materials.density, samples.centre, samples.spread)
    volume = totals(label, samples.volume)
    young, poisson, damping = (
        totals(label, samples.volume * values) / volume
        for values in (materials.young, materials.poisson, materials.damping)
    )
    bonds = _material_bonds(samples, label, centre, young, poisson)
    if samples.form == "solid":
        bonds = _unlocked(bonds, centre, spread)
    if by_ellipsoids:
        bonds = ellipsoid_bonds(bonds, centre, volume, spread)
    visible = skin_weights(vertices, label[samples.of_vertex], centre, bonds.pairs)
    return Graph(centre, volume, mass, spread, damping, part, bonds, visible)


def _chain_labels(samples: MaterialSamples) -> Ints | None:
    """A single curve, or a bar with too few particles to lie side by side, is cut into equal slices along it."""
    graph = distance_graph(samples.centre, samples.pairs)
    along = dijkstra(graph, indices=[int(dijkstra(graph, indices=[0]).argmax())], min_only=True)
    is_path = (
        samples.form == "curve" and len(samples.pairs) < len(along) and np.bincount(samples.pairs.ravel()).max() < 3
    )
    if not is_path:
        _, centre, spread = _moments(np.zeros(len(along), np.int64), samples.volume, samples.centre, samples.spread)
        sizes, axes = np.linalg.eigh(12.0 * spread[0])
        is_full = samples.volume.sum() > 0.9 * np.sqrt(sizes.prod())
        if not (
            is_full
            and sizes[2] > 16.0 * sizes[1]
            and samples.count**2 * sizes[1] < 4.5 * sizes[2]
            and np.isfinite(along).all()
        ):
            return None
        along = (samples.centre - centre[0]) @ axes[:, 2]
    if not np.isfinite(along).all():
        return None
    order = np.argsort(along, kind="stable")
    share = (np.cumsum(samples.volume[order]) - 0.5 * samples.volume[order]) / samples.volume.sum()
    return np.unique((share * samples.count).astype(np.int64), return_inverse=True)[1][np.argsort(order)]


def _material_bonds(samples: MaterialSamples, label: Ints, centre: Floats, young: Floats, poisson: Floats) -> Bonds:
    """A bed of springs of stiffness E / length over the facet where two particles meet."""
    sides = label[samples.pairs]
    cut = np.flatnonzero(sides[:, 0] != sides[:, 1])
    if not len(cut):
        return Bonds(np.zeros((0, 2), np.int64), np.zeros((0, 3)), np.zeros(0), np.zeros((0, 3, 3)))
    first, bond = distinct_rows(np.sort(sides[cut], axis=1))
    pairs, vectors = np.sort(sides[cut][first], axis=1), samples.area[cut] * np.sign(np.diff(sides[cut]))
    sizes = np.linalg.norm(vectors, axis=1) + 1e-300
    total, place, spread = _moments(bond, sizes, samples.place[cut], samples.face_spread[cut])
    span = centre[pairs[:, 1]] - centre[pairs[:, 0]]
    along, length = unit(span), np.maximum(np.linalg.norm(span, axis=1), 0.1 * np.sqrt(total))
    # A facet is a staircase of faces, of which only the area across the bond counts.
    area = np.maximum(np.linalg.norm(sum_by(bond, vectors, len(pairs)), axis=1), 0.3 * total)
    across = np.eye(3) - outer(along)
    spread = across @ spread @ across
    if samples.form == "sheet":  # its curve at rest would stiffen it like a corrugated roof
        width = np.linalg.eigh(spread)[1][:, :, 2]
        spread = (
            outer(width)
            * (np.einsum("bii->b", spread) - samples.thickness**2 / 12.0).clip(samples.thickness**2 / 12.0)[
                :, None, None
            ]
        )
        spread += (across - outer(width)) * samples.thickness**2 / 12.0
    stiffness = 2.0 / (1.0 / young[pairs]).sum(axis=1) * area / length
    shear = 0.5 / (1.0 + poisson[pairs].mean(axis=1))  # G / E, for the twist
    polar = twist = np.einsum("bii->b", spread)
    if samples.form == "solid":
        # A flat section warps: Saint-Venant's 4 I1 I2 / (I1 + I2). Side by side, the bonds' shear carries half of that.
        thin, wide = np.linalg.eigvalsh(spread)[:, 1:].T
        twist = 4.0 * thin * wide / polar if len(pairs) < len(centre) else 2.0 * thin
    bending = trace_less(spread) + (shear * twist - polar)[:, None, None] * outer(along)

    kept = area > SLIGHTEST * np.median(area)
    piece = components(len(centre), pairs[kept])
    kept |= piece[pairs[:, 0]] != piece[pairs[:, 1]]
    return Bonds(pairs[kept], place[kept], stiffness[kept], (stiffness[:, None, None] * bending)[kept])


def _unlocked(bonds: Bonds, centre: Floats, spread: Floats) -> Bonds:
    """Flat particles meet midway between their centres. Anywhere else an even curvature would open a gap."""
    thin, wide = np.linalg.eigvalsh(spread)[:, :2].T
    share = np.interp(thin / wide, FLAT, [1.0, 0.0])[bonds.pairs].min(axis=1)[:, None]
    return replace(bonds, place=bonds.place + share * (centre[bonds.pairs].mean(axis=1) - bonds.place))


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


def skin_weights(vertices: Floats, owner: Ints, centre: Floats, pairs: Ints) -> Embedding:
    """Sumner's weights, (1 - d / d of the fifth)^2, on the nearest four of those that the bonds lead straight to."""
    graph = distance_graph(centre, pairs)
    limit = 2.2 * graph.data.max(initial=0.0)
    candidates = np.tile(np.arange(len(centre))[:, None], (1, CANDIDATES))
    allowed = np.zeros(candidates.shape, bool)
    bonded = sparse.csr_array(graph > 0)
    for batch in np.array_split(np.arange(len(centre)), 1 + len(centre) // 500):
        path = dijkstra(graph, indices=batch, limit=limit)
        direct = np.linalg.norm(centre[batch, None] - centre, axis=2)
        path[(path > DETOUR * direct) & ~bonded[batch].toarray()] = np.inf
        nearest = np.argsort(path, axis=1, kind="stable")[:, :CANDIDATES]
        candidates[batch, : nearest.shape[1]] = nearest
        allowed[batch, : nearest.shape[1]] = np.isfinite(np.take_along_axis(path, nearest, axis=1))
    distance = np.where(allowed[owner], np.linalg.norm(vertices[:, None] - centre[candidates[owner]], axis=2), np.inf)
    order = np.argsort(distance, axis=1, kind="stable")[:, :5]
    near = np.take_along_axis(distance, order, axis=1)
    furthest = np.where(np.isfinite(near), near, 0.0).max(axis=1, keepdims=True) + 1e-300
    weights = np.square((1.0 - near[:, :4] / furthest).clip(0.0)) + 1e-9 * np.isfinite(near[:, :4])
    nodes = np.where(weights > 0, np.take_along_axis(candidates[owner], order[:, :4], axis=1), owner[:, None])
    return Embedding(nodes, weights / weights.sum(axis=1, keepdims=True))
