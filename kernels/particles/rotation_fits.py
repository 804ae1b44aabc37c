"""The local step of oriented particles: each turns to fit its neighbours, colour by colour
(Choi and Lee, Eq. 5 and 11).

A fit is one Newton step, with the Hessian of arms that are not stretched. That is positive definite in every pose,
so a collapsed or inverted neighbourhood needs no care. Particles of one colour share no bond.
"""

import warp as wp

from warpsim.kernels.core.blocks import Fits, Link, pull_of_neighbours
from warpsim.kernels.core.lanes import accumulate, fetch, padded, put, xyz
from warpsim.kernels.core.rotation import matrix_of
from warpsim.kernels.core.team import Share
from warpsim.kernels.particles.bonds import Particles, rotated


@wp.struct
class Levers:
    """The two ends of a bond: their particles, and their arms times its stiffness."""

    a: int
    b: int
    on_a: wp.vec3
    on_b: wp.vec3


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
    arm_a = turn * (bond.arm_a + particles.strains[wp.tid()].plastic_gap)
    other = wp.quat_rotate(particles.coasted[bond.b], bond.arm_b)
    bending = turn * bond.bending * wp.transpose(turn)
    wp.atomic_add(fits.hessian, bond.a, bending + crossed(arm_a, bond.stiffness * arm_a))
    wp.atomic_add(fits.hessian, bond.b, bending + crossed(other, bond.stiffness * other))
    coupling = bending + crossed(arm_a, bond.stiffness * other)
    fits.links[fits.ends[wp.tid()][0]] = make_link(wp.transpose(coupling), bond.stiffness * arm_a)
    fits.links[fits.ends[wp.tid()][1]] = make_link(coupling, bond.stiffness * other)
    levers[wp.tid()] = Levers(bond.a, bond.b, bond.stiffness * arm_a, bond.stiffness * other)


@wp.kernel
def invert(fits: Fits) -> None:
    size = wp.trace(fits.hessian[wp.tid()])
    fits.hessian[wp.tid()] = wp.inverse(fits.hessian[wp.tid()] / size + wp.diag(wp.vec3(1.0e-6))) / size


@wp.kernel
def fit(
    share: Share,
    runs: wp.array[int],
    order: wp.array[int],
    forward: bool,
    fits: Fits,
    forces: wp.array[wp.vec4],
    moves: wp.array[wp.vec4],
) -> None:
    """`order` is one colour, or for a CPU thread the whole sweep of a body."""
    count = fits.hessian.shape[0]
    for index in range(runs[share.first + wp.tid()], runs[share.first + wp.tid() + 1]):
        i = order[index]
        torque = xyz(fetch(forces, count + i)) + pull_of_neighbours(fits, moves, count, i, forward)
        put(moves, count + i, padded(fits.hessian[i] * torque, 0.0))


@wp.kernel
def pull_centres(
    share: Share, runs: wp.array[int], levers: wp.array[Levers], moves: wp.array[wp.vec4], forces: wp.array[wp.vec4]
) -> None:
    """Add what the turns in `moves` do to the centres."""
    count = moves.shape[0] // 2
    for index in range(runs[share.first + wp.tid()], runs[share.first + wp.tid() + 1]):
        bond = levers[index]
        force = wp.cross(xyz(fetch(moves, count + bond.b)), bond.on_b)
        force -= wp.cross(xyz(fetch(moves, count + bond.a)), bond.on_a)
        accumulate(forces, bond.a, padded(force, 0.0))
        accumulate(forces, bond.b, padded(-force, 0.0))
