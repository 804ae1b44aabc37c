"""Point joints between roots, by multipliers: with L L^T each root's matrix and U = L^-1 J^T, U^T U is factored."""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.dense import add_scaled, backward, clear, condense, dot, factor, forward
from warpsim.kernels.domain_sites import Site, linearise, locate
from warpsim.kernels.domains import Reduced

wp.set_module_options(MODULE_OPTIONS)

# What a solve makes zero
NOTHING = 0
GAPS = 1
SPEEDS = 2

SLACK = 1.0e-8  # three points hold nine numbers, where rigid bones have six; this shares the load out


@wp.struct
class Linkage:
    """The joints of one part."""

    first: int  # of its sites, which come in pairs
    joints: int
    gram: int
    force: int


@wp.kernel
def respond_at_sites(sites: wp.array[Site], basis: wp.array[wp.vec4], reduced: Reduced) -> None:
    site = sites[wp.tid()]
    domain = reduced.domains[site.domain]
    place, _velocity = locate(site, basis, reduced)
    linearise(site, place, basis, reduced)
    for i in range(3):
        condense(reduced.store, domain.matrix, domain.modes + 6, domain.solved, site.jacobian + i * (domain.modes + 6))


@wp.func
def sign_of(side: int) -> wp.float64:
    return wp.float64(1 - 2 * (side % 2))


@wp.kernel
def factor_linkages(linkages: wp.array[Linkage], sites: wp.array[Site], reduced: Reduced) -> None:
    linkage = linkages[wp.tid()]
    store = reduced.store
    rows = 3 * linkage.joints
    clear(store, linkage.gram, rows * rows)
    for a in range(2 * linkage.joints):
        own = sites[linkage.first + a]
        size = reduced.domains[own.domain].modes + 6
        solved = reduced.domains[own.domain].solved
        for b in range(a + 1):
            other = sites[linkage.first + b]
            if other.domain == own.domain:
                for k in range(9):
                    at = linkage.gram + (3 * (a // 2) + k // 3) * rows + 3 * (b // 2) + k % 3
                    store[at] = store[at] + sign_of(a + b) * dot(
                        store, own.jacobian + k // 3 * size, other.jacobian + k % 3 * size, solved
                    )
    for i in range(rows):
        store[linkage.gram + i * (rows + 1)] = store[linkage.gram + i * (rows + 1)] * (
            wp.float64(1.0) + wp.float64(SLACK)
        )
    factor(store, linkage.gram, rows)


@wp.kernel
def hold(
    linkages: wp.array[Linkage], sites: wp.array[Site], aim: int, basis: wp.array[wp.vec4], reduced: Reduced
) -> None:
    """Between the forward and the backward substitution."""
    linkage = linkages[wp.tid()]
    store = reduced.store
    rows = 3 * linkage.joints
    clear(store, linkage.force, rows)
    for a in range(2 * linkage.joints):
        site = sites[linkage.first + a]
        size = reduced.domains[site.domain].modes + 6
        miss = wp.vec3d()
        if aim != NOTHING:
            place, velocity = locate(site, basis, reduced)
            miss = wp.where(aim == GAPS, place, velocity)
        for i in range(3):
            move = dot(
                store,
                site.jacobian + i * size,
                reduced.domains[site.domain].vector,
                reduced.domains[site.domain].solved,
            )
            at = linkage.force + 3 * (a // 2) + i
            store[at] = store[at] + sign_of(a) * (miss[i] + move)
    forward(store, linkage.gram, rows, linkage.force, 0)
    backward(store, linkage.gram, rows, linkage.force)
    for a in range(2 * linkage.joints):
        site = sites[linkage.first + a]
        size = reduced.domains[site.domain].modes + 6
        for i in range(3):
            force = -sign_of(a) * store[linkage.force + 3 * (a // 2) + i]
            add_scaled(
                store,
                site.jacobian + i * size,
                force,
                reduced.domains[site.domain].vector,
                reduced.domains[site.domain].solved,
            )
