"""The local step as published: a particle takes the rotation of a covariance C (Choi and Lee, Eq. 5, 11 and 13).

With all else held, each energy is a constant less tr(R^T C). One of the form t . S t / 2, for a turn t from a rotation
Q, has C = (tr S / 2 - S) Q.
"""

import warp as wp

from warpsim.kernels.core.blocks import Fits
from warpsim.kernels.core.lanes import padded, xyz
from warpsim.kernels.core.rotation import as_quaternion, matrix_of, safe_rotation, turned_by, vector_part
from warpsim.kernels.core.vectors import Iterate
from warpsim.kernels.particles.bonds import Particles

LEAST_COSINE = 0.1  # of half the turn from coasting; at a half turn the unknown would be infinite


@wp.func
def second_moment(stiffness: wp.mat33) -> wp.mat33:
    return wp.diag(wp.vec3(0.5 * wp.trace(stiffness))) - stiffness


@wp.kernel
def place(iterate: Iterate) -> None:
    """And start the gradient of the centres."""
    i = wp.tid()
    iterate.position[i] = iterate.start[i] + iterate.delta[i]
    iterate.gradient[i] = iterate.weight[i] * (iterate.delta[i] - iterate.target[i])


@wp.kernel
def add_ties(particles: Particles, position: wp.array[wp.vec4], covariance: wp.array[wp.mat33]) -> None:
    tie = particles.ties[wp.tid()]
    arms = wp.mat44()
    miss = wp.vec3()
    for k in range(4):
        arms[k] = padded(wp.quat_rotate(as_quaternion(particles.trial[tie.particles[k]]), xyz(tie.arms[k])), 0.0)
        miss += tie.weights[k] * (
            tie.moves * xyz(position[tie.particles[k]]) + xyz(arms[k]) - particles.goals[wp.tid()]
        )
    for k in range(4):  # the whole weight on each arm's own place keeps a fit of all four at once from overshooting
        pull = wp.abs(tie.weights[k]) * xyz(arms[k]) - tie.weights[k] * miss
        wp.atomic_add(covariance, tie.particles[k], tie.stiffness * wp.outer(pull, xyz(tie.arms[k])))


@wp.kernel
def fit(
    order: wp.array[int],
    sides: wp.array[int],
    fits: Fits,
    tied: wp.array[wp.mat33],
    particles: Particles,
    iterate: Iterate,
) -> None:
    """`order` is of one colour, and `sides` is 2 bond + end for each link."""
    i = order[wp.tid()]
    count = particles.coasted.shape[0]
    covariance = tied[i] + second_moment(iterate.turning[count + i]) * matrix_of(particles.coasted[i])
    for k in range(fits.ranges[i][0], fits.ranges[i][2]):
        bond = particles.bonds[sides[k] // 2]
        strain = particles.strains[sides[k] // 2]
        first = sides[k] % 2 == 0
        j = fits.other[k]
        other = turned_by(xyz(iterate.delta[count + j]), particles.coasted[j])
        arm = wp.where(first, bond.arm_a + strain.rest_gap, bond.arm_b)
        far_arm = wp.quat_rotate(other, wp.where(first, bond.arm_b, bond.arm_a + strain.rest_gap))
        covariance += bond.stiffness * wp.outer(xyz(iterate.position[j] - iterate.position[i]) + far_arm, arm)
        bend = wp.where(first, -strain.rest_bend, strain.rest_bend)
        rest = wp.quat(bend[0], bend[1], bend[2], wp.sqrt(wp.max(1.0 - wp.length_sq(bend), 0.0)))
        covariance += matrix_of(other * rest) * second_moment(bond.bending)
    turn = wp.quat_from_matrix(safe_rotation(covariance / wp.sqrt(wp.ddot(covariance, covariance))))
    turn = turn * wp.quat_inverse(particles.coasted[i])
    cosine = wp.sign(turn[3]) * wp.max(wp.abs(turn[3]), LEAST_COSINE)
    iterate.delta[count + i] = padded(2.0 * vector_part(turn) / cosine, 0.0)


@wp.kernel
def move_centres(chosen: wp.array[int], moves: wp.array[wp.vec4], iterate: Iterate) -> None:
    i = chosen[wp.tid()]
    iterate.delta[i] = iterate.delta[i] - padded(xyz(moves[i]), 0.0)
