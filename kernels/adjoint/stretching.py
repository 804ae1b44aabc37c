"""The reverse of kernels.cloth.stretching, with the symbols of kernels.adjoint.membrane."""

import warp as wp

from warpsim.kernels.adjoint.elements import add_to
from warpsim.kernels.adjoint.membrane import (
    metric_cotangent,
    on_yarns,
    principal_stretches,
    pulls_cotangent,
    strain_change,
    stress_of_pulls,
)
from warpsim.kernels.cloth.stretching import (
    ACROSS,
    ALONG,
    EASED,
    HARDENING,
    HARDEST,
    LAGGING,
    LAST_STRAIN,
    LIMIT,
    MODEL_ROWS,
    PAST_ROWS,
    RATTLE,
    STOP,
    STOP_HARDENING,
    TRUE,
    WovenTriangles,
    stop_law,
    yarn_law,
)
from warpsim.kernels.core import lanes
from warpsim.kernels.core.extremes import greater
from warpsim.kernels.core.lanes import accumulate, element_slot, fetch, lane_slot, lanes_per_thread, load, padded, xyz
from warpsim.kernels.core.team import Share

# A triangle's scratch: its two edges, which the result overwrites, and those of the direction; 1 / tau and the share of
# its viscosity; and the cotangents of tau, of its past and of its model.
EDGES, MOVES, RATE, SHARE, OF_LAG, OF_PAST = 0, 6, 12, 13, 14, 15
OF_MODEL = OF_PAST + PAST_ROWS
ROWS = OF_MODEL + MODEL_ROWS


@wp.func(inline=True)
def yarns_at(
    model: wp.array[float], at: wp.int64, scratch: wp.array[float], out: wp.int64, row: int
) -> tuple[wp.vec3, wp.vec3]:
    first, second = lanes.load_triple(scratch, out, row), lanes.load_triple(scratch, out, row + 3)
    u = load(model, at, ALONG) * first + load(model, at, ALONG + 1) * second
    return u, load(model, at, ACROSS) * first + load(model, at, ACROSS + 1) * second


@wp.func(inline=False)
def pull_lanes(
    thread: int, relaxation: float, model: wp.array[float], past: wp.array[float], scratch: wp.array[float]
) -> None:
    lane = int(0)
    while lane < lanes_per_thread():
        at = lane_slot(thread, lane, MODEL_ROWS)
        out = lane_slot(thread, lane, ROWS)
        history = lane_slot(thread, lane, PAST_ROWS)
        u, v = yarns_at(model, at, scratch, out, EDGES)
        du, dv = yarns_at(model, at, scratch, out, MOVES)
        metric = wp.vec3(wp.length_sq(u) + 1.0e-12, wp.length_sq(v) + 1.0e-12, wp.dot(u, v))
        lengths = wp.vec3(wp.sqrt(metric[0]), wp.sqrt(metric[1]), 1.0)
        strains = wp.vec3(lengths[0] - 1.0, lengths[1] - 1.0, metric[2])
        share, spring = load(scratch, out, SHARE), relaxation * load(scratch, out, RATE)

        # stress = elastic + spring (elastic - lagged), where lagged has gone its share of the way to elastic
        e = strain_change(u, v, du, dv)
        of_lagged = lanes.load_triple(scratch, out, OF_PAST + LAGGING) - spring * e
        lanes.store_triple(scratch, out, OF_PAST + LAGGING, (1.0 - share) * of_lagged)
        of_elastic = (1.0 + spring) * e + share * of_lagged

        elastic = wp.vec3()
        of_metric = wp.vec3()
        for k in range(3):
            eased, true = load(model, at, EASED + k), load(model, at, TRUE + k)
            law = yarn_law(strains[k], eased, true)
            elastic[k] = law[0] / lengths[k]
            of_law = of_elastic[k] / lengths[k]
            gain = 1.0 + strains[k] * strains[k] * (1.0 / (HARDENING * HARDENING))
            add_to(scratch, out, OF_MODEL + EASED + k, wp.where(eased * gain < true, of_law * strains[k] * gain, 0.0))
            add_to(scratch, out, OF_MODEL + TRUE + k, wp.where(eased * gain < true, 0.0, of_law * strains[k]))
            if wp.static(k < 2):
                of_metric[k] = of_law * (eased * law[1] - elastic[k]) / (2.0 * lengths[k])
            else:
                of_metric[k] = of_law * eased * law[1]

        principal = principal_stretches(metric)
        strain, limit = principal.stretches[0] - 1.0, load(model, at, LIMIT)
        last = wp.where(share < 1.0, load(past, history, LAST_STRAIN), strain)
        greatest, least = stop_law(strain, model, at), stop_law(principal.stretches[1] - 1.0, model, at)
        closing = RATTLE * (greater(strain, limit) - greater(last, limit))
        stops = wp.vec2(greater(greatest[0] + greatest[1] * closing, 0.0), least[0])
        pulls = wp.cw_div(stops, principal.stretches)
        of_stops = wp.cw_div(pulls_cotangent(principal, of_elastic), principal.stretches)
        of_stops = wp.vec2(wp.where(stops[0] > 0.0, of_stops[0], 0.0), wp.where(stops[1] > 0.0, of_stops[1], 0.0))
        add_to(scratch, out, OF_MODEL + STOP, wp.dot(of_stops, stops) / (load(model, at, STOP) + 1.0e-30))
        hardening = wp.where(strain - limit < load(model, at, HARDEST), strain - limit, 0.0)
        curvature = 6.0 * load(model, at, STOP) * load(model, at, STOP_HARDENING) * hardening
        rattling = wp.where(share < 1.0, RATTLE * greatest[1], 0.0)
        of_greatest = of_stops[0] * (greatest[1] + rattling + curvature * closing - pulls[0])
        of_greatest += load(scratch, out, OF_PAST + LAST_STRAIN)
        of_stretches = wp.vec2(of_greatest, of_stops[1] * (least[1] - pulls[1]))
        lanes.store(scratch, out, OF_PAST + LAST_STRAIN, wp.where(last > limit, -rattling * of_stops[0], 0.0))
        elastic += stress_of_pulls(principal, pulls)
        of_metric += metric_cotangent(principal, pulls, of_elastic, of_stretches)

        unrelaxed = (1.0 - share) * (elastic - lanes.load_triple(past, history, LAGGING))
        add_to(scratch, out, OF_LAG, -load(scratch, out, RATE) * wp.dot(unrelaxed, of_elastic - e))
        on_u, on_v = on_yarns(elastic + spring * unrelaxed, of_metric, u, v, du, dv)
        for k in range(2):
            on_edge = load(model, at, ALONG + k) * on_u + load(model, at, ACROSS + k) * on_v
            lanes.store_triple(scratch, out, EDGES + 3 * k, on_edge)
        lane += 1


@wp.kernel
def pull_back(
    share: Share,
    position: wp.array[wp.vec4],
    direction: wp.array[wp.vec4],
    relaxing: wp.array[wp.vec2],
    panels: WovenTriangles,
    past: wp.array[float],
    scratch: wp.array[float],
) -> None:
    """`past` is as it was before the substep."""
    thread = share.first + wp.tid()
    first = thread * lanes_per_thread()
    for index in range(first, wp.min(first + lanes_per_thread(), panels.triangles.shape[0])):
        triangle = panels.triangles[index]
        out = element_slot(index, ROWS)
        for k in range(2):
            edge = fetch(position, triangle[k + 1]) - fetch(position, triangle[0])
            move = fetch(direction, triangle[k + 1]) - fetch(direction, triangle[0])
            lanes.store_triple(scratch, out, EDGES + 3 * k, xyz(edge))
            lanes.store_triple(scratch, out, MOVES + 3 * k, xyz(move))
        lanes.store(scratch, out, RATE, relaxing[triangle[3]][0])
        lanes.store(scratch, out, SHARE, relaxing[triangle[3]][1])
    pull_lanes(thread, panels.relaxation, panels.model, past, scratch)


@wp.kernel
def scatter(
    share: Share,
    runs: wp.array[int],
    triangles: wp.array[wp.vec4i],
    scratch: wp.array[float],
    result: wp.array[wp.vec4],
) -> None:
    for index in range(runs[share.first + wp.tid()], runs[share.first + wp.tid() + 1]):
        triangle = triangles[index]
        first = padded(lanes.load_triple(scratch, element_slot(index, ROWS), EDGES), 0.0)
        second = padded(lanes.load_triple(scratch, element_slot(index, ROWS), EDGES + 3), 0.0)
        accumulate(result, triangle[0], -first - second)
        accumulate(result, triangle[1], first)
        accumulate(result, triangle[2], second)
