"""Forward and backward substitution with a sparse factor stored in panels of four columns.

One thread does each run of panels, so this is for the CPU. A run is a small part; or one of the two halves of a large
one, or the separator between those. A right-hand side is a vec4: x, y, z and a spare.
"""

import warp as wp

from warpsim.kernels.core.lanes import FOUR
from warpsim.kernels.core.team import Share

PANEL = 4  # columns, which fill a vec4


@wp.struct
class Factor:
    """A = L L^T in elimination order. Panel p holds columns 4p to 4p + 3."""

    order: wp.array[int]  # the unknown at each place of the elimination order, or -1 to fill a panel
    inverse_diagonal: wp.array[wp.mat44]  # the inverse of each panel's triangular block
    start: wp.array[int]  # each panel's range in `row` and `value`
    row: wp.array[int]
    value: wp.array[wp.vec4]


@wp.struct
class PanelRun:
    part: int
    panels: wp.vec2i
    # Of a separator: the places of its second half's own copy of it, so that both halves can add to it at once
    copy: wp.vec2i


@wp.func_native(FOUR + """
    four* x = (four*)work.data;
    const int* starts = start.data;
    const int* rows = row.data;
    const float* values = (const float*)value.data;
    const float* inverses = (const float*)inverse_diagonal.data;

    for (int p = first; p < past && forward; ++p) {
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
    for (int p = past - 1; p >= first && backward; --p) {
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
    first: int,
    past: int,
    forward: bool,
    backward: bool,
    inverse_diagonal: wp.array[wp.mat44],
    start: wp.array[int],
    row: wp.array[int],
    value: wp.array[wp.vec4],
    work: wp.array[wp.vec4],
) -> None:
    """work <- L^-1 work, then work <- L^-T work."""


@wp.kernel
def substitute(
    share: Share,
    runs: wp.array[PanelRun],
    forward: bool,
    backward: bool,
    factor: Factor,
    awake: wp.array[int],
    right: wp.array[wp.vec4],
    work: wp.array[wp.vec4],
    solution: wp.array[wp.vec4],
) -> None:
    """A separator's places are zero before a solve, and `clear` makes them so again."""
    run = runs[share.first + wp.tid()]
    places = PANEL * run.panels
    is_separator = forward and backward and run.copy[1] > run.copy[0]
    for place in range(places[0], wp.where(forward, places[1], 0)):
        load = wp.vec4()
        if factor.order[place] >= 0 and awake[run.part] != 0:
            load = right[factor.order[place]]
        if is_separator:
            load += work[place] + work[run.copy[0] + place - places[0]]
        work[place] = load
    if awake[run.part] != 0:
        sweep(
            run.panels[0], run.panels[1], forward, backward, factor.inverse_diagonal, factor.start, factor.row,
            factor.value, work,
        )  # fmt: skip
    for place in range(places[0], wp.where(backward, places[1], 0)):
        if factor.order[place] >= 0:
            solution[factor.order[place]] = work[place]
        if is_separator:
            work[run.copy[0] + place - places[0]] = work[place]


@wp.kernel
def clear(places: wp.array[int], work: wp.array[wp.vec4]) -> None:
    work[places[wp.tid()]] = wp.vec4()
