"""The rotation R of A = R S, and its first two derivatives. A may be flat, as that of a plane interface is
(Barbic and Zhao, Eq. 7 to 9)."""

import warp as wp

from warpsim.kernels.core.rotation import axial, cofactor, trace_less


@wp.struct
class Polar:
    turn: wp.mat33d
    stretch: wp.mat33d
    compliance: wp.mat33d  # (tr S - S)^-1


@wp.func
def decompose(a: wp.mat33d) -> Polar:
    """The polar decomposition of a matrix whose stretches are near 1, 1 and anything from 0 to 1. It uses A + cof A,
    which has the same rotation and is never flat.
    """
    turn = a + cofactor(a)
    turn *= wp.sqrt(wp.float64(3.0) / wp.ddot(turn, turn))
    for _ in range(20):
        minors = cofactor(turn)
        volume = wp.dot(turn[0], minors[0])
        turn = wp.float64(0.5) * turn + (wp.float64(0.5) / volume) * minors
        if wp.abs(wp.ddot(turn, turn) - wp.float64(3.0)) < wp.float64(1.0e-11):
            break
    stretch = wp.transpose(turn) * a
    return Polar(turn, stretch, wp.inverse(trace_less(stretch)))


@wp.func
def spin(polar: Polar, rate: wp.mat33d) -> wp.vec3d:
    """omega, with dR/dt = [omega] R, from dA/dt."""
    return polar.turn * (polar.compliance * axial(wp.transpose(polar.turn) * rate))


@wp.func
def spin_rate(polar: Polar, rate: wp.mat33d, second_rate: wp.mat33d) -> wp.vec3d:
    """d omega / dt, by differentiating (tr S - S) w = axial(R^T dA/dt), where w = R^T omega."""
    local = wp.transpose(polar.turn) * rate
    w = polar.compliance * axial(local)
    stretching = local - wp.skew(w) * polar.stretch
    change = axial(wp.transpose(polar.turn) * second_rate - wp.skew(w) * local) - trace_less(stretching) * w
    return polar.turn * (polar.compliance * change)
