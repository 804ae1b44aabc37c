"""Choosing the tetrahedra for a body."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from warpsim.arrays import Floats, Ints
from warpsim.assets.model import Asset
from warpsim.cache import cached
from warpsim.errors import InputError
from warpsim.geometry.conforming import conforming_volume
from warpsim.geometry.exact_proxy import exact_proxy, lined, needs_lining
from warpsim.geometry.graphs import adjacency, components, ring_links
from warpsim.geometry.grid import DEFAULT_CELLS
from warpsim.geometry.lattice import lattice_volume
from warpsim.geometry.proxy import Proxy
from warpsim.geometry.tet_mesh import tet_mesh_volume
from warpsim.geometry.volume import Embedding, Hexahedra, Volume
from warpsim.meshing.bone_surfaces import bone_surfaces
from warpsim.scene.resolved import PlacedBody

Planes = tuple[tuple[float, ...], ...] | None

_volumes: WeakKeyDictionary[Asset, dict[tuple[object, ...], Volume]] = WeakKeyDictionary()


def body_volume(body: PlacedBody, cells: int = DEFAULT_CELLS, watched: bool | None = None) -> Volume:
    """In the asset's own scaled frame. Kept while the asset lives. Its proxy is coarse if `watched` is None."""
    settings = body.settings
    made = _volumes.setdefault(body.asset, {})
    keys = (
        settings.scale,
        settings.meshing,
        settings.resolution,
        settings.glue,
        round(body.detail * cells),
        _pin_planes(body),
    )
    bones = bone_surfaces(body) if settings.meshing == "conforming" and "ragdoll" in body.declaration.keys else None
    key = (*keys, bones and bones[0].tobytes())
    if key not in made:
        made[key] = _volume(body.asset, *keys, bones)
    if watched is None or not body.exact:
        return made[key]
    if (key, watched) not in made:
        proxy = exact_proxy(body.asset, settings.scale, made[key].spacing, watched)
        made[key, watched] = _with_exact_proxy(made[key], proxy)
    return made[key, watched]


def _with_exact_proxy(volume: Volume, proxy: Proxy) -> Volume:
    touching = volume.visible[proxy.vertex]
    if needs_lining(proxy, volume.spacing):
        proxy, touching = lined(proxy, volume.proxy), touching.followed_by(volume.touching)
    return replace(volume, proxy=proxy, touching=touching)


def _pin_planes(body: PlacedBody) -> Planes:
    """The faces of its pins' boxes, in the asset's frame."""
    settings = body.original.settings
    if settings.elements == "linear":
        return None
    corners = [np.subtract(corner, settings.position) for pin in settings.pin for corner in pin.box or ()]
    return tuple(tuple(plane) for corner in corners for plane in np.c_[settings.turn, corner].tolist())


@cached
def _volume(
    asset: Asset,
    scale: tuple[float, ...],
    meshing: str | None,
    resolution: int | None,
    glue: float | None,
    cells: int,
    planes: Planes,
    bones: tuple[Floats, Ints] | None,
) -> Volume:
    points = asset.points * scale
    if asset.tets is not None and asset.regions is not None:
        for key, value in {"meshing": meshing, "resolution": resolution, "glue": glue}.items():
            if value is not None:
                raise InputError(f"'{key}' is for surfaces, and this mesh has its own tetrahedra; remove the key")
        return _in_memory_order(tet_mesh_volume(points, asset.tets, asset.regions))
    if meshing == "conforming":
        if glue is not None:
            raise InputError("'glue' is for meshing = 'lattice'; remove one of the two keys")
        return _in_memory_order(conforming_volume(points, asset.triangles, resolution, bones))
    through = None if planes is None else np.reshape(planes, (-1, 4))
    return _in_memory_order(lattice_volume(points, asset.triangles, resolution, glue, cells, planes=through))


def _in_memory_order(volume: Volume) -> Volume:
    """Renumber so that each component's nodes are consecutive, and neighbours in space are neighbours in memory."""
    count, links = len(volume.nodes), ring_links(volume.tets)
    order = reverse_cuthill_mckee(adjacency(count, links), symmetric_mode=True)
    order = order[np.argsort(components(count, links)[order], kind="stable")]
    new = np.argsort(order)
    tet_order = np.argsort(new[volume.tets].min(axis=1), kind="stable")
    cells = None
    if hexahedra := volume.cells:
        by_node = np.argsort(new[hexahedra.corners].min(axis=1), kind="stable")
        of_tet = np.argsort(by_node)[hexahedra.of_tet[tet_order]]
        cells = Hexahedra(
            new[hexahedra.corners[by_node]], of_tet, hexahedra.mean[by_node], hexahedra.covariance[by_node]
        )
    return replace(
        volume,
        cells=cells,
        nodes=volume.nodes[order],
        tets=new[volume.tets[tet_order]],
        fill=volume.fill[tet_order],
        corner_volume=volume.corner_volume[tet_order],
        regions=volume.regions[tet_order],
        visible=Embedding(new[volume.visible.nodes], volume.visible.weights),
        touching=Embedding(new[volume.touching.nodes], volume.touching.weights),
    )
