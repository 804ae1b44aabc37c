"""How work is shared out on the current device. A CPU runs a few long threads; a GPU wants many short ones."""

from collections.abc import Sequence

import numpy as np
import warp as wp

from warpsim.kernels import options
from warpsim.kernels.core.lanes import LANES, padded_count

BLOCK_DIM = 64  # most launches have a few thousand threads, which in larger blocks would leave multiprocessors idle
SPANS = 64


def launch(kernel: wp.Kernel, threads: int | Sequence[int], arguments: Sequence[object]) -> None:
    options.check_contiguous(arguments)
    wp.launch(kernel, threads, arguments, block_dim=BLOCK_DIM if wp.get_device().is_cuda else 1)


def is_serial() -> bool:
    """Whether a job for one thread, such as a triangular solve, is quick."""
    return bool(wp.get_device().is_cpu) and not options.emulating_gpu


def lane_threads(elements: int) -> int:
    """The number of threads for a launch over whole blocks of elements."""
    return padded_count(elements) // (LANES if is_serial() else 1)


def strided_threads(items: int) -> int:
    """The number of threads for a kernel that loops over a list whose length only the device knows."""
    return 1 if is_serial() else max(min(items, 2**16), 1)


def chunk_length() -> int:
    """Nodes that a thread sums: long runs vectorise, and on a GPU short ones still save most atomic additions."""
    return 256 if is_serial() else 8


def run_length() -> int:
    """Vertices that a thread skins."""
    return 4096 if is_serial() else 2


def spanning_threads(items: int) -> int:
    """The number of threads for a kernel that takes its items by `team.span_of`."""
    return min(max(items, 1), SPANS) if is_serial() else strided_threads(items)


def disjoint_runs(nodes: np.ndarray) -> np.ndarray:
    """Each thread's range of items, which add to these nodes. On the CPU no two ranges have a node in common."""
    apart = np.maximum.accumulate(nodes.max(axis=1))[:-1] < np.minimum.accumulate(nodes.min(axis=1)[::-1])[-2::-1]
    return np.flatnonzero(np.r_[True, apart | (not is_serial()), True]) if len(nodes) else np.zeros(1, np.int64)
