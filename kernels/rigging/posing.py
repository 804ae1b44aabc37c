"""Playing clips: keys to node matrices and morph weights, for the end of the step and the steps before it."""

from typing import Literal

import warp as wp

STEP, CUBIC = 0, 2
ROTATION = 1
POLAR_STEPS = 8
KEY_ROUNDING = 1.0e-6  # s; files store key times in float32


@wp.struct
class ChannelKeys:
    first: int  # in `times`
    count: int
    first_value: int
    interpolation: int
    start: wp.float64  # of its clip's cycle
    duration: wp.float64
    period: wp.float64  # of a loop, or 0
    closing: wp.vec4d  # what takes its last value to its first; a loop adds this bit by bit
    cuts: wp.vec2i  # its clip's range in `Animation.cuts`


@wp.struct
class Animation:
    channels: wp.array[ChannelKeys]
    times: wp.array[wp.float64]
    values: wp.array[wp.vec4d]
    cuts: wp.array[wp.vec2d]  # the middle of each, and half of its length, s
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
class DualPose:
    """A binding as a stretch, and then a rigid motion."""

    stretch: wp.mat33d
    real: wp.quatd
    dual: wp.quatd  # twice the usual


@wp.struct
class Poses:
    """The rigs' poses, indexed first by how many steps ago they were."""

    local: wp.array[wp.mat44d, Literal[2]]
    world: wp.array[wp.mat44d, Literal[2]]
    binding: wp.array[wp.mat44d, Literal[2]]
    morph: wp.array[wp.float64, Literal[2]]
    dual: wp.array[DualPose, Literal[2]]  # per binding, if any skin needs them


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
def between_keys(animation: Animation, channel: ChannelKeys, time: wp.float64, is_rotation: bool) -> wp.vec4d:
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


@wp.func(inline=True)
def is_cut(animation: Animation, channel: ChannelKeys, now: wp.float64, dt: wp.float64) -> bool:
    """Whether a cut falls within the last two steps."""
    found = bool(False)
    for index in range(channel.cuts[0], channel.cuts[1]):
        since = now - dt - animation.cuts[index][0]
        if channel.period > wp.float64(0.0):
            since -= channel.period * wp.round(since / channel.period)
        found = found or wp.abs(since) < animation.cuts[index][1] + dt
    return found


@wp.func(inline=False)
def sample(
    animation: wp.ref[Animation], index: int, now: wp.float64, dt: wp.float64, ago: int, is_rotation: bool
) -> wp.vec4d:
    """A cut is no motion: across one, the past is the present."""
    channel = animation.channels[index]
    time = now
    if ago > 0 and not is_cut(animation, channel, now, dt):
        time = now - wp.float64(ago) * dt
    if channel.period == wp.float64(0.0):
        return between_keys(animation, channel, time, is_rotation)
    cycles = time / channel.period
    phase = cycles - wp.floor(cycles + wp.float64(1.0e-9))
    value = between_keys(animation, channel, channel.start + phase * channel.duration, is_rotation)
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
            parts[path] = sample(animation, animation.channel[node, path], time[0], dt, ago, path == ROTATION)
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
def pose_duals(poses: Poses) -> None:
    """The polar decomposition is by Higham's scaled iteration."""
    ago, binding = wp.tid()
    m = poses.binding[ago, binding]
    linear = wp.mat33d(m[0, 0], m[0, 1], m[0, 2], m[1, 0], m[1, 1], m[1, 2], m[2, 0], m[2, 1], m[2, 2])
    turn = wp.identity(3, dtype=wp.float64)
    steps = int(POLAR_STEPS)
    if wp.abs(wp.determinant(linear)) > wp.float64(1.0e-30):
        turn = linear
        steps = 0
    while steps < POLAR_STEPS:
        turn /= wp.cbrt(wp.determinant(turn))
        turn = wp.float64(0.5) * (turn + wp.transpose(wp.inverse(turn)))
        steps += 1
    real = wp.quat_from_matrix(turn)
    shift = wp.quatd(m[0, 3], m[1, 3], m[2, 3], wp.float64(0.0))
    poses.dual[ago, binding] = DualPose(wp.transpose(turn) * linear, real, shift * real)


@wp.kernel
def pose_morphs(animation: Animation, time: wp.array[wp.float64], dt: wp.float64, poses: Poses) -> None:
    ago, morph = wp.tid()
    weight = animation.morph_default[morph]
    if animation.morph_channel[morph] >= 0:
        weight = sample(animation, animation.morph_channel[morph], time[0], dt, ago, False)[0]
    poses.morph[ago, morph] = weight
