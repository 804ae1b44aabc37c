"""The kernels of kernels.adjoint.elements for tetrahedra, and the same for their patches."""

import sys

import warp as wp

from warpsim.kernels.adjoint.elements import adjoint_kernels, cofactor_change, stress_changer
from warpsim.kernels.core.lanes import accumulate, edge_rows, padded
from warpsim.kernels.core.rotation import cofactor
from warpsim.kernels.fem import tetrahedra
from warpsim.kernels.fem.tetrahedra import PatchMember, store_gradient


@wp.func(inline=True)
def remember_modes(strain: wp.array[float], past: wp.int64, scratch: wp.array[float], out: wp.int64) -> None:
    """It has none."""
    return


@wp.func(inline=True)
def finish_pull(scratch: wp.array[float], out: wp.int64) -> None:
    """Nor a stiffness against them."""
    return


def gradient_changer(pulls: bool) -> wp.Function:
    stress_change = stress_changer(pulls)

    @wp.func(inline=True)
    def gradient_change(
        f: wp.mat33, r: wp.mat33, df: wp.mat33, dr: wp.mat33, scratch: wp.array[float], out: wp.int64, at: wp.int64,
    ) -> None:  # fmt: skip
        change = stress_change(f, r, df, dr, scratch, out, at)
        store_gradient(change, scratch, at, scratch, out)

    return gradient_change


linearise, multiply, pull_back, scatter, copy_model, recall = adjoint_kernels(tetrahedra, sys.modules[__name__])


@wp.kernel
def add_patches(
    start: wp.array[int],
    members: wp.array[PatchMember],
    position: wp.array[wp.vec4],
    direction: wp.array[wp.vec4],
    pulls: bool,
    of_weights: wp.array[float],
    result: wp.array[wp.vec4],
) -> None:
    swelling = wp.vec2()  # and its change
    for k in range(start[wp.tid()], start[wp.tid() + 1]):
        member = members[k]
        edges = edge_rows(member.corners, position)
        change = wp.ddot(cofactor(edges), edge_rows(member.corners, direction)) * member.inverse_size
        swelling += member.weight * wp.vec2(wp.determinant(edges) * member.inverse_size - 1.0, change)
    for k in range(start[wp.tid()], start[wp.tid() + 1]):
        member = members[k]
        edges = edge_rows(member.corners, position)
        moves = edge_rows(member.corners, direction)
        forces = swelling[1] * cofactor(edges) + swelling[0] * cofactor_change(edges, moves)
        forces *= member.weight * member.inverse_size
        for edge in range(3):
            accumulate(result, member.corners[edge + 1], padded(forces[edge], 0.0))
        accumulate(result, member.corners[0], padded(-(forces[0] + forces[1] + forces[2]), 0.0))
        if pulls:
            of_weights[k] += swelling[1] * (wp.determinant(edges) * member.inverse_size - 1.0)
            of_weights[k] += swelling[0] * wp.ddot(cofactor(edges), moves) * member.inverse_size
