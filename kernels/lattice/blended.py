"""The matrix of a lattice's step, in the symbols of kernels.lattice.lattice_step.

The elastic energy is linearised about each joint's transform T, with rotation R, and blended by the skin weights:

    1/2 sum over regions of d^T (R K R^T + B) d,    d = u if layered, and s + u - T X if raw.

B holds the springs that keep flesh from twisting round a bone, and that hold soft bones. K and B are constant.
"""

import warp as wp

from warpsim.kernels.core.blocks import Blocks, Columns, block_row_times, sum_block
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.rotation import safe_rotation
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.lattice.lattice_step import CharacterSettings, Functions, head
from warpsim.kernels.rigging.posing import Poses


@wp.struct
class Regions:
    node: wp.array[int]  # or -1 for a frame that stands still
    from_rest: wp.array[wp.mat44d]
    transform: wp.array[wp.mat44d]
    rotation: wp.array[Columns]
    pairs: wp.array[wp.vec2i]  # of a region and a function, in raw bodies
    stray: wp.array[wp.vec4]  # s - T X of each, and then a zero for the layered ones


@wp.kernel
def pose_regions(poses: Poses, regions: Regions) -> None:
    region = wp.tid()
    transform = regions.from_rest[region]
    if regions.node[region] >= 0:
        transform = poses.world[0, regions.node[region]] * transform
    linear = wp.mat33()
    for row in range(3):
        linear[row] = wp.vec3(head(transform[row]))
    regions.transform[region] = transform
    axes = wp.transpose(safe_rotation(linear))
    regions.rotation[region] = wp.matrix_from_rows(padded(axes[0], 0.0), padded(axes[1], 0.0), padded(axes[2], 0.0))


@wp.kernel
def find_strays(functions: Functions, regions: Regions) -> None:
    pair = regions.pairs[wp.tid()]
    stray = functions.skinned[0, pair[1]] - regions.transform[pair[0]] * functions.rest[pair[1]]
    regions.stray[wp.tid()] = padded(wp.vec3(head(stray)), 0.0)


@wp.func(inline=True)
def is_column(b: int, characters: wp.array[CharacterSettings], functions: Functions, iterate: Iterate) -> bool:
    """Whether a function acts on others: it is in use, or a bone holds it in a raw body."""
    raw = characters[functions.character[b]].raw != 0
    return iterate.free[b] > 0.0 or (raw and functions.rest[b][3] > wp.float64(0.0))


@wp.kernel
def assemble(
    characters: wp.array[CharacterSettings], regions: Regions, blocks: Blocks, functions: Functions, iterate: Iterate
) -> None:
    """The rows of the functions in use, and the gradient at the first guess."""
    a = wp.tid()
    iterate.target[a] = iterate.delta[a]
    iterate.drift[a] = iterate.delta[a]
    residual = wp.vec3()
    if iterate.free[a] > 0.0:
        for k in range(blocks.start[a], blocks.start[a + 1]):
            b = blocks.column[k]
            if is_column(b, characters, functions, iterate):
                residual += sum_block(
                    blocks, k, b, regions.rotation, regions.stray, functions.coasting, functions.offset, iterate
                )
    functions.residual[a] = padded(residual, 0.0)


@wp.kernel
def add_gradient(blocks: Blocks, functions: Functions, iterate: Iterate) -> None:
    """Add the gradient and the energy of the step's quadratic, expanded round the first guess."""
    a = wp.tid()
    if iterate.free[a] > 0.0:
        change = block_row_times(blocks, a, iterate.free, iterate.delta, iterate.target)
        residual = xyz(functions.residual[a])
        energy = wp.dot(residual + 0.5 * change, xyz(iterate.delta[a] - iterate.target[a]))
        iterate.gradient[a] = iterate.gradient[a] + padded(residual + change, energy)
