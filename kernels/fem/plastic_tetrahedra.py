"""The tetrahedra of kernels.fem.tetrahedra, with the plasticity of kernels.fem.plasticity."""

import sys

import warp as wp

from warpsim.kernels.core.lanes import load, load_symmetric
from warpsim.kernels.fem import tetrahedra
from warpsim.kernels.fem.assembly import element_kernels
from warpsim.kernels.fem.material import viscous_stress
from warpsim.kernels.fem.plasticity import flow_kernel, load_inverse, return_radially, yielding_stress

LIMIT, MODEL_ROWS = tetrahedra.MODEL_ROWS, tetrahedra.MODEL_ROWS + 1
INVERSE, STRAIN_ROWS = tetrahedra.STRAIN_ROWS, tetrahedra.STRAIN_ROWS + 9

Corners, deformation = tetrahedra.Corners, tetrahedra.deformation
remember_strain, relax_strain = tetrahedra.remember_strain, tetrahedra.relax_strain


@wp.func(inline=True)
def elastic_part(f: wp.mat33, strain: wp.array[float], past: wp.int64) -> wp.mat33:
    return f * load_inverse(strain, past, INVERSE)


@wp.func(inline=True)
def differentiate(
    f: wp.mat33, r: wp.mat33, model: wp.array[float], at: wp.int64, strain: wp.array[float], past: wp.int64,
    viscous: float, work: wp.array[float], out: wp.int64,
) -> float:  # fmt: skip
    inverse = load_inverse(strain, past, INVERSE)
    stress, energy, _ = yielding_stress(f * inverse, r, 0.0, load(model, at, LIMIT), model, at)
    drag, lost = viscous_stress(f, model, at, load_symmetric(strain, past, 0), viscous)
    tetrahedra.store_gradient(stress * wp.transpose(inverse) + drag, model, at, work, out)
    return energy + lost


@wp.func(inline=True)
def flow_element(
    f: wp.mat33, limit: float, model: wp.array[float], at: wp.int64, strain: wp.array[float], past: wp.int64,
    work: wp.array[float], out: wp.int64,
) -> None:  # fmt: skip
    return_radially(f, 0.0, limit, model, at, strain, past, INVERSE)


evaluate, scatter, remember = element_kernels(sys.modules[__name__])
flow = flow_kernel(sys.modules[__name__])
