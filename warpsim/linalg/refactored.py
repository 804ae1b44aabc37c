"""A Cholesky factor on the CPU, of a matrix that kernels sum anew while a world steps."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints, offsets
from warpsim.cache import cached
from warpsim.kernels.core import refactoring as kernels
from warpsim.kernels.core.launches import launch
from warpsim.kernels.core.refactoring import WIDEST
from warpsim.kernels.core.supernodes import WIDTH
from warpsim.linalg.cholesky import BlockCholesky
from warpsim.linalg.multifrontal import BlockFactor, find_supernodes
from warpsim.runtime.device import assemble, upload, upload_records
from warpsim.runtime.threads import launch_shared

PRODUCT, BLOCK = 2e-9, 4e-8  # s, for a product of two blocks, and for all else that is done with a block of a table
BLOCK_BYTES = 96 + 36  # in a table and in a panel
REMEMBERED = 8  # plans, since a world's twins and replicas need the same ones


def plan_factor(graph: sparse.csr_array) -> BlockFactor:
    """The factor, without its values, of a matrix that couples the nodes that `graph` does."""
    graph.sort_indices()
    return _remembered_plan(*(array.astype(np.int32).tobytes() for array in (graph.indptr, graph.indices)))


@lru_cache(REMEMBERED)
def _remembered_plan(indptr: bytes, indices: bytes) -> BlockFactor:
    return _plan(np.frombuffer(indptr, np.int32), np.frombuffer(indices, np.int32))


@cached
def _plan(indptr: Ints, indices: Ints) -> BlockFactor:
    plan = find_supernodes(sparse.csr_array((np.ones(len(indices)), indices, indptr)), WIDEST)
    widths, heights = np.diff(plan.first), np.array([len(rows) for rows in plan.below])
    skipped = offsets(3 * np.arange(WIDEST) // WIDTH)[widths]  # runs above the diagonal
    sizes = 3 * WIDTH * (widths * -(-3 * (widths + heights) // WIDTH) - skipped)
    rows = np.concatenate(plan.below)
    return BlockFactor(plan.order, plan.first, offsets(heights), rows, offsets(sizes), np.zeros(0, np.float32))


def _table_sizes(plan: BlockFactor) -> Ints:
    """Each supernode's count of blocks."""
    return np.diff(plan.first) * (np.diff(plan.first) + np.diff(plan.row_start))


def factor_bytes(plan: BlockFactor) -> int:
    return BLOCK_BYTES * int(_table_sizes(plan).sum())


class RefactoredCholesky:
    """A system for each part that has a plan. `part` and `free` are those of all nodes, by which kernels add to
    `matrix`; a right side has a row for each of `nodes`, which are whole parts.

    To factor the systems that are `due`: `clear`, add to `matrix` with `kernels.add_block`, and `factorise`. `solve`
    serves those that are `awake`, and means nothing for one that is not positive definite.
    """

    def __init__(
        self, plans: dict[int, BlockFactor], nodes: Ints, part: Ints, free: Flags, due: wp.array, awake: wp.array
    ) -> None:
        factors = [replace(plan, values=np.zeros(plan.value_start[-1], np.float32)) for plan in plans.values()]
        first_rows = np.searchsorted(part[nodes], list(plans))
        solver = BlockCholesky(factors, first_rows, part[nodes], awake)
        self.solve, self.solving_seconds = solver.solve, solver.seconds
        sizes, heights = [_table_sizes(plan) for plan in factors], [np.diff(plan.row_start) for plan in factors]
        self.factoring_seconds: Floats = np.array(
            [size @ (PRODUCT * height / 2.0 + BLOCK) for size, height in zip(sizes, heights, strict=True)]
        )
        tables = np.array([size.sum() for size in sizes])
        first = offsets(tables + WIDEST * np.array([1 + height.max() + kernels.ROWS_AT_ONCE for height in heights]))
        supernode, rank = np.full(len(part), -1), np.zeros(len(part), np.int64)
        for plan, row, earlier in zip(factors, first_rows, offsets([len(size) for size in sizes]), strict=False):
            rank[nodes[row + plan.order]] = np.arange(len(plan.order))
            supernode[nodes[row + plan.order]] = earlier + np.digitize(np.arange(len(plan.order)), plan.first[1:])
        first_block = np.concatenate([start + offsets(size)[:-1] for start, size in zip(first, sizes, strict=False)])
        self.matrix = assemble(
            kernels.BlockMatrix,
            panels=solver.panels,
            place=upload_records(kernels.Place, supernode=np.where(free, supernode, -1), rank=rank),
            first_block=upload(first_block, int),
            blocks=wp.empty(int(first[-1]), kernels.Block),  # so it takes no memory until it is used
        )
        self._systems = [solver.systems, upload(np.c_[first[:-1], first[:-1] + tables], wp.vec2i), due]
        self._nodes, self.is_definite = upload(nodes, int), wp.zeros_like(due)

    def clear(self, diagonal: wp.array) -> None:
        launch(kernels.clear, len(self.factoring_seconds), [*self._systems, self._nodes, diagonal, self.matrix])

    def factorise(self) -> None:
        arguments = [*self._systems, self.matrix, self.is_definite]
        launch_shared(kernels.factorise, len(self.factoring_seconds), arguments, self.factoring_seconds)
