"""Energy and nodal forces of the cells of warpsim.fem.hexahedra.

The hourglass modes Q are taken into the material's axes as H = F^T Q, which no rigid motion changes. Their energy is

    1/2 H . K H + rate/2 (H - H*) . K (H - H*) + floor/2 ((1 + bracing |F - R|^2) |Q|^2 - |H|^2)

The last term is of higher order. It keeps the part of K that needs no axes when F is crushed, and H with it. `bracing`
adds to that at large strain, where the pressure in a nearly incompressible cell would make the modes buckle.
"""

import sys

import warp as wp

from warpsim.kernels.core import lanes
from warpsim.kernels.core.lanes import load
from warpsim.kernels.fem import material
from warpsim.kernels.fem.assembly import element_kernels
from warpsim.kernels.fem.material import COEFFICIENTS, METRICS, relax_metric, remember_metric, stress_of

GRADIENTS = COEFFICIENTS  # of the last seven corners
RATE = GRADIENTS + 21
BRACING = RATE + 1
FLOOR = BRACING + 1  # of each mode
DIAGONAL = FLOOR + 4  # K's four symmetric blocks
COUPLING = DIAGONAL + 24  # and the six below them, row by row
MODEL_ROWS = COUPLING + 54
STRAIN_ROWS = METRICS + 24  # then H*, and H of the last step

Corners = wp.types.vector(8, int)
Modes = wp.types.matrix((4, 3), float)


def share(corner: int, mode: int) -> float:
    """The weight of a corner in an hourglass mode."""
    x, y, z = (2 * (corner >> bit & 1) - 1 for bit in (2, 1, 0))
    return (y * z / 2, z * x / 2, x * y / 2, float(x * y * z))[mode]


@wp.func(inline=True)
def deformation(model: wp.array[float], at: wp.int64, work: wp.array[float], out: wp.int64) -> wp.mat33:
    f = wp.mat33()
    for edge in range(7):
        f += wp.outer(lanes.load_triple(work, out, 3 * edge), lanes.load_triple(model, at, GRADIENTS + 3 * edge))
    return f


@wp.func(inline=True)
def hourglass(work: wp.array[float], out: wp.int64) -> Modes:
    q = Modes()
    for edge in range(7):
        shares = wp.vec4(
            wp.static(share(edge + 1, 0)),
            wp.static(share(edge + 1, 1)),
            wp.static(share(edge + 1, 2)),
            wp.static(share(edge + 1, 3)),
        )
        q += wp.outer(shares, lanes.load_triple(work, out, 3 * edge))
    return q


@wp.func(inline=True)
def load_modes(strain: wp.array[float], past: wp.int64, row: int) -> Modes:
    modes = Modes()
    for mode in range(4):
        modes[mode] = lanes.load_triple(strain, past, row + 3 * mode)
    return modes


@wp.func(inline=True)
def times_stiffness(model: wp.array[float], at: wp.int64, modes: Modes) -> Modes:
    product = Modes()
    for m in range(4):
        product[m] = lanes.load_symmetric(model, at, DIAGONAL + 6 * m) * modes[m]
        for n in range(wp.static(m)):
            block = lanes.load_matrix(model, at, wp.static(COUPLING + 9 * (m * (m - 1) // 2 + n)))
            product[m] = product[m] + block * modes[n]
            product[n] = product[n] + modes[m] * block
    return product


@wp.func(inline=True)
def hourglass_gradient(
    f: wp.mat33, r: wp.mat33, q: Modes, resistance: Modes, twice_energy: float, model: wp.array[float], at: wp.int64
) -> tuple[wp.mat33, Modes, float]:
    """Add the floor to an energy of H whose gradient is `resistance`. Returns the gradients by F and by Q, and the
    energy.
    """
    h = q * f
    floor = wp.diag(lanes.load_vector(model, at, FLOOR))
    least = wp.ddot(floor * q, q)
    bracing = load(model, at, BRACING)
    growth = 1.0 + bracing * wp.ddot(f - r, f - r)
    energy = 0.5 * (twice_energy + growth * least - wp.ddot(floor * h, h))
    rest = resistance - floor * h
    return wp.transpose(q) * rest + (bracing * least) * (f - r), rest * wp.transpose(f) + growth * floor * q, energy


@wp.func(inline=True)
def store_gradient(
    stress: wp.mat33, forces: Modes, model: wp.array[float], at: wp.int64, work: wp.array[float], out: wp.int64
) -> None:
    """The gradient at the last seven corners, from those by F and by Q."""
    for edge in range(7):
        shares = wp.vec4(
            wp.static(share(edge + 1, 0)),
            wp.static(share(edge + 1, 1)),
            wp.static(share(edge + 1, 2)),
            wp.static(share(edge + 1, 3)),
        )
        lanes.store_triple(
            work, out, 3 * edge, stress * lanes.load_triple(model, at, GRADIENTS + 3 * edge) + shares * forces
        )


@wp.func(inline=True)
def differentiate(
    f: wp.mat33, r: wp.mat33, model: wp.array[float], at: wp.int64, strain: wp.array[float], past: wp.int64,
    viscous: float, work: wp.array[float], out: wp.int64,
) -> float:  # fmt: skip
    stress, energy = stress_of(f, r, model, at, lanes.load_symmetric(strain, past, 0), viscous)
    q = hourglass(work, out)
    rate = viscous * load(model, at, RATE)
    # With the square completed, the first two terms are one but for a constant.
    lag = q * f - (rate / (1.0 + rate)) * load_modes(strain, past, METRICS)
    resistance = (1.0 + rate) * times_stiffness(model, at, lag)
    by_f, by_q, of_modes = hourglass_gradient(f, r, q, resistance, wp.ddot(lag, resistance), model, at)
    store_gradient(stress + by_f, by_q, model, at, work, out)
    return energy + of_modes


@wp.func(inline=True)
def remember_strain(
    f: wp.mat33, work: wp.array[float], out: wp.int64, carryover: float, strain: wp.array[float], past: wp.int64
) -> None:
    remember_metric(f, carryover, strain, past)
    now = hourglass(work, out) * f
    relaxed = now + carryover * (now - load_modes(strain, past, METRICS + 12))
    for mode in range(4):
        lanes.store_triple(strain, past, METRICS + 3 * mode, relaxed[mode])
        lanes.store_triple(strain, past, METRICS + 12 + 3 * mode, now[mode])


@wp.func(inline=True)
def relax_strain(
    f: wp.mat33, work: wp.array[float], out: wp.int64, share: float, strain: wp.array[float], past: wp.int64
) -> None:
    relax_metric(f, share, strain, past)
    relaxed = wp.lerp(load_modes(strain, past, METRICS), hourglass(work, out) * f, share)
    for mode in range(4):
        lanes.store_triple(strain, past, METRICS + 3 * mode, relaxed[mode])


elastic_part = material.elastic_part
evaluate, scatter, remember = element_kernels(sys.modules[__name__])
