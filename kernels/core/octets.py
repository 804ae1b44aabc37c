"""Eight things tested at once: in one vector on the CPU, and in turn on a GPU. The result is a bit for each."""

import warp as wp

from warpsim.kernels.options import IF_GPU

EIGHT = 8  # floats in 256 bits

# Starts a snippet. A `real` or an `integer` is WIDTH numbers, so code that loops over the lanes in steps of WIDTH
# serves both kinds of device. `which` counts a step's lanes, and `bits_of` packs their comparisons.
OCTET = IF_GPU + """
#define INLINE
    typedef float real, stored_real;
    typedef int integer, stored_integer;
    constexpr int WIDTH = 1;
    const integer which = 0;
    auto root = [](real x) { return wp::sqrt(x); };
    auto least_lane = [](real x) { return x; };
    auto bits_of = [](integer holds) { return holds; };
    auto lane_of = [](auto x, int) { return x; };
#else
#define INLINE __attribute__((always_inline))
    typedef float real __attribute__((ext_vector_type(8)));
    typedef int integer __attribute__((ext_vector_type(8)));
    typedef real stored_real __attribute__((aligned(4)));  // in an array
    typedef integer stored_integer __attribute__((aligned(4)));
    constexpr int WIDTH = 8;
    const integer which = {0, 1, 2, 3, 4, 5, 6, 7};
    auto root = [](real x) { return __builtin_elementwise_sqrt(x); };
    auto least_lane = [](real x) { return __builtin_reduce_min(x); };
    auto bits_of = [&](integer holds) { return __builtin_reduce_or(holds & (1 << which)); };
    auto lane_of = [](const auto& x, int lane) { return x[lane]; };
#endif
    const real none = 0.0f, endless = 1.0e30f;
    auto lesser = [](real a, real b) -> real { return a < b ? a : b; };
    auto greater = [](real a, real b) -> real { return a > b ? a : b; };
"""  # fmt: skip


@wp.struct
class MovingBoxes:
    """Eight boxes, by rows of coordinates."""

    low: wp.types.matrix((3, EIGHT), float)
    high: wp.types.matrix((3, EIGHT), float)
    velocity: wp.types.matrix((4, EIGHT), float)  # the middle of those within each, and the most that any differs


@wp.func_native(OCTET + """
    const auto& boxes = all.data[index];
    int bits = 0;
    for (int lane = 0; lane < 8; lane += WIDTH) {
        real apart = none, speed = none;
        for (int d = 0; d < 3; ++d) {
            const real before = *(const stored_real*)&boxes.low.data[d][lane] - high[d];
            const real gap = greater(greater(before, low[d] - *(const stored_real*)&boxes.high.data[d][lane]), none);
            const real closing = velocity[d] - *(const stored_real*)&boxes.velocity.data[d][lane];
            apart += gap * gap, speed += closing * closing;
        }
        speed = root(speed) + velocity[3] + *(const stored_real*)&boxes.velocity.data[3][lane];
        const real own = lesser(reach[0] + seconds * speed, reach[1]);
        bits |= bits_of(apart <= own * own) << lane;
    }
    return bits;
""")  # fmt: skip
def boxes_within(
    all: wp.array[MovingBoxes], index: int, low: wp.vec4, high: wp.vec4, velocity: wp.vec4, seconds: float,
    reach: wp.vec2,
) -> int:  # fmt: skip
    """Those that a moving box could come within reach[0] of in so many `seconds`, and is within reach[1] of now."""


@wp.func_native("""
#if defined(__CUDA_ARCH__)
    return __ffs(bits) - 1;
#else
    return __builtin_ctz(bits);
#endif
""")
def lowest_bit(bits: int) -> int:
    """The number of the lowest bit that is set. There must be one."""
