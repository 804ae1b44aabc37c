"""Newton's step within the rigid motions of all free parts, coupled by their contacts: conjugate gradients per island.

    Z^T (weight + contact stiffness) Z twist = -load

This carries a load through a stack, or from a heavy body through a light one, at once and whatever the masses.
"""

import warp as wp

from warpsim.kernels.core.lanes import xyz
from warpsim.kernels.linalg.krylov import Progress
from warpsim.kernels.solver.parts import (
    Pairs,
    Parts,
    centre_in,
    from_quarters,
    rigid_stiffness,
    turning_of,
    with_turning,
)

DEFINITE = 1.0e-6  # added to the diagonal as a share of it, to outweigh the rounding of float32 sums


@wp.struct
class Twists:
    """Per part."""

    least_turning: wp.array[float]  # the rotational inertia left to a part collapsed to a line or a point
    # Sums of contact stiffness, which `begin` takes and leaves at zero
    against_held: wp.array[wp.spatial_matrixd]
    against_free: wp.array[wp.spatial_matrixd]
    diagonal: wp.array[wp.spatial_matrixd]  # inertia, and contact with what is not free
    inverse: wp.array[wp.spatial_matrixd]  # of the diagonal block
    residual: wp.array[wp.spatial_vectord]
    solved: wp.array[wp.spatial_vectord]
    direction: wp.array[wp.spatial_vectord]
    product: wp.array[wp.spatial_vectord]
    progress: Progress


@wp.func(inline=True)
def quarter(m: wp.spatial_matrixd, row: int, column: int) -> wp.mat33d:
    result = wp.mat33d()
    for i in range(3):
        for j in range(3):
            result[i, j] = m[row + i, column + j]
    return result


@wp.func(inline=True)
def inverted(m: wp.spatial_matrixd) -> wp.spatial_matrixd:
    """The inverse of a symmetric 6 x 6 matrix, by the Schur complement of its block of translations."""
    moves = wp.inverse(quarter(m, 0, 0))
    lever = quarter(m, 3, 0) * moves
    turns = wp.inverse(quarter(m, 3, 3) - lever * wp.transpose(quarter(m, 3, 0)))
    coupling = -turns * lever
    return from_quarters(wp.spatial_matrixd(), moves - wp.transpose(lever) * coupling, coupling, turns)


@wp.func
def stacked(top: wp.vec3d, bottom: wp.vec3d) -> wp.spatial_vectord:
    return wp.spatial_vectord(top[0], top[1], top[2], bottom[0], bottom[1], bottom[2])


@wp.func
def far_to_near(sums: wp.vec4) -> wp.vec3d:
    return wp.vec3d(xyz(sums) / sums[3])


@wp.func
def wrench_about_far(wrench: wp.spatial_vectord, shift: wp.vec3d) -> wp.spatial_vectord:
    force = wp.spatial_top(wrench)
    return stacked(force, wp.spatial_bottom(wrench) + wp.cross(shift, force))


@wp.kernel
def add_pair_blocks(threads: int, pairs: Pairs, twists: Twists) -> None:
    for index in range(wp.tid(), pairs.count[0], threads):
        if pairs.touching[index] != 0 and wp.trace(pairs.stiffness[index]) > 0.0:
            pair = pairs.pair[index]
            k = wp.spatial_matrixd(pairs.stiffness[index])
            if pair.far < 0:
                wp.atomic_add(twists.against_held, pair.near, k)
            else:
                pairs.linked[wp.atomic_add(pairs.links, 0, 1)] = index
                wp.atomic_add(twists.against_free, pair.near, k)
                for row in range(12):  # X^T K X: X on the rows, then on the columns
                    k[row % 6] = wrench_about_far(k[row % 6], far_to_near(pairs.shift[index]))
                    if row == 5:
                        k = wp.transpose(k)
                wp.atomic_add(twists.against_free, pair.far, k)


@wp.func(inline=True)
def add_to_twist(part: int, twist: wp.spatial_vectord, parts: Parts) -> None:
    parts.twist[part] = parts.twist[part] + wp.spatial_vectorf(twist)
    wp.atomic_add(parts.rigid_slope, parts.island[part], wp.dot(parts.wrench[part], wp.spatial_vectorf(twist)))


@wp.func(inline=True)
def present_inertia(part: int, parts: Parts) -> wp.spatial_matrix:
    """A fast part may have been moved by many times its size since it was weighed."""
    weighed = parts.inertia[part]
    as_a_point = rigid_stiffness(parts.pivot[part], wp.diag(wp.vec3(weighed[0, 0])))
    return with_turning(as_a_point, (1.0 + parts.brake[part]) * turning_of(weighed))


@wp.kernel
def begin(parts: Parts, twists: Twists) -> None:
    """A part that presses on no free one is solved at once, and has no residual."""
    part = wp.tid()
    if part == 0:
        twists.progress.steps[0] = 0
    moments = parts.moments[part]
    parts.pivot[part] = wp.where(moments[3] > 0.0, xyz(moments) / moments[3], centre_in(parts.inertia[part]))
    diagonal_block = wp.spatial_matrixd(present_inertia(part, parts)) + twists.against_held[part]
    shared = twists.against_free[part]
    twists.against_held[part] = wp.spatial_matrixd()
    twists.against_free[part] = wp.spatial_matrixd()
    for k in range(6):
        diagonal_block[k, k] += wp.float64(DEFINITE) * (diagonal_block[k, k] + shared[k, k] * wp.float64(k // 3))
        diagonal_block[k, k] += wp.float64(twists.least_turning[part] * float(k // 3))
    inverse = wp.spatial_matrixd()
    if parts.compliance[part] > 0.0:
        inverse = inverted(diagonal_block + shared)
    residual = -wp.spatial_vectord(parts.load[part])
    solved = inverse * residual
    parts.twist[part] = wp.spatial_vector()
    if wp.trace(shared) == wp.float64(0.0):
        add_to_twist(part, solved, parts)
        residual = wp.spatial_vectord()
        solved = wp.spatial_vectord()
    twists.diagonal[part] = diagonal_block
    twists.inverse[part] = inverse
    twists.residual[part] = residual
    twists.solved[part] = solved
    twists.direction[part] = wp.spatial_vectord()
    wp.atomic_add(twists.progress.next_size, parts.island[part], wp.dot(residual, solved))


@wp.kernel
def turn(parts: Parts, twists: Twists) -> None:
    part = wp.tid()
    if part == 0:
        twists.progress.steps[0] += 1
        twists.progress.unfinished[0] = 0
    island = parts.island[part]
    if twists.progress.size[island] > wp.float64(0.0):
        direction = twists.solved[part] + wp.float64(twists.progress.carry[island]) * twists.direction[part]
        twists.direction[part] = direction
        twists.product[part] = twists.diagonal[part] * direction
        wp.atomic_add(twists.progress.curvature, island, wp.dot(direction, twists.product[part]))


@wp.kernel
def couple(threads: int, pairs: Pairs, parts: Parts, twists: Twists) -> None:
    for link in range(wp.tid(), pairs.links[0], threads):
        index = pairs.linked[link]
        pair = pairs.pair[index]
        island = parts.island[pair.near]
        if twists.progress.size[island] > wp.float64(0.0):
            shift = far_to_near(pairs.shift[index])
            turning = wp.spatial_bottom(twists.direction[pair.far])
            carried = wp.spatial_top(twists.direction[pair.far]) + wp.cross(turning, shift)
            relative = twists.direction[pair.near] - stacked(carried, turning)
            wrench = wp.spatial_matrixd(pairs.stiffness[index]) * relative
            wp.atomic_add(twists.product, pair.near, wrench)
            wp.atomic_sub(twists.product, pair.far, wrench_about_far(wrench, shift))
            wp.atomic_add(twists.progress.curvature, island, wp.dot(relative, wrench))


@wp.kernel
def descend(parts: Parts, twists: Twists) -> None:
    part = wp.tid()
    island = parts.island[part]
    if twists.progress.curvature[island] > wp.float64(0.0):
        step = twists.progress.size[island] / twists.progress.curvature[island]
        add_to_twist(part, step * twists.direction[part], parts)
        residual = twists.residual[part] - step * twists.product[part]
        twists.residual[part] = residual
        twists.solved[part] = twists.inverse[part] * residual
        wp.atomic_add(twists.progress.next_size, island, wp.dot(residual, twists.solved[part]))
