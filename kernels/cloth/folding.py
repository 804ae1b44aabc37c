"""The bending of kernels.cloth.bending during small steps.

It is far softer than the stretch, and dearer. So it is evaluated once for several substeps, at where the nodes will be
near the middle of those, and is held for all of them. That is a leapfrog step of its own, and as stable as one.
"""

import warp as wp

from warpsim.kernels.cloth.bending import FOLD, MODEL_ROWS, VISCOSITY, WORK_ROWS, Folds
from warpsim.kernels.core.chunks import Chunk
from warpsim.kernels.core.lanes import element_slot, fetch, load, padded, put, xyz
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.parts import PartMotions

# How far through those substeps it is evaluated. At a half, the faster modes of stretch would slowly gain energy.
# The rest is a viscosity that only those feel.
LEAD = 0.7


@wp.struct
class HeldBending:
    # per part
    longest: wp.array[float]  # s, for which it may be held
    taut: wp.array[float]  # and at a tension as great as the modulus, whose waves it would else feed
    tensions: wp.array[wp.vec2]  # of kernels.cloth.stretching, when the step began
    lag: wp.array[float]  # s, of the fold that its viscous spring draws toward
    until: wp.array[float]  # the time in this step at which it is evaluated again
    due: wp.array[int]
    lead: wp.array[float]  # from this substep to when it is evaluated
    share: wp.array[float]  # by which that fold catches up; over 1 if the state was set from outside
    any_due: wp.array[int]
    # per node
    move: wp.array[wp.vec4]
    gradient: wp.array[wp.vec4]


@wp.kernel
def schedule(first_part: int, clocks: Clocks, parts: PartMotions, held: HeldBending) -> None:
    """The substeps that are left are shared evenly among the fewest evaluations."""
    part = wp.tid()
    clock = clocks.clock[parts.world[first_part + part]]
    due = parts.active[first_part + part] != 0 and clock.elapsed >= held.until[part]
    held.due[part] = int(due)
    if due:
        left = float(clock.left)
        tautness = wp.sqrt(held.tensions[part][0] / held.tensions[part][1])  # a wave's speed across over that along
        longest = wp.min(held.longest[part], held.taut[part] / (tautness + 1.0e-12))
        evaluations = wp.ceil(left / wp.max(wp.floor(longest / clock.substep), 1.0))
        seconds = wp.where(clock.fresh != 0, 0.0, wp.ceil(left / evaluations) * clock.substep)
        held.until[part] = clock.elapsed + seconds - 0.5 * clock.substep
        held.lead[part] = wp.max(LEAD * seconds - 0.5 * clock.substep, 0.0)
        held.share[part] = wp.where(clock.fresh != 0, 2.0, wp.min(seconds / held.lag[part], 1.0))
        wp.atomic_max(held.any_due, 0, 1)


@wp.kernel
def look_ahead(chunks: wp.array[Chunk], velocity: wp.array[wp.vec4], held: HeldBending) -> None:
    chunk = chunks[wp.tid()]
    if wp.tid() == 0:
        held.any_due[0] = 0
    for i in range(chunk.start, wp.where(held.due[chunk.component] != 0, chunk.stop, 0)):
        put(held.move, i, held.lead[chunk.component] * fetch(velocity, i))
        put(held.gradient, i, wp.vec4())


@wp.kernel
def follow(threads: int, held: HeldBending, folds: Folds) -> None:
    """Once the folds are measured."""
    for index in range(wp.tid(), folds.hinges.shape[0], threads):
        part = folds.hinges[index].part
        if held.due[part] != 0:
            fold = load(folds.work, element_slot(index, WORK_ROWS), FOLD)
            folds.before[index] = wp.lerp(folds.before[index], fold, wp.min(held.share[part], 1.0))
            if held.share[part] > 1.0:
                folds.load[index] = fold * (1.0 - load(folds.model, element_slot(index, MODEL_ROWS), VISCOSITY))


@wp.kernel
def add_held(chunks: wp.array[Chunk], held: HeldBending, gradient: wp.array[wp.vec4]) -> None:
    chunk = chunks[wp.tid()]
    for i in range(chunk.start, chunk.stop):
        put(gradient, i, fetch(gradient, i) + padded(xyz(fetch(held.gradient, i)), 0.0))
