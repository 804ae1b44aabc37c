"""Into and out of each node's own rest frame."""

import warp as wp

from warpsim.kernels.core.lanes import fetch, padded, xyz
from warpsim.kernels.core.rotation import safe_rotation
from warpsim.kernels.solver.objective import ALONE

CRUSHED = 0.2  # the share of its volume below which only the rotation of the flesh round a node is trusted


@wp.struct
class Stencils:
    """A node's deformation gradient is sum (x of a neighbour - its own x) weight^T."""

    start: wp.array[int]
    neighbour: wp.array[int]
    weight: wp.array[wp.vec3]


@wp.kernel
def fit_turns(
    nodes: wp.array[int],
    stencils: Stencils,
    start: wp.array[wp.vec4],
    delta: wp.array[wp.vec4],
    turns: wp.array[wp.mat33],
) -> None:
    """Each node's F without its change of volume, rather than only its rotation.

    By Piola's identity, a move u that keeps the volume at rest then becomes a move F u that keeps it now.
    """
    k = wp.tid()
    centre = fetch(start, nodes[k]) + fetch(delta, nodes[k])
    f = wp.mat33()
    for link in range(stencils.start[k], stencils.start[k + 1]):
        other = stencils.neighbour[link]
        f += wp.outer(xyz(fetch(start, other) + fetch(delta, other) - centre), stencils.weight[link])
    volume = wp.determinant(f)
    if volume > CRUSHED:
        turns[k] = f / wp.cbrt(volume)
    else:
        turns[k] = safe_rotation(f)


@wp.func
def suits(awake: int, slender: int) -> bool:
    """Whether a part that is `awake` in this way takes the turned Hessian rather than the scalar one."""
    return awake == ALONE or (awake != 0 and slender != 0)


@wp.kernel
def find_served(awake: wp.array[int], slender: wp.array[int], served: wp.array[int]) -> None:
    part = wp.tid()
    served[part] = int(suits(awake[part], slender[part]))


@wp.kernel
def turn_back(
    nodes: wp.array[int], turns: wp.array[wp.mat33], force: wp.array[wp.vec4], local: wp.array[wp.vec4]
) -> None:
    local[wp.tid()] = padded(xyz(fetch(force, nodes[wp.tid()])) * turns[wp.tid()], 0.0)


@wp.kernel
def turn_out(
    parts: wp.array[int],
    served: wp.array[int],
    nodes: wp.array[int],
    turns: wp.array[wp.mat33],
    local: wp.array[wp.vec4],
    replaced: wp.array[wp.vec4],
    move: wp.array[wp.vec4],
) -> None:
    node = nodes[wp.tid()]
    if served[parts[wp.tid()]] != 0:
        move[node] = (move[node] - replaced[node]) + padded(turns[wp.tid()] * xyz(local[wp.tid()]), 0.0)
