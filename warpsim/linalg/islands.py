"""Connected pieces as runs of consecutive nodes, cut into chunks for per-island sums."""

import numpy as np
import warp as wp

from warpsim.arrays import Ints, offsets, ranks
from warpsim.device import upload_records
from warpsim.kernels.chunks import Chunk

# A CPU thread wants long runs to vectorise; a GPU wants many threads, yet few atomic additions.
CPU_CHUNK, CUDA_CHUNK = 256, 8


class Islands:
    def __init__(self, island: Ints, first: int = 0) -> None:
        """`island` is each node's, rising from 0. The chunks number the islands from `first`."""
        sizes = np.bincount(island)
        length = CPU_CHUNK if wp.get_device().is_cpu else CUDA_CHUNK
        pieces = -(-sizes // length)
        owner = np.repeat(np.arange(len(sizes)), pieces)
        start = offsets(sizes)[owner] + length * ranks(pieces)
        self.count = len(sizes)
        self.node_count = len(island)
        self.chunks = upload_records(
            Chunk, island=first + owner, start=start, stop=np.minimum(start + length, offsets(sizes)[owner + 1])
        )

    def per_chunk(self, kernel: wp.Kernel, *arguments: object) -> None:
        """Launch a kernel whose first argument is the chunks."""
        wp.launch(kernel, len(self.chunks), [self.chunks, *arguments])

    def per_island(self, kernel: wp.Kernel, *arguments: object) -> None:
        wp.launch(kernel, self.count, list(arguments))
