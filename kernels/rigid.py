"""Newton's step within the rigid motions of all free parts, coupled by their contacts: conjugate gradients per group.

    Z^T (weight + contact stiffness) Z twist = -load

This carries a load through a stack, or from a heavy body through a light one, at once and whatever the masses.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.krylov import Progress
from warpsim.kernels.parts import Pair, Pairs, Parts

wp.set_module_options(MODULE_OPTIONS)

DEFINITE = 1.0e-6  # added to the diagonal as a share of it, to outweigh the rounding of float32 sums


@wp.struct
class Twists:
    """Per part."""

    block: wp.array[wp.spatial_matrixd]  # the diagonal block, then its inverse
    own: wp.array[wp.spatial_matrixd]  # inertia, and contact with what is not free
    residual: wp.array[wp.spatial_vectord]
    solved: wp.array[wp.spatial_vectord]
    direction: wp.array[wp.spatial_vectord]
    product: wp.array[wp.spatial_vectord]
    progress: Progress


@wp.func
def inverted(m: wp.spatial_matrixd) -> wp.spatial_matrixd:
    """By Gauss-Jordan elimination in place."""
    k = int(0)
    while k < 6:
        pivot = wp.float64(1.0) / m[k, k]
        m[k, k] = wp.float64(1.0)
        row = m[k] * pivot
        i = int(0)
        while i < 6:
            if i != k:
                factor = m[i, k]
                m[i, k] = wp.float64(0.0)
                m[i] = m[i] - row * factor
            i += 1
        m[k] = row
        k += 1
    return m


@wp.func
def stacked(top: wp.vec3d, bottom: wp.vec3d) -> wp.spatial_vectord:
    return wp.spatial_vectord(top[0], top[1], top[2], bottom[0], bottom[1], bottom[2])


@wp.func
def far_to_near(pair: Pair) -> wp.vec3d:
    return wp.vec3d(wp.where(pair.near == pair.a, pair.offset, -pair.offset))


@wp.func
def wrench_about_far(wrench: wp.spatial_vectord, shift: wp.vec3d) -> wp.spatial_vectord:
    force = wp.spatial_top(wrench)
    return stacked(force, wp.spatial_bottom(wrench) + wp.cross(shift, force))


@wp.kernel
def start_blocks(parts: Parts, twists: Twists) -> None:
    part = wp.tid()
    twists.block[part] = wp.spatial_matrixd()
    twists.own[part] = wp.spatial_matrixd(parts.inertia[part])


@wp.kernel
def add_pair_blocks(threads: int, pairs: Pairs, twists: Twists) -> None:
    for index in range(wp.tid(), pairs.count[0], threads):
        pair = pairs.pair[index]
        if pairs.touching[index] != 0 and pair.near >= 0:
            k = wp.spatial_matrixd(pairs.stiffness[index])
            if pair.far < 0:
                wp.atomic_add(twists.own, pair.near, k)
            else:
                wp.atomic_add(twists.block, pair.near, k)
                for row in range(12):  # X^T K X: X on the rows, then on the columns
                    k[row % 6] = wrench_about_far(k[row % 6], far_to_near(pair))
                    if row == 5:
                        k = wp.transpose(k)
                wp.atomic_add(twists.block, pair.far, k)


@wp.kernel
def begin(parts: Parts, twists: Twists) -> None:
    part = wp.tid()
    parts.twist[part] = wp.spatial_vector()
    twists.direction[part] = wp.spatial_vectord()
    own = twists.own[part]
    for k in range(6):
        own[k, k] += wp.float64(DEFINITE) * (own[k, k] + twists.block[part][k, k] * wp.float64(k // 3))
        own[k, k] += wp.float64(parts.least_turning[part] * float(k // 3))
    twists.own[part] = own
    inverse = wp.spatial_matrixd()
    if parts.compliance[part] > 0.0:
        inverse = inverted(own + twists.block[part])
    residual = -wp.spatial_vectord(parts.load[part])
    twists.block[part] = inverse
    twists.residual[part] = residual
    twists.solved[part] = inverse * residual
    wp.atomic_add(twists.progress.next_size, parts.group[part], wp.dot(residual, twists.solved[part]))


@wp.kernel
def turn(parts: Parts, twists: Twists) -> None:
    part = wp.tid()
    if part == 0:
        twists.progress.steps[0] += 1
        twists.progress.unfinished[0] = 0
    group = parts.group[part]
    if twists.progress.size[group] > wp.float64(0.0):
        direction = twists.solved[part] + wp.float64(twists.progress.carry[group]) * twists.direction[part]
        twists.direction[part] = direction
        twists.product[part] = twists.own[part] * direction
        wp.atomic_add(twists.progress.curvature, group, wp.dot(direction, twists.product[part]))


@wp.kernel
def couple(threads: int, pairs: Pairs, parts: Parts, twists: Twists) -> None:
    for index in range(wp.tid(), pairs.count[0], threads):
        pair = pairs.pair[index]
        if pairs.touching[index] != 0 and pair.far >= 0:
            group = parts.group[pair.near]
            if twists.progress.size[group] > wp.float64(0.0):
                shift = far_to_near(pair)
                turning = wp.spatial_bottom(twists.direction[pair.far])
                carried = wp.spatial_top(twists.direction[pair.far]) + wp.cross(turning, shift)
                relative = twists.direction[pair.near] - stacked(carried, turning)
                wrench = wp.spatial_matrixd(pairs.stiffness[index]) * relative
                wp.atomic_add(twists.product, pair.near, wrench)
                wp.atomic_sub(twists.product, pair.far, wrench_about_far(wrench, shift))
                wp.atomic_add(twists.progress.curvature, group, wp.dot(relative, wrench))


@wp.kernel
def descend(parts: Parts, twists: Twists) -> None:
    part = wp.tid()
    group = parts.group[part]
    if twists.progress.curvature[group] > wp.float64(0.0):
        step = twists.progress.size[group] / twists.progress.curvature[group]
        parts.twist[part] += wp.spatial_vectorf(step * twists.direction[part])
        residual = twists.residual[part] - step * twists.product[part]
        twists.residual[part] = residual
        twists.solved[part] = twists.block[part] * residual
        wp.atomic_add(twists.progress.next_size, group, wp.dot(residual, twists.solved[part]))
