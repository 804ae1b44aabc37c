"""A sparse matrix of scalars, applied to vectors."""

import warp as wp

from warpsim.kernels.core.lanes import FOUR, xyz


@wp.struct
class Rows:
    start: wp.array[int]
    column: wp.array[int]
    value: wp.array[float]


@wp.func_native(FOUR + """
    four total = {0.0f, 0.0f, 0.0f, 0.0f};
    for (int k = rows.start.data[row], stop = rows.start.data[row + 1]; k < stop; ++k)
        total = total + ((const four*)values.data)[rows.column.data[k]] * rows.value.data[k];
    return wp::vec4(total[0], total[1], total[2], total[3]);
""")  # fmt: skip
def row_times(rows: Rows, row: int, values: wp.array[wp.vec4]) -> wp.vec4:
    """Native, like the other inner loops over rows: Warp's own indexing would cost more than the arithmetic."""


@wp.kernel
def multiply(rows: Rows, values: wp.array[wp.vec4], keep: float, scale: float, result: wp.array[wp.vec4]) -> None:
    """result <- keep result + scale A values."""
    row = wp.tid()
    result[row] = wp.where(keep == 0.0, wp.vec4(), keep * result[row]) + scale * row_times(rows, row, values)


@wp.kernel
def add_to_points(rows: Rows, values: wp.array[wp.vec4], keep: float, points: wp.array[wp.vec3]) -> None:
    row = wp.tid()
    points[row] = wp.where(keep == 0.0, wp.vec3(), keep * points[row]) + xyz(row_times(rows, row, values))


@wp.func_native(FOUR + """
    const four_doubles* own = (const four_doubles*)points.data + ago * points.shape[1];
    four_doubles total = {0.0, 0.0, 0.0, 0.0};
    for (int k = rows.start.data[row], stop = rows.start.data[row + 1]; k < stop; ++k)
        total = total + own[rows.column.data[k]] * (double)rows.value.data[k];
    return wp::vec3d(total[0], total[1], total[2]) * (1.0 / total[3]);
""")  # fmt: skip
def weighted_mean(rows: Rows, row: int, points: wp.array2d[wp.vec4d], ago: int) -> wp.vec3d:
    """Of the homogeneous points[ago]; it divides, since float32 weights do not sum to exactly 1."""
