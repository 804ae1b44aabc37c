"""Sums over a run of vec4, four at a time."""

import warp as wp

from warpsim.kernels.core.lanes import FOUR
from warpsim.kernels.options import IF_GPU


@wp.func_native(FOUR + """
    const float *a = (const float*)(first.data + offset), *b = (const float*)second.data;
    float total = 0.0f;
    int k = 4 * start;
""" + IF_GPU + """
#else
    sixteen sums = {};
    for (; k + 16 <= 4 * stop; k += 16) sums += *(const sixteen*)(a + k) * *(const sixteen*)(b + k);
    for (int lane = 0; lane < 16; ++lane) total += sums[lane];
#endif
    for (; k < 4 * stop; ++k) total += a[k] * b[k];
    return total;
""")  # fmt: skip
def dot_rows(first: wp.array[wp.vec4], offset: int, second: wp.array[wp.vec4], start: int, stop: int) -> wp.float64:
    """The sum of first[offset + row] . second[row]."""


@wp.func_native("""
    const float* a = (const float*)(first.data + offset);
    float* b = (float*)second.data;
    for (int k = 4 * start; k < 4 * stop; ++k) b[k] += factor * a[k];
""")
def add_rows(
    factor: float, first: wp.array[wp.vec4], offset: int, second: wp.array[wp.vec4], start: int, stop: int
) -> None:
    """second[row] += factor first[offset + row]."""
