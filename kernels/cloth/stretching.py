"""The stretch and shear of kernels.cloth.membrane in a small step, whose length the stiffest triangle sets.

So a triangle is only as stiff as its strain needs. With e a yarn's strain and s each principal stretch:

    yarn's stress = e min(true stiffness, eased stiffness (1 + (e / HARDENING)^2))
    stop's stress = x stop (1 + (x / stop_hardening)^2),    x = max(s - limit, 0), and straight on past x = hardest

The eased stiffness is the true one, but in a fabric as stiff as paper. Viscosity is a spring toward a stress that
follows the elastic one with a lag, as in kernels.fem.small_steps.
"""

import warp as wp

from warpsim.kernels.core import lanes
from warpsim.kernels.core.extremes import greater, lesser
from warpsim.kernels.core.lanes import (
    accumulate,
    element_slot,
    fetch,
    lane_slot,
    lanes_per_thread,
    load,
    padded,
    store,
    xyz,
)
from warpsim.kernels.core.team import Share
from warpsim.kernels.explicit.clock import Clocks
from warpsim.kernels.explicit.parts import PartMotions

HARDENING = 0.005  # the strain at which an eased yarn bears twice its linear stress

# The stop sets the substep before it is reached, or a long one would drive into it and be flung back: from this share
# of the limit, or when the stretch would get there in so many substeps.
NEAR_LIMIT, WARNING = 0.95, 3.0
RATTLE = 0.3  # the stop's viscosity over its stiffness, in substeps. Leapfrog gains energy from rattling against it.

# A triangle's model: the weights of its two edges in u and in v; its moduli times its area; the stop's strains;
ALONG, ACROSS, EASED, TRUE, STOP, LIMIT, STOP_HARDENING, HARDEST = 0, 2, 4, 7, 10, 11, 12, 13
# and the stiffness that its nodes have from it at rest, and per unit of an isotropic modulus times the area.
REST_WEIGHT, UNIT_WEIGHT, MODEL_ROWS = 14, 15, 16
# Its work: two edges, which become the gradients at their ends; and the viscous spring, which becomes its stiffness.
EDGES, SPRING, SHARE, WORK_ROWS = 0, 6, 7, 8
# Its past: the stress that the viscous spring draws toward, and its greatest strain in the last substep.
LAGGING, LAST_STRAIN, PAST_ROWS = 0, 3, 4


@wp.struct
class WovenTriangles:
    triangles: wp.array[wp.vec4i]  # three nodes, and the part
    relaxation: float  # viscosity over stiffness, s
    model: wp.array[float]  # in blocks, as in kernels.core.lanes
    work: wp.array[float]
    past: wp.array[float]


@wp.func(inline=True)
def yarn_law(strain: float, eased: float, true: float) -> wp.vec2:
    """A yarn's stress at this strain, and how many times stiffer it is there than at rest."""
    gain = strain * strain * (1.0 / (HARDENING * HARDENING))
    hardening = eased * (1.0 + gain) < true
    over_eased = wp.where(hardening, 1.0 + 3.0 * gain, true / (eased + 1.0e-30))
    return wp.vec2(strain * wp.where(hardening, eased * (1.0 + gain), true), over_eased)


@wp.func(inline=True)
def stop_law(strain: float, model: wp.array[float], at: wp.int64) -> wp.vec2:
    """The stress of the strain limit, and its slope: at this strain, or where the limit begins if it is not reached."""
    excess = greater(strain - load(model, at, LIMIT), 0.0)
    hardening = lesser(excess, load(model, at, HARDEST))
    gain = hardening * hardening * load(model, at, STOP_HARDENING)
    return load(model, at, STOP) * wp.vec2(excess + gain * (3.0 * excess - 2.0 * hardening), 1.0 + 3.0 * gain)


@wp.func(inline=False)
def stress_lanes(thread: int, model: wp.array[float], work: wp.array[float], past: wp.array[float]) -> None:
    lane = int(0)
    while lane < lanes_per_thread():
        at = lane_slot(thread, lane, MODEL_ROWS)
        out = lane_slot(thread, lane, WORK_ROWS)
        history = lane_slot(thread, lane, PAST_ROWS)
        first = lanes.load_triple(work, out, EDGES)
        second = lanes.load_triple(work, out, EDGES + 3)
        u = load(model, at, ALONG) * first + load(model, at, ALONG + 1) * second
        v = load(model, at, ACROSS) * first + load(model, at, ACROSS + 1) * second
        uu = wp.length_sq(u) + 1.0e-12
        vv = wp.length_sq(v) + 1.0e-12
        uv = wp.dot(u, v)
        along = yarn_law(wp.sqrt(uu) - 1.0, load(model, at, EASED), load(model, at, TRUE))
        across = yarn_law(wp.sqrt(vv) - 1.0, load(model, at, EASED + 1), load(model, at, TRUE + 1))
        shear = yarn_law(uv, load(model, at, EASED + 2), load(model, at, TRUE + 2))
        stress = wp.vec3(along[0] / wp.sqrt(uu), across[0] / wp.sqrt(vv), shear[0])  # the second Piola-Kirchhoff

        half = 0.5 * (uu - vv)
        radius = wp.sqrt(half * half + uv * uv + 1.0e-12)
        stretches = wp.vec2(wp.sqrt(vv + half + radius), wp.sqrt(greater(vv + half - radius, 1.0e-12)))
        strain = stretches[0] - 1.0
        last = wp.where(load(work, out, SHARE) < 1.0, load(past, history, LAST_STRAIN), strain)
        store(past, history, LAST_STRAIN, strain)
        limit = load(model, at, LIMIT)
        greatest = stop_law(strain, model, at)
        rattle = RATTLE * greatest[1] * (greater(strain, limit) - greater(last, limit))
        pull = greater(greatest[0] + rattle, 0.0) / stretches[0]
        other_pull = stop_law(stretches[1] - 1.0, model, at)[0] / stretches[1]
        stress += 0.5 * (pull + other_pull) * wp.vec3(1.0, 1.0, 0.0)
        stress += (0.5 * (pull - other_pull) / radius) * wp.vec3(half, -half, uv)
        near = strain + WARNING * greater(strain - last, 0.0) > NEAR_LIMIT * limit
        stop = wp.where(near, (1.0 + 2.0 * RATTLE) * greatest[1], 0.0)

        lagged = wp.lerp(lanes.load_triple(past, history, LAGGING), stress, load(work, out, SHARE))
        lanes.store_triple(past, history, LAGGING, lagged)
        tension = greater(wp.abs(stress[0]), wp.abs(stress[1]))
        stress += load(work, out, SPRING) * (stress - lagged)
        on_u = stress[0] * u + stress[2] * v
        on_v = stress[1] * v + stress[2] * u
        for k in range(2):
            lanes.store_triple(
                work, out, EDGES + 3 * k, load(model, at, ALONG + k) * on_u + load(model, at, ACROSS + k) * on_v
            )
        stiffness = load(model, at, REST_WEIGHT) * greater(greater(along[1], across[1]), shear[1])
        store(work, out, SPRING, stiffness + load(model, at, UNIT_WEIGHT) * (stop + tension))
        lane += 1


@wp.kernel
def evaluate(
    share: Share,
    position: wp.array[wp.vec4],
    active: wp.array[int],
    relaxing: wp.array[wp.vec2],
    panels: WovenTriangles,
) -> None:
    thread = share.first + wp.tid()
    first = thread * lanes_per_thread()
    stop = wp.min(first + lanes_per_thread(), panels.triangles.shape[0])
    needed = int(0)
    for part in range(panels.triangles[wp.min(first, stop - 1)][3], panels.triangles[stop - 1][3] + 1):
        needed += active[part]
    if needed != 0:
        for index in range(first, stop):
            triangle = panels.triangles[index]
            out = element_slot(index, WORK_ROWS)
            corner = fetch(position, triangle[0])
            lanes.store_triple(panels.work, out, EDGES, xyz(fetch(position, triangle[1]) - corner))
            lanes.store_triple(panels.work, out, EDGES + 3, xyz(fetch(position, triangle[2]) - corner))
            maxwell = relaxing[triangle[3]]
            store(panels.work, out, SPRING, panels.relaxation * maxwell[0])
            store(panels.work, out, SHARE, maxwell[1])
        stress_lanes(thread, panels.model, panels.work, panels.past)


@wp.kernel
def scatter(
    share: Share, runs: wp.array[int], active: wp.array[int], panels: WovenTriangles, gradient: wp.array[wp.vec4]
) -> None:
    for index in range(runs[share.first + wp.tid()], runs[share.first + wp.tid() + 1]):
        triangle = panels.triangles[index]
        if active[triangle[3]] != 0:
            at = element_slot(index, WORK_ROWS)
            first = lanes.load_triple(panels.work, at, EDGES)
            second = lanes.load_triple(panels.work, at, EDGES + 3)
            stiffness = load(panels.work, at, SPRING)
            accumulate(gradient, triangle[0], padded(-first - second, stiffness))
            accumulate(gradient, triangle[1], padded(first, stiffness))
            accumulate(gradient, triangle[2], padded(second, stiffness))


@wp.kernel
def sum_tensions(
    threads: int,
    first_part: int,
    clocks: Clocks,
    parts: PartMotions,
    panels: WovenTriangles,
    tensions: wp.array[wp.vec2],
) -> None:
    """For each part, over its area: the greater tension along a yarn, and the greater modulus."""
    for index in range(wp.tid(), panels.triangles.shape[0], threads):
        at = element_slot(index, MODEL_ROWS)
        part = panels.triangles[index][3]
        stress = wp.vec3()
        if clocks.clock[parts.world[first_part + part]].fresh == 0:  # else the past is of a state that was replaced
            stress = lanes.load_triple(panels.past, element_slot(index, PAST_ROWS), LAGGING)
        modulus = greater(load(panels.model, at, EASED), load(panels.model, at, EASED + 1))
        wp.atomic_add(tensions, part, wp.vec2(greater(greater(stress[0], stress[1]), 0.0), modulus))
