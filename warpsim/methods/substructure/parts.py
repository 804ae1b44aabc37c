"""An asset's separate parts as a tree of domains, each attached where it touches. Parts that are alike share a mesh."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats, Ints, best_by, offsets
from warpsim.errors import notice
from warpsim.fem.materials import Materials, assign_materials
from warpsim.geometry.lattice import NO_PLANES, lattice_volume
from warpsim.geometry.proxy import Proxy
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import Soup, area_vectors, clean_soup, refine
from warpsim.geometry.volume import Embedding, Volume
from warpsim.methods.substructure.limb import Limb
from warpsim.reduced.material_mesh import MaterialMesh, coarse_proxy
from warpsim.reduced.model import DomainModel, DomainSkin
from warpsim.scene.resolved import PlacedBody

MAIN_PART = 0.7  # the share of the area past which an asset is one body with small parts glued on
CELLS, LEAF_CELLS, SAMPLES = 150, 12, 6000  # few, since a tree has thousands of parts
FLAT = 0.03  # a leaf's thinnest extent over its longest
SAME_SHAPE, SAME_PLACE = 2e-3, 0.15  # of a part's size
TOUCHING = 0.02  # of the whole's size
FEW_VERTICES = 16  # a part with no more is its own proxy


@dataclass
class Part:
    vertices: Ints
    triangles: Ints  # over those
    points: Floats
    name: str

    @property
    def extents(self) -> Floats:
        return np.linalg.svd(self.points - self.points.mean(axis=0), compute_uv=False) / np.sqrt(len(self.points))

    @property
    def size(self) -> float:
        return float(2.0 * np.linalg.norm(self.points - self.points.mean(axis=0), axis=1).max())

    @property
    def is_leaf(self) -> bool:
        return len(self.points) <= FEW_VERTICES // 2 or bool(
            self.extents[2] < FLAT * self.extents[0] and self.extents[1] > 3.0 * self.extents[2]
        )


@dataclass(frozen=True, eq=False)
class Kind:
    """A part in its own frame, whose origin is where it is attached."""

    points: Floats
    volume: Volume
    proxy: Proxy
    touching: Embedding


def has_parts(soup: Soup) -> bool:
    return bool(soup.patch_area.max() < MAIN_PART * soup.patch_area.sum())


class PartTree:
    def __init__(self, body: PlacedBody, soup: Soup, pinned: Flags) -> None:
        """The root is the part with the most `pinned` vertices, or else the largest."""
        self._body, found = body, _split(body, soup)
        self._enhanced = body.settings.elements == "enhanced"
        order, parents, places = _attach(body, found, pinned)
        self.parts, self.kinds, placements = [found[index] for index in order], list[Kind](), []
        known: dict[bytes, list[Kind]] = {}
        for part, place, parent in zip(self.parts, places, parents, strict=True):
            alike = known.setdefault(part.triangles.tobytes(), []) if parent >= 0 and not body.settings.region else []
            match = next(((kind, fit) for kind in alike if (fit := _fit(kind, part, place))), None)
            if not match:
                turn = np.linalg.eigh(np.cov((part.points - place).T))[1]
                turn[:, 0] *= np.linalg.det(turn)
                alike.append(self._kind(part, (part.points - place) @ turn))
                match = alike[-1], (place, turn, 1.0)
            self.kinds.append(match[0])
            placements.append(match[1])
        self.limbs = self._limbs(parents, placements, pinned)

    def _kind(self, part: Part, points: Floats) -> Kind:
        cells = LEAF_CELLS if part.is_leaf else CELLS
        planes = NO_PLANES if self._enhanced else None
        volume = lattice_volume(
            points,
            part.triangles,
            None if part.is_leaf else self._body.settings.resolution,
            None,
            cells,
            SAMPLES,
            planes,
        )
        if len(points) <= FEW_VERTICES:
            proxy = replace(Proxy.of(points, part.triangles), two_sided=np.ones(len(part.triangles), bool))
            return (
                Kind(points, volume, proxy, volume.visible)
                if volume.proxy.two_sided.all()
                else Kind(points, volume, volume.proxy, volume.touching)
            )
        if volume.proxy.two_sided.all():  # a leaf's outline matters little to the tree
            return Kind(points, volume, *coarse_proxy(volume, part.size / 3.0, self._body.size))
        return Kind(points, volume, *coarse_proxy(volume, part.size / 6.0))

    def _limbs(self, parents: Ints, placements: list[tuple[Floats, Floats, float]], pinned: Flags) -> list[Limb]:
        first = {kind: index for index, kind in reversed(list(enumerate(self.kinds)))}
        middles = [
            placements[i][0] + k.volume.nodes[k.volume.tets].mean(axis=1) @ placements[i][1].T for k, i in first.items()
        ]
        every = assign_materials(self._body, np.concatenate(middles), np.zeros(sum(map(len, middles)), np.int64))
        made, bounds = {}, offsets(list(map(len, middles)))
        for number, (kind, index) in enumerate(first.items()):
            of_kind = Materials(
                **{key: column[bounds[number] : bounds[number + 1]] for key, column in vars(every).items()}
            )
            held = np.isin(np.arange(len(kind.volume.nodes)), _near(kind.volume, np.zeros(3)))
            if parents[index] < 0:
                held = np.isin(np.arange(len(held)), kind.volume.visible.nodes[pinned[self.parts[index].vertices]])
            tets = np.arange(len(kind.volume.tets))
            made[kind] = (
                MaterialMesh(kind.volume, of_kind, self._enhanced).cut(
                    tets, np.ones(len(tets)), tets >= 0, held, np.zeros(3)
                )[0],
                of_kind.damping.mean(),
            )
        limbs: list[Limb] = []
        for part, kind, parent, (origin, turn, scale) in zip(self.parts, self.kinds, parents, placements, strict=True):
            interface = (
                _near(self.kinds[parent].volume, limbs[parent].to_own(origin)) if parent >= 0 else np.zeros(0, np.int64)
            )
            limbs.append(
                Limb(made[kind][0], origin, int(parent), interface, made[kind][1], (part.name,), None, turn, scale)
            )
        return limbs

    def skins(self, domains: list[DomainModel]) -> tuple[DomainSkin, Proxy, DomainSkin]:
        """The skin of the visible vertices, the proxy, and the skin of the proxy."""
        rows: dict[tuple[Kind, object], tuple[Floats, Floats]] = {}
        visible, touching, proxies, count = [], [], [], 0
        for index, (part, kind, domain) in enumerate(zip(self.parts, self.kinds, domains, strict=True)):
            if (kind, domain.shape) not in rows:
                rows[kind, domain.shape] = (
                    _rows(domain, kind.points, kind.volume.visible),
                    _rows(domain, kind.proxy.points, kind.touching),
                )
            kind_rows, points = (
                rows[kind, domain.shape],
                domain.origin + domain.scale * kind.proxy.points @ domain.turn.T,
            )
            visible.append((part.vertices, index, np.ones(len(part.vertices)), kind_rows[0]))
            touching.append((count + np.arange(len(points)), index, np.ones(len(points)), kind_rows[1]))
            proxies.append(
                (points, kind.proxy.triangles + count, kind.proxy.two_sided, domain.scale * kind.proxy.thickness)
            )
            count += len(points)
        points, triangles, two_sided, thickness = (np.concatenate(column) for column in zip(*proxies, strict=True))
        proxy = Proxy(points, triangles, two_sided, thickness, np.arange(count))
        return DomainSkin.of(visible), proxy, DomainSkin.of(touching)


def _rows(domain: DomainModel, points: Floats, embedding: Embedding) -> Floats:
    rows = np.einsum("pk,pkad->pad", embedding.weights, domain.shape.rows[embedding.nodes])
    rows[:, 0] = points
    return rows


def _near(volume: Volume, point: Floats) -> Ints:
    """The nodes of the cell or so round a point."""
    distance = np.linalg.norm(volume.nodes[volume.tets].mean(axis=1) - point, axis=1)
    return np.unique(volume.tets[distance <= distance.min() + 0.3 * volume.spacing])


def _split(body: PlacedBody, soup: Soup) -> list[Part]:
    """A vertex that no face uses goes with the nearest that one does."""
    patch = np.zeros(len(soup.points), np.int64)
    patch[soup.triangles] = soup.patch[:, None]
    owner = patch[np.where(soup.point_of >= 0, soup.point_of, KDTree(soup.points).query(body.points)[1])]
    owner, triangles = np.unique(owner, return_inverse=True)[1], body.asset.triangles
    triangles = triangles[(np.ptp(owner[triangles], axis=1) == 0) & area_vectors(body.points, triangles).any(axis=1)]
    mesh = np.repeat(np.arange(len(body.meshes)), [len(mesh.points) for mesh in body.meshes])
    by_owner = [
        np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=owner.max() + 1))[:-1])
        for labels in (owner, owner[triangles[:, 0]])
    ]
    return [
        Part(
            vertices,
            np.searchsorted(vertices, triangles[faces]),
            body.points[vertices],
            body.meshes[mesh[vertices[0]]].name,
        )
        for vertices, faces in zip(*by_owner, strict=True)
    ]


def _attach(body: PlacedBody, parts: list[Part], pinned: Flags) -> tuple[Ints, Ints, Floats]:
    """The parts from the root outward, each one's parent in that order, and the point at which it is attached."""
    sizes, leafy = np.array([part.size for part in parts]), np.array([part.is_leaf for part in parts])
    samples = [
        refine(p.points, p.triangles, size / 3.0 if p.is_leaf else min(size / 12.0, body.size / 150.0))[0]
        for p, size in zip(parts, sizes, strict=True)
    ]
    points, owner = np.concatenate(samples), np.repeat(np.arange(len(parts)), [len(sample) for sample in samples])
    # A part is rather attached by an end than by its middle.
    middles = np.array([part.points.mean(axis=0) for part in parts])
    inward = 1.0 - 2.0 * np.linalg.norm(points - middles[owner], axis=1) / sizes[owner]
    held = np.array([pinned[part.vertices].sum() for part in parts])
    root = int(held.argmax() if held.any() else sizes.argmax())
    bears, random = ~leafy | (np.arange(len(parts)) == root), np.random.default_rng(0)
    groups = [random.permutation(np.flatnonzero(group)) for group in (bears, ~bears)]
    found = [rows for group in groups for rows in _neighbours(points, owner, np.arange(len(points)), group)]
    sample, parent, gap = np.concatenate([np.zeros((0, 3)), *found]).T
    sample, parent = sample.astype(np.int64), parent.astype(np.int64)
    child = owner[sample]
    cost = gap + 0.1 * sizes[child] * inward[sample].clip(0.0) + 1e-4 * body.size
    cost = cost * np.where(sizes[parent] < sizes[child], 2.0, 1.0) + leafy[parent] * 0.1 * body.size
    # Leaves come last: one that could not wait for its own branch would take a far one.
    offers: list[list[tuple[bool, float, int]]] = [[] for _ in parts]
    for link in best_by(parent * len(parts) + child, -cost).tolist():
        offers[parent[link]].append((leafy[child[link]], cost[link], link))
    places, gaps = middles.copy(), np.full(len(parts), np.inf)
    above, queue, gaps[root] = {root: -1}, sorted(offers[root]), 0.0
    while queue:  # Prim's algorithm
        link = heapq.heappop(queue)[-1]
        if child[link] not in above:
            above[child[link]], places[child[link]], gaps[child[link]] = parent[link], points[sample[link]], gap[link]
            for offer in offers[child[link]]:
                heapq.heappush(queue, offer)
    above |= {index: root for index in range(len(parts)) if index not in above}
    reach = TOUCHING * body.size
    if loose := [i for i in np.flatnonzero(gaps > reach).tolist() if not _touch(parts[i], parts[above[i]], reach)]:
        middle = ", ".join(f"{x:.3g}" for x in parts[loose[0]].points.mean(axis=0))
        counted = f"{len(loose)} parts touch" if loose[1:] else "a part touches"
        notice(
            f"{body.key}: {counted} nothing, such as that of '{parts[loose[0]].name}' at [{middle}]; "
            "each is held by the nearest"
        )
    order, parents = np.array(list(above.items())).T
    return order, np.where(parents < 0, -1, np.argsort(order)[parents]), places[order]


def _neighbours(points: Floats, owner: Ints, asking: Ints, parts: Ints) -> Iterator[Floats]:
    """Rows of a sample, the nearest part in each quarter of `parts`, and the gap. A sample's own quarter is quartered
    again, so that it sees past its own part."""
    for quarter in filter(len, np.array_split(parts, 4)):
        candidates, within = np.flatnonzero(np.isin(owner, quarter)), np.isin(owner[asking], quarter)
        gap, nearest = KDTree(points[candidates], leafsize=32, balanced_tree=False).query(
            points[asking[~within]], workers=-1
        )
        yield np.c_[asking[~within], owner[candidates[nearest]], gap]
        if len(quarter) > 1:
            yield from _neighbours(points, owner, asking[within], quarter)


def _touch(part: Part, other: Part, reach: float) -> bool:
    """Whether two parts touch, judged on finer samples than those by which one was attached. A part may also end deep
    within the other.
    """
    places, others = (refine(each.points, each.triangles, 0.5 * reach)[0] for each in (part, other))
    near = np.min(KDTree(others).query(places)[0]) < reach
    return bool(near or Solid(clean_soup(other.points, other.triangles)).contains(places).any())


def _fit(kind: Kind, part: Part, place: Floats) -> tuple[Floats, Floats, float] | None:
    """The origin, turn and scale that take a kind to a part, if it is one of them and attached at about that place."""
    if len(kind.points) != len(part.points):
        return None
    centred, other = kind.points - kind.points.mean(axis=0), part.points - part.points.mean(axis=0)
    u, _, vt = np.linalg.svd(other.T @ centred)
    turn, scale = u * [1.0, 1.0, np.linalg.det(u @ vt)] @ vt, float(np.linalg.norm(other) / np.linalg.norm(centred))
    origin = part.points.mean(axis=0) - scale * turn @ kind.points.mean(axis=0)
    same = np.abs(scale * centred @ turn.T - other).max() < SAME_SHAPE * part.size
    return (origin, turn, scale) if same and np.linalg.norm(origin - place) < SAME_PLACE * part.size else None
