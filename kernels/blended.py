"""The matrix of a lattice's step, in the symbols of kernels.lattice.

The elastic energy is linearised about each joint's transform T, with rotation R, and blended by the skin weights:

    1/2 sum over regions of d^T (R K R^T + B) d,    d = u if layered, and s + u - T X if raw.

B holds the springs that keep flesh from twisting round a bone, and that hold soft bones. K and B are constant.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.lanes import FOUR, padded, xyz
from warpsim.kernels.lattice import Character, Functions, head
from warpsim.kernels.objective import Iterate
from warpsim.kernels.posing import Poses
from warpsim.kernels.rotation import safe_rotation

wp.set_module_options(MODULE_OPTIONS)

Columns = wp.types.matrix((3, 4), float)  # those of a 3 x 3 matrix, each padded to a vec4


@wp.struct
class Regions:
    node: wp.array[int]  # or -1 for a frame that stands still
    from_rest: wp.array[wp.mat44d]
    transform: wp.array[wp.mat44d]
    rotation: wp.array[Columns]
    pairs: wp.array[wp.vec2i]  # of a region and a function, in raw bodies
    stray: wp.array[wp.vec4]  # s - T X of each, and then a zero for the layered ones


@wp.struct
class Piece:
    """One region's share of one block."""

    stiffness: wp.mat33
    spring: float
    frame: int  # the region that turns the stiffness
    frame_stray: int
    own_stray: int


@wp.struct
class Blocks:
    """The step's matrix, in rows of 3 x 3 blocks."""

    start: wp.array[int]
    column: wp.array[int]
    inertia: wp.array[float]  # M / h^2
    drag: wp.array[float]  # C / h
    first_piece: wp.array[int]
    pieces: wp.array[Piece]
    total: wp.array[Columns]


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


@wp.func_native(FOUR + """
    const float inertia = blocks.inertia.data[k], drag = blocks.drag.data[k], diagonal = inertia + drag;
    const four unit[3] = {{1.0f, 0.0f, 0.0f, 0.0f}, {0.0f, 1.0f, 0.0f, 0.0f}, {0.0f, 0.0f, 1.0f, 0.0f}};
    four total[3] = {unit[0] * diagonal, unit[1] * diagonal, unit[2] * diagonal};
    four force = ((four*)functions.coasting.data)[b] * -inertia - ((four*)iterate.start.data)[b] * drag;
    for (int p = blocks.first_piece.data[k], stop = blocks.first_piece.data[k + 1]; p < stop; ++p) {
        const auto& piece = blocks.pieces.data[p];
        const four* r = (const four*)(regions.rotation.data + piece.frame);
        const float *s = (const float*)&piece.stiffness;
        const float* stray = (const float*)(regions.stray.data + piece.frame_stray);
        four rk[3];
        for (int j = 0; j < 3; ++j) rk[j] = r[0] * s[j] + r[1] * s[3 + j] + r[2] * s[6 + j];
        four own = ((const four*)regions.stray.data)[piece.own_stray] * piece.spring;
        for (int j = 0; j < 3; ++j) {
            const four turned = rk[0] * r[0][j] + rk[1] * r[1][j] + rk[2] * r[2][j];
            total[j] = total[j] + (turned + unit[j] * piece.spring);
            own = own + turned * stray[j];
        }
        force = force + own;
    }
    const four guess = ((four*)functions.offset.data)[b] + ((four*)iterate.delta.data)[b];
    for (int j = 0; j < 3; ++j) {
        ((four*)(blocks.total.data + k))[j] = total[j];
        force = force + total[j] * guess[j];
    }
    return wp::vec3(force[0], force[1], force[2]);
""")  # fmt: skip
def sum_block(blocks: Blocks, k: int, b: int, regions: Regions, functions: Functions, iterate: Iterate) -> wp.vec3:
    """Sum R K R^T + B over the pieces of block `k`, in column `b`. Returns its part of the first gradient."""


@wp.kernel
def assemble(
    characters: wp.array[Character], regions: Regions, blocks: Blocks, functions: Functions, iterate: Iterate
) -> None:
    """The rows of the functions in use, and the gradient at the first guess."""
    a = wp.tid()
    iterate.target[a] = iterate.delta[a]
    iterate.drift[a] = iterate.delta[a]
    residual = wp.vec3()
    if iterate.free[a] > 0.0:
        raw = characters[functions.character[a]].raw != 0
        for k in range(blocks.start[a], blocks.start[a + 1]):
            b = blocks.column[k]
            if iterate.free[b] > 0.0 or (raw and functions.rest[b][3] > wp.float64(0.0)):
                residual += sum_block(blocks, k, b, regions, functions, iterate)
    functions.residual[a] = padded(residual, 0.0)


@wp.func_native(FOUR + """
    four total = {0.0f, 0.0f, 0.0f, 0.0f};
    for (int k = blocks.start.data[a], stop = blocks.start.data[a + 1]; k < stop; ++k) {
        const int b = blocks.column.data[k];
        if (free.data[b] == 0.0f) continue;
        const four *m = (const four*)(blocks.total.data + k), e = ((four*)delta.data)[b] - ((four*)target.data)[b];
        total = total + (m[0] * e[0] + m[1] * e[1] + m[2] * e[2]);
    }
    return wp::vec3(total[0], total[1], total[2]);
""")  # fmt: skip
def block_row_times(
    blocks: Blocks, a: int, free: wp.array[float], delta: wp.array[wp.vec4], target: wp.array[wp.vec4]
) -> wp.vec3:
    """Row `a` times delta - target."""


@wp.kernel
def add_gradient(blocks: Blocks, functions: Functions, iterate: Iterate) -> None:
    """Of the quadratic round the first guess."""
    a = wp.tid()
    if iterate.free[a] > 0.0:
        change = block_row_times(blocks, a, iterate.free, iterate.delta, iterate.target)
        residual = xyz(functions.residual[a])
        energy = wp.dot(residual + 0.5 * change, xyz(iterate.delta[a] - iterate.target[a]))
        iterate.gradient[a] = iterate.gradient[a] + padded(residual + change, energy)
