"""Embedding any surface in a tetrahedral lattice."""

from itertools import permutations

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints, sum_by
from warpsim.geometry.cells import Cells, occupied_cells, trilinear
from warpsim.geometry.grid import DEFAULT_CELLS, default_resolution, expected_cells, fit_grid
from warpsim.geometry.proxy import soup_proxy
from warpsim.geometry.samples import sample_object
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import clean_soup
from warpsim.geometry.volume import Embedding, Volume, embed_nearest, tet_volumes

LEAST_STIFFNESS_FILL = 0.02  # an emptier cell would flap, and show it in the surface that it carries
LEAST_MASS_SHARE = 1e-3  # of the mean, for a node

# Kuhn's six tetrahedra: the paths from corner 0 to corner 7, one axis at a time.
_PATHS = np.array([np.cumsum([0, *order]) for order in permutations((4, 2, 1))])
_BITS = np.array([4, 2, 1])


def lattice_volume(
    points: Floats,
    triangles: Ints,
    resolution: int | None = None,
    glue: float | None = None,
    default_cells: int = DEFAULT_CELLS,
    sample_count: int = 150_000,
) -> Volume:
    soup = clean_soup(points, triangles)
    resolution = resolution or default_resolution(soup, default_cells)
    grid = fit_grid(soup, resolution)
    parts = int(np.clip(np.cbrt(sample_count / expected_cells(soup, resolution)), 2, 12))
    solid = Solid(soup)
    samples = sample_object(soup, solid, grid, parts, glue)
    cells = occupied_cells(grid, samples.points, samples.links)

    # Every other cell is mirrored, so that neighbours' faces match and no diagonal direction is preferred.
    paths = (_PATHS[None] ^ ((cells.place % 2) @ _BITS)[:, None, None]).reshape(-1, 4)
    cell = np.repeat(np.arange(len(cells.place)), len(_PATHS))
    inverted = tet_volumes(cells.nodes, cells.corners[cell[:, None], paths]) < 0
    paths[inverted] = paths[inverted][:, [0, 1, 3, 2]]
    tets = cells.corners[cell[:, None], paths]

    weights = trilinear(cells.local(samples.points, cells.cell_of).clip(0.0, 1.0))
    lumped = sum_by(cells.cell_of, weights * samples.volume[:, None], len(cells.place))
    fill = lumped.sum(axis=1) / grid.spacing.prod()
    lumped[np.abs(fill - 1.0) < 1e-9] = grid.spacing.prod() / 8.0  # a full cell needs no sampling noise
    lumped = np.maximum(lumped, LEAST_MASS_SHARE * lumped.mean())
    tets_at_corner = np.where((paths == paths[:, :1]) | (paths == 7 - paths[:, :1]), 6.0, 2.0)

    on_surface = soup.point_of >= 0
    visible = _embed(cells, points, cells.cell_of[soup.point_of])
    strays = embed_nearest(points[~on_surface], cells.nodes, tets)
    visible.nodes[~on_surface], visible.weights[~on_surface] = strays.nodes, strays.weights
    proxy = soup_proxy(soup, solid, float(grid.spacing.mean()))
    sample = KDTree(samples.points[: samples.on_surface], balanced_tree=False).query(proxy.points)[1]
    return Volume(
        nodes=cells.nodes,
        tets=tets,
        fill=fill.clip(LEAST_STIFFNESS_FILL * min(fill.mean() * 5.0, 1.0), 1.0)[cell],
        corner_volume=lumped[cell[:, None], paths] / tets_at_corner,
        regions=np.zeros(len(tets), np.int64),
        visible=visible,
        proxy=proxy,
        touching=_embed(cells, proxy.points, cells.cell_of[sample]),
        spacing=float(grid.spacing.mean()),
    )


def _embed(cells: Cells, points: Floats, cell: Ints) -> Embedding:
    """In the Kuhn tetrahedron whose path takes the point's coordinates from largest to smallest."""
    mirrored = cells.place[cell] % 2
    local = np.where(mirrored, 1.0 - cells.local(points, cell), cells.local(points, cell))
    order = np.argsort(-local, axis=1, kind="stable")
    path = np.c_[np.zeros(len(cell), np.int64), np.cumsum(_BITS[order], axis=1)] ^ (mirrored @ _BITS)[:, None]
    weights = -np.diff(np.take_along_axis(local, order, axis=1), axis=1, prepend=1.0, append=0.0)
    return Embedding(cells.corners[cell[:, None], path], weights)
