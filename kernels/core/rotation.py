"""The rotation nearest to a matrix, and rotations from angles."""

from typing import Any

import warp as wp


@wp.func(inline=True)
def cofactor(m: Any) -> Any:
    """d det(m) / dm."""
    return wp.matrix_from_rows(wp.cross(m[1], m[2]), wp.cross(m[2], m[0]), wp.cross(m[0], m[1]))


@wp.func(inline=True)
def fast_rotation(f: wp.mat33) -> wp.mat33:
    """Four branch-free steps of R <- (R + R^-T) / 2: exact in float32 for stretches from 0.45 to 2.2."""
    r = f
    for _ in range(4):
        c = cofactor(r)
        r = 0.5 * r + (0.5 / wp.dot(r[0], c[0])) * c
    return r


@wp.func(inline=True)
def is_rotation(r: wp.mat33) -> bool:
    """Whether `fast_rotation` converged. Its singular values are at least 1, so det = 1 means that all are 1."""
    return wp.abs(wp.determinant(r) - 1.0) < 5.0e-6


@wp.func
def safe_rotation(f: wp.mat33) -> wp.mat33:
    """The rotation nearest to any matrix, even an inverted or flat one: U V^T of the SVD whose smallest singular value
    carries the sign.
    """
    if wp.determinant(f) > 0.0:  # twice the steps reach a stretch of about 30, and are cheaper and more exact
        twice = fast_rotation(fast_rotation(f))
        if is_rotation(twice):
            return twice
    u, _, v = wp.svd3(f)
    r = u * wp.transpose(v)
    return 1.5 * r - 0.5 * r * wp.transpose(r) * r  # one Newton-Schulz step removes the SVD's loss of orthogonality


@wp.func
def rotate_xyz(angles: wp.vec3d, point: wp.vec3d) -> wp.vec3d:
    """Turn about X, then Y, then Z; radians."""
    for axis in range(3):
        i = (axis + 1) % 3
        j = (axis + 2) % 3
        c = wp.cos(angles[axis])
        s = wp.sin(angles[axis])
        turned = c * point[i] - s * point[j]
        point[j] = s * point[i] + c * point[j]
        point[i] = turned
    return point


@wp.func
def axial(m: wp.mat33d) -> wp.vec3d:
    """The torque sum r x f, from m = sum f r^T."""
    return wp.vec3d(m[2, 1] - m[1, 2], m[0, 2] - m[2, 0], m[1, 0] - m[0, 1])


@wp.func
def trace_less(m: wp.mat33d) -> wp.mat33d:
    return wp.diag(wp.vec3d(wp.trace(m))) - m


@wp.func(inline=True)
def chord_of(turn: wp.vec3, arm: wp.vec3) -> wp.vec3:
    """An arm's move, by Rodrigues' formula for twice a Gibbs vector."""
    across = wp.cross(turn, arm)
    return (across + 0.5 * wp.cross(turn, across)) / (1.0 + 0.25 * wp.length_sq(turn))


@wp.func(inline=True)
def vector_part(q: wp.quat) -> wp.vec3:
    return wp.vec3(q[0], q[1], q[2])


@wp.func(inline=True)
def as_quaternion(q: wp.vec4) -> wp.quat:
    return wp.quat(q[0], q[1], q[2], q[3])


@wp.func(inline=True)
def turned_by(turn: wp.vec3, q: wp.quat) -> wp.quat:
    return wp.normalize(wp.quat(0.5 * turn[0], 0.5 * turn[1], 0.5 * turn[2], 1.0) * q)


@wp.func(inline=True)
def matrix_of(q: wp.quat) -> wp.mat33:
    """The matrix of a unit quaternion, without the three rotations that `wp.quat_to_matrix` spends on it."""
    v = vector_part(q)
    return wp.diag(wp.vec3(2.0 * q[3] * q[3] - 1.0)) + wp.outer(2.0 * v, v) + wp.skew((2.0 * q[3]) * v)
