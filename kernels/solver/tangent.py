"""When a part's tangent Hessian is worth factoring, and how it then follows the part's turning.

A factorisation costs as much as some tens of iterations, and then a few more end the step. So it is made once so many
iterations have been spent in vain, or sooner if the rate at which the residual falls shows that as many are left.
"""

import warp as wp

from warpsim.kernels.core.rotation import safe_rotation
from warpsim.kernels.solver.objective import MOVED, READY, Search
from warpsim.kernels.solver.quasi_newton import Tables, drop_pairs
from warpsim.kernels.solver.turned import suits

WINDOW = 10  # iterations over which that rate is taken
FEW = 6  # iterations that a solve may take with a fresh factor too, and that are thus not in vain
LEAST_CHANGE = 0.02  # of the deformation gradient, as a root mean square: a factor of a nearer shape is as good


@wp.struct
class Wait:
    """Of one part, since its Hessian was last factored or forgotten."""

    is_factored: int
    iterations: int
    watched: int  # those of them in the present step
    least: float  # their least residual
    earlier: float  # what that was when the window began


@wp.struct
class Refits:
    """A row for each part, but for the two flags."""

    cost: wp.array[float]  # of a factorisation, in iterations; 0 if the part has no tangent Hessian
    slender: wp.array[int]
    waits: wp.array[Wait]
    is_definite: wp.array[int]  # as `refactoring.factorise` leaves it
    due: wp.array[int]
    any_due: wp.array[int]
    serving: wp.array[int]  # what `awake` held, for a part that it has taken over
    any_serving: wp.array[int]


@wp.kernel
def end_solve(refits: Refits) -> None:
    wait = refits.waits[wp.tid()]
    refits.waits[wp.tid()] = Wait(wait.is_factored, wp.max(wait.iterations - FEW, 0), 0, 0.0, 0.0)


@wp.kernel
def find_slow(first_part: int, islands: wp.array[int], search: Search, refits: Refits) -> None:
    """One thread does all parts. The rate decides only for one that has no factor yet."""
    refits.any_due[0] = 0
    for part in range(refits.due.shape[0]):
        island = islands[first_part + part]
        line, wait, cost = search.lines[island], refits.waits[part], refits.cost[part]
        is_slow = bool(False)
        if cost > 0.0 and line.stage == MOVED:
            wait.least = wp.where(wait.watched == 0, line.residual, wp.min(wait.least, line.residual))
            is_slow = float(wait.iterations) >= cost
            if wait.watched % WINDOW == 0:
                if wait.watched > 0 and wait.is_factored == 0:
                    rate = wp.log(wait.earlier / wait.least) / float(WINDOW)
                    is_slow = is_slow or wp.log(wait.least / line.goal) > wp.max(rate * cost, 0.0)
                wait.earlier = wait.least
            wait.watched += 1
            refits.waits[part] = wait
        refits.due[part] = int(is_slow and (search.touched[island] == 0 or refits.slender[part] != 0))
        refits.any_due[0] += refits.due[part]


@wp.kernel
def find_worn(refits: Refits) -> None:
    """The same by the count alone, between two linear solves."""
    refits.any_due[0] = 0
    for part in range(refits.due.shape[0]):
        refits.due[part] = int(refits.cost[part] > 0.0 and float(refits.waits[part].iterations) >= refits.cost[part])
        refits.any_due[0] += refits.due[part]


@wp.kernel
def measure_change(
    part: wp.array[int], now: wp.array[wp.mat33], undoing: wp.array[wp.mat33], change: wp.array[wp.vec2]
) -> None:
    """Sum for each part the square of how far each node has turned and strained since the factor, and count them."""
    moved = now[wp.tid()] * undoing[wp.tid()] - wp.identity(3, float)
    wp.atomic_add(change, part[wp.tid()], wp.vec2(wp.ddot(moved, moved), 1.0))


@wp.kernel
def confirm(change: wp.array[wp.vec2], refits: Refits) -> None:
    """A part that has hardly changed is slow for another reason, such as contact. It only begins to wait again."""
    refits.any_due[0] = 0
    for part in range(refits.due.shape[0]):
        if refits.due[part] != 0 and refits.waits[part].is_factored != 0:
            refits.due[part] = int(change[part][0] > LEAST_CHANGE * LEAST_CHANGE * change[part][1])
            refits.waits[part].iterations = 0
        refits.any_due[0] += refits.due[part]
        change[part] = wp.vec2()


@wp.kernel
def start_afresh(first_part: int, islands: wp.array[int], due: wp.array[int], search: Search, tables: Tables) -> None:
    """What L-BFGS has learnt of an island is of the old matrix. One thread does all parts."""
    for part in range(due.shape[0]):
        if due[part] != 0:
            island = islands[first_part + part]
            search.lines[island].stage = READY
            tables.scale[island] = 1.0
            drop_pairs(island, tables)


@wp.kernel
def note_factored(refits: Refits) -> None:
    """Where the energy curves downward the turned Hessian serves again."""
    if refits.due[wp.tid()] != 0:
        refits.waits[wp.tid()] = Wait(refits.is_definite[wp.tid()], 0, 0, 0.0, 0.0)


@wp.kernel
def remember_turns(
    part: wp.array[int], due: wp.array[int], now: wp.array[wp.mat33], undoing: wp.array[wp.mat33],
    turns: wp.array[wp.mat33],
) -> None:  # fmt: skip
    if due[part[wp.tid()]] != 0:
        undoing[wp.tid()] = wp.inverse(now[wp.tid()])
        turns[wp.tid()] = wp.identity(3, float)


@wp.kernel
def follow_turns(
    part: wp.array[int], waits: wp.array[Wait], now: wp.array[wp.mat33], undoing: wp.array[wp.mat33],
    turns: wp.array[wp.mat33],
) -> None:  # fmt: skip
    """Only the rotation since the factor. To follow the strain too, as the turned Hessian does, was slower."""
    if waits[part[wp.tid()]].is_factored != 0:
        turns[wp.tid()] = safe_rotation(now[wp.tid()] * undoing[wp.tid()])


@wp.kernel
def take_over(refits: Refits, awake: wp.array[int]) -> None:
    """Count an iteration, and hide the parts that have a factor from the other matrices. One thread does all."""
    refits.any_serving[0] = 0
    for part in range(awake.shape[0]):
        is_suited = suits(awake[part], refits.slender[part])
        refits.waits[part].iterations += int(is_suited)
        refits.serving[part] = awake[part] * int(is_suited) * refits.waits[part].is_factored
        refits.any_serving[0] += refits.serving[part]
        awake[part] -= refits.serving[part]


@wp.kernel
def hand_back(serving: wp.array[int], awake: wp.array[int]) -> None:
    awake[wp.tid()] += serving[wp.tid()]
