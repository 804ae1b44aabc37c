"""Choosing the tetrahedra for a body."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from warpsim.assets.model import Asset
from warpsim.cache import cached
from warpsim.errors import InputError
from warpsim.geometry.conforming import conforming_volume
from warpsim.geometry.graphs import adjacency, components, ring_links
from warpsim.geometry.grid import DEFAULT_CELLS
from warpsim.geometry.lattice import lattice_volume
from warpsim.geometry.tet_mesh import tet_mesh_volume
from warpsim.geometry.volume import Embedding, Volume
from warpsim.scene.placement import PlacedBody

_volumes: WeakKeyDictionary[Asset, dict[tuple[object, ...], Volume]] = WeakKeyDictionary()


def body_volume(body: PlacedBody, cells: int = DEFAULT_CELLS) -> Volume:
    """In the asset's own scaled frame, so that placing a body never changes its mesh. Kept while the asset lives."""
    settings = body.settings
    made = _volumes.setdefault(body.asset, {})
    key = (settings.scale, settings.meshing, settings.resolution, settings.glue, cells)
    if key not in made:
        made[key] = _volume(body.asset, *key)
    return made[key]


@cached
def _volume(
    asset: Asset, scale: tuple[float, ...], meshing: str | None, resolution: int | None, glue: float | None, cells: int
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
        return _in_memory_order(conforming_volume(points, asset.triangles, resolution))
    return _in_memory_order(lattice_volume(points, asset.triangles, resolution, glue, cells))


def _in_memory_order(volume: Volume) -> Volume:
    """Renumber so that each island's nodes are consecutive, and neighbours in space are neighbours in memory."""
    count, links = len(volume.nodes), ring_links(volume.tets)
    order = reverse_cuthill_mckee(adjacency(count, links), symmetric_mode=True)
    order = order[np.argsort(components(count, links)[order], kind="stable")]
    new = np.argsort(order)
    tet_order = np.argsort(new[volume.tets].min(axis=1), kind="stable")
    return replace(
        volume,
        nodes=volume.nodes[order],
        tets=new[volume.tets[tet_order]],
        fill=volume.fill[tet_order],
        corner_volume=volume.corner_volume[tet_order],
        regions=volume.regions[tet_order],
        visible=Embedding(new[volume.visible.nodes], volume.visible.weights),
        touching=Embedding(new[volume.touching.nodes], volume.touching.weights),
    )
