"""Energy and nodal forces of linear tetrahedra, for the stress P of kernels.fem.material.

    F = sum over corners of x (x) g,    gradient at a corner = P g

g is the gradient of that corner's shape function at rest.
"""

import sys

import warp as wp

from warpsim.kernels.core import lanes
from warpsim.kernels.core.lanes import accumulate, edge_rows, padded
from warpsim.kernels.core.rotation import cofactor
from warpsim.kernels.fem import material
from warpsim.kernels.fem.assembly import element_kernels
from warpsim.kernels.fem.material import COEFFICIENTS, METRICS, relax_metric, remember_metric, stress_of

MODEL_ROWS = COEFFICIENTS + 9  # then the gradients of the last three corners
STRAIN_ROWS = METRICS

Corners = wp.vec4i


@wp.func(inline=True)
def deformation(model: wp.array[float], at: wp.int64, work: wp.array[float], out: wp.int64) -> wp.mat33:
    return wp.transpose(lanes.load_matrix(work, out, 0)) * lanes.load_matrix(model, at, COEFFICIENTS)


@wp.func(inline=True)
def store_gradient(
    stress: wp.mat33, model: wp.array[float], at: wp.int64, work: wp.array[float], out: wp.int64
) -> None:
    """The gradient at the last three corners, from that by F."""
    lanes.store_matrix(work, out, 0, lanes.load_matrix(model, at, COEFFICIENTS) * wp.transpose(stress))


@wp.func(inline=True)
def differentiate(
    f: wp.mat33, r: wp.mat33, model: wp.array[float], at: wp.int64, strain: wp.array[float], past: wp.int64,
    viscous: float, work: wp.array[float], out: wp.int64,
) -> float:  # fmt: skip
    stress, energy = stress_of(f, r, model, at, lanes.load_symmetric(strain, past, 0), viscous)
    store_gradient(stress, model, at, work, out)
    return energy


@wp.func(inline=True)
def remember_strain(
    f: wp.mat33, work: wp.array[float], out: wp.int64, carryover: float, strain: wp.array[float], past: wp.int64
) -> None:
    remember_metric(f, carryover, strain, past)


@wp.func(inline=True)
def relax_strain(
    f: wp.mat33, work: wp.array[float], out: wp.int64, share: float, strain: wp.array[float], past: wp.int64
) -> None:
    relax_metric(f, share, strain, past)


elastic_part = material.elastic_part
evaluate, scatter, remember = element_kernels(sys.modules[__name__])


@wp.struct
class PatchMember:
    """A tetrahedron of a patch, whose energy is 1/2 (sum weight j)^2."""

    corners: wp.vec4i
    weight: float
    inverse_size: float  # 1 / the determinant of its edges at rest


@wp.kernel
def add_patches(
    start: wp.array[int],
    members: wp.array[PatchMember],
    position: wp.array[wp.vec4],
    with_energy: float,
    gradient: wp.array[wp.vec4],
) -> None:
    swelling = float(0.0)
    for k in range(start[wp.tid()], start[wp.tid() + 1]):
        member = members[k]
        swelling += member.weight * (wp.determinant(edge_rows(member.corners, position)) * member.inverse_size - 1.0)
    for k in range(start[wp.tid()], start[wp.tid() + 1]):
        member = members[k]
        forces = (swelling * member.weight * member.inverse_size) * cofactor(edge_rows(member.corners, position))
        for edge in range(3):
            accumulate(gradient, member.corners[edge + 1], padded(forces[edge], 0.0))
        energy = wp.where(k == start[wp.tid()], 0.5 * with_energy * swelling * swelling, 0.0)
        accumulate(gradient, member.corners[0], padded(-(forces[0] + forces[1] + forces[2]), energy))
