"""The kernels of kernels.adjoint.elements for the cells of kernels.fem.hexahedra, whose symbols these are."""

import sys

import warp as wp

from warpsim.kernels.adjoint import elements
from warpsim.kernels.adjoint.elements import (
    FACTORS,
    MODES,
    OF_LAG,
    OF_MODEL,
    OF_RELAXED,
    RELAXED,
    SHARE,
    VISCOSITY,
    add_to,
)
from warpsim.kernels.core import lanes
from warpsim.kernels.core.lanes import load
from warpsim.kernels.fem import hexahedra
from warpsim.kernels.fem.hexahedra import (
    BRACING,
    COUPLING,
    DIAGONAL,
    FLOOR,
    RATE,
    Modes,
    hourglass,
    load_modes,
    store_gradient,
    times_stiffness,
)
from warpsim.kernels.fem.material import METRICS

OF_RELAXED_MODES = OF_RELAXED + 6
LAG_RATE = elements.RATE


@wp.func(inline=True)
def store_modes(scratch: wp.array[float], out: wp.int64, row: int, modes: Modes) -> None:
    for mode in range(4):
        lanes.store_triple(scratch, out, row + 3 * mode, modes[mode])


@wp.func(inline=True)
def remember_modes(strain: wp.array[float], past: wp.int64, scratch: wp.array[float], out: wp.int64) -> None:
    store_modes(scratch, out, MODES, hourglass(scratch, out))
    store_modes(scratch, out, RELAXED + 6, load_modes(strain, past, METRICS))


@wp.func(inline=True)
def finish_pull(scratch: wp.array[float], out: wp.int64) -> None:
    """The derivatives of dH . K lag by the stored entries of K, each of which off its diagonal stands for two."""
    dh = load_modes(scratch, out, FACTORS)
    lag = load_modes(scratch, out, FACTORS + 12)
    for m in range(4):
        for n in range(wp.static(m + 1)):
            block = wp.outer(dh[m], lag[n]) + wp.outer(lag[m], dh[n])
            if wp.static(m == n):
                row = wp.static(OF_MODEL + DIAGONAL + 6 * m)
                block -= wp.diag(0.5 * wp.get_diag(block))
                lanes.store_symmetric(scratch, out, row, lanes.load_symmetric(scratch, out, row) + block)
            else:
                row = wp.static(OF_MODEL + COUPLING + 9 * (m * (m - 1) // 2 + n))
                lanes.store_matrix(scratch, out, row, lanes.load_matrix(scratch, out, row) + block)


def gradient_changer(pulls: bool) -> wp.Function:
    stress_change = elements.stress_changer(pulls)

    @wp.func(inline=True)
    def gradient_change(
        f: wp.mat33, r: wp.mat33, df: wp.mat33, dr: wp.mat33, scratch: wp.array[float], out: wp.int64, at: wp.int64,
    ) -> None:  # fmt: skip
        by_f = stress_change(f, r, df, dr, scratch, out, at)
        q, dq = load_modes(scratch, out, MODES), hourglass(scratch, out)
        h, dh = q * f, dq * f + q * df
        rate, bracing = load(scratch, out, VISCOSITY) * load(scratch, at, RATE), load(scratch, at, BRACING)
        floor = wp.diag(lanes.load_vector(scratch, at, FLOOR))
        unrelaxed = h - load_modes(scratch, out, RELAXED + 6)
        rest = times_stiffness(scratch, at, h + rate * unrelaxed) - floor * h
        stiff = times_stiffness(scratch, at, dh)
        of_modes = (1.0 + rate) * stiff - floor * dh
        least, least_change = wp.ddot(floor * q, q), 2.0 * wp.ddot(floor * q, dq)
        squared, squared_change = wp.ddot(f - r, f - r), 2.0 * wp.ddot(f - r, df)
        growth = 1.0 + bracing * squared
        if wp.static(pulls):
            share = load(scratch, out, SHARE)
            of_relaxed = load_modes(scratch, out, OF_RELAXED_MODES) - rate * stiff
            store_modes(scratch, out, OF_RELAXED_MODES, (1.0 - share) * of_relaxed)
            of_modes += share * of_relaxed
            lagging = wp.ddot(unrelaxed, rate * stiff + share * of_relaxed)
            add_to(scratch, out, OF_LAG, -load(scratch, out, LAG_RATE) * lagging)
            add_to(scratch, out, OF_MODEL + RATE, load(scratch, out, VISCOSITY) * wp.ddot(stiff, unrelaxed))
            add_to(scratch, out, OF_MODEL + BRACING, 0.5 * (least * squared_change + squared * least_change))
            for m in range(4):
                kept = 0.5 * bracing * squared_change * wp.length_sq(q[m]) + growth * wp.dot(q[m], dq[m])
                add_to(scratch, out, OF_MODEL + FLOOR + m, kept - wp.dot(h[m], dh[m]))
            store_modes(scratch, out, FACTORS, dh)
            store_modes(scratch, out, FACTORS + 12, h + rate * unrelaxed)
        by_f += wp.transpose(dq) * rest + wp.transpose(q) * of_modes
        by_f += bracing * (least_change * (f - r) + least * (df - dr))
        by_q = of_modes * wp.transpose(f) + rest * wp.transpose(df)
        by_q += floor * ((bracing * squared_change) * q + growth * dq)
        store_gradient(by_f, by_q, scratch, at, scratch, out)

    return gradient_change


linearise, multiply, pull_back, scatter, copy_model, recall = elements.adjoint_kernels(hexahedra, sys.modules[__name__])
