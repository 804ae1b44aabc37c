"""The passes of warpsim.linalg.inverse: sparse products whose rows are cut into short segments, one for each thread.

WARP segments of like length make a slice, stored [entry][segment], so that a warp's reads coalesce. A body's part of
`work` has three sections: the load, the forward pass's result, and the solution.
"""

import warp as wp

from warpsim.kernels.core.lanes import accumulate, fetch

WARP = 32
SECTIONS = 3


@wp.struct
class Slices:
    """The sparse slices of all distinct factors. A place is a node of a body's `work`; or, if the axes are coupled, 3
    node + axis.
    """

    start: wp.array[int]  # in entries of WARP
    row: wp.array[int]  # per segment, or -1
    column: wp.array[int]
    value: wp.array[float]


@wp.struct
class SliceJob:
    """One slice, for one body."""

    slice: int
    first_node: int
    nodes: int


@wp.kernel
def begin(
    places: wp.array[wp.vec2i], right: wp.array[wp.vec4], work: wp.array[wp.vec4], solution: wp.array[wp.vec4]
) -> None:
    """`places` has each node's in the first section, and the length of a section."""
    place = places[wp.tid()]
    work[place[0]] = right[wp.tid()]
    work[place[0] + place[1]] = wp.vec4()
    work[place[0] + 2 * place[1]] = wp.vec4()
    solution[wp.tid()] = wp.vec4()


@wp.kernel
def apply(
    jobs: wp.array[SliceJob],
    slices: Slices,
    axes: int,
    part: wp.array[int],
    awake: wp.array[int],
    work: wp.array[wp.vec4],
    solution: wp.array[wp.vec4],
) -> None:
    """No pass writes a place that it reads."""
    job = jobs[wp.tid() // WARP]
    lane = wp.tid() % WARP
    row = slices.row[job.slice * WARP + lane]
    node = row // axes
    if row < 0 or awake[part[job.first_node + node % job.nodes]] == 0:
        return
    origin = SECTIONS * job.first_node
    total = wp.vec4()
    entries = wp.vec2i(slices.start[job.slice], slices.start[job.slice + 1]) * WARP
    if axes == 1:
        for k in range(entries[0] + lane, entries[1], WARP):
            total += slices.value[k] * fetch(work, origin + slices.column[k])
    else:
        along = float(0.0)
        for k in range(entries[0] + lane, entries[1], WARP):
            along += slices.value[k] * work[origin + slices.column[k] // 3][slices.column[k] % 3]
        total = along * wp.vec4(float(row % 3 == 0), float(row % 3 == 1), float(row % 3 == 2), 0.0)
    accumulate(work, origin + node, total)
    if node >= 2 * job.nodes:
        accumulate(solution, job.first_node + node - 2 * job.nodes, total)
