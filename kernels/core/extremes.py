"""Minima and maxima without branches. Warp's own test for NaN on the CPU, which makes them several times slower."""

import warp as wp

from warpsim.kernels.core.lanes import FOUR
from warpsim.kernels.options import IF_GPU

_WHOLE = FOUR + "const four x = {a[0], a[1], a[2], a[3]}, y = {b[0], b[1], b[2], b[3]};\n"


def _choosing(operator: str) -> str:
    each = ", ".join(f"a[{k}] {operator} b[{k}] ? a[{k}] : b[{k}]" for k in range(4))
    return f"""{IF_GPU}
    return wp::vec4({each});
#else
    {_WHOLE}
    const four z = x {operator} y ? x : y;
    return wp::vec4(z[0], z[1], z[2], z[3]);
#endif
"""


@wp.func_native(_choosing("<"))
def lower(a: wp.vec4, b: wp.vec4) -> wp.vec4: ...


@wp.func_native(_choosing(">"))
def higher(a: wp.vec4, b: wp.vec4) -> wp.vec4: ...


@wp.func_native("return a < b ? a : b;")
def lesser(a: float, b: float) -> float: ...


@wp.func_native("return a > b ? a : b;")
def greater(a: float, b: float) -> float: ...


@wp.func(inline=True)
def least(v: wp.vec3) -> float:
    return lesser(lesser(v[0], v[1]), v[2])


@wp.func(inline=True)
def greatest(v: wp.vec3) -> float:
    return greater(greater(v[0], v[1]), v[2])
