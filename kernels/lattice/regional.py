"""The step as published: each region is solved alone, and the answers are blended (Capell et al., section 4.5).

    A_i x_i = -R_i^T g_i,    delta += sum W_i R_i x_i

g_i is the gradient of region i's own objective at the first guess. In its bone's frame A_i is constant.
"""

import warp as wp

from warpsim.kernels.core.blocks import Blocks, sum_block
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.sparse import Rows
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.lattice.blended import Regions, is_column
from warpsim.kernels.lattice.lattice_step import CharacterSettings, Functions


@wp.kernel
def load(
    region_of: wp.array[int],
    characters: wp.array[CharacterSettings],
    regions: Regions,
    blocks: Blocks,
    functions: Functions,
    iterate: Iterate,
    loads: wp.array[wp.vec4],
) -> None:
    """A row is one region's copy of one function."""
    row = wp.tid()
    gradient = wp.vec3()
    for k in range(blocks.start[row], blocks.start[row + 1]):
        b = blocks.column[k]
        if is_column(b, characters, functions, iterate):
            gradient += sum_block(
                blocks, k, b, regions.rotation, regions.stray, functions.coasting, functions.offset, iterate
            )
    loads[row] = padded(-(regions.rotation[region_of[row]] * padded(gradient, 0.0)), 0.0)


@wp.kernel
def blend(shares: Rows, region_of: wp.array[int], regions: Regions, moves: wp.array[wp.vec4], iterate: Iterate) -> None:
    a = wp.tid()
    total = wp.vec4()
    for k in range(shares.start[a], shares.start[a + 1]):
        row = shares.column[k]
        total += shares.value[k] * (xyz(moves[row]) * regions.rotation[region_of[row]])
    iterate.delta[a] = iterate.delta[a] + total


@wp.kernel
def accept(shares: Rows, functions: Functions) -> None:
    """Make the regions' blended answer the minimum of the quadratic, from which pins, contact and finer functions then
    depart.
    """
    if shares.start[wp.tid() + 1] > shares.start[wp.tid()]:
        functions.residual[wp.tid()] = wp.vec4()
