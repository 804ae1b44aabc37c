"""The local step of oriented particles: each turns to fit its neighbours, colour by colour.

A fit is one Newton step, with the Hessian of arms that are not stretched. That is positive definite in every pose,
so a collapsed or inverted neighbourhood needs no care. Particles of one colour share no bond.
"""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.lanes import fetch, padded, put, xyz
from warpsim.kernels.particles import Particles, rotated

wp.set_module_options(MODULE_OPTIONS)


@wp.struct
class Link:
    """A bond as one of its ends sees it during a step."""

    other: int
    stiffness: float
    arm: wp.vec3
    coupling: wp.mat33  # the torque on this end per turn of the other


@wp.struct
class Fits:
    start: wp.array[int]  # each particle's range of links
    links: wp.array[Link]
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


@wp.kernel
def link(particles: Particles, fits: Fits) -> None:
    bond = particles.bonds[wp.tid()]
    own = wp.quat_rotate(particles.coasted[bond.a], bond.arm_a + particles.strains[wp.tid()].plastic_gap)
    other = wp.quat_rotate(particles.coasted[bond.b], bond.arm_b)
    bending = rotated(particles.coasted[bond.a], bond.bending)
    wp.atomic_add(fits.hessian, bond.a, bending + crossed(own, bond.stiffness * own))
    wp.atomic_add(fits.hessian, bond.b, bending + crossed(other, bond.stiffness * other))
    coupling = bending + crossed(own, bond.stiffness * other)
    fits.links[fits.ends[wp.tid()][0]] = Link(bond.b, bond.stiffness, own, coupling)
    fits.links[fits.ends[wp.tid()][1]] = Link(bond.a, bond.stiffness, other, wp.transpose(coupling))


@wp.kernel
def invert(fits: Fits) -> None:
    size = wp.trace(fits.hessian[wp.tid()])
    fits.hessian[wp.tid()] = wp.inverse(fits.hessian[wp.tid()] / size + wp.diag(wp.vec3(1.0e-6))) / size


@wp.func_native("""
    wp::vec3 torque;
    const wp::vec4 own = moves.data[i];
    for (int k = fits.start.data[i], stop = fits.start.data[i + 1]; k < stop; ++k) {
        const auto& link = fits.links.data[k];
        const wp::vec4 gap = (moves.data[link.other] - own) * link.stiffness, turn = moves.data[count + link.other];
        torque += wp::cross(link.arm, wp::vec3(gap[0], gap[1], gap[2]));
        torque += wp::mul(link.coupling, wp::vec3(turn[0], turn[1], turn[2]));
    }
    return torque;
""")
def pull_of_neighbours(fits: Fits, moves: wp.array[wp.vec4], count: int, i: int) -> wp.vec3: ...


@wp.kernel
def fit(colour: wp.array[int], fits: Fits, forces: wp.array[wp.vec4], moves: wp.array[wp.vec4]) -> None:
    i = colour[wp.tid()]
    count = fits.hessian.shape[0]
    torque = xyz(fetch(forces, count + i)) + pull_of_neighbours(fits, moves, count, i)
    put(moves, count + i, padded(fits.hessian[i] * torque, 0.0))


@wp.kernel
def pull_centres(fits: Fits, moves: wp.array[wp.vec4], forces: wp.array[wp.vec4]) -> None:
    """Add what the turns in `moves` do to the centres."""
    count = fits.hessian.shape[0]
    ends = fits.ends[wp.tid()]
    a = fits.links[ends[1]].other
    b = fits.links[ends[0]].other
    gap = wp.cross(xyz(fetch(moves, count + b)), fits.links[ends[1]].arm)
    gap -= wp.cross(xyz(fetch(moves, count + a)), fits.links[ends[0]].arm)
    force = padded(fits.links[ends[0]].stiffness * gap, 0.0)
    wp.atomic_add(forces, a, force)
    wp.atomic_sub(forces, b, force)
