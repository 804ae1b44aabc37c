"""Simulating on a tetrahedral mesh that fits the object."""

import numpy as np

from warpsim.arrays import Flags, Floats, Ints, distinct_rows
from warpsim.assets.model import boundary_faces
from warpsim.errors import InputError, notice
from warpsim.geometry.proxy import coarse_surface
from warpsim.geometry.volume import Embedding, Volume, embed_at_nodes, embed_nearest, tet_volumes

FLATTEST = 1e-7  # volume over longest edge cubed; a regular tetrahedron has 0.118


def tet_mesh_volume(points: Floats, tets: Ints, regions: Ints, visible: Floats | None = None) -> Volume:
    """`visible` is a surface to embed; by default the mesh's own points are shown, unused ones too."""
    corners = points[tets]
    longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    sound = np.zeros(len(tets), bool)
    sound[distinct_rows(np.sort(tets, axis=1))[0]] = True
    sound &= tet_volumes(points, tets) > FLATTEST * longest**3
    if not sound.any():
        raise InputError("its tetrahedra have no volume; mesh it again")
    if not sound.all():
        notice(f"{np.count_nonzero(~sound)} flat or repeated tetrahedra are left out")
    used, compact = np.unique(tets[sound], return_inverse=True)
    nodes, tets = points[used], compact.reshape(-1, 4)

    if visible is None:
        index = np.arange(len(points))
        shown = _embed_known(points, nodes, tets, np.searchsorted(used, index), np.isin(index, used))
    else:
        shown = embed_nearest(visible, nodes, tets)
    volume = tet_volumes(nodes, tets)
    spacing = float(np.cbrt(6.0 * volume.mean()))
    proxy = coarse_surface(nodes, boundary_faces(tets), spacing)[0]
    return Volume(
        nodes=nodes,
        tets=tets,
        fill=np.ones(len(tets)),
        corner_volume=np.repeat(volume[:, None] / 4.0, 4, axis=1),
        regions=regions[sound],
        visible=shown,
        proxy=proxy,
        touching=_embed_known(proxy.points, nodes, tets, proxy.vertex, proxy.vertex < len(nodes)),
        spacing=spacing,
    )


def _embed_known(points: Floats, nodes: Floats, tets: Ints, node: Ints, known: Flags) -> Embedding:
    """The `known` points are at their `node`; the others are looked for."""
    embedding, others = embed_at_nodes(node), embed_nearest(points[~known], nodes, tets)
    embedding.nodes[~known], embedding.weights[~known] = others.nodes, others.weights
    return embedding
