"""A rig posed on the host, for preparation. A step poses it with `rigging.player`."""

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, unit
from warpsim.assets.rig import CUBIC, MORPH, ROTATION, STEP, Channel, Clip, Rig, compose


def sample(channel: Channel, times: Floats) -> Floats:
    """(times, 4)."""
    key = (np.searchsorted(channel.times, times + 1e-6, "right") - 1).clip(0)
    after = np.minimum(key + 1, len(channel.times) - 1)
    span = (channel.times[after] - channel.times[key])[:, None]
    share = ((times - channel.times[key])[:, None] / np.where(span > 0, span, np.inf)).clip(0, 1)
    if channel.interpolation == CUBIC:
        arriving, value, leaving = channel.values.reshape(-1, 3, 4).transpose(1, 0, 2)
        bulge = span * share * (1 - share) * ((1 - share) * leaving[key] - share * arriving[after])
        return value[key] + share**2 * (3 - 2 * share) * (value[after] - value[key]) + bulge
    share = share * (channel.interpolation != STEP)
    if channel.path != ROTATION:
        return channel.values[key] + share * (channel.values[after] - channel.values[key])
    return slerp(channel.values[key], channel.values[after], share)


def slerp(a: Floats, b: Floats, share: Floats) -> Floats:
    """Of quaternions, the short way round."""
    cosine = np.einsum("...i,...i->...", unit(a), unit(b))[..., None]
    angle = np.arccos(np.abs(cosine).clip(0, 1 - 1e-12))
    return unit(np.sin((1 - share) * angle) * a + np.sin(share * angle) * np.where(cosine < 0, -b, b))


def chained(local: Floats, parents: np.ndarray) -> Floats:
    """(times, nodes, 4, 4) in the root's space, from the same in each parent's."""
    world = local.copy()
    for node in np.flatnonzero(parents >= 0):
        world[:, node] = world[:, parents[node]] @ local[:, node]
    return world


def pose(rig: Rig, clip: Clip, times: Floats) -> tuple[Floats, Floats]:
    """The nodes' matrices, and the morph targets' weights, at each time."""
    parts, morphs = np.tile(rig.defaults, (len(times), 1, 1, 1)), np.tile(rig.morph_defaults, (len(times), 1))
    for channel in clip.channels:
        if channel.path == MORPH:
            morphs[:, channel.target] = sample(channel, times)[:, 0]
        else:
            parts[:, channel.target, channel.path] = sample(channel, times)
    return chained(rig.fixed @ compose(parts.reshape(-1, 3, 4)).reshape(len(times), -1, 4, 4), rig.parents), morphs


def posed_points(rig: Rig, clip: Clip, times: Floats) -> Floats:
    """(times, vertices, 3)."""
    return np.array([blends(rig, *now)[0] for now in zip(*pose(rig, clip, times), strict=True)])


def default_blends(rig: Rig) -> tuple[Floats, Floats]:
    return blends(rig, rig.default_matrices(), rig.morph_defaults)


def blends(rig: Rig, nodes: Floats, morphs: Floats) -> tuple[Floats, Floats]:
    """Each vertex's place and (3, 3) linear map in one pose."""
    points = rig.points + (rig.morphs @ morphs).reshape(-1, 3)
    for cache in rig.caches:
        index = min(int(morphs[cache.target]), len(cache.offsets) - 2)
        before, after = cache.offsets[index : index + 2]
        points[cache.first_vertex :][: len(before)] += before + (morphs[cache.target] - index) * (after - before)
    bindings = (nodes[rig.bound_node] @ rig.inverse_bind)[:, :3]
    blend = (rig.weights @ bindings.reshape(-1, 12)).reshape(-1, 3, 4)
    if rig.dual is not None:
        blend += rig.dual[:, None, None] * (_dual_blend(rig, bindings) - blend)
    return np.einsum("nij,nj->ni", blend[:, :, :3], points) + blend[:, :, 3], blend[:, :, :3]


def nearest_turns(linear: Floats) -> Floats:
    u, _, vt = np.linalg.svd(linear)
    return u @ vt * np.where(np.linalg.det(u @ vt) < 0, -1.0, 1.0)[..., None, None]


def _dual_blend(rig: Rig, bindings: Floats) -> Floats:
    """Kavan et al.: stretches are blended linearly, and rigid motions as dual quaternions."""
    turns, weights = nearest_turns(bindings[:, :, :3]), rig.weights.copy()
    stretch = (weights @ (turns.mT @ bindings[:, :, :3]).reshape(-1, 9)).reshape(-1, 3, 3)
    real, shift = Rotation.from_matrix(turns).as_quat(), bindings[:, :, 3]
    dual = np.c_[real[:, 3:] * shift + np.cross(shift, real[:, :3]), -(shift * real[:, :3]).sum(axis=1)]
    lead = np.repeat(weights.argmax(axis=1), np.diff(weights.indptr))
    weights.data *= np.where((real[weights.indices] * real[lead]).sum(axis=1) < 0, -1.0, 1.0)
    q, d = np.split(weights @ np.c_[real, dual] / np.linalg.norm(weights @ real, axis=1, keepdims=True), 2, axis=1)
    moved = q[:, 3:] * d[:, :3] - d[:, 3:] * q[:, :3] + np.cross(q[:, :3], d[:, :3])
    return np.concatenate([Rotation.from_quat(q).as_matrix() @ stretch, moved[:, :, None]], axis=2)
