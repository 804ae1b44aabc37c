"""Simulating on a tetrahedral mesh that fits the object."""

import numpy as np

from warpsim.arrays import Floats, Ints, distinct_rows
from warpsim.assets.model import boundary_faces
from warpsim.errors import InputError, notice
from warpsim.geometry.volume import Embedding, Volume, embed_at_nodes, embed_nearest, tet_volumes

FLATTEST = 1e-7  # volume over longest edge cubed; a regular tetrahedron has 0.118
CONTACT_SPACING = 1 / 16  # of the object's size, so that a small collider cannot slip between a large face's corners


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
        shown = embed_at_nodes(np.searchsorted(used, np.arange(len(points))))
        unused = ~np.isin(np.arange(len(points)), used)
        strays = embed_nearest(points[unused], nodes, tets)
        shown.nodes[unused], shown.weights[unused] = strays.nodes, strays.weights
    else:
        shown = embed_nearest(visible, nodes, tets)
    volume = tet_volumes(nodes, tets)
    return Volume(
        nodes=nodes,
        tets=tets,
        fill=np.ones(len(tets)),
        corner_volume=np.repeat(volume[:, None] / 4.0, 4, axis=1),
        regions=regions[sound],
        visible=shown,
        touching=_surface_points(nodes, boundary_faces(tets)),
        spacing=float(np.cbrt(6.0 * volume.mean())),
    )


def _surface_points(nodes: Floats, faces: Ints) -> Embedding:
    """The boundary's nodes, and a grid of points on each of its large faces."""
    found = [embed_at_nodes(np.unique(faces))]
    longest = np.linalg.norm(nodes[faces] - nodes[np.roll(faces, 1, axis=1)], axis=2).max(axis=1)
    divisions = np.rint(longest / (CONTACT_SPACING * np.ptp(nodes, axis=0).max()) / 1.5).astype(int)
    for n in np.unique(divisions[divisions > 1]):
        grid = np.array([(i, j, n - i - j, 0) for i in range(n) for j in range(min(n + 1 - i, n)) if i + j]) / n
        large = faces[divisions == n][:, [0, 1, 2, 0]]
        found.append(Embedding(np.repeat(large, len(grid), axis=0), np.tile(grid, (len(large), 1))))
    return Embedding(np.concatenate([e.nodes for e in found]), np.concatenate([e.weights for e in found]))
