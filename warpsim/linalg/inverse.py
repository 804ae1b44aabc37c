"""The direct solve for a GPU: the Cholesky factor's partitioned inverse (Alvarado, Pothen and Schreiber).

Substitution has a step for each level of the elimination tree, and there are hundreds. So the levels are put in a few
bands. With D a band's diagonal block of L, and B the block below, P = [D^-1; -B D^-1] is still sparse, and

    forward:  y = D^-1 load,  later loads += -B D^-1 load        backward:  x = P^T [y; later x]

are one launch each.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import warp as wp
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from warpsim.arrays import Ints, offsets, ranks
from warpsim.cache import cached
from warpsim.kernels.core.launches import launch
from warpsim.kernels.linalg import inverse as kernels
from warpsim.kernels.linalg.inverse import SECTIONS, WARP
from warpsim.linalg.factor import HostFactor
from warpsim.linalg.multifrontal import eliminate
from warpsim.runtime.device import assemble, upload, upload_records

SEGMENT = 32  # entries
# A GPU reads so many entries in the time of a few launches. A larger inverse is cut at these shares of the levels.
SMALL_INVERSE, CUTS = 600_000, (0.08, 0.35)
NEGLIGIBLE = 1e-8  # of a column's diagonal; float32 would lose it


@dataclass(frozen=True)
class SlicedMatrix:
    """As kernels.linalg.inverse has it."""

    lengths: Ints
    row: Ints
    column: np.ndarray
    value: np.ndarray

    @staticmethod
    def of(row: Ints, column: Ints, value: np.ndarray) -> "SlicedMatrix":
        matrix = sparse.csr_array((value.astype(np.float32), (row, column)))
        pieces = -(-np.diff(matrix.indptr) // SEGMENT)
        owner = np.repeat(np.arange(len(pieces)), pieces)
        first = matrix.indptr[owner] + SEGMENT * ranks(pieces)
        count = np.minimum(matrix.indptr[owner + 1] - first, SEGMENT)
        order = np.r_[np.argsort(-count, kind="stable"), np.full(-len(count) % WARP, -1)].reshape(-1, WARP)
        lengths = count[order[:, 0]]
        segments, nth = np.repeat(order, lengths, axis=0), ranks(lengths)[:, None]
        entries = first[segments] + np.minimum(nth, count[segments] - 1)
        values = matrix.data[entries] * (nth < count[segments])
        rows = np.where(order < 0, -1, owner[order]).ravel()
        return SlicedMatrix(lengths, rows, matrix.indices[entries].ravel().astype(np.int32), values.ravel())


class PartitionedInverse:
    """For bodies end to end, with one or three rows for each node. Copies give the same matrix."""

    def __init__(self, matrices: list[sparse.csr_array], part: Ints, awake: wp.array) -> None:
        axes = sum(matrix.shape[0] for matrix in matrices) // len(part)
        sizes = np.array([matrix.shape[0] // axes for matrix in matrices])
        passes = {key: _passes(distinct) for key, distinct in {id(matrix): matrix for matrix in matrices}.items()}
        listed = [sweep for its in passes.values() for sweep in its]
        first_slice = dict(zip(map(id, listed), offsets([len(sweep.lengths) for sweep in listed]), strict=False))
        jobs: list[list[Ints]] = [[] for _ in range(max(map(len, passes.values())))]
        for matrix, first, size in zip(matrices, offsets(sizes), sizes, strict=False):
            for listing, each_pass in zip(jobs, passes[id(matrix)], strict=False):
                slices = first_slice[id(each_pass)] + np.arange(len(each_pass.lengths))
                listing.append(np.c_[slices, np.tile([first, size], (len(slices), 1))])
        self._jobs = [
            upload_records(kernels.SliceJob, slice=table[:, 0], first_node=table[:, 1], nodes=table[:, 2])
            for table in map(np.concatenate, jobs)
        ]
        slices = assemble(
            kernels.Slices,
            start=upload(offsets(np.concatenate([sweep.lengths for sweep in listed])), int),
            row=upload(np.concatenate([sweep.row for sweep in listed]), int),
            column=upload(np.concatenate([sweep.column for sweep in listed]), int),
            value=upload(np.concatenate([sweep.value for sweep in listed]), float),
        )
        places = np.repeat(SECTIONS * offsets(sizes)[:-1], sizes) + ranks(sizes)
        self._places = upload(np.c_[places, np.repeat(sizes, sizes)], wp.vec2i)
        self._work = wp.zeros(SECTIONS * len(part), wp.vec4)
        self._arguments = slices, axes, upload(part, int), awake, self._work

    def solve(self, right: wp.array, solution: wp.array) -> None:
        launch(kernels.begin, len(self._places), [self._places, right, self._work, solution])
        for jobs in self._jobs:
            launch(kernels.apply, WARP * len(jobs), [jobs, *self._arguments, solution])


@cached
def _passes(matrix: sparse.csr_array) -> list[SlicedMatrix]:
    lower, order = HostFactor(matrix).lower()
    size, ordered = len(order), abs(matrix[order][:, order])
    parent = eliminate(sparse.csr_array(ordered + ordered.T), np.arange(size + 1))[1]
    level, subtree = np.zeros(size + 1, np.int64), np.ones(size + 1, np.int64)
    for child, above in enumerate(parent.tolist()):
        level[above], subtree[above] = max(level[above], level[child] + 1), subtree[above] + subtree[child]
    shares = (0.0, *(CUTS if subtree[:-1].sum() > SMALL_INVERSE else ()), 1.0)
    forward, backward = [], []
    for low, high in pairwise(np.unique(np.ceil(np.multiply(shares, level[-1])))):
        inside = (low <= level[:-1]) & (level[:-1] < high)
        band, later = np.flatnonzero(inside), np.flatnonzero(level[:-1] >= high)
        above = np.where((parent[band] >= 0) & inside[parent[band]], np.searchsorted(band, parent[band]), -1)
        inverse = _inverted(sparse.csr_array(lower[:, band][band]), above, level[band] - int(low))
        panel = sparse.coo_array(sparse.vstack([inverse, -lower[:, band][later] @ inverse]))
        # In the units of a matrix whose diagonal is 1
        scale = np.where(panel.row < len(band), 1.0, 1.0 / np.sqrt(ordered.diagonal())[np.r_[band, later]][panel.row])
        kept = np.abs(panel.data) * scale > NEGLIGIBLE * inverse.diagonal()[panel.col]
        rows, columns = order[np.r_[band, later]][panel.row[kept]], order[band][panel.col[kept]]
        within = panel.row[kept] < len(band)
        forward.append(SlicedMatrix.of(rows + size * within, columns, panel.data[kept]))
        backward.append(SlicedMatrix.of(columns + 2 * size, rows + size * (2 - within), panel.data[kept]))
    return forward + backward[::-1]


def _inverted(lower: sparse.csr_array, parent: Ints, level: Ints) -> sparse.csr_array:
    """A row of the inverse reaches only that unknown's subtree, so all the rows of one level take a single solve."""
    count = len(level)
    solved = spsolve_triangular(sparse.csr_array(lower.T), np.eye(level.max() + 1)[level], lower=False)
    rows: list[Ints] = [np.arange(count)]
    columns = rows.copy()
    while (rising := parent[rows[-1]] >= 0).any():
        rows, columns = [*rows, parent[rows[-1][rising]]], [*columns, columns[-1][rising]]
    row, column = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((solved[column, level[row]], (row, column)), (count, count))
