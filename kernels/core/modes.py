"""Sums over a reduced domain's modes, in the symbols of kernels.reduced."""

import warp as wp

from warpsim.kernels.core.lanes import FOUR


@wp.func_native("return ((const float*)values.data)[4 * (first + (unsigned)a / 3) + (unsigned)a % 3];")
def mode_of(values: wp.array[wp.vec4], first: int, a: int) -> float: ...


@wp.func_native("((float*)values.data)[4 * (first + (unsigned)a / 3) + (unsigned)a % 3] = value;")
def set_mode(values: wp.array[wp.vec4], first: int, a: int, value: float) -> None: ...


@wp.struct
class Frame:
    rows: wp.mat44  # the images of the three axes, and the origin from its part's centre
    first_mode: int
    count: int  # of its rows
    part: int


@wp.func_native("""
    const int length = 9 * count;
    double* __restrict__ values = store.data + target;
    double* __restrict__ rates = values + length;
    for (int k = 0; k < 2 * length; ++k) values[k] = 0.0;
    for (int b = 0; b < count; ++b) {
        const double* __restrict__ row = store.data + moments + b * length;
        const double value = factor * modes.data[first + b][0], rate = factor * modes.data[first + b][1];
        for (int k = 0; k < length; ++k) { values[k] += value * row[k]; rates[k] += rate * row[k]; }
    }
""")
def sum_moments(
    store: wp.array[wp.float64],
    moments: int,
    factor: wp.float64,
    modes: wp.array[wp.vec3d],
    first: int,
    count: int,
    target: int,
) -> None:
    """Every G_a, and then the rate of each."""


@wp.func_native("""
    const int pairs = count * (count + 1) / 2;
    double* __restrict__ values = store.data + target;
    for (int k = 0; k < pairs; ++k) values[k] = 0.0;
    const double* __restrict__ row = store.data + quartic;
    for (int c = 0; c < count; ++c)
        for (int d = 0; d <= c; ++d, row += pairs) {
            const double product = factor * modes.data[first + c][0] * modes.data[first + d][0];
            for (int k = 0; k < pairs; ++k) values[k] += product * row[k];
        }
""")
def sum_quartic(
    store: wp.array[wp.float64],
    quartic: int,
    factor: wp.float64,
    modes: wp.array[wp.vec3d],
    first: int,
    count: int,
    target: int,
) -> None:
    """The lower triangle of W, row by row."""


@wp.func_native("""
    const double* w = store.data + packed + 1;
    const wp::vec3d* q = modes.data + first + 1;
    double *load = store.data + vector, *row = store.data + matrix, energy = store.data[packed];
    for (int a = 0; a < count; ++a, row += count + 6) {
        double force = *w, product = 2.0 * *w;
        const double own = q[a][0] + 2.0 * relaxation * q[a][1];
        ++w;
        for (int b = 0; b < a; ++b) {
            force += w[b] * (q[b][0] + 2.0 * relaxation * q[b][1]);
            product += 2.0 * w[b] * q[b][0];
            load[b] -= scale * w[b] * own;
            row[b] += 2.0 * share * w[b];
        }
        load[a] -= scale * (force + w[a] * own);
        row[a] += 2.0 * share * w[a];
        energy += q[a][0] * (product + w[a] * q[a][0]);
        w += a + 1;
    }
    return 0.25 * energy;
""")
def add_quartic(
    store: wp.array[wp.float64], packed: int, modes: wp.array[wp.vec3d], first: int, count: int,
    relaxation: wp.float64, scale: wp.float64, share: wp.float64, vector: int, matrix: int,
) -> wp.float64:  # fmt: skip
    """Add `scale` times its elastic and viscous force, and `share` of its Hessian. Returns its energy."""


@wp.func_native(FOUR + """
    const auto& frame = frames.data[domain];
    const four *shape = (const four*)basis.data + row, *axes = (const four*)&frame.rows;
    const float* q = coordinate.data + frame.first_mode;
    four local = shape[0], other = local * 0.0f;
    int a = 1;
    for (; a + 1 < frame.count; a += 2) { local = local + shape[a] * q[a]; other = other + shape[a + 1] * q[a + 1]; }
    if (a < frame.count) other = other + shape[a] * q[a];
    local = local + other;
    const four arm = axes[0] * local[0] + axes[1] * local[1] + axes[2] * local[2];
    return wp::vec3(arm[0], arm[1], arm[2]);
""")  # fmt: skip
def modal_arm(
    frames: wp.array[Frame], coordinate: wp.array[float], basis: wp.array[wp.vec4], domain: int, row: int
) -> wp.vec3:
    """R (X + sum q_a U_a): a point's offset from its frame's origin, in world axes."""


@wp.func_native(FOUR + """
    const auto& frame = frames.data[domain];
    const double* move = store.data + vector;
    const four *shape = (const four*)basis.data + row + 1, *axes = (const four*)&frame.rows;
    const int count = frame.count - 1;
    four local = {0.0f, 0.0f, 0.0f, 0.0f};
    int a = 0;
    for (; a + 4 <= count; a += 4) {
        const four q = {(float)move[a], (float)move[a + 1], (float)move[a + 2], (float)move[a + 3]};
        local = local + (shape[a] * q[0] + shape[a + 1] * q[1] + shape[a + 2] * q[2] + shape[a + 3] * q[3]);
    }
    for (; a < count; ++a) local = local + shape[a] * (float)move[a];
    const four inner = axes[0] * local[0] + axes[1] * local[1] + axes[2] * local[2];
    const wp::vec3 shift(move[a], move[a + 1], move[a + 2]), turn(move[a + 3], move[a + 4], move[a + 5]);
    return weight * (shift + wp::cross(turn, arm) + wp::vec3(inner[0], inner[1], inner[2]));
""")  # fmt: skip
def modal_move(
    frames: wp.array[Frame], basis: wp.array[wp.vec4], store: wp.array[wp.float64],
    domain: int, row: int, vector: int, weight: float, arm: wp.vec3,
) -> wp.vec3:  # fmt: skip
    """Under the solution at `vector`: the modes in world axes, and the twist at `arm`."""


@wp.func_native(FOUR + """
    const four* shape = (const four*)basis.data + row;
    const float* q = coordinates.data + first;
    four even = {0.0f, 0.0f, 0.0f, 0.0f}, odd = even;
    int a = 0;
    for (; a + 1 < count; a += 2) { even = even + shape[a] * q[a]; odd = odd + shape[a + 1] * q[a + 1]; }
    if (a < count) even = even + shape[a] * q[a];
    even = even + odd;
    return wp::vec3(even[0], even[1], even[2]);
""")  # fmt: skip
def combine_modes(basis: wp.array[wp.vec4], row: int, coordinates: wp.array[float], first: int, count: int) -> wp.vec3:
    """The sum over a < count of basis[row + a] coordinates[first + a]."""


@wp.func_native(FOUR + """
    const four* shape = (const four*)basis.data + row;
    four place = shape[0], rate = place * 0.0f;
    for (int a = 0; a < count; ++a) {
        place = place + shape[a + 1] * coordinates.data[first + a];
        rate = rate + shape[a + 1] * rates.data[first + a];
    }
    return wp::mat_t<2, 3, float>({place[0], place[1], place[2], rate[0], rate[1], rate[2]});
""")  # fmt: skip
def modal_motion(
    basis: wp.array[wp.vec4], row: int, coordinates: wp.array[float], rates: wp.array[float], first: int, count: int
) -> wp.types.matrix((2, 3), float):
    """X + sum q_a U_a and its rate, in one pass."""
