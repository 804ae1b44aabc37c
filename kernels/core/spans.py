"""The least and the most of a run of listed points. Runs are padded to a multiple of four, so that the loop over them
nearly always has the same length, which a CPU can foresee.
"""

import warp as wp

from warpsim.kernels.core.lanes import FOUR
from warpsim.kernels.options import IF_GPU

STRIDE = 4

Span = wp.types.matrix((2, 4), float)  # the least, and the most


def _spanning(each: str) -> str:
    """`each` makes the `low` and the `high` of a `point`."""
    return FOUR + IF_GPU + """
    auto lower = [](four a, four b) { return wp::min(a, b); };
    auto higher = [](four a, four b) { return wp::max(a, b); };
#else
    auto lower = [](four a, four b) { return a < b ? a : b; };
    auto higher = [](four a, four b) { return a > b ? a : b; };
#endif
""" + f"""
    const four ones = {{1.0f, 1.0f, 1.0f, 1.0f}};
    four span[2] = {{ones * 1.0e30f, ones * -1.0e30f}};
    for (int k = first.data[run], stop = first.data[run + 1]; k < stop; k += {STRIDE})
        for (int j = 0; j < {STRIDE}; ++j) {{
            const four& point = ((const four*)values.data)[listed.data[k + j]];
            {each}
            span[0] = lower(span[0], low), span[1] = higher(span[1], high);
        }}
    wp::mat_t<2, 4, float> result;
    *(four*)result.data[0] = span[0], *(four*)result.data[1] = span[1];
    return result;
"""  # fmt: skip


@wp.func_native(_spanning("const four low = point, high = point;"))
def span_of_values(first: wp.array[int], listed: wp.array[int], run: int, values: wp.array[wp.vec4]) -> Span: ...


@wp.func_native(_spanning("""
            const four* rows = (const four*)axes.data;
            const four along = rows[0] * point[0] + rows[1] * point[1] + rows[2] * point[2];
            const four low = along - ones * point[3], high = along + ones * point[3];
"""))  # fmt: skip
def span_along(
    first: wp.array[int], listed: wp.array[int], run: int, values: wp.array[wp.vec4],
    axes: wp.types.matrix((3, 4), float),
) -> Span:  # fmt: skip
    """Of balls, whose fourth numbers are their radii, along four axes, which are columns."""
