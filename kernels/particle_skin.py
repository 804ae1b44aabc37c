"""Vertices that four particles carry. Copies of a body share its vertices and weights."""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS
from warpsim.kernels.lanes import FOUR, padded
from warpsim.kernels.particles import Spin

wp.set_module_options(MODULE_OPTIONS)


@wp.struct
class Vertex:
    rest: wp.vec4  # from its body's first particle, and 1
    weights: wp.vec4
    particles: wp.vec4i


@wp.struct
class Run:
    """Consecutive vertices of one body."""

    first_particle: int
    vertex: int
    point: int
    count: int


@wp.struct
class Skin:
    vertices: wp.array[Vertex]
    first: wp.array[int]  # per particle: the first of its body
    rest: wp.array[wp.vec3]  # and its place from that one
    poses: wp.array[wp.mat44]  # rows: the images of the three axes and of the origin, from where that one is


@wp.kernel
def pose(spin: wp.array[Spin], position: wp.array[wp.vec3d], skin: Skin) -> None:
    i = wp.tid()
    axes = wp.transpose(wp.quat_to_matrix(spin[i].orientation))
    origin = wp.vec3(position[i] - position[skin.first[i]]) - skin.rest[i] * axes
    skin.poses[i] = wp.matrix_from_rows(
        padded(axes[0], 0.0), padded(axes[1], 0.0), padded(axes[2], 0.0), padded(origin, 0.0)
    )


@wp.kernel
def pose_rates(spin: wp.array[Spin], inertia: wp.array[wp.mat33], velocity: wp.array[wp.vec3d], skin: Skin) -> None:
    """With these as poses, the vertices come out as their velocities."""
    i = wp.tid()
    turn = wp.quat_to_matrix(spin[i].orientation)
    size = wp.trace(inertia[i])
    axes = wp.transpose(turn * wp.skew(wp.inverse(inertia[i] / size) * (spin[i].momentum * turn) / size))
    origin = wp.vec3(velocity[i] - velocity[skin.first[i]]) - skin.rest[i] * axes
    skin.poses[i] = wp.matrix_from_rows(
        padded(axes[0], 0.0), padded(axes[1], 0.0), padded(axes[2], 0.0), padded(origin, 0.0)
    )


@wp.func_native(FOUR + """
    const auto& own = skin.vertices.data[vertex];
    const sixteen* poses = (const sixteen*)skin.poses.data + first;
    sixteen pose = poses[own.particles[0]] * own.weights[0];
    for (int k = 1; k < 4; ++k) pose = pose + poses[own.particles[k]] * own.weights[k];
    const four* rows = (const four*)&pose;
    const four image = rows[0] * rest[0] + rows[1] * rest[1] + rows[2] * rest[2] + rows[3] * rest[3];
    return wp::vec3(image[0], image[1], image[2]);
""")  # fmt: skip
def blend(skin: Skin, first: int, vertex: int, rest: wp.vec4) -> wp.vec3: ...


@wp.kernel
def skin_points(runs: wp.array[Run], skin: Skin, origins: wp.array[wp.vec3d], points: wp.array[wp.vec3d]) -> None:
    run = runs[wp.tid()]
    origin = origins[run.first_particle]
    for k in range(run.count):
        rest = skin.vertices[run.vertex + k].rest
        points[run.point + k] = origin + wp.vec3d(blend(skin, run.first_particle, run.vertex + k, rest))


@wp.kernel
def skin_normals(
    skin: Skin, first: int, vertices: wp.array[int], rest: wp.array[wp.vec3], normals: wp.array[wp.vec3]
) -> None:
    normals[wp.tid()] = wp.normalize(blend(skin, first, vertices[wp.tid()], padded(rest[wp.tid()], 0.0)))
