"""Small dense symmetric matrices, stored by rows within one flat float64 array. One thread does each job."""

import warp as wp


@wp.func_native("""
{
#if !defined(__CUDA_ARCH__)
    #pragma clang fp reassociate(on)
#endif
    const double *a = store.data + first, *b = store.data + second;
    double total = 0.0;
    for (int k = 0; k < count; ++k) total += a[k] * b[k];
    return total;
}
""")
def dot(store: wp.array[wp.float64], first: int, second: int, count: int) -> wp.float64: ...


@wp.func_native("""
    const double* a = store.data + source;
    double* b = store.data + target;
    for (int k = 0; k < count; ++k) b[k] += scale * a[k];
""")
def add_scaled(store: wp.array[wp.float64], source: int, scale: wp.float64, target: int, count: int) -> None: ...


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
