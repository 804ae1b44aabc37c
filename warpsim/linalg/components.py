"""Connected pieces as runs of consecutive nodes, cut into chunks for per-component sums."""

import numpy as np
import warp as wp

from warpsim.arrays import Ints, ranks
from warpsim.kernels.core.chunks import POINT, Chunk
from warpsim.kernels.core.launches import chunk_length, launch
from warpsim.runtime.device import upload_records
from warpsim.runtime.threads import launch_shared


class Components:
    def __init__(self, component: Ints, first: int = 0, kind: Ints | None = None) -> None:
        """`component` and `kind` are each node's. The chunks number the components from `first`."""
        kind = np.full(len(component), POINT) if kind is None else kind
        runs = np.flatnonzero(np.diff(component, prepend=-1) | np.diff(kind, prepend=-1))
        ends = np.append(runs[1:], len(component))
        length = chunk_length()
        pieces = -(-(ends - runs) // length)
        start = np.repeat(runs, pieces) + length * ranks(pieces)
        stop = np.minimum(start + length, np.repeat(ends, pieces))
        self.count = int(component.max()) + 1
        self.node_count, self._lengths = len(component), stop - start
        self.chunks = upload_records(
            Chunk, component=first + component[start], kind=kind[start], start=start, stop=stop
        )

    def per_chunk(self, kernel: wp.Kernel, *arguments: object) -> None:
        """Launch a kernel whose first argument is the chunks."""
        launch(kernel, len(self.chunks), [self.chunks, *arguments])

    def share_chunks(self, kernel: wp.Kernel, *arguments: object, seconds: float, posts: int = 0) -> None:
        """The same for one that can be shared among CPU threads, and takes about `seconds` for a node."""
        launch_shared(kernel, len(self.chunks), [self.chunks, *arguments], seconds * self._lengths, posts)

    def per_component(self, kernel: wp.Kernel, *arguments: object) -> None:
        launch(kernel, self.count, list(arguments))
