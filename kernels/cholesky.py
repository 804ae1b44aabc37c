"""Forward and backward substitution with a sparse factor stored in panels of four columns.

One thread does the whole solve, so this is for the CPU. A right-hand side is a vec4: x, y, z and a spare.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.lanes import FOUR

wp.set_module_options(MODULE_OPTIONS)

PANEL = 4


@wp.struct
class Factor:
    """A = L L^T in elimination order. Panel p holds columns 4p to 4p + 3."""

    order: wp.array[int]  # the unknown at each place of the elimination order
    inverse_diagonal: wp.array[wp.mat44]  # the inverse of each panel's triangular block
    start: wp.array[int]  # each panel's range in `row` and `value`
    row: wp.array[int]
    value: wp.array[wp.vec4]


@wp.func_native(FOUR + """
    four* x = (four*)work.data;
    const int* starts = start.data;
    const int* rows = row.data;
    const float* values = (const float*)value.data;
    const float* inverses = (const float*)inverse_diagonal.data;
    const int panels = inverse_diagonal.shape[0];

    for (int p = 0; p < panels; ++p) {
        const float* t = inverses + 16 * p;
        four* own = x + 4 * p;
        const four a = own[0] * t[0];
        const four b = own[0] * t[4] + own[1] * t[5];
        const four c = own[0] * t[8] + own[1] * t[9] + own[2] * t[10];
        const four d = own[0] * t[12] + own[1] * t[13] + own[2] * t[14] + own[3] * t[15];
        own[0] = a; own[1] = b; own[2] = c; own[3] = d;
        for (long long k = starts[p], stop = starts[p + 1]; k < stop; ++k) {
            const float* l = values + 4 * k;
            four* below = x + rows[k];
            *below = *below - a * l[0] - b * l[1] - c * l[2] - d * l[3];
        }
    }
    for (int p = panels - 1; p >= 0; --p) {
        const float* t = inverses + 16 * p;
        four* own = x + 4 * p;
        four a = own[0], b = own[1], c = own[2], d = own[3];
        for (long long k = starts[p + 1] - 1, stop = starts[p]; k >= stop; --k) {
            const float* l = values + 4 * k;
            const four below = x[rows[k]];
            a = a - below * l[0]; b = b - below * l[1]; c = c - below * l[2]; d = d - below * l[3];
        }
        own[0] = a * t[0] + b * t[4] + c * t[8] + d * t[12];
        own[1] = b * t[5] + c * t[9] + d * t[13];
        own[2] = c * t[10] + d * t[14];
        own[3] = d * t[15];
    }
""")  # fmt: skip
def sweep(
    inverse_diagonal: wp.array[wp.mat44],
    start: wp.array[int],
    row: wp.array[int],
    value: wp.array[wp.vec4],
    work: wp.array[wp.vec4],
) -> None:
    """work <- L^-T L^-1 work."""


@wp.kernel
def substitute(factor: Factor, right: wp.array[wp.vec4], work: wp.array[wp.vec4], solution: wp.array[wp.vec4]) -> None:
    size = factor.order.shape[0]
    for place in range(size):
        work[place] = right[factor.order[place]]
    for place in range(size, work.shape[0]):
        work[place] = wp.vec4()
    sweep(factor.inverse_diagonal, factor.start, factor.row, factor.value, work)
    for place in range(size):
        solution[factor.order[place]] = work[place]
