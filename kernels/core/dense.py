"""Small dense symmetric matrices, stored by rows within one flat float64 array. One thread does each job."""

import warp as wp

from warpsim.kernels.options import IF_GPU


@wp.func_native("{\n" + IF_GPU + """
#else
    #pragma clang fp reassociate(on)
#endif
    const double *a = store.data + first, *b = store.data + second;
    double total = 0.0;
    for (int k = 0; k < count; ++k) total += a[k] * b[k];
    return total;
}
""")  # fmt: skip
def dot(store: wp.array[wp.float64], first: int, second: int, count: int) -> wp.float64: ...


@wp.func_native("""
    const double* a = store.data + source;
    double* b = store.data + target;
    for (int k = 0; k < count; ++k) b[k] += scale * a[k];
""")
def add_scaled(store: wp.array[wp.float64], source: int, scale: wp.float64, target: int, count: int) -> None: ...


@wp.func_native("for (int k = 0; k < count; ++k) store.data[at + k] = 0.0;")
def clear(store: wp.array[wp.float64], at: int, count: int) -> None: ...


@wp.func_native("for (int k = 0; k < count; ++k) store.data[target + k] = store.data[source + k];")
def copy(store: wp.array[wp.float64], source: int, target: int, count: int) -> None: ...


@wp.func_native("return *(const wp::vec3d*)(store.data + at);")
def vector_at(store: wp.array[wp.float64], at: int) -> wp.vec3d: ...


@wp.func_native("return *(const wp::mat33d*)(store.data + at);")
def matrix_at(store: wp.array[wp.float64], at: int) -> wp.mat33d: ...


@wp.func_native("for (int k = 0; k < 3; ++k) store.data[at + k] += value[k];")
def add_vector(store: wp.array[wp.float64], at: int, value: wp.vec3d) -> None: ...


@wp.func_native("""
    double* a = store.data + matrix;
    for (int j = 0; j < count; ++j) {
        double pivot = a[j * size + j];
        for (int k = 0; k < j; ++k) pivot -= a[j * size + k] * a[j * size + k];
        const double inverse = pivot > 1.0e-10 * a[j * size + j] && pivot > 0.0 ? 1.0 / wp::sqrt(pivot) : 0.0;
        a[j * size + j] = inverse;
        for (int i = j + 1; i < size; ++i) {
            double total = a[i * size + j];
            for (int k = 0; k < j; ++k) total -= a[i * size + k] * a[j * size + k];
            a[i * size + j] = total * inverse;
        }
    }
    for (int i = count; i < size; ++i)
        for (int j = count; j <= i; ++j)
            for (int k = 0; k < count; ++k) a[i * size + j] -= a[i * size + k] * a[j * size + k];
""")
def eliminate(store: wp.array[wp.float64], matrix: int, size: int, count: int) -> None:
    """Factor the first `count` unknowns of a small matrix, as `factor` does. The rest becomes their Schur
    complement.
    """


@wp.func_native("""
    const double* a = store.data + matrix;
    double* v = store.data + vector;
    for (int i = 0; i < size; ++i) {
        double total = v[i];
        for (int k = 0, stop = i < count ? i : count; k < stop; ++k) total -= a[i * size + k] * v[k];
        v[i] = i < count ? total * a[i * size + i] : total;
    }
""")
def condense(store: wp.array[wp.float64], matrix: int, size: int, count: int, vector: int) -> None:
    """Forward substitution after `eliminate`. The rest of the vector becomes the load on the Schur complement."""


@wp.func_native("""
    const double* a = store.data + matrix;
    double* v = store.data + vector;
    for (int i = size - 1; i >= 0; --i) {
        const double own = i < count ? v[i] * a[i * size + i] : v[i];
        v[i] = own;
        for (int k = 0, stop = i < count ? i : count; k < stop; ++k) v[k] -= own * a[i * size + k];
    }
""")
def expand(store: wp.array[wp.float64], matrix: int, size: int, count: int, vector: int) -> None:
    """Back substitution after `eliminate`, once the rest of the vector holds its solution."""


@wp.func(inline=False)
def factor(store: wp.array[wp.float64], matrix: int, size: int) -> None:
    """The lower triangle becomes L of L L^T, with 1 / L on the diagonal. A dependent row gets 0 there."""
    for i in range(size):
        row = matrix + i * size
        for j in range(i):
            other = matrix + j * size
            store[row + j] = (store[row + j] - dot(store, row, other, j)) * store[other + j]
        pivot = store[row + i] - dot(store, row, row, i)
        independent = pivot > wp.float64(1.0e-10) * store[row + i]
        store[row + i] = wp.where(independent, wp.float64(1.0) / wp.sqrt(pivot), wp.float64(0.0))


@wp.func(inline=False)
def forward(store: wp.array[wp.float64], matrix: int, size: int, vector: int, start: int) -> None:
    """vector <- L^-1 vector, for one that is zero before `start`."""
    for i in range(start, size):
        row = matrix + i * size
        store[vector + i] = (store[vector + i] - dot(store, row + start, vector + start, i - start)) * store[row + i]


@wp.func(inline=False)
def backward(store: wp.array[wp.float64], matrix: int, size: int, vector: int) -> None:
    """vector <- L^-T vector."""
    for i in range(size - 1, -1, -1):
        row = matrix + i * size
        store[vector + i] = store[vector + i] * store[row + i]
        add_scaled(store, row, -store[vector + i], vector, i)


@wp.func_native("""
    const double* __restrict__ x = store.data + jacobian;
    for (int k = 0; k < size; ++k) {
        double y[6] = {};
        for (int i = 0; i < 6; ++i)
            for (int j = 0; j < 6; ++j) y[j] += inertia.data[i][j] * x[i * size + k];
        double* __restrict__ row = store.data + matrix + k * size;
        for (int l = 0; l <= k; ++l)
            row[l] += y[0] * x[l] + y[1] * x[size + l] + y[2] * x[2 * size + l]
                + y[3] * x[3 * size + l] + y[4] * x[4 * size + l] + y[5] * x[5 * size + l];
    }
""")
def add_congruence(
    store: wp.array[wp.float64], jacobian: int, inertia: wp.spatial_matrixd, size: int, matrix: int
) -> None:
    """matrix += X^T inertia X."""
