"""One CPU launch shared among threads. Its pieces are fixed, so its result does not depend on who takes them.

A kernel that can be shared takes a `Share` first, adds `share.first` to its thread index, writes only what is that
thread's own, and adds to anything else by `post`. The stepping thread takes pieces from the front and helpers from the
back, so it waits only for a piece that a helper has begun.
"""

import warp as wp

from warpsim.kernels.options import IF_GPU

MOST_ARGUMENT_BYTES = 8192
POST_BYTES = 40
BOARD_WORDS, SHIFT = 32, 16  # words that different threads write are in different cache lines


@wp.struct
class Share:
    first: int
    ledger: wp.uint64  # the address of the piece's cursor into its posts; 0 adds them at once


_POST = "struct Post { void* address; int count; float values[7]; };  // a count of 0 stands for one double\n"

_TEAM = _POST + f"""
    typedef long long word;
    struct Job {{ void (*kernel)(void*, void*); const word* arguments; word words; const int* cuts; word pieces;
                 Post* posts; word posts_per_thread; }};
    word *const unclaimed = (word*)board, *const current = unclaimed + 1, *const done = unclaimed + 8;
    // The range of pieces that are left is one word, so that a claim from either end is one exchange.
    auto work = [&](bool from_front) {{
        word left = __atomic_load_n(unclaimed, __ATOMIC_ACQUIRE);
        const word low = left & 0xffffffff, high = left >> 32, rest = from_front ? left + 1 : left - (1LL << 32);
        if (low >= high) return false;
        if (!__atomic_compare_exchange_n(unclaimed, &left, rest, false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
            return true;
        const Job& job = *(const Job*)*current;
        const word piece = from_front ? low : high - 1;
        word arguments[{MOST_ARGUMENT_BYTES // 8}];
        for (word k = 0; k < job.words; ++k) arguments[k] = job.arguments[k];
        Post* own = job.posts + job.cuts[piece] * job.posts_per_thread + piece;  // the first holds the cursor
        own->address = own + 1;
        arguments[0] = job.cuts[piece];
        arguments[1] = (word)own;
        wp::launch_bounds_t<1> bounds;
        bounds.size = bounds.shape[0] = job.cuts[piece + 1] - job.cuts[piece];
        bounds.coord_mult = 1;
        job.kernel(&bounds, arguments);
        __atomic_fetch_add(done, 1, __ATOMIC_RELEASE);
        return true;
    }};
    auto relax = [] {{
#if defined(__x86_64__)
        __builtin_ia32_pause();
#endif
    }};
"""  # fmt: skip


@wp.func_native("#if !defined(__CUDA_ARCH__)\n" + _TEAM + """
    const Job& job = *(const Job*)described;
    *current = described;
    __atomic_store_n(done, 0, __ATOMIC_RELAXED);
    __atomic_store_n(unclaimed, job.pieces << 32, __ATOMIC_RELEASE);
    while (work(true)) {}
    while (__atomic_load_n(done, __ATOMIC_ACQUIRE) < job.pieces) relax();
    for (word piece = 0; piece < job.pieces && job.posts_per_thread; ++piece) {
        const Post* own = job.posts + job.cuts[piece] * job.posts_per_thread + piece;
        for (const Post* post = own + 1; post != own->address; ++post) {
            double whole;
            __builtin_memcpy(&whole, post->values, 8);
            if (post->count == 0) *(double*)post->address += whole;
            for (int k = 0; k < post->count; ++k) ((float*)post->address)[k] += post->values[k];
        }
    }
#endif
""")  # fmt: skip
def _lead(board: wp.uint64, described: wp.uint64) -> None: ...


@wp.func_native("#if !defined(__CUDA_ARCH__)\n" + _TEAM + f"""
    while (__atomic_load_n(unclaimed + {SHIFT}, __ATOMIC_RELAXED) == shift)
        if (!work(false)) relax();
#endif
""")  # fmt: skip
def _help(board: wp.uint64, shift: wp.int64) -> None: ...


@wp.kernel
def lead(board: wp.uint64, job: wp.uint64) -> None:
    """Run all the pieces of a job, then add their posts in order."""
    _lead(board, job)


@wp.kernel
def assist(board: wp.uint64, shift: wp.int64) -> None:
    """Take shares of the posted launches, until the board shows another shift."""
    _help(board, shift)


def _posting(scalar: str, count: int) -> str:
    """On a GPU a whole warp that adds to one place first sums among itself."""
    return f"""
    {scalar}* const address = ({scalar}*)(sums.data + index);
    const {scalar}* const values = (const {scalar}*)&value;
#if defined(__CUDA_ARCH__)
    int alike = 0;
    if (__activemask() == ~0u) __match_all_sync(~0u, (unsigned long long)address, &alike);
    for (int k = 0; k < {count}; ++k) {{
        {scalar} total = values[k];
        for (int reach = alike ? 16 : 0; reach > 0; reach /= 2) total += __shfl_xor_sync(~0u, total, reach);
        if (!alike || threadIdx.x % 32 == 0) atomicAdd(address + k, total);
    }}
#else
    {_POST}
    if (!share.ledger) {{
        for (int k = 0; k < {count}; ++k) address[k] += values[k];
        return;
    }}
    Post* const post = (Post*)((Post*)share.ledger)->address;
    ((Post*)share.ledger)->address = post + 1;
    post->address = address;
    post->count = {count * (scalar == "float")};
    __builtin_memcpy(post->values, values, sizeof(value));
#endif
"""


@wp.func_native(_posting("float", 1))
def post_float(share: Share, sums: wp.array[float], index: int, value: float) -> None: ...


@wp.func_native(_posting("double", 1))
def post_double(share: Share, sums: wp.array[wp.float64], index: int, value: wp.float64) -> None: ...


@wp.func_native(_posting("float", 4))
def post_vector(share: Share, sums: wp.array[wp.vec4], index: int, value: wp.vec4) -> None: ...


@wp.func_native(_posting("float", 6))
def post_wrench(share: Share, sums: wp.array[wp.spatial_vector], index: int, value: wp.spatial_vector) -> None: ...


@wp.func_native("""
#if defined(__CUDA_ARCH__)
    return atomicAdd(counts.data + index, 1);
#else
    return __atomic_fetch_add(counts.data + index, 1, __ATOMIC_RELAXED);
#endif
""")
def count_up(counts: wp.array[int], index: int) -> int:
    """Warp's own atomics are plain sums on the CPU."""


@wp.func_native("""
    int* const address = (int*)values.data + index;
    const int bits = *(const int*)&value;
#if defined(__CUDA_ARCH__)
    atomicMax(address, bits);
#else
    if (__atomic_load_n(address, __ATOMIC_RELAXED) < bits) __atomic_fetch_max(address, bits, __ATOMIC_RELAXED);
#endif
""")
def raise_to(values: wp.array[float], index: int, value: float) -> None:
    """An atomic maximum, for values that are not negative, whose bits are then in the order of integers."""


@wp.func_native(IF_GPU + """
    return wp::vec3i(thread, count, threads);
#else
    return wp::vec3i((long long)count * thread / threads, (long long)count * (thread + 1) / threads, 1);
#endif
""")  # fmt: skip
def span_of(thread: int, threads: int, count: int) -> wp.vec3i:
    """The arguments of `range` for a thread's items: a run on the CPU, and every so many on a GPU."""
