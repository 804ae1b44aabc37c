"""A force that is constant during a step, as a shift of the nodes' targets."""

import warp as wp

from warpsim.kernels.core.lanes import padded, xyz


@wp.kernel
def shift_targets(gradient: wp.array[wp.vec4], weight: wp.array[float], target: wp.array[wp.vec4]) -> None:
    i = wp.tid()
    if weight[i] > 0.0:
        target[i] -= gradient[i] / weight[i]


@wp.kernel
def shift_turns(gradient: wp.array[wp.vec4], turning: wp.array[wp.mat33], target: wp.array[wp.vec4]) -> None:
    i = wp.tid()
    size = wp.trace(turning[i])
    if size > 0.0:
        target[i] -= padded(wp.inverse(turning[i] / size) * xyz(gradient[i]) / size, 0.0)
