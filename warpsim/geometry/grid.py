"""A regular grid fitted to a surface's bounding box."""

from dataclasses import dataclass

import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.errors import InputError
from warpsim.geometry.soup import Soup

DEFAULT_CELLS = 1500
FINEST_DEFAULT = 64
MOST_CELLS = 500_000
MOST_BOX_CELLS = 100_000_000
ON_PLANE = 1e-4  # cells; so that rounding does not choose the side of a point on a plane of the grid
FLATTEST_CELL = 0.5  # shortest side over longest


@dataclass(frozen=True)
class Grid:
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

    def divided(self, parts: int) -> "Grid":
        return Grid(self.origin, self.spacing / parts, tuple(parts * side for side in self.shape))


def expected_cells(soup: Soup, resolution: float) -> float:
    """Those inside, and half of those that the surface cuts (all of them, for a sheet)."""
    extent = soup.extent
    side = extent.max() / resolution
    volume = min(soup.patch_volume.sum(), extent.prod())
    area = (soup.patch_area * np.where(soup.patch_is_open, 1.0, 0.7)).sum()
    return float(min(volume / side**3 + area / side**2, np.ceil(extent / side - ON_PLANE).clip(1).prod()))


def default_resolution(soup: Soup, cells: int = DEFAULT_CELLS) -> int:
    return min(range(1, FINEST_DEFAULT + 1), key=lambda resolution: abs(expected_cells(soup, resolution) - cells))


def fit_grid(soup: Soup, resolution: int) -> Grid:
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
    return Grid(0.5 * (low + high - counts * spacing), spacing, tuple(int(count) for count in counts))
