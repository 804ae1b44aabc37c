"""The local step of oriented particles: each turns to fit its neighbours, colour by colour.

A fit is one Newton step, with the Hessian of arms that are not stretched. That is positive definite in every pose,
so a collapsed or inverted neighbourhood needs no care. Particles of one colour share no bond.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.lanes import FOUR, accumulate, fetch, padded, put, xyz
from warpsim.kernels.particles import Particles, matrix_of, rotated

wp.set_module_options(MODULE_OPTIONS)


@wp.struct
class Link:
    """A bond as one of its ends sees it: the torque on that end per turn of the other about each axis.

    The fourth components are its arm times the bond's stiffness.
    """

    x: wp.vec4
    y: wp.vec4
    z: wp.vec4


@wp.struct
class Levers:
    """Of a bond's two ends: their particles, and their arms times its stiffness."""

    a: int
    b: int
    on_a: wp.vec3
    on_b: wp.vec3


@wp.struct
class Fits:
    own: wp.array[wp.vec3i]  # each particle's links, in the order of the sweep: to earlier colours, then to later ones
    links: wp.array[Link]
    other: wp.array[int]  # the far end of each
    ends: wp.array[wp.vec2i]  # the two links of each bond
    tied: wp.array[wp.mat33]  # the ties' stiffness against turning, at rest
    hessian: wp.array[wp.mat33]  # and then its inverse


@wp.kernel
def begin(particles: Particles, turning: wp.array[wp.mat33], fits: Fits) -> None:
    i = wp.tid()
    hessian = turning[particles.spin.shape[0] + i]
    if wp.trace(fits.tied[i]) > 0.0:
        hessian += rotated(particles.coasted[i], fits.tied[i])
    fits.hessian[i] = hessian


@wp.func(inline=True)
def crossed(a: wp.vec3, b: wp.vec3) -> wp.mat33:
    """[a]^T [b]."""
    return wp.diag(wp.vec3(wp.dot(a, b))) - wp.outer(b, a)


@wp.func(inline=True)
def make_link(torques: wp.mat33, lever: wp.vec3) -> Link:
    return Link(padded(torques[0], lever[0]), padded(torques[1], lever[1]), padded(torques[2], lever[2]))


@wp.kernel
def link(particles: Particles, fits: Fits, levers: wp.array[Levers]) -> None:
    bond = particles.bonds[wp.tid()]
    turn = matrix_of(particles.coasted[bond.a])
    own = turn * (bond.arm_a + particles.strains[wp.tid()].plastic_gap)
    other = wp.quat_rotate(particles.coasted[bond.b], bond.arm_b)
    bending = turn * bond.bending * wp.transpose(turn)
    wp.atomic_add(fits.hessian, bond.a, bending + crossed(own, bond.stiffness * own))
    wp.atomic_add(fits.hessian, bond.b, bending + crossed(other, bond.stiffness * other))
    coupling = bending + crossed(own, bond.stiffness * other)
    fits.links[fits.ends[wp.tid()][0]] = make_link(wp.transpose(coupling), bond.stiffness * own)
    fits.links[fits.ends[wp.tid()][1]] = make_link(coupling, bond.stiffness * other)
    levers[wp.tid()] = Levers(bond.a, bond.b, bond.stiffness * own, bond.stiffness * other)


@wp.kernel
def invert(fits: Fits) -> None:
    size = wp.trace(fits.hessian[wp.tid()])
    fits.hessian[wp.tid()] = wp.inverse(fits.hessian[wp.tid()] / size + wp.diag(wp.vec3(1.0e-6))) / size


@wp.func_native(FOUR + """
    const four *move = (const four*)moves.data, own = move[i];
    four torque = own * 0.0f, x = torque, y = torque, z = torque;  // the last three sum lever gap^T
    for (int k = fits.own.data[i][0], stop = fits.own.data[i][forward ? 1 : 2]; k < stop; ++k) {
        const four* link = (const four*)(fits.links.data + k);
        const float* turn = (const float*)(move + count + fits.other.data[k]);
        torque = torque + (link[0] * turn[0] + link[1] * turn[1] + link[2] * turn[2]);
        if (forward) continue;
        const four gap = move[fits.other.data[k]] - own;
        x = x + gap * link[0][3]; y = y + gap * link[1][3]; z = z + gap * link[2][3];
    }
    return wp::vec3(torque[0] + y[2] - z[1], torque[1] + z[0] - x[2], torque[2] + x[1] - y[0]);
""")  # fmt: skip
def pull_of_neighbours(fits: Fits, moves: wp.array[wp.vec4], count: int, i: int, forward: bool) -> wp.vec3:
    """Going forward, the centres and the later colours have not moved yet."""


@wp.kernel
def fit(
    threads: int, order: wp.array[int], forward: bool, fits: Fits, forces: wp.array[wp.vec4], moves: wp.array[wp.vec4]
) -> None:
    """`order` is one colour, or for one thread a whole sweep."""
    count = fits.hessian.shape[0]
    for index in range(wp.tid(), order.shape[0], threads):
        i = order[index]
        torque = xyz(fetch(forces, count + i)) + pull_of_neighbours(fits, moves, count, i, forward)
        put(moves, count + i, padded(fits.hessian[i] * torque, 0.0))


@wp.kernel
def pull_centres(levers: wp.array[Levers], moves: wp.array[wp.vec4], forces: wp.array[wp.vec4]) -> None:
    """Add what the turns in `moves` do to the centres."""
    count = moves.shape[0] // 2
    bond = levers[wp.tid()]
    force = wp.cross(xyz(fetch(moves, count + bond.b)), bond.on_b)
    force -= wp.cross(xyz(fetch(moves, count + bond.a)), bond.on_a)
    accumulate(forces, bond.a, padded(force, 0.0))
    accumulate(forces, bond.b, padded(-force, 0.0))
