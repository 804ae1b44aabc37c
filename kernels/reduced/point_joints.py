"""Point joints between roots, by multipliers: with L L^T each root's matrix and U = L^-1 J^T, U^T U is factored."""

import warp as wp

from warpsim.kernels.core.dense import add_scaled, backward, clear, condense, dot, factor, forward
from warpsim.kernels.reduced.domain_anchors import Anchor, linearise, locate
from warpsim.kernels.reduced.domains import Domains

# What a solve makes zero
NOTHING = 0
GAPS = 1
SPEEDS = 2

SLACK = 1.0e-8  # three points hold nine numbers, where rigid bones have six; this shares the load out


@wp.struct
class Linkage:
    """The joints of one part."""

    first: int  # of its anchors, which come in pairs
    joints: int
    gram: int
    force: int


@wp.kernel
def condense_anchors(anchors: wp.array[Anchor], basis: wp.array[wp.vec4], reduced: Domains) -> None:
    anchor = anchors[wp.tid()]
    domain = reduced.domains[anchor.domain]
    place, _velocity = locate(anchor, basis, reduced)
    linearise(anchor, place, basis, reduced)
    for i in range(3):
        condense(
            reduced.store, domain.matrix, domain.modes + 6, domain.solved, anchor.jacobian + i * (domain.modes + 6)
        )


@wp.func
def sign_of(side: int) -> wp.float64:
    return wp.float64(1 - 2 * (side % 2))


@wp.kernel
def factor_linkages(linkages: wp.array[Linkage], anchors: wp.array[Anchor], reduced: Domains) -> None:
    linkage = linkages[wp.tid()]
    store = reduced.store
    rows = 3 * linkage.joints
    clear(store, linkage.gram, rows * rows)
    for a in range(2 * linkage.joints):
        anchor = anchors[linkage.first + a]
        size = reduced.domains[anchor.domain].modes + 6
        solved = reduced.domains[anchor.domain].solved
        for b in range(a + 1):
            other = anchors[linkage.first + b]
            if other.domain == anchor.domain:
                for k in range(9):
                    at = linkage.gram + (3 * (a // 2) + k // 3) * rows + 3 * (b // 2) + k % 3
                    store[at] = store[at] + sign_of(a + b) * dot(
                        store, anchor.jacobian + k // 3 * size, other.jacobian + k % 3 * size, solved
                    )
    for i in range(rows):
        store[linkage.gram + i * (rows + 1)] = store[linkage.gram + i * (rows + 1)] * (
            wp.float64(1.0) + wp.float64(SLACK)
        )
    factor(store, linkage.gram, rows)


@wp.kernel
def hold(
    linkages: wp.array[Linkage], anchors: wp.array[Anchor], aim: int, basis: wp.array[wp.vec4], reduced: Domains
) -> None:
    """Between the forward and the backward substitution."""
    linkage = linkages[wp.tid()]
    store = reduced.store
    rows = 3 * linkage.joints
    clear(store, linkage.force, rows)
    for a in range(2 * linkage.joints):
        anchor = anchors[linkage.first + a]
        size = reduced.domains[anchor.domain].modes + 6
        miss = wp.vec3d()
        if aim != NOTHING:
            place, velocity = locate(anchor, basis, reduced)
            miss = wp.where(aim == GAPS, place, velocity)
        for i in range(3):
            solved = reduced.domains[anchor.domain].solved
            move = dot(store, anchor.jacobian + i * size, reduced.domains[anchor.domain].vector, solved)
            at = linkage.force + 3 * (a // 2) + i
            store[at] = store[at] + sign_of(a) * (miss[i] + move)
    forward(store, linkage.gram, rows, linkage.force, 0)
    backward(store, linkage.gram, rows, linkage.force)
    for a in range(2 * linkage.joints):
        anchor = anchors[linkage.first + a]
        size = reduced.domains[anchor.domain].modes + 6
        for i in range(3):
            force = -sign_of(a) * store[linkage.force + 3 * (a // 2) + i]
            solved = reduced.domains[anchor.domain].solved
            add_scaled(store, anchor.jacobian + i * size, force, reduced.domains[anchor.domain].vector, solved)
