"""What one implicit step minimises, and the line search over it. Every island of touching parts searches on its own.

    objective(delta) = sum weight/2 |delta - target|^2 + each method's inner energy + contact energy

`delta` is a node's move during the step, and positions are relative to their part's centre, so float32 suffices
however far from the origin the body is. While it is being summed, a gradient's fourth component carries energy.
"""

import warp as wp

from warpsim.kernels.core.chunks import INNER, POINT, TURN, Chunk
from warpsim.kernels.core.lanes import fetch, padded, put, xyz
from warpsim.kernels.core.rotation import chord_of
from warpsim.kernels.core.team import Share, post_double, post_float, post_vector, post_wrench
from warpsim.kernels.core.vectors import Iterate, move_nodes
from warpsim.kernels.solver.parts import Parts, rigid_move, rigid_stiffness, with_turning

# The stage of an island's line search
STARTING = 0
SEARCHING = 1
MOVED = 2  # it has just accepted a step
READY = 3  # it has a gradient, but no last step for L-BFGS to learn from
PROBING = 4  # it tries a step only to learn the curvature
RETREATING = 5  # no step lowered the objective, and it goes back to where the search began
DONE = 6

# How a rigid twist moves a point: along the tangent of its circle, or along the chord, which stretches nothing.
AS_TANGENT, AS_CHORD = 1, 2
ALONE, IN_CONTACT = 1, 2  # what `awake` holds for a part that is being solved for

SUFFICIENT_DECREASE = 1.0e-4  # Armijo's usual constant
# A step that loses more than UNFORESEEN of its promised decrease has run into a contact, which is then bracketed in up
# to MOST_TRIES evaluations.
UNFORESEEN, MOST_TRIES = 0.02, 6
SHORTEST_STEP = 1.0e-6  # a shorter one is lost in float32

# A part's tolerances
ROUNDING = 0  # the elastic energy of float32 rounding errors in its positions
NEGLIGIBLE = 1  # a decrease of the objective that is not worth another iteration


@wp.struct
class Line:
    """The state of one island's line search, and of the descent that it belongs to."""

    stage: int
    failed: int  # whether the objective was not finite at the start of any descent of this step
    twisting: int  # AS_TANGENT or AS_CHORD while the parts' rigid twists are yet to be added to the direction, else 0
    accepted_energy: wp.float64
    closing: int  # whether the step now being tried ends its descent
    twists: int  # the iterations that a descent within rigid moves has left
    iterations: int  # of L-BFGS in this step
    budget: int  # the iteration count at which the step gives up
    enough: float  # the residual at which the step is solved
    stirred: int  # whether the step began with a residual above that
    opening: int  # the iteration count at which this descent began
    limit: int  # the iteration count at which it ends
    goal: float  # the residual at which this descent ends
    strict_goal: float  # the smaller residual that its first few iterations try for
    residual: float  # before its last iteration
    reference: float  # the denominator of that residual: the forces at work
    step: float  # the share of the direction now in `delta`
    too_short: float  # the longest step that was found too short
    too_long: float  # the shortest step that was found too long, or 0
    wall: float  # the square root of the energy at `too_long` that the quadratic model did not predict
    tries: int
    move: float  # the share of the direction to add to `delta` before the next evaluation


@wp.struct
class Search:
    """The line searches of all islands. Each array has a row for each island, but for the last three, which are single
    flags.
    """

    lines: wp.array[Line]
    # sums over its parts
    tolerances: wp.array[wp.vec2]
    held: wp.array[int]  # whether any part is held, or touches something that is held
    touched: wp.array[int]  # whether any part has a contact, or had one in the smooth step
    forces: wp.array[float]  # sum inertia |delta - target|^2, which measures all forces but gravity
    energy: wp.array[wp.float64]
    slope: wp.array[float]  # gradient . direction, where the search began
    tried_slope: wp.array[float]  # and at the step that is being tried
    searching: wp.array[int]  # whether any island wants another evaluation
    iterating: wp.array[int]  # whether any island wants another direction
    unfinished: wp.array[int]  # whether any island wants another descent


@wp.kernel
def weigh(chunks: wp.array[Chunk], iterate: Iterate, parts: Parts) -> None:
    """Sum each free part's 6 x 6 rigid inertia, Z^T weight Z. By the parallel-axis theorem a chunk of nodes counts as a
    point mass at its own centre, plus its inertia about that centre.
    """
    chunk = chunks[wp.tid()]
    if parts.compliance[chunk.component] == 0.0 or chunk.kind == INNER:
        return
    if chunk.kind == TURN:
        tensor = wp.mat33()
        for i in range(chunk.start, chunk.stop):
            tensor += (1.0 - iterate.relief[0]) * iterate.turning[i]
        wp.atomic_add(parts.inertia, chunk.component, with_turning(wp.spatial_matrix(), tensor))
        return
    weights = float(0.0)
    first_moment = wp.vec3()
    second_moment = wp.mat33()
    for i in range(chunk.start, chunk.stop):
        arm = xyz(fetch(iterate.start, i) + fetch(iterate.delta, i))
        weight = iterate.weight[i] - iterate.relief[0] * iterate.inertia[i]
        weights += weight
        first_moment += weight * arm
        second_moment += weight * wp.outer(arm, arm)
    arm = first_moment / weights
    rigid = rigid_stiffness(arm, wp.diag(wp.vec3(weights)))
    spread = second_moment - weights * wp.outer(arm, arm)
    wp.atomic_add(parts.inertia, chunk.component, with_turning(rigid, wp.diag(wp.vec3(wp.trace(spread))) - spread))


@wp.struct
class Waking:
    """Tells a method which of its parts are still being solved for."""

    first_part: int
    awake: wp.array[int]  # empty if it does not ask


@wp.func(inline=True)
def leads_its_part(index: int, chunks: wp.array[Chunk]) -> bool:
    """Whether this is the first chunk of a part's points, which alone writes what the part has only one of."""
    return chunks[index].kind == POINT and (
        index == 0 or chunks[wp.max(index - 1, 0)].component != chunks[index].component
    )


@wp.func(inline=True)
def wake(part: int, island: int, search: Search, waking: Waking) -> None:
    if waking.awake.shape[0] > 0:
        how = wp.where(search.touched[island] == 0, ALONE, IN_CONTACT)
        waking.awake[part - waking.first_part] = int(search.lines[island].stage != DONE) * how


@wp.func(inline=True)
def across_turn(gibbs: wp.vec3, v: wp.vec3) -> wp.vec3:
    """v + g x v + (g . v) g, for a rotation that is stored as twice its Gibbs vector g.

    It turns a gradient with respect to that rotation into a torque. With g negated, it turns a small rotation in world
    axes into a change of the stored one.
    """
    return v + wp.cross(gibbs, v) + wp.dot(gibbs, v) * gibbs


@wp.func(inline=True)
def add_twist(chunk: Chunk, how: int, parts: Parts, iterate: Iterate) -> None:
    """Add the rigid twist of a chunk's part to the direction of its nodes."""
    twist = parts.twist[chunk.component]
    if chunk.kind == POINT and how == AS_CHORD:
        pivot = parts.pivot[chunk.component]
        for i in range(chunk.start, chunk.stop):
            swing = chord_of(wp.spatial_bottom(twist), xyz(fetch(iterate.position, i)) - pivot)
            put(iterate.direction, i, rigid_move(twist, padded(pivot, 0.0)) + padded(swing, 0.0))
    elif chunk.kind == POINT:
        for i in range(chunk.start, chunk.stop):
            put(iterate.direction, i, fetch(iterate.direction, i) + rigid_move(twist, fetch(iterate.position, i)))
    elif chunk.kind == TURN:
        for i in range(chunk.start, chunk.stop):
            turn = across_turn(-iterate.gibbs * xyz(fetch(iterate.delta, i)), wp.spatial_bottom(twist))
            put(iterate.direction, i, fetch(iterate.direction, i) + padded(turn, 0.0))


@wp.kernel
def advance(
    share: Share, chunks: wp.array[Chunk], parts: Parts, search: Search, waking: Waking, iterate: Iterate
) -> None:
    """Move along the direction, clear the sums, and start the gradient with its inertial term."""
    chunk = chunks[share.first + wp.tid()]
    island = parts.island[chunk.component]
    if share.first + wp.tid() == 0:
        search.searching[0] = 0
    leads = leads_its_part(share.first + wp.tid(), chunks)
    if leads:
        wake(chunk.component, island, search, waking)
    if search.lines[island].stage == DONE and search.lines[island].move == 0.0:
        return
    if leads:
        search.energy[chunk.component] = wp.float64(0.0)
        search.tried_slope[chunk.component] = 0.0
        parts.wrench[chunk.component] = wp.spatial_vector()
        parts.moments[chunk.component] = wp.vec4()
    if search.lines[island].twisting != 0 and parts.compliance[chunk.component] > 0.0:
        add_twist(chunk, search.lines[island].twisting, parts, iterate)
    move_nodes(iterate, search.lines[island].move, chunk.start, chunk.stop, chunk.kind == TURN)


@wp.kernel
def total(share: Share, chunks: wp.array[Chunk], iterate: Iterate, parts: Parts, search: Search) -> None:
    """Take the energy out of the gradient, drop the gradient at held nodes, and sum energy, slope and wrench."""
    chunk = chunks[share.first + wp.tid()]
    if search.lines[parts.island[chunk.component]].stage == DONE:
        return
    energy = wp.float64(0.0)
    slopes = wp.vec4()
    force = wp.vec3()
    torque = wp.vec3()
    moments = wp.vec4()
    relief = iterate.relief[0]
    i = chunk.start
    while i < chunk.stop:
        gradient = fetch(iterate.gradient, i)
        energy += wp.float64(gradient[3])
        gradient[3] = 0.0
        gradient *= iterate.free[i]
        put(iterate.gradient, i, gradient)
        slopes += wp.cw_mul(gradient, fetch(iterate.direction, i))
        force += xyz(gradient)
        torque += wp.cross(xyz(fetch(iterate.position, i)), xyz(gradient))
        moments += (iterate.weight[i] - relief * iterate.inertia[i]) * padded(xyz(fetch(iterate.position, i)), 1.0)
        i += 1
    post_double(share, search.energy, parts.island[chunk.component], energy)
    post_float(share, search.tried_slope, parts.island[chunk.component], slopes[0] + slopes[1] + slopes[2])
    if chunk.kind == POINT:
        post_wrench(share, parts.wrench, chunk.component, wp.spatial_vector(force, torque))
        post_vector(share, parts.moments, chunk.component, moments)
    elif chunk.kind == TURN:
        torque = wp.vec3()
        for j in range(chunk.start, chunk.stop):
            torque += across_turn(iterate.gibbs * xyz(fetch(iterate.delta, j)), xyz(fetch(iterate.gradient, j)))
        post_wrench(share, parts.wrench, chunk.component, wp.spatial_vector(wp.vec3(), torque))


@wp.func
def past_the_wall(line: Line, wall: float, slope: float) -> float:
    """The best step length, from two steps that were too long; or 0 if they say nothing.

    The model is the predicted parabola plus k (step - start)^2, from a contact that closes at `start`. The square root
    of that extra energy is linear in the step, so two values of it give `start` and k.
    """
    rate = (line.wall - wall) / (line.too_long - line.step)
    start = line.step - wall / rate
    best = (2.0 * rate * rate * start - slope) / (2.0 * rate * rate - slope)
    return wp.where(line.too_long > 0.0 and rate > 0.0 and best > line.too_short and best < line.step, best, 0.0)


@wp.kernel
def judge(search: Search) -> None:
    """Accept the tried step by Armijo's rule, allowing for rounding, or else choose the next length from a parabola.

    If a longer step failed because a contact closed, a step that stops well short of that contact is lengthened.
    Otherwise the next direction would not know of the contact, and would fail in the same way.
    """
    island = wp.tid()
    stage = search.lines[island].stage
    energy = search.energy[island]
    search.lines[island].move = 0.0
    search.lines[island].twisting = 0
    if stage == STARTING:
        search.lines[island].accepted_energy = energy
        search.lines[island].stage = wp.where(wp.isfinite(energy), READY, DONE)
        search.lines[island].failed = wp.where(wp.isfinite(energy), search.lines[island].failed, 1)
    elif stage == RETREATING:
        if search.lines[island].iterations > search.lines[island].opening:  # another descent would fail alike
            search.lines[island].budget = 0
        search.lines[island].stage = DONE
    elif stage == SEARCHING or stage == PROBING:
        before = wp.abs(float(search.lines[island].accepted_energy))
        rounding = search.tolerances[island][ROUNDING]
        noise = 1.0e-6 * before + rounding + 0.1 * wp.sqrt(before * rounding)
        rise = float(energy - search.lines[island].accepted_energy)
        step = search.lines[island].step
        promised = step * search.slope[island]
        if wp.abs(rise) <= noise:  # the slopes keep more digits, and give it by the trapezoidal rule (Hager and Zhang)
            rise = 0.5 * (promised + step * search.tried_slope[island])
            noise = rounding
        line = search.lines[island]
        unforeseen = rise - promised * (1.0 - 0.5 * step)
        falls = stage == SEARCHING and rise <= SUFFICIENT_DECREASE * promised + noise
        bracketed = search.touched[island] != 0 and line.too_long > 0.0 and line.tries < MOST_TRIES
        too_short = falls and bracketed and unforeseen < -UNFORESEEN * promised and -promised > noise
        if falls and not too_short:
            search.lines[island].accepted_energy = energy
            search.lines[island].stage = wp.where(search.lines[island].closing != 0, DONE, MOVED)
            return
        share = 0.1
        if wp.isfinite(rise):
            share = -0.5 * promised / wp.max(rise - promised, 1.0e-30)
        if stage == SEARCHING:
            share = wp.clamp(share, 0.1, 0.5)
        better = wp.clamp(share * step, -1.0, 1.0)
        if too_short:
            search.lines[island].too_short = step
            better = wp.sqrt(step * line.too_long)
        elif stage == SEARCHING and step > 0.0 and search.touched[island] != 0 and wp.isfinite(rise):
            wall = wp.sqrt(wp.max(unforeseen, 0.0))
            better = wp.max(better, wp.where(bracketed, past_the_wall(line, wall, promised / step), 0.0))
            if better <= line.too_short and line.tries < 2 * MOST_TRIES:  # later, rounding may have spoilt that one
                better = wp.sqrt(step * line.too_short)
            search.lines[island].too_long = step
            search.lines[island].wall = wall
        search.lines[island].tries = line.tries + 1
        search.lines[island].stage = SEARCHING
        if wp.abs(better) < SHORTEST_STEP:
            better = 0.0
            search.lines[island].stage = RETREATING
        search.lines[island].move = better - step
        search.lines[island].step = better
        wp.atomic_max(search.searching, 0, 1)
