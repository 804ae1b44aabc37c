"""Sparse rows of 3 x 3 blocks, for kernels.lattice.blended and kernels.particles.rotation_fits."""

import warp as wp

from warpsim.kernels.core.lanes import FOUR
from warpsim.kernels.core.vectors import Iterate

Columns = wp.types.matrix((3, 4), float)  # those of a 3 x 3 matrix, each padded to a vec4


@wp.struct
class RegionBlock:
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
    pieces: wp.array[RegionBlock]
    total: wp.array[Columns]


@wp.func_native(FOUR + """
    const float inertia = blocks.inertia.data[k], drag = blocks.drag.data[k], diagonal = inertia + drag;
    const four unit[3] = {{1.0f, 0.0f, 0.0f, 0.0f}, {0.0f, 1.0f, 0.0f, 0.0f}, {0.0f, 0.0f, 1.0f, 0.0f}};
    four total[3] = {unit[0] * diagonal, unit[1] * diagonal, unit[2] * diagonal};
    four force = ((four*)coasting.data)[b] * -inertia - ((four*)iterate.start.data)[b] * drag;
    for (int p = blocks.first_piece.data[k], stop = blocks.first_piece.data[k + 1]; p < stop; ++p) {
        const auto& piece = blocks.pieces.data[p];
        const four* r = (const four*)(rotations.data + piece.frame);
        const float *s = (const float*)&piece.stiffness;
        const float* stray = (const float*)(strays.data + piece.frame_stray);
        four rk[3];
        for (int j = 0; j < 3; ++j) rk[j] = r[0] * s[j] + r[1] * s[3 + j] + r[2] * s[6 + j];
        four own = ((const four*)strays.data)[piece.own_stray] * piece.spring;
        for (int j = 0; j < 3; ++j) {
            const four turned = rk[0] * r[0][j] + rk[1] * r[1][j] + rk[2] * r[2][j];
            total[j] = total[j] + (turned + unit[j] * piece.spring);
            own = own + turned * stray[j];
        }
        force = force + own;
    }
    const four guess = ((four*)offset.data)[b] + ((four*)iterate.delta.data)[b];
    for (int j = 0; j < 3; ++j) {
        ((four*)(blocks.total.data + k))[j] = total[j];
        force = force + total[j] * guess[j];
    }
    return wp::vec3(force[0], force[1], force[2]);
""")  # fmt: skip
def sum_block(
    blocks: Blocks, k: int, b: int, rotations: wp.array[Columns], strays: wp.array[wp.vec4],
    coasting: wp.array[wp.vec4], offset: wp.array[wp.vec4], iterate: Iterate,
) -> wp.vec3:  # fmt: skip
    """Sum R K R^T + B over the pieces of block `k`, in column `b`. Returns its part of the first gradient."""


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


@wp.struct
class Link:
    """A bond as one of its ends sees it: the torque on that end per turn of the other about each axis.

    The fourth components are its arm times the bond's stiffness.
    """

    x: wp.vec4
    y: wp.vec4
    z: wp.vec4


@wp.struct
class Fits:
    ranges: wp.array[wp.vec3i]  # of each particle: where its links to earlier colours start and end, then to later ones
    links: wp.array[Link]
    other: wp.array[int]  # the far end of each
    ends: wp.array[wp.vec2i]  # the two links of each bond
    tied: wp.array[wp.mat33]  # the ties' stiffness against turning, at rest
    hessian: wp.array[wp.mat33]  # and then its inverse


@wp.func_native(FOUR + """
    const four *move = (const four*)moves.data, own = move[i];
    four torque = own * 0.0f, x = torque, y = torque, z = torque;  // the last three sum lever gap^T
    for (int k = fits.ranges.data[i][0], stop = fits.ranges.data[i][forward ? 1 : 2]; k < stop; ++k) {
        const four* link = (const four*)(fits.links.data + k);
        const float* turn = (const float*)(move + count + fits.other.data[k]);
        torque = torque + (link[0] * turn[0] + link[1] * turn[1] + link[2] * turn[2]);
        if (forward) continue;
        const four gap = move[fits.other.data[k]] - own;
        x = x + gap * link[0][3]; y = y + gap * link[1][3]; z = z + gap * link[2][3];
    }
    return wp::vec3(torque[0] + y[2] - z[1], torque[1] + z[0] - x[2], torque[2] + x[1] - y[0]);
""")  # fmt: skip
def pull_of_neighbours(fits: Fits, moves: wp.array[wp.vec4], count: int, i: int, forward: bool) -> wp.vec3:
    """Going forward, the centres and the later colours have not moved yet."""
