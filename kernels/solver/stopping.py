"""The stopping test of each island's descent, and the record of how well each step converged.

    residual^2 = g . H^-1 g / (sum m |a - gravity|^2 h^2 + floor / tolerance^2)

g is the gradient, and H is L-BFGS's estimate of the Hessian. So the residual is the force left over, as a share of the
forces at work. The floor is what float32 cannot resolve.

With contact the residual is the largest of that and of three more: the same measure of the last change of the
multipliers; the share by which friction lags behind its limit; and the worst violation of a contact, counted in its own
tolerances, times the solver's tolerance.
"""

import warp as wp

from warpsim.kernels.solver.objective import DONE, NEGLIGIBLE, ROUNDING, STARTING, Line, Search

# Which islands take part in a descent
DISTURBED = 0  # islands whose residual is over the tolerance
UNFINISHED = 1  # those among them that have iterations left

# With contact, a descent ends once its residual has fallen to this share, since the multipliers will change anyway.
FORCING = 0.3
# A step that starts near the tolerance spends up to PATIENCE iterations on reducing its residual to the share
# REDUCTION, though not below STRICTEST tolerances. Otherwise a body at rest would tremble by as much as the tolerance
# allows.
REDUCTION, STRICTEST, PATIENCE = 0.05, 0.02, 8
# The noise floor is an upper bound, and a slender body that is held could creep unseen beneath it. So without contact
# its step spends up to PERSISTENCE iterations on reaching USUAL_NOISE times the floor, which is what rounding usually
# comes to.
PERSISTENCE, USUAL_NOISE = 32, 0.05
# For the same reason, during its first EASY iterations contact is solved to FINER times the tolerance. A step that
# starts within the tolerance spends as many before those on STRICTEST times it, since what is left over lags behind the
# motion, and would swing a tower ever further.
EASY, FINER = 12, 0.1
# The forces at work in a held body include its weight. A force that is left over, step after step, swings a soft one as
# far as a wind of that share of its weight would. So its first descent also aims at FINER times the tolerance, though
# not below FINE_ENOUGH.
FINE_ENOUGH = 1.0e-3
# The rounding error as a share of the stored energy, which matters in a body that is stretched far.
STRESS_ROUNDING = 1.0e-8
# After a part has missed the tolerance in so many steps that could be cut no further, cutting is not its cure, and is
# no longer tried.
MOST_MISSES = 4
# Friction's lag counts for at most this many times the change of the multipliers, since the friction of a grazing touch
# is too small to be worth settling.
MOST_LAG = 10.0


@wp.struct
class Goals:
    tolerance: wp.array[float]  # one value
    iterations: int


@wp.struct
class Shortfalls:
    """For each island, how far its contacts were from their solution after its last descent."""

    due: wp.array[int]  # whether the island took part in that descent
    # Sums over its contacts of |change of force|^2 / k, of friction's lag, and of friction's limit.
    sums: wp.array[wp.vec3]
    violation: wp.array[float]  # of the most violated contact, in tolerances


@wp.struct
class Outcomes:
    """How well each part's steps converged."""

    iterations: wp.array[int]  # the most in a step of this frame
    residual: wp.array[float]  # the largest
    misses: wp.array[int]  # steps that did not converge, since the start


@wp.func(inline=True)
def noise_floor(island: int, scale: float, search: Search) -> float:
    """The decrease of the objective that rounding hides. `scale` is that of H0, and is below 1 if the island has become
    stiffer than at rest.
    """
    stressed = STRESS_ROUNDING * (1.0 - scale) * wp.abs(float(search.lines[island].accepted_energy))
    return search.tolerances[island][NEGLIGIBLE] + search.tolerances[island][ROUNDING] + stressed


@wp.func
def aim_of(line: Line, touched: int) -> float:
    """The residual at which an island stops."""
    easy = line.iterations - wp.where(line.stirred != 0, 0, EASY)
    finer = wp.where(easy < 0, STRICTEST, wp.where(easy < EASY, FINER, 1.0))
    return line.enough * wp.where(touched != 0, finer, 1.0)


@wp.func(inline=True)
def is_unfinished(island: int, search: Search) -> bool:
    line = search.lines[island]
    return line.residual > aim_of(line, search.touched[island]) and line.iterations < line.budget and line.failed == 0


@wp.kernel
def restart(who: int, most: int, islands: wp.array[int], search: Search, shortfalls: Shortfalls) -> None:
    """Begin a descent of at most `most` iterations, for the islands that `who` selects."""
    island = wp.tid()
    line = search.lines[island]
    takes_part = islands[island] == island and is_unfinished(island, search)
    if who == DISTURBED:
        takes_part = islands[island] == island and line.residual > line.enough
    line.opening = line.iterations
    line.limit = wp.min(line.iterations + most, line.budget)
    line.stage = wp.where(takes_part, STARTING, DONE)
    line.move = 0.0
    line.twisting = 0
    line.closing = 0
    line.twists = most
    search.lines[island] = line
    shortfalls.due[island] = int(takes_part)
    shortfalls.sums[island] = wp.vec3()
    shortfalls.violation[island] = 0.0
    wp.atomic_max(search.iterating, 0, int(takes_part))
    if island == 0:
        search.unfinished[0] = 0


@wp.kernel
def find_unfinished(
    violations: float, goals: Goals, islands: wp.array[int], shortfalls: Shortfalls, search: Search
) -> None:
    """Add the contacts' shortfalls to each residual, and flag whether any island needs another descent. `violations` is
    1 if violated contacts count, and 0 in the smooth step.
    """
    island = wp.tid()
    if shortfalls.due[island] != 0:
        sums = shortfalls.sums[island]
        line = search.lines[island]
        change = wp.sqrt(sums[0] / line.reference)
        lag = wp.min(wp.abs(sums[1]) / wp.max(sums[2] + wp.abs(sums[1]), 1.0e-37), MOST_LAG * change)
        violation = violations * goals.tolerance[0] * shortfalls.violation[island]
        search.lines[island].residual = wp.max(wp.vec4(line.residual, change, lag, violation))
    wp.atomic_max(search.unfinished, 0, int(islands[island] == island and is_unfinished(island, search)))


@wp.kernel
def refuse_shortfall(
    may_cut: wp.array[int],
    goals: Goals,
    islands: wp.array[int],
    search: Search,
    outcomes: Outcomes,
    refused: wp.array[int],
) -> None:
    """Set `refused` if a part has not converged, so that the step is left untaken and cut in two."""
    line = search.lines[islands[wp.tid()]]
    short = line.residual > goals.tolerance[0] and outcomes.misses[wp.tid()] < MOST_MISSES
    if may_cut[0] != 0 and (short or line.failed != 0):
        wp.atomic_max(refused, 0, 1)


@wp.kernel
def record(
    time: wp.array[wp.float64],
    dt: wp.float64,
    substeps: int,
    goals: Goals,
    islands: wp.array[int],
    search: Search,
    outcomes: Outcomes,
) -> None:
    """Add the step to each part's outcomes. The first step of a frame clears those of the last."""
    part = wp.tid()
    line = search.lines[islands[part]]
    if (wp.int64(wp.round(time[0] / dt)) - wp.int64(1)) % wp.int64(substeps) == wp.int64(0):
        outcomes.iterations[part] = 0
        outcomes.residual[part] = 0.0
    outcomes.iterations[part] = wp.max(outcomes.iterations[part], line.iterations)
    outcomes.residual[part] = wp.max(outcomes.residual[part], line.residual)
    outcomes.misses[part] = outcomes.misses[part] + int(line.residual > goals.tolerance[0])
