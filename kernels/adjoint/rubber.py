"""The change of rubber's gradient along a direction, as in kernels.adjoint.elements.

A closed form would need the change of the principal axes, which is singular wherever two stretches are equal, as at
rest. So each piece takes a central difference of its own stress (Miehe 1996), which is good to 1 part in 30,000.
"""

import warp as wp

from warpsim.kernels.core.lanes import padded
from warpsim.kernels.core.team import Share
from warpsim.kernels.fem.rubber import Modes, RubberArrays, RubberPiece, shape_of_piece, stress_of_piece

STRAIN_STEP = 3.0e-3  # at which float32's rounding and the difference's own error are about equal
LAW_STEP = 1.0e-2  # of an exponent; the stress is linear in the other numbers

Law = wp.types.vector(9, float)  # a piece's moduli, hardening, exponents and bulk modulus


@wp.func(inline=True)
def with_law_changed(piece: RubberPiece, change: Law) -> RubberPiece:
    piece.moduli += wp.vec3(change[0], change[1], change[2])
    piece.hardening += wp.vec2(change[3], change[4])
    piece.exponents += wp.vec3(change[5], change[6], change[7])
    piece.bulk += change[8]
    return piece


@wp.func(inline=False)
def stress_difference(
    piece: RubberPiece, f: wp.mat33, q: Modes, law: Law, df: wp.mat33, dq: Modes
) -> tuple[wp.mat33, Modes]:
    """Half the difference between the gradients by F and by the modes, a step to either side."""
    by_f = wp.mat33()
    by_q = Modes()
    sign = float(-1.0)
    while sign < 2.0:
        stress, on_modes, _energy = stress_of_piece(with_law_changed(piece, sign * law), f + sign * df, q + sign * dq)
        by_f += (0.5 * sign) * stress
        by_q += (0.5 * sign) * on_modes
        sign += 2.0
    return by_f, by_q


@wp.kernel
def multiply(share: Share, position: wp.array[wp.vec4], direction: wp.array[wp.vec4], pieces: RubberArrays) -> None:
    """It leaves the result in `pieces.force`."""
    index = share.first + wp.tid()
    piece = pieces.piece[index]
    f, q = shape_of_piece(index, position, pieces)
    df, dq = shape_of_piece(index, direction, pieces)
    size = wp.max(wp.sqrt(wp.ddot(df, df) + wp.ddot(wp.diag(piece.variances) * dq, dq)), 1.0e-18) / STRAIN_STEP
    by_f, by_q = stress_difference(piece, f, q, Law(), df / size, dq / size)
    first = wp.vec4()
    for k in range(1, pieces.corner.shape[1]):
        change = padded(size * (by_f * pieces.gradient[index, k] + pieces.modes[k] * by_q), 0.0)
        pieces.force[index, k] = change
        first -= change
    pieces.force[index, 0] = first


@wp.kernel
def add_to_laws(
    position: wp.array[wp.vec4], direction: wp.array[wp.vec4], pieces: RubberArrays, of_laws: wp.array2d[float]
) -> None:
    index, number = wp.tid()
    piece = pieces.piece[index]
    f, q = shape_of_piece(index, position, pieces)
    df, dq = shape_of_piece(index, direction, pieces)
    law = Law()
    law[number] = wp.where(number < 5, wp.length(piece.moduli), wp.where(number < 8, LAW_STEP, piece.bulk))
    by_f, by_q = stress_difference(piece, f, q, law, wp.mat33(), Modes())
    of_laws[index, number] += (wp.ddot(by_f, df) + wp.ddot(by_q, dq)) / law[number]
