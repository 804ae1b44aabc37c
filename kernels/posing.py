"""Playing clips: keys to node matrices and morph weights, for the end of the step and the steps before it."""

import warp as wp

from warpsim.kernels import MODULE_OPTIONS

wp.set_module_options(MODULE_OPTIONS)

STEP, CUBIC = 0, 2
ROTATION = 1
KEY_ROUNDING = 1.0e-6  # s; files store key times in float32


@wp.struct
class Channel:
    first: int  # in `times`
    count: int
    first_value: int
    interpolation: int
    duration: wp.float64  # of its clip
    period: wp.float64  # of a loop, or 0
    closing: wp.vec4d  # what takes its last value to its first; a loop adds this bit by bit


@wp.struct
class Animation:
    channels: wp.array[Channel]
    times: wp.array[wp.float64]
    values: wp.array[wp.vec4d]
    # per node
    parent: wp.array[int]
    fixed: wp.array[wp.mat44d]
    defaults: wp.array2d[wp.vec4d]  # [node, translation | rotation | scale]
    channel: wp.array2d[int]  # likewise, or -1
    # per morph target
    morph_default: wp.array[wp.float64]
    morph_channel: wp.array[int]
    # per binding
    bound_node: wp.array[int]
    inverse_bind: wp.array[wp.mat44d]


@wp.struct
class Poses:
    """At [steps ago, ...]."""

    local: wp.array2d[wp.mat44d]
    world: wp.array2d[wp.mat44d]
    binding: wp.array2d[wp.mat44d]
    morph: wp.array2d[wp.float64]


@wp.func
def quaternion(v: wp.vec4d) -> wp.quatd:
    return wp.normalize(wp.quatd(v[0], v[1], v[2], v[3]))


@wp.func
def slerp(a: wp.vec4d, b: wp.vec4d, share: wp.float64) -> wp.vec4d:
    """The short way round."""
    cosine = wp.dot(a, b)
    b *= wp.sign(cosine)
    if wp.abs(cosine) > wp.float64(0.9999):
        return wp.lerp(a, b, share)
    angle = wp.acos(wp.abs(cosine))
    return (wp.sin((wp.float64(1.0) - share) * angle) * a + wp.sin(share * angle) * b) / wp.sin(angle)


@wp.func(inline=True)
def between_keys(animation: Animation, channel: Channel, time: wp.float64, is_rotation: bool) -> wp.vec4d:
    key = int(0)
    past = channel.count
    while past - key > 1:
        middle = (key + past) // 2
        if animation.times[channel.first + middle] <= time + wp.float64(KEY_ROUNDING):
            key = middle
        else:
            past = middle
    after = wp.min(key + 1, channel.count - 1)
    span = animation.times[channel.first + after] - animation.times[channel.first + key]
    one = wp.float64(1.0)
    s = wp.float64(0.0)
    if span > s and channel.interpolation != STEP:
        s = wp.clamp((time - animation.times[channel.first + key]) / span, s, one)
    if channel.interpolation == CUBIC:  # Hermite's spline
        a = channel.first_value + 3 * key
        b = channel.first_value + 3 * after
        eased = s * s * (wp.float64(3.0) - s - s)
        tangents = (one - s) * animation.values[a + 2] - s * animation.values[b]
        return wp.lerp(animation.values[a + 1], animation.values[b + 1], eased) + span * s * (one - s) * tangents
    start = animation.values[channel.first_value + key]
    end = animation.values[channel.first_value + after]
    if is_rotation:
        return slerp(start, end, s)
    return wp.lerp(start, end, s)


@wp.func(inline=False)
def sample(animation: wp.ref[Animation], index: int, time: wp.float64, is_rotation: bool) -> wp.vec4d:
    channel = animation.channels[index]
    if channel.period == wp.float64(0.0):
        return between_keys(animation, channel, time, is_rotation)
    cycles = time / channel.period
    phase = cycles - wp.floor(cycles + wp.float64(1.0e-9))
    value = between_keys(animation, channel, phase * channel.duration, is_rotation)
    if not is_rotation:
        return value + phase * channel.closing
    none = wp.vec4d(wp.vec4(0.0, 0.0, 0.0, 1.0))
    q = quaternion(slerp(none, channel.closing, phase)) * quaternion(value)
    return wp.vec4d(q[0], q[1], q[2], q[3])


@wp.kernel
def pose_nodes(animation: Animation, time: wp.array[wp.float64], dt: wp.float64, poses: Poses) -> None:
    ago, node = wp.tid()
    parts = wp.mat44d()
    path = int(0)
    while path < 3:
        parts[path] = animation.defaults[node, path]
        if animation.channel[node, path] >= 0:
            parts[path] = sample(
                animation, animation.channel[node, path], time[0] - wp.float64(ago) * dt, path == ROTATION
            )
        path += 1
    translation = wp.vec3d(parts[0, 0], parts[0, 1], parts[0, 2])
    scale = wp.vec3d(parts[2, 0], parts[2, 1], parts[2, 2])
    poses.local[ago, node] = animation.fixed[node] * wp.transform_compose(translation, quaternion(parts[1]), scale)


@wp.kernel
def chain_nodes(animation: Animation, poses: Poses) -> None:
    ago, node = wp.tid()
    matrix = poses.local[ago, node]
    parent = animation.parent[node]
    while parent >= 0:
        matrix = poses.local[ago, parent] * matrix
        parent = animation.parent[parent]
    poses.world[ago, node] = matrix


@wp.kernel
def pose_bindings(animation: Animation, poses: Poses) -> None:
    ago, binding = wp.tid()
    poses.binding[ago, binding] = poses.world[ago, animation.bound_node[binding]] * animation.inverse_bind[binding]


@wp.kernel
def pose_morphs(animation: Animation, time: wp.array[wp.float64], dt: wp.float64, poses: Poses) -> None:
    ago, morph = wp.tid()
    weight = animation.morph_default[morph]
    if animation.morph_channel[morph] >= 0:
        weight = sample(animation, animation.morph_channel[morph], time[0] - wp.float64(ago) * dt, False)[0]
    poses.morph[ago, morph] = weight
