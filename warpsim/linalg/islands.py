"""Connected pieces as runs of consecutive nodes, cut into chunks for per-island sums."""

import numpy as np
import warp as wp

from warpsim.arrays import Ints, ranks
from warpsim.device import upload_records
from warpsim.kernels.chunks import POINT, Chunk

# A CPU thread wants long runs to vectorise; a GPU wants many threads, yet few atomic additions.
CPU_CHUNK, CUDA_CHUNK = 256, 8


class Islands:
    def __init__(self, island: Ints, first: int = 0, kind: Ints | None = None) -> None:
        """`island` and `kind` are each node's. The chunks number the islands from `first`."""
        kind = np.full(len(island), POINT) if kind is None else kind
        runs = np.flatnonzero(np.diff(island, prepend=-1) | np.diff(kind, prepend=-1))
        ends = np.append(runs[1:], len(island))
        length = CPU_CHUNK if wp.get_device().is_cpu else CUDA_CHUNK
        pieces = -(-(ends - runs) // length)
        start = np.repeat(runs, pieces) + length * ranks(pieces)
        stop = np.minimum(start + length, np.repeat(ends, pieces))
        self.count = int(island.max()) + 1
        self.node_count = len(island)
        self.chunks = upload_records(Chunk, island=first + island[start], kind=kind[start], start=start, stop=stop)

    def per_chunk(self, kernel: wp.Kernel, *arguments: object) -> None:
        """Launch a kernel whose first argument is the chunks."""
        wp.launch(kernel, len(self.chunks), [self.chunks, *arguments])

    def per_island(self, kernel: wp.Kernel, *arguments: object) -> None:
        wp.launch(kernel, self.count, list(arguments))
