"""One mesh cut into a tree of domains, by its regions or by bands of distance from its root."""

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats, Ints, best_by, totals
from warpsim.assets.model import boundary_faces
from warpsim.errors import InputError, notice
from warpsim.geometry.graphs import adjacency, components, distance_graph
from warpsim.geometry.soup import area_vectors
from warpsim.methods.substructure.limb import Limb
from warpsim.reduced.material_mesh import MaterialMesh, is_wide
from warpsim.scene.resolved import PlacedBody

DEFAULT_DOMAINS = 8  # a right angle then bends each by about 10 degrees
STUBBY = 1.5  # a body's reach from its root over its thickness, below which it is not cut if it can be squeezed
FEWEST_TETS = 24  # four cells, to leave nodes off its interfaces
LIGHTEST = 0.04  # of the mean mass; a lighter piece of a band goes to its parent


def cut_limbs(body: PlacedBody, mesh: MaterialMesh, held: Flags) -> tuple[list[Limb], list[Ints]]:
    """The limbs of a mesh, and each one's nodes in the whole mesh. The root is where `held` is, or else in the
    middle.
    """
    volume, pairs, mass = mesh.volume, mesh.neighbours(), mesh.corner_mass.sum(axis=1)
    middles, asked = volume.nodes[volume.tets].mean(axis=1), body.settings.domains
    if asked and asked > max(len(mass) // FEWEST_TETS, 1):
        raise InputError(
            f"domains: {asked} would leave some of them empty; "
            f"use at most {max(len(mass) // FEWEST_TETS, 1)}, or a finer mesh"
        )
    sources = np.flatnonzero(held[volume.tets].sum(axis=1) >= 3)
    if not len(sources):
        piece = components(len(mass), pairs)
        main = np.flatnonzero(piece == totals(piece, mass).argmax())
        sources = main[[KDTree(middles[main]).query(np.average(middles[main], axis=0, weights=mass[main]))[1]]]
    distance = dijkstra(distance_graph(middles, pairs), indices=sources, min_only=True)
    if volume.cells:  # a cell is as far as its nearest tetrahedron, so that none is split
        nearest = np.full(len(volume.cells.corners), np.inf)
        np.minimum.at(nearest, volume.cells.of_tet, distance)
        distance = nearest[volume.cells.of_tet]
    joined = np.isfinite(distance)
    pairs = pairs[joined[pairs[:, 0]]]
    by_regions = not asked and len(np.unique(volume.regions[joined])) > 1
    if by_regions:
        label, parent = _by_regions(body, mesh, pairs, sources, joined)
    else:
        label, parent = _by_bands(mesh, pairs, distance, asked or _default_count(body, mesh, distance[joined].max()))
        if asked and len(parent) != asked:
            notice(
                f"{body.key}.domains: its shape gives {len(parent)} domains, the nearest to {asked} that form a tree"
            )
    if not joined.all():
        notice(
            f"{body.key}: {np.count_nonzero(~joined)} tetrahedra share no face with the rest, "
            "and ride on the nearest domain"
        )
        label[~joined] = label[joined][KDTree(middles[joined]).query(middles[~joined])[1]]

    limbs, nodes, taken = list[Limb](), list[Ints](), held.copy()
    for index, above in enumerate(parent):
        tets = np.flatnonzero(label == index)
        shared = np.intersect1d(volume.tets[tets[joined[tets]]], nodes[above]) if above >= 0 else np.zeros(0, np.int64)
        origin = volume.nodes[shared].mean(axis=0) if len(shared) else None
        material, cut_nodes, origin = mesh.cut(
            tets, np.ones(len(tets)), joined[tets], taken if above >= 0 else held, origin
        )
        region = int(np.bincount(volume.regions[tets] - volume.regions.min()).argmax() + volume.regions.min())
        names = tuple(name for name in body.asset.region_names if body.asset.in_region(np.array(region), name))
        damping = float(np.average(mesh.materials.damping[tets], weights=mass[tets]))
        interface = np.searchsorted(nodes[above], shared) if above >= 0 else shared
        limbs.append(Limb(material, origin, int(above), interface, damping, names, region))
        nodes.append(cut_nodes)
        taken = (taken if index else np.zeros_like(held)) | np.isin(np.arange(len(held)), cut_nodes)
    return limbs, nodes


def _default_count(body: PlacedBody, mesh: MaterialMesh, reach: float) -> int:
    """`reach` is the greatest distance from the root. The bands of a stubby body are thin shells, whose pieces would
    splay apart under pressure.
    """
    volume = mesh.volume
    area = np.linalg.norm(area_vectors(volume.nodes, boundary_faces(volume.tets)), axis=1).sum()
    thickness = 6.0 * volume.corner_volume.sum() / area  # a cube's side, or a ball's diameter
    if body.squeezable and not body.settings.domain and reach < STUBBY * thickness:
        return 1
    return min(DEFAULT_DOMAINS, max(len(volume.tets) // FEWEST_TETS, 1))


def _by_regions(body: PlacedBody, mesh: MaterialMesh, pairs: Ints, sources: Ints, joined: Flags) -> tuple[Ints, Ints]:
    regions = mesh.volume.regions
    piece = components(len(regions), pairs[regions[pairs[:, 0]] == regions[pairs[:, 1]]])
    depth = dijkstra(
        adjacency(piece.max() + 1, piece[pairs]), indices=np.unique(piece[sources]), unweighted=True, min_only=True
    )
    label, parent = _tree(mesh, pairs, np.where(joined, depth[piece], -1).astype(np.int64), 0.0)
    for index in range(len(parent)):
        if len(merged := np.unique(regions[label == index])) > 1:
            notice(
                f"{body.key}: regions {', '.join(map(str, merged))} are one domain, "
                "since they close a loop or meet too thinly"
            )
    return label, parent


def _by_bands(mesh: MaterialMesh, pairs: Ints, distance: Floats, count: int) -> tuple[Ints, Ints]:
    """Cut a mesh into bands of distance from the root, as many as give the nearest to `count` domains."""
    joined, tried = np.isfinite(distance), dict[int, tuple[Ints, Ints]]()
    reach = np.where(joined, distance, 0.0) / (1.0001 * distance[joined].max() + 1e-300)
    low, high = 1, 2 * count
    while low <= high:
        bands = count if not tried else (low + high) // 2
        lightest = LIGHTEST * mesh.corner_mass.sum() / count
        tried[bands] = _tree(mesh, pairs, np.where(joined, (reach * bands).astype(np.int64), -1), lightest)
        if len(tried[bands][1]) == count:
            break
        low, high = (bands + 1, high) if len(tried[bands][1]) < count else (low, bands - 1)
    return min(tried.values(), key=lambda tree: abs(len(tree[1]) - count))


def _tree(mesh: MaterialMesh, pairs: Ints, band: Ints, lightest: float) -> tuple[Ints, Ints]:
    """Each tetrahedron's domain and each domain's parent. The pieces of a band that join further out are one domain."""
    label, count = np.where(band == 0, 0, -1), 1
    for level in np.unique(band[band > 0]):
        beyond = components(len(band), pairs[(band[pairs] >= level).all(axis=1)])
        label[band == level] = count + np.unique(beyond[band == level], return_inverse=True)[1]
        count = label.max() + 1
    sides = np.sort(label[pairs], axis=1)
    sides = sides[sides[:, 0] != sides[:, 1]]
    parent = np.full(count, -1)
    parent[np.unique(sides[:, 1])] = sides[best_by(sides[:, 1], sides[:, 0].astype(float)), 0]
    mass, volume = totals(label[label >= 0], mesh.corner_mass.sum(axis=1)[label >= 0]), mesh.volume
    for index in range(count - 1, 0, -1):
        shared = np.intersect1d(volume.tets[label == index], volume.tets[label == parent[index]])
        if mass[index] < lightest or not is_wide(volume.nodes[shared]):
            label[label == index], mass[parent[index]] = parent[index], mass[parent[index]] + mass[index]
            parent[parent == index] = parent[index]
    kept = np.unique(label[label >= 0])
    return np.where(label < 0, -1, np.searchsorted(kept, label)), np.where(
        parent[kept] < 0, -1, np.searchsorted(kept, parent[kept])
    )
