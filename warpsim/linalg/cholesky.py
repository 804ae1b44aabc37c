"""The prefactored solves, as CPU kernels."""

import numpy as np
import warp as wp
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from warpsim.arrays import Ints, offsets, ranks, totals
from warpsim.kernels.core import cholesky, supernodes
from warpsim.kernels.core.cholesky import PANEL
from warpsim.kernels.core.launches import launch
from warpsim.linalg.factor import HostFactor
from warpsim.linalg.multifrontal import BlockFactor
from warpsim.runtime.device import assemble, upload, upload_records
from warpsim.runtime.threads import launch_shared

# Entries of L this far below their row's diagonal change nothing in float32, and would breed slow subnormal numbers.
NEGLIGIBLE = 1e-9
ENTRY = 4e-10  # s, for an entry of L in both sweeps
# A part is cut in two if it has this share of all entries, and so many; no subtree in a half has more than the last.
DOMINANT, WORTH_HALVING, LARGEST_SUBTREE = 0.3, 20_000, 0.5
FIRST_HALF, SECOND_HALF, SEPARATOR = range(3)  # a part that is not cut is all separator


class ScalarCholesky:
    """For a matrix that acts on each axis alike, and couples no two parts."""

    def __init__(self, matrix: sparse.csr_array, part: Ints, awake: wp.array) -> None:
        lower, order = HostFactor(matrix).lower()
        entries = sparse.coo_array(lower)
        keys, run = np.unique(3 * part[order] + _halves(entries, part[order]), return_inverse=True)
        sizes, kind = np.bincount(run), keys % 3
        first_panel = offsets(-(-sizes // PANEL))
        place, unknown = np.zeros(len(order), np.int64), np.full(PANEL * first_panel[-1], -1)
        place[np.argsort(run, kind="stable")] = np.repeat(PANEL * first_panel[:-1], sizes) + ranks(sizes)
        unknown[place] = order
        is_cut = (kind == SEPARATOR) & np.isin(keys - 1, keys)
        first_copy = len(unknown) + offsets(PANEL * np.diff(first_panel) * is_cut)

        row, column, value = place[entries.row], place[entries.col], entries.data
        in_panel = row // PANEL == column // PANEL
        blocks = np.tile(np.eye(PANEL), (first_panel[-1], 1, 1))
        blocks[row[in_panel] // PANEL, row[in_panel] % PANEL, column[in_panel] % PANEL] = value[in_panel]
        below = ~in_panel & (np.abs(value) > NEGLIGIBLE * np.abs(entries.diagonal())[entries.row])
        copied = (kind[run] == SECOND_HALF)[entries.col] & is_cut[run][entries.row]
        row[copied] += (first_copy - PANEL * first_panel)[run[entries.row[copied]]]
        shape = len(unknown), first_copy[-1]
        panels = sparse.csr_array((value[below], (column[below], row[below])), shape).tobsr((PANEL, 1))
        panels.sort_indices()
        factor = assemble(
            cholesky.Factor,
            order=upload(unknown, int),
            inverse_diagonal=upload(np.linalg.inv(blocks), wp.mat44),
            start=upload(panels.indptr, int),
            row=upload(panels.indices, int),
            value=upload(panels.data[:, :, 0], wp.vec4),
        )
        self._arguments, self._work = [factor, awake], wp.zeros(int(first_copy[-1]), wp.vec4)
        seconds = ENTRY * PANEL * (np.diff(panels.indptr[first_panel]) + PANEL * np.diff(first_panel))
        columns = {"part": keys // 3, "panels": _ranges(first_panel), "copy": _ranges(first_copy)}
        halves, whole = (
            (
                upload_records(cholesky.PanelRun, **{key: entries[chosen] for key, entries in columns.items()}),
                seconds[chosen],
            )
            for chosen in (kind != SEPARATOR, kind == SEPARATOR)
        )
        self._passes = [(*halves, True, False), (*whole, True, True), (*halves, False, True)]
        cut = np.flatnonzero(np.repeat(is_cut, PANEL * np.diff(first_panel)))
        self._separators = upload(np.r_[cut, len(unknown) : first_copy[-1]], int)

    def solve(self, right: wp.array, solution: wp.array) -> None:
        launch(cholesky.clear, len(self._separators), [self._separators, self._work])
        for runs, seconds, forward, backward in self._passes:
            arguments = [runs, forward, backward, *self._arguments, right, self._work, solution]
            launch_shared(cholesky.substitute, len(runs), arguments, seconds * (forward + backward) / 2)


def _ranges(bounds: Ints) -> Ints:
    return np.c_[bounds[:-1], bounds[1:]]


def _halves(lower: sparse.coo_array, part: Ints) -> Ints:
    """The kind of each column."""
    kind, each = np.full(len(part), SEPARATOR), np.bincount(part[lower.col])
    for large_part in np.flatnonzero(each > max(DOMINANT * each.sum(), WORTH_HALVING)):
        columns = np.flatnonzero(part == large_part)
        kind[columns] = _halved(sparse.csc_array(lower)[:, columns][columns])
    return kind


def _halved(lower: sparse.csc_array) -> Ints:
    """The separator is the top of the elimination tree. The subtrees below it are dealt out, the largest first."""
    lower.sort_indices()
    weights, count = np.diff(lower.indptr), lower.shape[0]
    parent = np.where(weights > 1, lower.indices[lower.indptr[:-1] + (weights > 1)], count)
    subtree = np.r_[weights, 0].tolist()
    for child, above in enumerate(parent.tolist()):
        subtree[above] += subtree[child]
    rest = np.array(subtree[:-1]) <= LARGEST_SUBTREE * lower.nnz
    piece = connected_components(lower[:, rest][rest], directed=False)[1]
    sizes, half, loads = totals(piece, weights[rest]), np.zeros(piece.max() + 1, np.int64), np.zeros(2)
    for index in np.argsort(-sizes, kind="stable"):
        half[index] = loads.argmin()
        loads[half[index]] += sizes[index]
    kind = np.full(count, SEPARATOR)
    if half.any() and not lower[:, ~rest][rest].nnz:  # an entry that cancelled to zero could hide a true parent
        kind[rest] = half[piece] ^ half[piece[0]]
    return kind


class BlockCholesky:
    """For bodies whose nodes begin at `first_nodes`, each with a factor that its copies share."""

    def __init__(self, factors: list[BlockFactor], first_nodes: Ints, part: Ints, awake: wp.array) -> None:
        distinct = {id(factor): factor for factor in factors}
        shared, factor_of = list(distinct.values()), np.array([list(distinct).index(id(factor)) for factor in factors])
        stops = first_nodes + np.array([len(factor.order) for factor in factors])
        first = offsets([len(factor.first) - 1 for factor in shared])
        room = offsets([6 * len(factor.order) + supernodes.WIDTH for factor in factors])
        self.panels = assemble(
            supernodes.Panels,
            order=upload(np.concatenate([f.order for f in shared]), int),
            nodes=upload(np.concatenate([np.c_[f.first[:-1], np.diff(f.first)] for f in shared]), wp.vec2i),
            row_start=upload(offsets(np.concatenate([np.diff(f.row_start) for f in shared])), int),
            rows=upload(np.concatenate([f.rows for f in shared]), int),
            value_start=upload(offsets(np.concatenate([np.diff(f.value_start) for f in shared])), wp.int64),
            values=upload(np.concatenate([f.values for f in shared]), float),
        )
        self.systems = upload_records(
            supernodes.BlockSystem,
            parts=np.c_[part[first_nodes], part[stops - 1] + 1],
            nodes=np.c_[first_nodes, stops],
            first_order=offsets([len(f.order) for f in shared])[factor_of],
            supernodes=np.c_[first[factor_of], first[factor_of + 1]],
            work=room[:-1],
        )
        self._arguments, self._work = [self.systems, self.panels, awake], wp.zeros(int(room[-1]), float)
        self.seconds = np.array([ENTRY / 3 * len(factor.values) for factor in factors])

    def solve(self, right: wp.array, solution: wp.array) -> None:
        arguments = [*self._arguments, right, self._work, solution]
        launch_shared(supernodes.substitute, len(self.seconds), arguments, self.seconds)
