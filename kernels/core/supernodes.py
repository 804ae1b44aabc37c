"""Substitution with a factor in dense supernodes, for one right-hand side of three numbers a node.

With D a supernode's diagonal block of L and B the block below, its panel is P = [D^-1; -B D^-1]. Going forward P x
gives its own part of L^-1 x and adds to the later ones; going backward it is P^T. One thread does a body, so this is
for the CPU.
"""

import warp as wp

from warpsim.kernels.core.team import Share
from warpsim.kernels.options import IF_GPU

WIDTH = 8  # floats that stream together


@wp.struct
class Panels:
    """The dense panels of all distinct factors, end to end. Nodes are counted within a factor."""

    order: wp.array[int]
    nodes: wp.array[wp.vec2i]  # each supernode's first and count
    row_start: wp.array[int]
    rows: wp.array[int]
    value_start: wp.array[wp.int64]
    values: wp.array[float]


@wp.struct
class BlockSystem:
    """One body. Copies share a factor."""

    parts: wp.vec2i  # its range
    nodes: wp.vec2i  # in the right-hand side
    first_order: int
    supernodes: wp.vec2i
    work: int  # where it has room for all its unknowns, and then for one supernode's


@wp.func_native(f"""
{IF_GPU}
    typedef wp::vec_t<{WIDTH}, float> run;
    #define TIMES(a, b) wp::cw_mul(a, b)
#else
    typedef float run __attribute__((vector_size({4 * WIDTH}), aligned(4)));
    #define TIMES(a, b) ((a) * (b))
#endif
    float* x = work.data + at;
    float* front = x + 3 * count;
    run* runs = (run*)front;
    const run zero = {{}};
    for (int s = first; s < stop; ++s) {{
        const int width = panels.nodes.data[s][1], height = panels.row_start.data[s + 1] - panels.row_start.data[s];
        const int length = (3 * (width + height) + {WIDTH - 1}) / {WIDTH};
        const int* rows = panels.rows.data + panels.row_start.data[s];
        const run* p = (const run*)(panels.values.data + panels.value_start.data[s]);
        float* own = x + 3 * panels.nodes.data[s][0];
        for (int i = 0; i < length; ++i) runs[i] = zero;
        for (int j = 0; j < 3 * width; j += 3) {{
            const float a = own[j], b = own[j + 1], c = own[j + 2];
            for (int i = j / {WIDTH}; i < length; ++i, p += 3) runs[i] = runs[i] + p[0] * a + p[1] * b + p[2] * c;
        }}
        for (int j = 0; j < 3 * width; ++j) own[j] = front[j];
        for (int i = 0; i < height; ++i)
            for (int k = 0; k < 3; ++k) x[3 * rows[i] + k] += front[3 * (width + i) + k];
    }}
    for (int s = stop - 1; s >= first; --s) {{
        const int width = panels.nodes.data[s][1], height = panels.row_start.data[s + 1] - panels.row_start.data[s];
        const int length = (3 * (width + height) + {WIDTH - 1}) / {WIDTH};
        const int* rows = panels.rows.data + panels.row_start.data[s];
        const run* p = (const run*)(panels.values.data + panels.value_start.data[s]);
        float* own = x + 3 * panels.nodes.data[s][0];
        runs[length - 1] = zero;
        for (int j = 0; j < 3 * width; ++j) front[j] = own[j];
        for (int i = 0; i < height; ++i)
            for (int k = 0; k < 3; ++k) front[3 * (width + i) + k] = x[3 * rows[i] + k];
        for (int j = 0; j < 3 * width; j += 3) {{
            run a = zero, b = zero, c = zero;
            for (int i = j / {WIDTH}; i < length; ++i, p += 3) {{
                a = a + TIMES(p[0], runs[i]); b = b + TIMES(p[1], runs[i]); c = c + TIMES(p[2], runs[i]);
            }}
            #define SUM(v) (((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7])))
            own[j] = SUM(a); own[j + 1] = SUM(b); own[j + 2] = SUM(c);
        }}
    }}
""")
def sweep(panels: Panels, first: int, stop: int, work: wp.array[float], at: int, count: int) -> None:
    """L^-T L^-1 on the `count` nodes at `at`."""


@wp.kernel
def substitute(
    share: Share,
    systems: wp.array[BlockSystem],
    panels: Panels,
    awake: wp.array[int],
    right: wp.array[wp.vec4],
    work: wp.array[float],
    solution: wp.array[wp.vec4],
) -> None:
    system = systems[share.first + wp.tid()]
    needed = int(0)
    for part in range(system.parts[0], system.parts[1]):
        needed += awake[part]
    if needed == 0:
        return
    count = system.nodes[1] - system.nodes[0]
    for place in range(count):
        value = right[system.nodes[0] + panels.order[system.first_order + place]]
        for k in range(3):
            work[system.work + 3 * place + k] = value[k]
    sweep(panels, system.supernodes[0], system.supernodes[1], work, system.work, count)
    for place in range(count):
        at = system.work + 3 * place
        solution[system.nodes[0] + panels.order[system.first_order + place]] = wp.vec4(
            work[at], work[at + 1], work[at + 2], 0.0
        )
