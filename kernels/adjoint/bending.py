"""The change of the gradient of kernels.cloth.bending along a direction, as in kernels.adjoint.elements.

    gradient = sum (moment slopes + sharp slopes),    moments = C^-1 (a - r a at the start)

The change of the slopes themselves is a central difference within each hinge, which is good to 1 part in 30,000.
"""

import warp as wp

from warpsim.kernels.adjoint.rubber import STRAIN_STEP
from warpsim.kernels.cloth.bending import (
    FOLD,
    MODEL_ROWS,
    SHARP_SLOPES,
    SLOPES,
    VISCOSITY,
    WORK_ROWS,
    Folds,
    fold_lanes,
)
from warpsim.kernels.cloth.folding import HeldBending
from warpsim.kernels.core import lanes
from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.lanes import accumulate, edge_rows, element_slot, fetch, lanes_per_thread, load, padded, put
from warpsim.kernels.core.team import Share


@wp.struct
class FoldChanges:
    """Per hinge."""

    moment: wp.array[float]
    change: wp.array[float]  # of a, along the direction
    sharp_work: wp.array[float]
    turning: wp.array[wp.mat33]  # the change of the gradient at its last three nodes, at a fixed moment
    ahead: wp.array[float]  # `Folds.work`, a step to either side
    behind: wp.array[float]
    # cotangents
    of_before: wp.array[float]
    of_model: wp.array[wp.vec3]  # the logarithm of a's factor, r, and the lag of small steps


@wp.func(inline=True)
def gradient_at(work: wp.array[float], at: wp.int64, moment: float) -> wp.mat33:
    return moment * lanes.load_matrix(work, at, SLOPES) + lanes.load_matrix(work, at, SHARP_SLOPES)


@wp.kernel
def differ(
    share: Share, position: wp.array[wp.vec4], direction: wp.array[wp.vec4], folds: Folds, changes: FoldChanges
) -> None:
    """Once the folds are measured at `position`, and their moments are found."""
    thread = share.first + wp.tid()
    first = thread * lanes_per_thread()
    last = wp.min(first + lanes_per_thread(), folds.hinges.shape[0])
    for index in range(first, last):
        at = element_slot(index, WORK_ROWS)
        arms = edge_rows(folds.hinges[index].nodes, position)
        moves = edge_rows(folds.hinges[index].nodes, direction)
        changes.change[index] = wp.ddot(lanes.load_matrix(folds.work, at, SLOPES), moves)
        changes.sharp_work[index] = wp.ddot(lanes.load_matrix(folds.work, at, SHARP_SLOPES), moves)
        size = wp.max(wp.sqrt(wp.ddot(moves, moves) / wp.ddot(arms, arms)), 1.0e-18) / STRAIN_STEP
        changes.turning[index] = wp.mat33(0.5 * size)
        lanes.store_matrix(changes.ahead, at, SLOPES, arms + moves * (1.0 / size))
        lanes.store_matrix(changes.behind, at, SLOPES, arms - moves * (1.0 / size))
    fold_lanes(thread, folds.sharpest, folds.model, changes.ahead)
    fold_lanes(thread, folds.sharpest, folds.model, changes.behind)
    for index in range(first, last):
        at = element_slot(index, WORK_ROWS)
        moment = changes.moment[index]
        difference = gradient_at(changes.ahead, at, moment) - gradient_at(changes.behind, at, moment)
        changes.turning[index] = wp.cw_mul(changes.turning[index], difference)


@wp.func(inline=True)
def add_to_nodes(index: int, of_fold: float, turning: wp.mat33, folds: Folds, result: wp.array[wp.vec4]) -> None:
    nodes = folds.hinges[index].nodes
    changes = of_fold * lanes.load_matrix(folds.work, element_slot(index, WORK_ROWS), SLOPES) + turning
    for k in range(3):
        accumulate(result, nodes[k + 1], padded(changes[k], 0.0))
    accumulate(result, nodes[0], padded(-(changes[0] + changes[1] + changes[2]), 0.0))


@wp.func(inline=True)
def add_to_model(
    index: int, of_fold: float, of_viscosity: float, of_lag: float, folds: Folds, changes: FoldChanges
) -> None:
    """a and its slopes are in proportion to a's factor, and a sharp fold's energy to its square and to 1 - r."""
    sharp = changes.sharp_work[index]
    of_scale = of_fold * load(folds.work, element_slot(index, WORK_ROWS), FOLD)
    of_scale += changes.moment[index] * changes.change[index] + 2.0 * sharp
    of_viscosity -= sharp / (1.0 - load(folds.model, element_slot(index, MODEL_ROWS), VISCOSITY))
    changes.of_model[index] = changes.of_model[index] + wp.vec3(of_scale, of_viscosity, of_lag)


@wp.kernel
def add_product(
    folds: Folds, of_loads: wp.array[float], viscous: bool, pulls: bool, changes: FoldChanges, result: wp.array[wp.vec4]
) -> None:
    """In the implicit step. `of_loads` is C^-1 times the changes of a. Unless it is `viscous`, a at the start is a."""
    index = wp.tid()
    viscosity = load(folds.model, element_slot(index, MODEL_ROWS), VISCOSITY)
    of_fold = of_loads[index] * wp.where(viscous, 1.0, 1.0 - viscosity)
    add_to_nodes(index, of_fold, changes.turning[index], folds, result)
    if pulls:
        changes.of_before[index] -= viscosity * of_loads[index]
        add_to_model(index, of_fold, -of_loads[index] * folds.before[index], 0.0, folds, changes)


@wp.kernel
def recall(folds: Folds, changes: FoldChanges, result: wp.array[wp.vec4]) -> None:
    """The reverse of `bending.remember`, once that has run again."""
    index = wp.tid()
    of_before = changes.of_before[index]
    changes.of_before[index] = 0.0
    add_to_nodes(index, of_before, wp.mat33(), folds, result)
    changes.of_model[index] = changes.of_model[index] + wp.vec3(of_before * folds.before[index], 0.0, 0.0)


@wp.kernel
def gather_held(
    chunks: wp.array[Chunk],
    position: wp.array[wp.vec4],
    direction: wp.array[wp.vec4],
    held: HeldBending,
    of_held: wp.array[wp.vec4],
    ahead: wp.array[wp.vec4],
) -> None:
    """A held gradient served several substeps, and its cotangent is the sum of theirs."""
    chunk = chunks[wp.tid()]
    wp.atomic_max(held.any_due, 0, held.due[chunk.component])
    for i in range(chunk.start, chunk.stop):
        put(of_held, i, fetch(of_held, i) + fetch(direction, i))
        put(ahead, i, fetch(position, i) + fetch(held.move, i))


@wp.kernel
def renew_loads(held: HeldBending, folds: Folds) -> None:
    """What `folding.follow` does to the loads, which leaves `before` as it was."""
    index = wp.tid()
    if held.share[folds.hinges[index].part] > 1.0:
        viscosity = load(folds.model, element_slot(index, MODEL_ROWS), VISCOSITY)
        folds.load[index] = (1.0 - viscosity) * load(folds.work, element_slot(index, WORK_ROWS), FOLD)


@wp.kernel
def pull_held(
    held: HeldBending, folds: Folds, of_loads: wp.array[float], changes: FoldChanges, result: wp.array[wp.vec4]
) -> None:
    """In small steps, for the parts whose bending was evaluated."""
    index = wp.tid()
    part = folds.hinges[index].part
    if held.due[part] == 0:
        return
    viscosity = load(folds.model, element_slot(index, MODEL_ROWS), VISCOSITY)
    share = held.share[part]
    fold = load(folds.work, element_slot(index, WORK_ROWS), FOLD)
    before = folds.before[index]
    of_after = changes.of_before[index]
    of_fold = of_loads[index] + wp.min(share, 1.0) * of_after
    of_before = (1.0 - wp.min(share, 1.0)) * of_after - viscosity * of_loads[index]
    if share > 1.0:  # the state was set from outside, and `before` began as the fold
        before = fold
        of_fold += of_before
        of_before = 0.0
    changes.of_before[index] = of_before
    add_to_nodes(index, of_fold, changes.turning[index], folds, result)
    of_lag = wp.where(share < 1.0, -of_after * (fold - before) * share / held.lag[part], 0.0)
    add_to_model(index, of_fold, -of_loads[index] * before, of_lag, folds, changes)


@wp.kernel
def release_held(
    chunks: wp.array[Chunk],
    held: HeldBending,
    of_held: wp.array[wp.vec4],
    of_ahead: wp.array[wp.vec4],
    of_position: wp.array[wp.vec4],
    of_velocity: wp.array[wp.vec4],
) -> None:
    """The reverse of `folding.look_ahead`."""
    chunk = chunks[wp.tid()]
    if wp.tid() == 0:
        held.any_due[0] = 0
    for i in range(chunk.start, wp.where(held.due[chunk.component] != 0, chunk.stop, 0)):
        put(of_position, i, fetch(of_position, i) + fetch(of_ahead, i))
        put(of_velocity, i, fetch(of_velocity, i) + held.lead[chunk.component] * fetch(of_ahead, i))
        put(of_held, i, wp.vec4())
        put(of_ahead, i, wp.vec4())
