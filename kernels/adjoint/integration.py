"""The reverse of the implicit step of kernels.solver.integration, whose symbols these are.

With W = m / h^2 and the inertial target T = x* + h v* + h^2 (gravity + force / m), a step solves

    W (s - T) + g(s) = persistent contacts' forces                       for the smooth step's positions s
    W (y - T) - relief W (y - s) + g(y) = all contacts' forces           for the new positions y

Each is reversed by one linear solve with its Jacobian: the solution is the cotangent of a force on each node.
"""

import warp as wp

from warpsim.kernels.adjoint.cotangents import Cotangents, add_to_track, node_value
from warpsim.kernels.core.keyframes import Tracks, carry
from warpsim.kernels.core.lanes import fetch, put
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.solver.integration import Nodes, Scheme


@wp.struct
class StepCotangents:
    """Per node. The first two are of the state, and the others of values within the step."""

    last_position: wp.array[wp.vec4]
    last_velocity: wp.array[wp.vec4]
    end: wp.array[wp.vec4]  # y
    smooth: wp.array[wp.vec4]  # s
    drifted: wp.array[wp.vec4]  # x*
    coasting: wp.array[wp.vec4]  # v*


@wp.kernel
def finish(scheme: Scheme, cotangents: Cotangents, step: StepCotangents) -> None:
    i = wp.tid()
    h, rewind = float(scheme.h), float(scheme.rewind)
    of_past, of_past_velocity = fetch(step.last_position, i), fetch(step.last_velocity, i)
    of_velocity = fetch(cotangents.velocity, i) - (rewind * h) * of_past
    of_kick = of_velocity - rewind * of_past_velocity
    of_impact = (of_velocity + of_past_velocity) / float(scheme.dt)
    put(step.end, i, fetch(cotangents.position, i) + of_impact)
    put(step.smooth, i, of_kick / h - of_impact)
    put(step.drifted, i, -of_kick / h)
    put(step.coasting, i, rewind * of_past_velocity)
    put(cotangents.position, i, of_past)
    put(cotangents.velocity, i, of_past_velocity)


@wp.kernel
def merge_stages(step: StepCotangents) -> None:
    """Where nothing touches, y is s."""
    put(step.end, wp.tid(), fetch(step.end, wp.tid()) + fetch(step.smooth, wp.tid()))
    put(step.smooth, wp.tid(), wp.vec4())


@wp.kernel
def place(start: wp.array[wp.vec4], move: wp.array[wp.vec4], position: wp.array[wp.vec4]) -> None:
    put(position, wp.tid(), fetch(start, wp.tid()) + fetch(move, wp.tid()))


@wp.kernel
def scale(factor: float, weights: wp.array[float], values: wp.array[wp.vec4], result: wp.array[wp.vec4]) -> None:
    put(result, wp.tid(), (factor * weights[wp.tid()]) * fetch(values, wp.tid()))


@wp.kernel
def take_solution(
    first_node: int,
    scheme: Scheme,
    relief: float,
    iterate: Iterate,
    move: wp.array[wp.vec4],
    applied: wp.array[wp.vec4],
    solution: wp.array[wp.vec4],
    left: wp.array[wp.vec4],
    cotangents: Cotangents,
    step: StepCotangents,
) -> None:
    """Pass the cotangent z of the forces to the target, the applied force and the mass. `move` is what was solved for.

    `left` is the right side less all forces but inertia, and so is (1 - relief) W z plus the solve's residual. The
    target takes that, since with W z alone each step would lose the residual's share of a slow motion's cotangent.
    """
    i = wp.tid()
    node = first_node + i
    of_force = fetch(solution, node)
    of_target = (iterate.free[i] / (1.0 - relief)) * fetch(left, node)
    put(step.drifted, node, fetch(step.drifted, node) + of_target)
    put(step.coasting, node, fetch(step.coasting, node) + float(scheme.h) * of_target)
    put(step.smooth, node, fetch(step.smooth, node) - relief * of_target)
    put(cotangents.force, node, fetch(cotangents.force, node) + of_force)
    lag = fetch(move, i) - fetch(iterate.target, i) - relief * (fetch(move, i) - fetch(iterate.smooth, i))
    cotangents.log_mass[node] += wp.dot(of_force, fetch(applied, i) - iterate.inertia[i] * lag)


@wp.kernel
def predict(
    first_node: int,
    scheme: Scheme,
    tracks: Tracks,
    time: wp.array[wp.float64],
    state: Nodes,
    cotangents: Cotangents,
    step: StepCotangents,
) -> None:
    """At a pinned node y and s are where its track has it, and their cotangents are whole by now."""
    track = state.track[wp.tid()]
    node = first_node + wp.tid()
    c = float(scheme.carryover)
    if track >= 0:
        of_place = node_value(step.end, node) + node_value(step.smooth, node)
        place = carry(tracks, track, time[0], state.rest[wp.tid()])
        add_to_track(tracks, track, time[0], place, of_place, wp.vec3(), cotangents.commands)
    put(cotangents.position, node, fetch(cotangents.position, node) + (1.0 + c) * fetch(step.drifted, node))
    put(cotangents.velocity, node, fetch(cotangents.velocity, node) + (1.0 + c) * fetch(step.coasting, node))
    put(step.last_position, node, -c * fetch(step.drifted, node))
    put(step.last_velocity, node, -c * fetch(step.coasting, node))


@wp.kernel
def begin_equilibrium(cotangents: Cotangents, step: StepCotangents) -> None:
    """In place of `finish`, for a step that ends at rest."""
    put(step.end, wp.tid(), fetch(cotangents.position, wp.tid()))
    put(step.smooth, wp.tid(), wp.vec4())
    put(step.drifted, wp.tid(), wp.vec4())
    put(cotangents.position, wp.tid(), wp.vec4())


@wp.kernel
def end_equilibrium(step: StepCotangents, cotangents: Cotangents) -> None:
    """There s stands for the start, so that the relief takes the inertia away."""
    put(cotangents.position, wp.tid(), fetch(step.drifted, wp.tid()) + fetch(step.smooth, wp.tid()))
