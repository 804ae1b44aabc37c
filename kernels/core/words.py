"""Copying memory of any type, as 32-bit words."""

import warp as wp

from warpsim.kernels.options import IF_GPU


@wp.func_native(IF_GPU + """
    for (int k = thread; k < count; k += threads) target.data[target_first + k] = source.data[source_first + k];
#else
    __builtin_memcpy(target.data + target_first, source.data + source_first, 4ll * count);
#endif
""")  # fmt: skip
def copy_words(
    source: wp.array[int], source_first: int, target: wp.array[int], target_first: int, count: int,
    thread: int, threads: int,
) -> None:  # fmt: skip
    """One thread's share of the copy, in a launch of `launches.strided_threads`."""
