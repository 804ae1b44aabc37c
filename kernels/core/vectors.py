"""The nodal vectors of a minimisation, and the passes over runs of them."""

import warp as wp

from warpsim.kernels.core.lanes import FOUR
from warpsim.kernels.options import IF_GPU


@wp.struct
class Iterate:
    """Per node of one method."""

    inertia: wp.array[float]  # m / h^2 of a point; 0 for other kinds
    free: wp.array[float]  # 0 where held, else 1
    weight: wp.array[float]  # inertia, plus the stiffness of a grab
    turning: wp.array[wp.mat33]  # in place of `weight` for a turn: its inertia tensor / h^2
    gibbs: float  # 1/2 if a turn is twice its Gibbs vector, 0 if it is taken to be small
    start: wp.array[wp.vec4]
    drift: wp.array[wp.vec4]  # the move that would leave the node at rest
    target: wp.array[wp.vec4]
    delta: wp.array[wp.vec4]
    position: wp.array[wp.vec4]  # start + delta
    gradient: wp.array[wp.vec4]
    direction: wp.array[wp.vec4]
    # What contact adds to the smooth step is of first order, and meets the inertia m / dt^2.
    smooth: wp.array[wp.vec4]
    relief: wp.array[float]  # one value: 1 - (h / dt)^2 while that is being found, else 0
    impact: wp.array[wp.vec4]  # delta - smooth, at the end


@wp.func_native(FOUR + """
    const four *starts = (four*)iterate.start.data, *directions = (four*)iterate.direction.data;
    four *deltas = (four*)iterate.delta.data, *gradients = (four*)iterate.gradient.data;
    const float relief = iterate.relief.data[0];
    for (int i = start; i < stop; ++i) {
        const four delta = deltas[i] + directions[i] * move, lag = delta - ((four*)iterate.target.data)[i];
        deltas[i] = delta;
        ((four*)iterate.position.data)[i] = starts[i] + delta;
        four gradient = lag * iterate.weight.data[i];
        if (turns) {
            const float* m = (const float*)(iterate.turning.data + i);
            const four x = {m[0], m[1], m[2], m[3]}, y = {m[3], m[4], m[5], m[6]}, z = {m[6], m[7], m[8], m[8]};
            gradient = x * lag[0] + y * lag[1] + z * lag[2];
        }
        gradient[3] = 0.5f * (gradient[0] * lag[0] + gradient[1] * lag[1] + gradient[2] * lag[2]);
        if (relief != 0.0f) {
            const four impact = delta - ((four*)iterate.smooth.data)[i];
            four less = impact * (relief * iterate.inertia.data[i]);
            if (turns) {
                const float* m = (const float*)(iterate.turning.data + i);
                const four x = {m[0], m[1], m[2], m[3]}, y = {m[3], m[4], m[5], m[6]}, z = {m[6], m[7], m[8], m[8]};
                less = (x * impact[0] + y * impact[1] + z * impact[2]) * relief;
            }
            less[3] = 0.5f * (less[0] * impact[0] + less[1] * impact[1] + less[2] * impact[2]);
            gradient = gradient - less;
        }
        gradients[i] = gradient;
    }
""")  # fmt: skip
def move_nodes(iterate: Iterate, move: float, start: int, stop: int, turns: bool) -> None:
    """delta += move direction; gradient = weight (delta - target) - relief inertia (delta - smooth), and energy."""


@wp.func_native(IF_GPU + """
    wp::vec4 sums;
    for (int i = start; i < stop; ++i) {
        const wp::vec4 s = first.data[offset + i], w = second.data[offset + i], g = third.data[i], y = fourth.data[i];
        sums += wp::vec4(wp::dot(s, g), wp::dot(w, g), wp::dot(s, y), wp::dot(w, y));
    }
    return sums;
#else
{
    #pragma clang fp reassociate(on)
    const float *s = (const float*)(first.data + offset), *w = (const float*)(second.data + offset);
    const float *g = (const float*)third.data, *y = (const float*)fourth.data;
    float sg = 0.0f, wg = 0.0f, sy = 0.0f, wy = 0.0f;
    for (long long i = 4LL * start; i < 4LL * stop; ++i) {
        sg += s[i] * g[i]; wg += w[i] * g[i]; sy += s[i] * y[i]; wy += w[i] * y[i];
    }
    return wp::vec4(sg, wg, sy, wy);
}
#endif
""")  # fmt: skip
def four_dots(
    first: wp.array[wp.vec4],
    second: wp.array[wp.vec4],
    offset: int,
    third: wp.array[wp.vec4],
    fourth: wp.array[wp.vec4],
    start: int,
    stop: int,
) -> wp.vec4:
    """Each of the first two (from `offset` on) dotted with each of the last two. Native, to let the sums vectorise."""


@wp.func_native("""
    const float *s = (const float*)(first.data + offset), *w = (const float*)(second.data + offset);
    float* out = (float*)total.data;
    for (long long i = 4LL * start; i < 4LL * stop; ++i) out[i] += shares[0] * s[i] + shares[1] * w[i];
""")
def add_shares(
    first: wp.array[wp.vec4],
    second: wp.array[wp.vec4],
    offset: int,
    shares: wp.vec2,
    start: int,
    stop: int,
    total: wp.array[wp.vec4],
) -> None: ...
