"""The Hessian of the fibres of kernels.forces.actuators at their present tensions, as in kernels.fem.tangents."""

import warp as wp

from warpsim.kernels.core.lanes import xyz
from warpsim.kernels.core.refactoring import BlockMatrix
from warpsim.kernels.core.sparse import row_times
from warpsim.kernels.fem.tangents import add_spring
from warpsim.kernels.forces.actuators import Effort, Terms


@wp.kernel
def add_fibres(
    due: wp.array[int], part: wp.array[int], fibres: Terms, efforts: wp.array[Effort], position: wp.array[wp.vec4],
    matrix: BlockMatrix,
) -> None:  # fmt: skip
    """Across itself a fibre is as stiff as its tension over its length. Its weights sum to zero, so that is the same as
    a spring between each two of its nodes, of minus the product of their weights.
    """
    rows = fibres.rows
    for fibre in range(fibres.scale.shape[0]):
        tension = fibres.scale[fibre] * efforts[fibres.actuator[fibre]].force
        if tension == 0.0 or due[part[rows.column[rows.start[fibre]]]] == 0:
            continue
        span = wp.vec3d(xyz(row_times(rows, fibre, position)))
        stiffness = wp.diag(wp.vec3d(wp.float64(tension / fibres.slack[fibre])))
        if wp.length(span) > wp.float64(fibres.slack[fibre]):
            across = wp.identity(3, wp.float64) - wp.outer(span, span) / wp.length_sq(span)
            stiffness = (wp.float64(tension) / wp.length(span)) * across
        for i in range(rows.start[fibre], rows.start[fibre + 1]):
            for j in range(rows.start[fibre], i):
                add_spring(
                    matrix, rows.column[i], rows.column[j], -wp.float64(rows.value[i] * rows.value[j]) * stiffness
                )
