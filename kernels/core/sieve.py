"""Which triangles of two patches may have features near each other.

A triangle lies in its plane, and behind the three planes that stand on its edges. So a point at height h over the
first, and at most s in front of the others, is at least sqrt(h^2 + s^2) from it. The same holds of a segment, with the
least h and s of its two ends.
"""

import numpy as np
import warp as wp

from warpsim.kernels.core.octets import EIGHT, OCTET
from warpsim.kernels.options import IF_GPU

# For each triangle of a patch, in columns: its three corners, and a bit for each corner and each edge that it owns.
PatchTable = wp.types.matrix((4, EIGHT), int)
Partners = wp.types.vector(EIGHT, int)  # for each triangle of one patch, a bit for each of the other's


def patch_tables(first: np.ndarray, corners: np.ndarray, own_corners: np.ndarray, own_edges: np.ndarray) -> np.ndarray:
    """For patches whose triangles start at `first`. Spare columns repeat the last triangle."""
    triangle = np.minimum(first[:-1, None] + np.arange(EIGHT), first[1:, None] - 1)
    return np.c_[corners, own_corners + own_edges @ np.array([8, 16, 32])][triangle].mT


_GATHER = IF_GPU + """
    auto gather = [&](const int* points, real* to) { for (int d = 0; d < 4; ++d) to[d] = position.data[*points][d]; };
#else
    auto gather = [&](const int* points, real* to) INLINE {
        typedef float four __attribute__((ext_vector_type(4), aligned(4)));
        const four* all = (const four*)position.data;
        real read[4], mixed[4];
        for (int k = 0; k < 4; ++k) read[k].lo = all[points[k]], read[k].hi = all[points[k + 4]];
        for (int k = 0; k < 4; k += 2) {  // transpose both halves
            mixed[k] = __builtin_shufflevector(read[k], read[k + 1], 0, 8, 1, 9, 4, 12, 5, 13);
            mixed[k + 1] = __builtin_shufflevector(read[k], read[k + 1], 2, 10, 3, 11, 6, 14, 7, 15);
        }
        for (int k = 0; k < 2; ++k) {
            to[2 * k] = __builtin_shufflevector(mixed[k], mixed[k + 2], 0, 1, 8, 9, 4, 5, 12, 13);
            to[2 * k + 1] = __builtin_shufflevector(mixed[k], mixed[k + 2], 2, 3, 10, 11, 6, 7, 14, 15);
        }
    };
#endif
"""  # fmt: skip

_TRIANGLES = """
    struct Triangles {
        real corner[3][4];  // the fourth number is its thickness
        real plane[4][4];  // on each edge and then its own, as a unit normal and a level; zero if it has no area
        real low[3], high[3], thickness, altitude;
        integer point[3], owned;
    };
    auto dot = [](const real* a, const real* b) -> real { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; };
    auto cross = [](const real* a, const real* b, real* to) {
        for (int d = 0; d < 3; ++d) to[d] = a[(d + 1) % 3] * b[(d + 2) % 3] - a[(d + 2) % 3] * b[(d + 1) % 3];
    };
    auto read_triangles = [&](int patch, int lane, wp::vec3 shift, Triangles& t) INLINE {
        const auto& table = tables.data[patch].data;
        real edge[3][3], length_squared[3], *normal = t.plane[3];
        for (int k = 0; k < 3; ++k) {
            gather(table[k] + lane, t.corner[k]);
            t.point[k] = *(const stored_integer*)(table[k] + lane);
            for (int d = 0; d < 3; ++d) t.corner[k][d] += shift[d];
        }
        t.owned = *(const stored_integer*)(table[3] + lane);
        const auto &a = t.corner[0], &b = t.corner[1], &c = t.corner[2];
        t.thickness = greater(greater(a[3], b[3]), c[3]);
        for (int d = 0; d < 3; ++d) {
            t.low[d] = lesser(lesser(a[d] - a[3], b[d] - b[3]), c[d] - c[3]);
            t.high[d] = greater(greater(a[d] + a[3], b[d] + b[3]), c[d] + c[3]);
            for (int k = 0; k < 3; ++k) edge[k][d] = t.corner[(k + 1) % 3][d] - t.corner[k][d];
        }
        for (int k = 0; k < 3; ++k) length_squared[k] = dot(edge[k], edge[k]) + 1.0e-30f;
        const real longest = greater(greater(length_squared[0], length_squared[1]), length_squared[2]);
        cross(edge[0], edge[1], normal);
        const real area = root(dot(normal, normal));
        const real scale = area > 1.0e-3f * longest ? 1.0f / area : none;  // a sliver's normal is mostly rounding
        t.altitude = area / root(longest);
        for (int d = 0; d < 3; ++d) normal[d] *= scale;
        for (int k = 0; k < 3; ++k) {
            const real per_length = 1.0f / root(length_squared[k]);
            cross(edge[k], normal, t.plane[k]);
            for (int d = 0; d < 3; ++d) t.plane[k][d] *= per_length;
        }
        for (int k = 0; k < 4; ++k) t.plane[k][3] = dot(t.plane[k], t.corner[k % 3]);
    };
"""

# `of_near` and `of_face` read a field of those two: all of its lanes, or one of them for all.
_DISTANCES = """
    // Squared distances to `face` from the nearest of what `near` owns. What is free has no point in common with it.
    struct Distances { real free_corner, free_edge, edge; integer free_corners; };
    auto distances = [&](const Triangles& near, auto of_near, const Triangles& face, auto of_face) INLINE {
        Distances found = {endless, endless, endless, 0};
        real over[3], height[3], corner_aside[3] = {none, none, none}, edge_aside[3] = {none, none, none};
#pragma unroll
        for (int p = 0; p < 4; ++p) {
            for (int k = 0; k < 3; ++k) {
                over[k] = -of_face(face.plane[p][3]);
                for (int d = 0; d < 3; ++d) over[k] += of_face(face.plane[p][d]) * of_near(near.corner[k][d]);
                height[k] = over[k];
            }
            for (int k = 0; k < 3 && p < 3; ++k) {
                corner_aside[k] = greater(corner_aside[k], over[k]);
                edge_aside[k] = greater(edge_aside[k], lesser(over[k], over[(k + 1) % 3]));
            }
        }
        integer is_free[3];
        const integer owned = of_near(near.owned);
        for (int k = 0; k < 3; ++k) {
            const integer point = of_near(near.point[k]);
            is_free[k] = point != of_face(face.point[0]);
            is_free[k] &= (point != of_face(face.point[1])) & (point != of_face(face.point[2]));
            found.free_corners += is_free[k] & 1;
        }
        for (int k = 0; k < 3; ++k) {
            const int next = (k + 1) % 3;
            real squared = corner_aside[k] * corner_aside[k] + height[k] * height[k];
            squared = (is_free[k] & ((owned & (1 << k)) != 0)) ? squared : endless;
            found.free_corner = lesser(found.free_corner, squared);
            real least = greater(lesser(height[k], height[next]), -greater(height[k], height[next]));
            least = greater(least, none);
            squared = (owned & (8 << k)) != 0 ? edge_aside[k] * edge_aside[k] + least * least : endless;
            found.edge = lesser(found.edge, squared);
            found.free_edge = lesser(found.free_edge, (is_free[k] & is_free[next]) ? squared : endless);
        }
        return found;
    };
"""


@wp.func_native(OCTET + _GATHER + _TRIANGLES + _DISTANCES + """
    Triangles a, b;
    real nearest = endless;
    for (int lane = 0; lane < counts[0]; lane += WIDTH) {
        read_triangles(patches[0], lane, offset, a);
        integer bits = 0;
        for (int j = 0; j < counts[1]; ++j) {
            if (j % WIDTH == 0) read_triangles(patches[1], j, wp::vec3(), b);
            auto of_a = [](const auto& x) { return x; };
            auto of_b = [&](const auto& x) { return lane_of(x, j); };
            real gap = lane + which < (patches[0] == patches[1] ? j : counts[0]) ? -endless : endless;
            for (int d = 0; d < 3; ++d)
                gap = greater(gap, greater(a.low[d] - of_b(b.high[d]), of_b(b.low[d]) - a.high[d]));
            if (bits_of(gap < 2.0f * reach)) {  // else their boxes tell enough
                const Distances ab = distances(a, of_a, b, of_b), ba = distances(b, of_b, a, of_a);
                real squared = lesser(greater(ab.free_edge, ba.edge), greater(ab.edge, ba.free_edge));
                squared = lesser(squared, lesser(ab.free_corner, ba.free_corner));
                // The sides of a hinge can only meet once it has folded past a right angle.
                real cosine = none;
                for (int d = 0; d < 3; ++d) cosine += a.plane[3][d] * of_b(b.plane[3][d]);
                const real to_fold = cosine > 0.0f ? lesser(a.altitude, of_b(b.altitude)) : none;
                real between = lesser(root(squared), ab.free_corners == 1 ? to_fold : endless);
                between -= a.thickness + of_b(b.thickness);
                // An edge that may be through a face comes just within reach.
                if (crossings) between = lesser(between, root(lesser(ab.free_edge, ba.free_edge)) + 0.999f * reach);
                gap = greater(gap, between);
                bits |= gap < reach ? integer(1 << j) : integer(0);
            }
            nearest = lesser(nearest, gap);
        }
        *(stored_integer*)&partners[lane] = bits;
    }
    return least_lane(nearest);
""")  # fmt: skip
def sieve(
    tables: wp.array[PatchTable], position: wp.array[wp.vec4], patches: wp.vec2i, counts: wp.vec2i, offset: wp.vec3,
    reach: float, crossings: bool, partners: wp.ref[Partners],
) -> float:  # fmt: skip
    """Set the `partners` of two patches with so many triangles, the first moved by `offset`: those of which a corner
    and a face, or two edges, may be within `reach`, and with `crossings` those of which one may pass through the other.

    It returns a lower bound on the gap between any such features.
    """
