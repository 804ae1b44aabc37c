"""A regular grid fitted to a surface's bounding box."""

from dataclasses import dataclass

import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.errors import InputError
from warpsim.geometry.soup import Soup, area_vectors

DEFAULT_CELLS = 1500  # about what one core steps in real time
FINEST_DEFAULT = 64  # or a wire would get as many cells as a ball
MOST_CELLS = 500_000  # 3 million tetrahedra, whose factor takes gigabytes
MOST_BOX_CELLS = 100_000_000  # a flag is kept for each
ON_PLANE = 1e-4  # cells; so that rounding does not choose the side of a point on a plane of the grid
FLATTEST_CELL, FLATTEST_PLATE = 0.5, 0.02  # shortest side over longest: of a cell, and of one that a plate fills
SNUG = 0.4  # the share of its box's volume under which a mesh gets a grid along its own axes


@dataclass(frozen=True)
class CellGrid:
    origin: Floats
    spacing: Floats
    shape: tuple[int, ...]

    def cell_of(self, points: Floats) -> Ints:
        """(n, 3) cell coordinates; a point on or past the boundary counts as in the outermost cell."""
        return np.clip(
            np.floor((points - self.origin) / self.spacing + ON_PLANE).astype(np.int64), 0, np.array(self.shape) - 1
        )

    def key(self, cells: Ints) -> Ints:
        return np.ravel_multi_index(tuple(cells.T), self.shape)

    def divided(self, parts: int) -> "CellGrid":
        return CellGrid(self.origin, self.spacing / parts, tuple(parts * side for side in self.shape))


def expected_cells(soup: Soup, resolution: float) -> float:
    """Those inside, and half of those that the surface cuts (all of them, for a sheet)."""
    extent = soup.extent
    side = extent.max() / resolution
    volume = min(soup.patch_volume.sum(), extent.prod())
    area = (soup.patch_area * np.where(soup.patch_is_open, 1.0, 0.7)).sum()
    return float(min(volume / side**3 + area / side**2, np.ceil(extent / side - ON_PLANE).clip(1).prod()))


def default_resolution(soup: Soup, cells: int = DEFAULT_CELLS) -> int:
    return min(range(1, FINEST_DEFAULT + 1), key=lambda resolution: abs(expected_cells(soup, resolution) - cells))


def principal_axes(soup: Soup) -> Floats:
    """Columns: those of a slanted plate or rod, or else the world's."""
    corners, area = soup.points[soup.triangles], np.linalg.norm(area_vectors(soup.points, soup.triangles), axis=1)
    arms = np.concatenate([corners, corners.mean(axis=1, keepdims=True)], axis=1) - np.average(
        corners.mean(axis=1), 0, area
    )
    axes = np.linalg.eigh(np.einsum("t,k,tki,tkj->ij", area, [1.0, 1.0, 1.0, 9.0], arms, arms))[1]
    axes[:, 0] *= np.linalg.det(axes)
    least = FLATTEST_PLATE * soup.extent.max() / FINEST_DEFAULT
    return (
        axes
        if np.ptp(soup.points @ axes, axis=0).clip(least).prod() < SNUG * soup.extent.clip(least).prod()
        else np.eye(3)
    )


def through_planes(grid: CellGrid, soup: Soup, planes: Floats) -> CellGrid:
    """Refitted to pass through the outermost planes (normal, offset) where pins end, and to fill flat cells."""
    low, high = soup.points.min(axis=0), soup.points.max(axis=0)
    origin, spacing, shape = list[float](), list[float](), list[int]()
    is_closed = soup.patch_area[soup.patch_is_open].sum() < 0.5 * soup.patch_area.sum()
    for axis, side in enumerate(grid.spacing):
        along = planes[np.abs(planes[:, axis]) > 1.0 - 1e-9]
        marks = along[:, 3] * np.sign(along[:, axis])
        marks = marks[(marks > low[axis] + ON_PLANE * side) & (marks < high[axis] - ON_PLANE * side)]
        start, stop = grid.origin[axis], grid.origin[axis] + side * grid.shape[axis]
        if is_closed and high[axis] - low[axis] > FLATTEST_PLATE * grid.spacing.max():
            start, stop = low[axis], high[axis]
        ends = np.array([start, stop])
        if len(marks):
            further = max(ends, key=lambda end: abs(end - marks.mean()))
            ends = np.sort([marks.min(), marks.max()] if np.ptp(marks) > side else [marks.mean(), further])
        side = np.ptp(ends) / max(round(np.ptp(ends) / side), 1)
        before, after = (int(np.ceil(length / side - ON_PLANE)) for length in (ends[0] - start, stop - ends[0]))
        origin, spacing, shape = [*origin, ends[0] - before * side], [*spacing, side], [*shape, before + after]
    return CellGrid(np.array(origin), np.array(spacing), tuple(shape))


def fit_grid(soup: Soup, resolution: int) -> CellGrid:
    """Cells are stretched a little so that the grid ends at the bounding box, which makes a box mesh exact."""
    low, high = soup.points.min(axis=0), soup.points.max(axis=0)
    side = (high - low).max() / resolution
    counts = np.maximum(np.rint((high - low) / side + ON_PLANE), 1)
    if expected_cells(soup, resolution) > MOST_CELLS or counts.prod() > MOST_BOX_CELLS:
        raise InputError(
            f"resolution {resolution} gives about {expected_cells(soup, resolution):.2g} cells, "
            f"in a box of {counts.prod():.2g}; the limits are {MOST_CELLS:,} and {MOST_BOX_CELLS:,}, so lower it"
        )
    spacing = np.maximum((high - low) / counts, FLATTEST_CELL * side)
    return CellGrid(0.5 * (low + high - counts * spacing), spacing, tuple(int(count) for count in counts))
