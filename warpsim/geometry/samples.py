"""An object as a graph of small samples: links join samples that material joins, and never cross a gap."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from warpsim.arrays import Flags, Floats, Ints, distinct_rows, totals
from warpsim.geometry.graphs import components, ring_links
from warpsim.geometry.grid import CellGrid
from warpsim.geometry.solid import Solid
from warpsim.geometry.soup import Soup, area_vectors, refine

SHEET_THICKNESS = 0.01  # of the object's size, for an open surface that encloses nothing
JITTER_PERIODS = (89, 61, 83)  # primes, so that the pattern does not repeat with the cells
SMALL_PART = 0.05  # of the largest part's area
SMALL_PART_REACH = 1.5  # cells


@dataclass(frozen=True)
class Samples:
    """The surface's samples come first, starting with the soup's own points; then the interior's."""

    points: Floats
    volume: Floats
    links: Ints
    area: Floats  # of the surface's samples
    triangle: Ints  # of the soup, that each of those is on

    @property
    def on_surface(self) -> int:
        return len(self.area)


def sample_object(soup: Soup, solid: Solid, grid: CellGrid, parts: int, glue: float | None) -> Samples:
    """About `parts` samples along a cell's side."""
    fine = grid.divided(parts)
    step = fine.spacing.max()
    surface, triangles, parent = refine(soup.points, soup.triangles, 1.5 * step)
    facets = np.repeat(area_vectors(surface, triangles) / 3.0, 3, axis=0)
    area = totals(triangles.ravel(), np.linalg.norm(facets, axis=1), len(surface))
    triangle = np.zeros(len(surface), np.int64)
    triangle[triangles] = parent[:, None]
    patch = soup.patch[triangle]
    surface_links = np.sort(ring_links(triangles), axis=1)
    surface_links = surface_links[distinct_rows(surface_links)[0]]

    interior, voxels, near_surface = _interior(solid, grid, parts, surface)
    interior_links = _neighbour_links(solid, fine, interior, voxels, near_surface)
    backing = _backing_links(solid, surface, interior, np.flatnonzero(near_surface), 2.0 * step)

    # A patch with little interior behind it is a sheet, or a solid too thin to sample: weigh it by its area instead.
    backed = np.bincount(backing[:, 0], minlength=len(surface)) > 0
    is_thin = np.bincount(patch, area * backed) < 0.5 * soup.patch_area
    size = soup.extent.max()
    closed_thickness = np.maximum(soup.patch_volume / np.maximum(soup.patch_area, 1e-300), 1e-5 * size)
    thickness = is_thin * np.where(soup.patch_is_open, SHEET_THICKNESS * size, closed_thickness)
    interior_volume = np.full(len(interior), fine.spacing.prod())
    if is_thin.all():
        interior_volume[:] = 0.0

    points = np.concatenate([surface, interior])
    links = np.concatenate([surface_links, interior_links + len(surface), backing + np.array([0, len(surface)])])
    is_sheet = (is_thin & soup.patch_is_open)[patch]
    glued = _glue(surface, area, components(len(points), links)[: len(surface)], is_sheet, grid, step, glue)
    links = np.concatenate([links, glued])

    # Interior samples that no surface leads to are noise in the winding number of an open mesh.
    part = components(len(points), links)
    kept = np.isin(part, part[: len(surface)])
    volume = np.concatenate([area * thickness[patch], interior_volume])
    return Samples(points[kept], volume[kept], (np.cumsum(kept) - 1)[links[kept[links[:, 0]]]], area, triangle)


def _interior(solid: Solid, grid: CellGrid, parts: int, surface: Floats) -> tuple[Floats, Ints, Flags]:
    """A point in each fine voxel that is inside, that voxel, and whether the surface is near enough to matter."""
    cut = np.zeros(grid.shape, bool)
    cut[tuple(grid.cell_of(surface).T)] = True
    # The surface can clip a cell in which it has no sample, and an open surface's inside ends at no face.
    candidates = np.argwhere(ndimage.binary_fill_holes(cut) & ~cut)
    if not len(candidates) or cut.size < 200_000:
        candidates = np.argwhere(~cut)
    whole = candidates[solid.contains(grid.origin + (candidates + 0.5) * grid.spacing)]
    cells = np.concatenate([np.argwhere(cut), whole])

    voxels = (parts * cells[:, None] + np.argwhere(np.ones((parts,) * 3))).reshape(-1, 3)
    # Jitter keeps thin parts from being missed or doubled. It goes by place, so a change elsewhere leaves it alone.
    pattern = np.random.default_rng(0).uniform(1e-4, 0.9999, (*JITTER_PERIODS, 3))
    jitter = pattern[tuple((voxels % JITTER_PERIODS).T)]
    points = grid.origin + (voxels + jitter) * grid.spacing / parts
    in_cut_cell = np.arange(len(points)) < cut.sum() * parts**3
    inside = ~in_cut_cell
    inside[in_cut_cell] = solid.contains(points[in_cut_cell])
    near = in_cut_cell | (((voxels % parts == 0) | (voxels % parts == parts - 1)).any(axis=1))
    near &= ndimage.binary_dilation(cut)[tuple((voxels // parts).T)]
    return points[inside], voxels[inside], near[inside]


def _neighbour_links(solid: Solid, fine: CellGrid, points: Floats, voxels: Ints, near_surface: Flags) -> Ints:
    keys = fine.key(voxels)
    order = np.argsort(keys)
    found = []
    for axis, stride in enumerate((fine.shape[1] * fine.shape[2], fine.shape[2], 1)):
        after = order[np.searchsorted(keys, keys + stride, sorter=order).clip(max=max(len(keys) - 1, 0))]
        exists = (keys[after] == keys + stride) & (voxels[:, axis] + 1 < fine.shape[axis])
        found.append(np.c_[np.flatnonzero(exists), after[exists]])
    links = np.concatenate(found)
    joined = ~near_surface[links].all(axis=1)
    joined[~joined] = solid.joins(points[links[~joined, 0]], points[links[~joined, 1]])
    return links[joined]


def _backing_links(solid: Solid, surface: Floats, interior: Floats, candidates: Ints, reach: float) -> Ints:
    """(surface sample, interior sample) pairs with solid between them."""
    if not len(candidates):
        return np.zeros((0, 2), np.int64)
    distance, nearest = KDTree(interior[candidates]).query(surface, k=3, distance_upper_bound=reach)
    within = np.isfinite(distance)
    links = np.c_[np.nonzero(within)[0], candidates[np.asarray(nearest)[within]]]
    return links[solid.joins(interior[links[:, 1]], surface[links[:, 0]])]


def _glue(
    surface: Floats, area: Floats, part: Ints, is_sheet: Flags, grid: CellGrid, step: float, glue: float | None
) -> Ints:
    """Links that attach loose parts: eyes, teeth and leaves to what is near, and sheets to what they touch."""
    links: list[Ints] = [np.zeros((0, 2), np.int64)]
    while glue != 0.0 and len(np.unique(part)) > 1:
        part_area = np.bincount(part, area)
        is_small = part_area < SMALL_PART * part_area.max()
        if glue is None:
            reach = np.where(is_small[part], SMALL_PART_REACH * grid.spacing.max(), is_sheet * step)
        else:
            reach = np.full(len(part), glue)
        found = _nearest_foreign(surface, part, reach, step)
        if not len(found):
            break
        links.append(found)
        part = components(part.max() + 1, part[found])[part]
    return np.concatenate(links)


def _nearest_foreign(points: Floats, part: Ints, reach: Floats, slack: float) -> Ints:
    """Each part's closest approaches to other parts, if within reach.

    Two part numbers differ in some bit, so one search per bit and side finds every sample's nearest foreign sample.
    """
    distance, nearest = np.full(len(points), np.inf), np.zeros(len(points), np.int64)
    label = np.unique(part, return_inverse=True)[1]
    for bit in range(int(label.max()).bit_length()):
        for side in (0, 1):
            askers = np.flatnonzero(((label >> bit) & 1 == side) & (reach > 0))
            others = np.flatnonzero((label >> bit) & 1 != side)
            if len(askers):
                tree = KDTree(points[others], balanced_tree=False)
                found, index = map(np.asarray, tree.query(points[askers], distance_upper_bound=reach.max()))
                closer = found < np.minimum(distance[askers], reach[askers])
                distance[askers[closer]], nearest[askers[closer]] = found[closer], others[index[closer]]
    least = np.full(label.max() + 1, np.inf)
    np.minimum.at(least, label, distance)
    chosen = np.flatnonzero(np.isfinite(distance) & (distance <= least[label] + 0.5 * slack))
    return np.c_[chosen, nearest[chosen]]
