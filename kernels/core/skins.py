"""Linear blend skinning, by joints in float64 and by particles in float32."""

import warp as wp

from warpsim.kernels.core.lanes import FOUR


@wp.struct
class Skin:
    """Per vertex, with its ranges of influences and of morph offsets."""

    point: wp.array[wp.vec3d]
    start: wp.array[int]
    binding: wp.array[int]
    weight: wp.array[wp.float64]
    morph_start: wp.array[int]
    morph: wp.array[int]
    offset: wp.array[wp.vec3]
    # These are empty if no vertex needs them.
    dual: wp.array[wp.float64]  # its share of dual-quaternion skinning
    cache: wp.array[wp.vec3i]  # its point cache's morph target or -1, and its range in `cached`
    cached: wp.array[wp.vec3]


@wp.func_native("""
    wp::vec3d total;
    for (int k = skin.start.data[vertex], stop = skin.start.data[vertex + 1]; k < stop; ++k) {
        const double* m = (const double*)(bindings.data + first + skin.binding.data[k]);
        for (int i = 0; i < 3; ++i, m += 4)
            total[i] += skin.weight.data[k] * (m[0] * p[0] + m[1] * p[1] + m[2] * p[2] + m[3]);
    }
    return total;
""")
def skinned_point(skin: Skin, bindings: wp.array2d[wp.mat44d], first: int, vertex: int, p: wp.vec3d) -> wp.vec3d:
    """The weighted sum of `p` under the vertex's bindings, which are counted from `first`."""


@wp.struct
class ParticleVertex:
    rest: wp.vec4  # from its body's first particle, and 1
    weights: wp.vec4
    particles: wp.vec4i


@wp.func_native(FOUR + """
    const auto& own = vertices.data[vertex];
    const sixteen* poses = (const sixteen*)matrices.data + first;
    sixteen pose = poses[own.particles[0]] * own.weights[0];
    for (int k = 1; k < 4; ++k) pose = pose + poses[own.particles[k]] * own.weights[k];
    const four* rows = (const four*)&pose;
    const four image = rows[0] * rest[0] + rows[1] * rest[1] + rows[2] * rest[2] + rows[3] * rest[3];
    return wp::vec3(image[0], image[1], image[2]);
""")  # fmt: skip
def particle_point(
    vertices: wp.array[ParticleVertex], matrices: wp.array[wp.mat44], first: int, vertex: int, rest: wp.vec4
) -> wp.vec3: ...
