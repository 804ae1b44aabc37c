"""A sparse matrix of scalars, applied to vectors."""

import warp as wp

from warpsim.kernels.core.lanes import FOUR, xyz
from warpsim.kernels.options import IF_GPU

TwoVectors = wp.types.matrix((2, 3), float)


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
    """A row's weighted mean of the homogeneous points[ago]. It divides by the sum, since float32 weights do not add up
    to exactly 1.
    """


# Starts a snippet. The fourth components are bounds, which a negative weight must not lower.
_WEIGHED = FOUR + """
    auto weighed = [](const four& value, float w) {
""" + IF_GPU + """
        return four(value[0] * w, value[1] * w, value[2] * w, value[3] * wp::abs(w));
#else
        return value * four{w, w, w, __builtin_fabsf(w)};
#endif
    };
"""  # fmt: skip


@wp.func_native(_WEIGHED + """
    four total = {0.0f, 0.0f, 0.0f, 0.0f};
    for (int k = rows.start.data[row], stop = rows.start.data[row + 1]; k < stop; ++k)
        total = total + weighed(((const four*)values.data)[rows.column.data[k]], rows.value.data[k]);
    return wp::vec4(total[0], total[1], total[2], total[3]);
""")  # fmt: skip
def gather_row(rows: Rows, row: int, values: wp.array[wp.vec4]) -> wp.vec4:
    """`row_times`, with the weights' magnitudes for the fourth component."""


@wp.func_native(_WEIGHED + """
    const four whole = {value[0], value[1], value[2], value[3]};
    for (int k = rows.start.data[row], stop = rows.start.data[row + 1]; k < stop; ++k) {
        const int column = rows.column.data[k];
        const four share = weighed(whole, rows.value.data[k] * scale.data[column]);
""" + IF_GPU + """
        wp::atomic_add(values.data + column, share);
#else
        ((four*)values.data)[column] += share;
#endif
    }
""")  # fmt: skip
def scatter_row(rows: Rows, row: int, value: wp.vec4, scale: wp.array[float], values: wp.array[wp.vec4]) -> None:
    """The transpose of `gather_row`, times each column's `scale`, added to `values`."""


@wp.func_native(FOUR + """
    four first = {0.0f, 0.0f, 0.0f, 0.0f}, second = first;
    for (int k = rows.start.data[row], stop = rows.start.data[row + 1]; k < stop; ++k) {
        first = first + ((const four*)values.data)[rows.column.data[k]] * rows.value.data[k];
        second = second + ((const four*)others.data)[rows.column.data[k]] * rows.value.data[k];
    }
    return wp::mat_t<2, 3, float>({first[0], first[1], first[2], second[0], second[1], second[2]});
""")  # fmt: skip
def row_times_both(rows: Rows, row: int, values: wp.array[wp.vec4], others: wp.array[wp.vec4]) -> TwoVectors:
    """`row_times` of two arrays, in one pass."""
