"""Into and out of each node's own rest frame."""

import warp as wp

from warpsim.kernels.core.lanes import fetch, padded, xyz
from warpsim.kernels.core.rotation import fast_rotation, is_rotation, safe_rotation
from warpsim.kernels.solver.objective import ALONE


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
    k = wp.tid()
    own = fetch(start, nodes[k]) + fetch(delta, nodes[k])
    f = wp.mat33()
    for link in range(stencils.start[k], stencils.start[k + 1]):
        other = stencils.neighbour[link]
        f += wp.outer(xyz(fetch(start, other) + fetch(delta, other) - own), stencils.weight[link])
    turn = fast_rotation(f)
    if not is_rotation(turn):
        turn = safe_rotation(f)
    turns[k] = turn


@wp.kernel
def find_alone(awake: wp.array[int], alone: wp.array[int]) -> None:
    alone[wp.tid()] = int(awake[wp.tid()] == ALONE)


@wp.kernel
def turn_back(
    nodes: wp.array[int], turns: wp.array[wp.mat33], force: wp.array[wp.vec4], local: wp.array[wp.vec4]
) -> None:
    local[wp.tid()] = padded(xyz(fetch(force, nodes[wp.tid()])) * turns[wp.tid()], 0.0)


@wp.kernel
def turn_out(
    parts: wp.array[int],
    alone: wp.array[int],
    nodes: wp.array[int],
    turns: wp.array[wp.mat33],
    local: wp.array[wp.vec4],
    replaced: wp.array[wp.vec4],
    move: wp.array[wp.vec4],
) -> None:
    node = nodes[wp.tid()]
    if alone[parts[wp.tid()]] != 0:
        move[node] = (move[node] - replaced[node]) + padded(turns[wp.tid()] * xyz(local[wp.tid()]), 0.0)
