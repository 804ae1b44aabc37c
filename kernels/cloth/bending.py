"""Bending about the rest shape, by Morley's triangle in its mixed form (Hellan, Herrmann and Johnson).

    energy = 1/2 a . C^-1 a

a is each inner edge's change of dihedral angle times its length, and C the compliance to a moment about each edge.
Springs on the hinges alone would take only C's diagonal, and be stiffer along some edges than others. C is as well
conditioned as a mass matrix, so a short Chebyshev polynomial inverts it. Both are scaled so that its diagonal is 1.

A jump would stop a line search. So with t = tan(angle / 4), the angle counts as 4 t (1 - t^2), which is 0 again at a
half turn, and fades as a face is crushed. An energy in t^6 of each hinge alone resists folds too sharp for the mesh.
Small steps cannot afford its stiffness past some t, and go on from there with its Taylor series to the second order.
"""

import warp as wp

from warpsim.kernels.core import lanes
from warpsim.kernels.core.extremes import greater, lesser
from warpsim.kernels.core.lanes import accumulate, edge_rows, element_slot, lane_slot, lanes_per_thread, load, padded
from warpsim.kernels.core.team import Share

SHARP = 3000.0  # of t^6: it equals the rest at an angle of 0.9

# A hinge's model: the cosine and sine of its angle, a's factor, twice the areas below which it fades, and its viscosity
REST, SCALE, CRUSHED, VISCOSITY, MODEL_ROWS = 0, 2, 3, 5, 6
# Its work: the gradients at its last three nodes of a, over its arms, and of a sharp fold's energy; that energy; and a
SLOPES, SHARP_SLOPES, SHARP_ENERGY, FOLD, WORK_ROWS = 0, 9, 18, 19, 20


@wp.struct
class Hinge:
    nodes: wp.vec4i  # its ends, then the far corners
    part: int


@wp.struct
class Coupled:
    """A row of C beside its diagonal."""

    hinges: wp.vec4i
    values: wp.vec4


@wp.struct
class Folds:
    sharpest: float  # that t
    hinges: wp.array[Hinge]
    model: wp.array[float]  # in blocks, as in kernels.core.lanes
    work: wp.array[float]
    before: wp.array[float]  # a, when the step began
    load: wp.array[float]  # a, with the viscous part


@wp.func(inline=True)
def fold(sharpest: float, model: wp.array[float], at: wp.int64, work: wp.array[float], out: wp.int64) -> None:
    arms = lanes.load_matrix(work, out, SLOPES)
    left = wp.cross(arms[0], arms[1])
    right = wp.cross(arms[2], arms[0])
    over_left = 1.0 / (wp.length(left) + 1.0e-18)
    over_right = 1.0 / (wp.length(right) + 1.0e-18)
    length = wp.length(arms[0]) + 1.0e-15
    left *= over_left
    right *= over_right
    level = load(model, at, REST) * right - (load(model, at, REST + 1) / length) * wp.cross(arms[0], right)
    t = wp.sign(wp.dot(wp.cross(left, level), arms[0])) * wp.length(left - level) / (2.0 + wp.length(left + level))
    crushing = wp.vec2(load(model, at, CRUSHED) * over_left, load(model, at, CRUSHED + 1) * over_right)
    scale = load(model, at, SCALE) / (wp.max(crushing[0], 1.0) * wp.max(crushing[1], 1.0))
    a = 4.0 * scale * t * (1.0 - t * t)
    within = lesser(greater(t, -sharpest), sharpest)
    beyond = t - within
    factor = SHARP * (1.0 - load(model, at, VISCOSITY)) * scale * scale * within * within * within * within
    sharp_energy = factor * (within * within + beyond * (6.0 * within + 15.0 * beyond))

    on_left = (-length * over_left) * left
    on_right = (-length * over_right) * right
    on_end = (wp.dot(arms[0], arms[1]) * on_left + wp.dot(arms[0], arms[2]) * on_right) * (-1.0 / (length * length))
    turning = (1.0 + t * t) * wp.matrix_from_rows(on_end, on_left, on_right)  # of 4 t
    left *= wp.where(crushing[0] > 1.0, over_left, 0.0)
    right *= wp.where(crushing[1] > 1.0, over_right, 0.0)
    on_end = wp.cross(arms[1], left) + wp.cross(right, arms[2])
    fading = wp.matrix_from_rows(on_end, wp.cross(left, arms[0]), wp.cross(arms[0], right))  # of log(scale)
    lanes.store_matrix(work, out, SLOPES, (scale * (1.0 - 3.0 * t * t)) * turning + a * fading)
    lanes.store_matrix(
        work, out, SHARP_SLOPES, (1.5 * factor * (within + 5.0 * beyond)) * turning + (2.0 * sharp_energy) * fading
    )
    lanes.store(work, out, SHARP_ENERGY, sharp_energy)
    lanes.store(work, out, FOLD, a)


@wp.func(inline=False)
def fold_lanes(thread: int, sharpest: float, model: wp.array[float], work: wp.array[float]) -> None:
    lane = int(0)
    while lane < lanes_per_thread():
        fold(sharpest, model, lane_slot(thread, lane, MODEL_ROWS), work, lane_slot(thread, lane, WORK_ROWS))
        lane += 1


@wp.kernel
def remember(start: wp.array[wp.vec4], folds: Folds) -> None:
    first = wp.tid() * lanes_per_thread()
    last = wp.min(first + lanes_per_thread(), folds.hinges.shape[0])
    for index in range(first, last):
        arms = edge_rows(folds.hinges[index].nodes, start)
        lanes.store_matrix(folds.work, element_slot(index, WORK_ROWS), SLOPES, arms)
    fold_lanes(wp.tid(), folds.sharpest, folds.model, folds.work)
    for index in range(first, last):
        folds.before[index] = load(folds.work, element_slot(index, WORK_ROWS), FOLD)


@wp.kernel
def measure(
    share: Share, awake: wp.array[int], start: wp.array[wp.vec4], delta: wp.array[wp.vec4], folds: Folds
) -> None:
    """Measure each hinge's fold a. With a viscosity r, its energy is, but for a constant, 1 + r times that of the fold
    a - r / (1 + r) (a at the start).
    """
    thread = share.first + wp.tid()
    first = thread * lanes_per_thread()
    last = wp.min(first + lanes_per_thread(), folds.hinges.shape[0])
    needed = int(0)
    for index in range(first, last):
        needed += awake[folds.hinges[index].part]
    if needed != 0:
        for index in range(first, last):
            arms = edge_rows(folds.hinges[index].nodes, start) + edge_rows(folds.hinges[index].nodes, delta)
            lanes.store_matrix(folds.work, element_slot(index, WORK_ROWS), SLOPES, arms)
        fold_lanes(thread, folds.sharpest, folds.model, folds.work)
        for index in range(first, last):
            relaxed = load(folds.model, element_slot(index, MODEL_ROWS), VISCOSITY) * folds.before[index]
            folds.load[index] = load(folds.work, element_slot(index, WORK_ROWS), FOLD) - relaxed


@wp.func(inline=True)
def entry(values: wp.array[float], index: int) -> float:
    return load(values, wp.int64(index), 0)


@wp.kernel
def refine(
    threads: int,
    rows: wp.array[Coupled],
    weights: wp.vec4,
    loads: wp.array[float],
    now: wp.array[float],
    before: wp.array[float],
    after: wp.array[float],
) -> None:
    """A step of Chebyshev's recurrence; `weights` are those of the four vectors."""
    index = wp.tid()
    while index < rows.shape[0]:
        row = rows[index]
        product = float(0.0)
        for k in range(4):
            product += row.values[k] * entry(now, row.hinges[k])
        terms = wp.vec4(entry(loads, index), product, entry(now, index), entry(before, index))
        lanes.store(after, wp.int64(index), 0, wp.dot(weights, terms))
        index += threads


@wp.kernel
def add_gradient(
    threads: int, awake: wp.array[int], folds: Folds, moments: wp.array[float], gradient: wp.array[wp.vec4]
) -> None:
    for index in range(wp.tid(), folds.hinges.shape[0], threads):
        hinge = folds.hinges[index]
        if awake[hinge.part] != 0:
            at, moment = element_slot(index, WORK_ROWS), entry(moments, index)
            energy = 0.5 * moment * entry(folds.load, index) + load(folds.work, at, SHARP_ENERGY)
            first = padded(wp.vec3(), energy)
            for k in range(3):
                force = moment * lanes.load_triple(folds.work, at, SLOPES + 3 * k)
                force += lanes.load_triple(folds.work, at, SHARP_SLOPES + 3 * k)
                accumulate(gradient, hinge.nodes[k + 1], padded(force, 0.0))
                first -= padded(force, 0.0)
            accumulate(gradient, hinge.nodes[0], first)
