"""A SciPy matrix on the device."""

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats
from warpsim.kernels.core import sparse as kernels
from warpsim.kernels.core.launches import launch
from warpsim.runtime.device import assemble, upload


class DeviceMatrix:
    """From a sparse array of any format."""

    def __init__(self, matrix: sparse.csr_array | sparse.csc_array | sparse.coo_array) -> None:
        stored = sparse.csr_array(matrix)
        stored.sort_indices()
        self.height = stored.shape[0]
        start, column, value = upload(stored.indptr, int), upload(stored.indices, int), upload(stored.data, float)
        self.rows = assemble(kernels.Rows, start=start, column=column, value=value)

    def multiply(self, values: wp.array, result: wp.array, keep: float = 0.0, scale: float = 1.0) -> None:
        """result <- keep result + scale A values, for arrays of vec4."""
        launch(kernels.multiply, self.height, [self.rows, values, keep, scale, result])

    def add_to_points(self, values: wp.array, points: wp.array, keep: float = 1.0) -> None:
        """The same for a result of vec3."""
        launch(kernels.add_to_points, self.height, [self.rows, values, keep, points])


def held_apart(stiffness: sparse.csr_array, inertia: Floats, free: Flags) -> sparse.csr_array:
    """M / h^2 + stiffness, with each unknown of a pin or a bone cut loose from its neighbours."""
    keep = sparse.diags_array(free.astype(float))
    matrix = sparse.coo_array(keep @ stiffness @ keep + sparse.diags_array(inertia))
    # Right angles in a lattice leave entries that are zero but for rounding; they would only fill the factor.
    diagonal = matrix.diagonal()
    kept = np.abs(matrix.data) > 1e-13 * np.minimum(diagonal[matrix.row], diagonal[matrix.col])
    return sparse.csr_array((matrix.data[kept], (matrix.row[kept], matrix.col[kept])), shape=matrix.shape)
