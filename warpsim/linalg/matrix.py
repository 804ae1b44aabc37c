"""A SciPy matrix on the device."""

from typing import Any

import warp as wp
from scipy import sparse

from warpsim.device import assemble, upload
from warpsim.kernels import sparse as kernels


class DeviceMatrix:
    """From a sparse array of any format."""

    def __init__(self, matrix: Any) -> None:
        stored = sparse.csr_array(matrix)
        stored.sort_indices()
        self.height = stored.shape[0]
        start, column, value = upload(stored.indptr, int), upload(stored.indices, int), upload(stored.data, float)
        self.rows = assemble(kernels.Rows, start=start, column=column, value=value)

    def multiply(self, values: wp.array, result: wp.array, keep: float = 0.0, scale: float = 1.0) -> None:
        """result <- keep result + scale A values, for arrays of vec4."""
        wp.launch(kernels.multiply, self.height, [self.rows, values, keep, scale, result])

    def add_to_points(self, values: wp.array, points: wp.array, keep: float = 1.0) -> None:
        """The same for a result of vec3."""
        wp.launch(kernels.add_to_points, self.height, [self.rows, values, keep, points])
