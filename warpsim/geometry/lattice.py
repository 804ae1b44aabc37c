"""Embedding any surface in a lattice of cells, each also split into six tetrahedra."""

from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints, sum_by
from warpsim.geometry.cells import Cells, occupied_cells, trilinear
from warpsim.geometry.grid import (
    DEFAULT_CELLS,
    default_resolution,
    expected_cells,
    fit_grid,
    principal_axes,
    through_planes,
)
from warpsim.geometry.moments import cell_moments
from warpsim.geometry.proxy import soup_proxy
from warpsim.geometry.samples import sample_object
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import clean_soup
from warpsim.geometry.volume import Embedding, Hexahedra, Volume, embed_nearest, tet_volumes

LEAST_STIFFNESS_FILL = 0.02  # an emptier cell would flap, and show it in the surface that it carries
LEAST_MASS_SHARE = 1e-3  # of the mean, for a node

# Kuhn's six tetrahedra: the paths from corner 0 to corner 7, one axis at a time.
_PATHS = np.array([np.cumsum([0, *order]) for order in permutations((4, 2, 1))])
_BITS = np.array([4, 2, 1])
NO_PLANES = np.zeros((0, 4))


def lattice_volume(
    points: Floats,
    triangles: Ints,
    resolution: int | None = None,
    glue: float | None = None,
    default_cells: int = DEFAULT_CELLS,
    sample_count: int = 150_000,
    planes: Floats | None = NO_PLANES,
) -> Volume:
    """The grid passes through `planes`; see `through_planes`. With None it is the plain one, of linear tetrahedra."""
    soup = clean_soup(points, triangles)
    axes = np.eye(3) if planes is None else principal_axes(soup)
    points, soup = points @ axes, replace(soup, points=soup.points @ axes)
    resolution = resolution or default_resolution(soup, default_cells)
    grid = fit_grid(soup, resolution)
    if planes is not None:
        grid = through_planes(grid, soup, np.c_[planes[:, :3] @ axes, planes[:, 3]])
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
    embed = _embed_in_tets if planes is None else _embed_in_cells
    visible = embed(cells, points, cells.cell_of[soup.point_of])
    strays = embed_nearest(points[~on_surface], cells.nodes, tets).widened(visible.nodes.shape[1])
    visible.nodes[~on_surface], visible.weights[~on_surface] = strays.nodes, strays.weights
    proxy = soup_proxy(soup, solid, float(grid.spacing.mean()))
    sample = KDTree(samples.points[: samples.on_surface], balanced_tree=False).query(proxy.points)[1]
    fill, hexahedra = fill.clip(LEAST_STIFFNESS_FILL * min(fill.mean() * 5.0, 1.0), 1.0), None
    if planes is not None:
        fill, mean, covariance = cell_moments(cells, samples, solid, soup.extent.max())
        hexahedra = Hexahedra(cells.corners, cell, mean, covariance)
    return Volume(
        nodes=cells.nodes @ axes.T,
        tets=tets,
        fill=fill[cell],
        corner_volume=lumped[cell[:, None], paths] / tets_at_corner,
        regions=np.zeros(len(tets), np.int64),
        visible=visible,
        proxy=replace(proxy, points=proxy.points @ axes.T),
        touching=embed(cells, proxy.points, cells.cell_of[sample]),
        spacing=float(grid.spacing.mean()),
        cells=hexahedra,
    )


def _embed_in_cells(cells: Cells, points: Floats, cell: Ints) -> Embedding:
    return Embedding(cells.corners[cell], trilinear(cells.local(points, cell)))


def _embed_in_tets(cells: Cells, points: Floats, cell: Ints) -> Embedding:
    """In the Kuhn tetrahedron whose path takes the point's coordinates from largest to smallest."""
    mirrored = cells.place[cell] % 2
    local = np.where(mirrored, 1.0 - cells.local(points, cell), cells.local(points, cell))
    order = np.argsort(-local, axis=1, kind="stable")
    path = np.c_[np.zeros(len(cell), np.int64), np.cumsum(_BITS[order], axis=1)] ^ (mirrored @ _BITS)[:, None]
    weights = -np.diff(np.take_along_axis(local, order, axis=1), axis=1, prepend=1.0, append=0.0)
    return Embedding(cells.corners[cell[:, None], path], weights)
