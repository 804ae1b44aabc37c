"""The cells of kernels.fem.hexahedra, with the plasticity of kernels.fem.plasticity.

A cell also keeps the hourglass modes B into which it has been bent, so a wall that is one cell thick can be dented.
Its elastic modes are Qe = Q - B Fe^T. Viscosity acts on the whole motion, as it does in an elastic cell.
"""

import sys

import warp as wp

from warpsim.kernels.core.lanes import load, load_symmetric, store_triple
from warpsim.kernels.core.rotation import cofactor
from warpsim.kernels.fem import hexahedra
from warpsim.kernels.fem.assembly import element_kernels
from warpsim.kernels.fem.hexahedra import RATE, hourglass, hourglass_gradient, load_modes, times_stiffness
from warpsim.kernels.fem.material import METRICS, viscous_stress
from warpsim.kernels.fem.plasticity import flow_kernel, load_inverse, return_radially, yielding_stress

LIMIT, MODEL_ROWS = hexahedra.MODEL_ROWS, hexahedra.MODEL_ROWS + 1
INVERSE, BENT, STRAIN_ROWS = hexahedra.STRAIN_ROWS, hexahedra.STRAIN_ROWS + 9, hexahedra.STRAIN_ROWS + 21

Corners, deformation = hexahedra.Corners, hexahedra.deformation
remember_strain, relax_strain = hexahedra.remember_strain, hexahedra.relax_strain


@wp.func(inline=True)
def elastic_part(f: wp.mat33, strain: wp.array[float], past: wp.int64) -> wp.mat33:
    return f * load_inverse(strain, past, INVERSE)


@wp.func(inline=True)
def differentiate(
    f: wp.mat33, r: wp.mat33, model: wp.array[float], at: wp.int64, strain: wp.array[float], past: wp.int64,
    viscous: float, work: wp.array[float], out: wp.int64,
) -> float:  # fmt: skip
    inverse = load_inverse(strain, past, INVERSE)
    bent = load_modes(strain, past, BENT)
    elastic = f * inverse
    q = hourglass(work, out)
    modes = q - bent * wp.transpose(elastic)
    resistance = times_stiffness(model, at, modes * elastic)
    twice_energy = wp.ddot(modes * elastic, resistance)
    stress, energy, share = yielding_stress(elastic, r, 0.5 * twice_energy, load(model, at, LIMIT), model, at)
    by_f, by_q, of_modes = hourglass_gradient(elastic, r, modes, (1.0 - share) * resistance, twice_energy, model, at)
    stress = (stress + by_f - wp.transpose(by_q) * bent) * wp.transpose(inverse)

    drag, lost = viscous_stress(f, model, at, load_symmetric(strain, past, 0), viscous)
    lag = q * f - load_modes(strain, past, METRICS)
    dragging = (viscous * load(model, at, RATE)) * times_stiffness(model, at, lag)
    stress += drag + wp.transpose(q) * dragging
    hexahedra.store_gradient(stress, by_q + dragging * wp.transpose(f), model, at, work, out)
    return energy + of_modes + lost + 0.5 * wp.ddot(lag, dragging)


@wp.func(inline=True)
def flow_element(
    f: wp.mat33, limit: float, model: wp.array[float], at: wp.int64, strain: wp.array[float], past: wp.int64,
    work: wp.array[float], out: wp.int64,
) -> None:  # fmt: skip
    bent = load_modes(strain, past, BENT)
    elastic = elastic_part(f, strain, past)
    q = hourglass(work, out)
    modes = q - bent * wp.transpose(elastic)
    of_modes = 0.5 * wp.ddot(modes * elastic, times_stiffness(model, at, modes * elastic))
    share = return_radially(f, of_modes, limit, model, at, strain, past, INVERSE)
    elastic = elastic_part(f, strain, past)
    flowed = (q - (1.0 - share) * modes) * cofactor(elastic) * (1.0 / wp.determinant(elastic))
    for mode in range(4):
        store_triple(strain, past, BENT + 3 * mode, wp.where(share > 0.0, flowed[mode], bent[mode]))


evaluate, scatter, remember = element_kernels(sys.modules[__name__])
flow = flow_kernel(sys.modules[__name__])
