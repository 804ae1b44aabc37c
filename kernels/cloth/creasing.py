"""Folds that stay: where a hinge is bent past its limit, its angle at rest follows at that distance.

Angles are held as their cosines and sines, and are added as complex numbers are multiplied.
"""

import warp as wp

from warpsim.kernels.cloth.bending import MODEL_ROWS, REST, Folds
from warpsim.kernels.core.lanes import edge_rows, element_slot, store


@wp.func(inline=True)
def less(angle: wp.vec2, other: wp.vec2) -> wp.vec2:
    return wp.vec2(wp.dot(angle, other), angle[1] * other[0] - angle[0] * other[1])


@wp.kernel
def crease(
    threads: int,
    due: wp.array[int],
    position: wp.array[wp.vec4],
    limits: wp.array[wp.vec2],
    rests: wp.array[wp.vec2],
    folds: Folds,
) -> None:
    """In the parts that are `due`. `rests` is the state, and the hinges' model gets a copy of it."""
    for index in range(wp.tid(), folds.hinges.shape[0], threads):
        arms = edge_rows(folds.hinges[index].nodes, position)
        left = wp.cross(arms[0], arms[1])
        right = wp.cross(arms[2], arms[0])
        angle = wp.vec2(wp.dot(left, right), wp.dot(left, arms[2]) * -wp.length(arms[0]))
        angle = wp.normalize(angle / (wp.length_sq(arms[0]) * wp.length_sq(arms[0])))
        rest = rests[index]
        bend = less(angle, rest)
        limit = limits[index]
        if bend[0] < limit[0] and wp.length_sq(angle) > 0.5 and due[folds.hinges[index].part] != 0:
            rest = less(angle, wp.vec2(limit[0], wp.sign(bend[1]) * limit[1]))
            rests[index] = rest
        for k in range(2):
            store(folds.model, element_slot(index, MODEL_ROWS), REST + k, rest[k])
