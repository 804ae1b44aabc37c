"""Vertices that four particles carry. Copies of a body share its vertices and weights (Choi and Lee, Eq. 2)."""

import warp as wp

from warpsim.kernels.core.lanes import padded
from warpsim.kernels.core.skins import ParticleVertex, particle_point
from warpsim.kernels.particles.bonds import Spin


@wp.struct
class Run:
    """Consecutive vertices of one body."""

    first_particle: int
    vertex: int
    point: int
    count: int


@wp.struct
class ParticleWeights:
    vertices: wp.array[ParticleVertex]
    first: wp.array[int]  # per particle: the first of its body
    rest: wp.array[wp.vec3]  # and its place from that one
    poses: wp.array[wp.mat44]  # rows: the images of the three axes and of the origin, from where that one is


@wp.kernel
def pose(spin: wp.array[Spin], position: wp.array[wp.vec3d], skin: ParticleWeights) -> None:
    i = wp.tid()
    axes = wp.transpose(wp.quat_to_matrix(spin[i].orientation))
    origin = wp.vec3(position[i] - position[skin.first[i]]) - skin.rest[i] * axes
    skin.poses[i] = wp.matrix_from_rows(
        padded(axes[0], 0.0), padded(axes[1], 0.0), padded(axes[2], 0.0), padded(origin, 0.0)
    )


@wp.kernel
def pose_rates(
    spin: wp.array[Spin], inertia: wp.array[wp.mat33], velocity: wp.array[wp.vec3d], skin: ParticleWeights
) -> None:
    """Write the rates of the particles' poses in place of the poses, so that skinning gives the vertices'
    velocities.
    """
    i = wp.tid()
    turn = wp.quat_to_matrix(spin[i].orientation)
    size = wp.trace(inertia[i])
    axes = wp.transpose(turn * wp.skew(wp.inverse(inertia[i] / size) * (spin[i].momentum * turn) / size))
    origin = wp.vec3(velocity[i] - velocity[skin.first[i]]) - skin.rest[i] * axes
    skin.poses[i] = wp.matrix_from_rows(
        padded(axes[0], 0.0), padded(axes[1], 0.0), padded(axes[2], 0.0), padded(origin, 0.0)
    )


@wp.kernel
def skin_points(
    runs: wp.array[Run], skin: ParticleWeights, origins: wp.array[wp.vec3d], points: wp.array[wp.vec3d]
) -> None:
    run = runs[wp.tid()]
    origin = origins[run.first_particle]
    for k in range(run.count):
        rest = skin.vertices[run.vertex + k].rest
        points[run.point + k] = origin + wp.vec3d(
            particle_point(skin.vertices, skin.poses, run.first_particle, run.vertex + k, rest)
        )


@wp.kernel
def skin_normals(
    skin: ParticleWeights, first: int, vertices: wp.array[int], rest: wp.array[wp.vec3], normals: wp.array[wp.vec3]
) -> None:
    normals[wp.tid()] = wp.normalize(
        particle_point(skin.vertices, skin.poses, first, vertices[wp.tid()], padded(rest[wp.tid()], 0.0))
    )
