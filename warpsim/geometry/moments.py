"""Where the material lies in each cell, so that a part thinner than a cell bends by its own thickness."""

import numpy as np
from scipy.spatial import KDTree

from warpsim.arrays import Floats, Ints, outer, sum_by, totals
from warpsim.geometry.cells import Cells
from warpsim.geometry.samples import SHEET_THICKNESS, Samples
from warpsim.geometry.solid import Solid

# Every cell is also filled with this much of a material as stiff in bending as its fullest neighbour. An emptier cell
# would flap, and show it in the surface that it carries.
BACKGROUND = 0.02
THIN = 0.9  # a cell whose neighbours are all less full is sampled again, more finely
FINE_SAMPLES, FEWEST_HITS = 300_000, 6  # about a second's work; and enough to fix six moments
FULL = np.diag([1 / 12] * 3 + [1 / 144] * 3)


def monomials(local: Floats) -> Floats:
    return np.c_[local, local[:, [1, 2, 0]] * local[:, [2, 0, 1]]]


def _sums(cell: Ints, local: Floats, weight: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    values, second = monomials(local - 0.5), np.zeros((count, 6, 6))
    for row in range(6):
        second[:, row] = sum_by(cell, (weight * values[:, row])[:, None] * values, count)
    return totals(cell, weight, count), sum_by(cell, weight[:, None] * values, count), second


def _fullest_neighbour(cells: Cells, fill: Floats) -> Floats:
    at_nodes = np.zeros(len(cells.nodes))
    np.maximum.at(at_nodes, cells.corners, fill[:, None])
    return at_nodes[cells.corners].max(axis=1).clip(max=1.0)


def cell_moments(cells: Cells, samples: Samples, solid: Solid, size: float) -> tuple[Floats, Floats, Floats]:
    """Each cell's filled share, and the mean and covariance of geometry.volume.Hexahedra."""
    count, spacing = len(cells.place), cells.grid.spacing
    weight, local = samples.volume / spacing.prod(), cells.local(samples.points, cells.cell_of).clip(0.0, 1.0)
    fill, first, second = _sums(cells.cell_of, local, weight, count)
    sheets = totals(cells.cell_of[: samples.on_surface], weight[: samples.on_surface], count)
    second[:, :3, :3] += sheets[:, None, None] * np.diag(np.minimum(SHEET_THICKNESS * size / spacing, 1.0) ** 2 / 12.0)
    if len(thin := np.flatnonzero(_fullest_neighbour(cells, fill) < THIN)):
        hits, sums = _sample_again(cells, samples, solid, thin)
        better = (hits >= FEWEST_HITS) & (sums[0] > 0.3 * fill)  # a sheet has no inside to hit
        fill[better], first[better], second[better] = (moment[better] for moment in sums)
    full = fill > 1.0 - 1e-9  # such a cell needs no sampling noise
    fill[full], first[full], second[full] = 1.0, 0.0, FULL
    background = (1.0 - fill) * BACKGROUND * np.maximum(_fullest_neighbour(cells, fill), 0.3 * fill.mean()) ** 3
    fill, second = fill + background + 1e-12, second + (background + 1e-12)[:, None, None] * FULL
    mean = first / fill[:, None]
    return fill, mean, second / fill[:, None, None] - outer(mean)


def _sample_again(
    cells: Cells, samples: Samples, solid: Solid, chosen: Ints
) -> tuple[Ints, tuple[Floats, Floats, Floats]]:
    parts = int(np.clip(np.cbrt(FINE_SAMPLES / len(chosen)), 2, 12))
    voxels = np.tile(np.argwhere(np.ones((parts,) * 3)), (len(chosen), 1))
    cell, local = np.repeat(chosen, parts**3), (voxels + np.random.default_rng(0).random(voxels.shape)) / parts
    points = cells.grid.origin + (cells.place[cell] + local) * cells.grid.spacing
    inside = solid.contains(points)
    key = cells.grid.key(cells.place)
    if len(
        shared := np.flatnonzero(
            inside & (np.bincount(place := np.unique(key, return_inverse=True)[1])[place] > 1)[cell]
        )
    ):
        apart = 10.0 * cells.grid.spacing.max()  # a fourth coordinate keeps the search within one place
        tree = KDTree(np.c_[samples.points, apart * place[cells.cell_of]], balanced_tree=False)
        inside[shared] = (
            cells.cell_of[tree.query(np.c_[points[shared], apart * place[cell[shared]]])[1]] == cell[shared]
        )
    cell, count = cell[inside], len(cells.place)
    return np.bincount(cell, minlength=count), _sums(cell, local[inside], np.full(len(cell), parts**-3.0), count)
