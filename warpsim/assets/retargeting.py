"""A clip of one rig on another, whose joints are matched by name.

A joint takes the turn of its match in world space. If the two skeletons differ in more than scale, that turn is counted
from rest poses whose bones are first laid along each other, and bones keep their own lengths.
"""

import re

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, Ints, unit
from warpsim.assets.posing import nearest_turns, pose
from warpsim.assets.rig import LINEAR, MORPH, Channel, Clip, Rig, sampled_channels
from warpsim.errors import InputError
from warpsim.runtime.limits import MOST_SAMPLES, check_count

RATE = 60.0  # samples a second, between keys that are not linear
ALIKE, MOST_ALIKE = 0.02, 0.8  # two skeletons are one if so many bones differ by less than this share
_SYNONYMS = {"upperarm": "arm", "lowerarm": "forearm", "upperleg": "upleg", "lowerleg": "leg", "toes": "toebase"}
_SYNONYMS |= {"upperchest": "spine2", "chest": "spine1"}  # VRM's names, and those of Mixamo and motion capture


def plain_name(name: str) -> str:
    """Without its namespace, case and punctuation."""
    return re.sub(r"^mixamorig\d*|[\W_]", "", re.split(r"[:|/]", name)[-1].casefold())


def match_nodes(target: Rig, source: Rig) -> dict[int, int]:
    """Parents first."""
    exact = {name: node for node, name in enumerate(source.names)}
    plain = {plain_name(name): node for node, name in enumerate(source.names)}
    plain |= {plain_name(role): node for node, role in source.roles.items()}
    matches = {}
    for node in np.flatnonzero(target.is_joint | ~target.is_joint.any()).tolist():
        role = plain_name(target.roles.get(node, ""))
        usual = re.sub("|".join(_SYNONYMS), lambda word: _SYNONYMS[word[0]], role)
        found = [plain[name] for name in (plain_name(target.names[node]), role, usual) if name and name in plain]
        if found:
            matches[node] = exact.get(target.names[node], found[0])
    return matches


def retarget(target: Rig, source: Rig, clip: Clip) -> tuple[Clip, list[str]]:
    """With the names of what moves in the clip and has no match."""
    matches = match_nodes(target, source)
    if not matches:
        wanted, other = (", ".join(name for name in rig.names[-4:] if name) for rig in (target, source))
        raise InputError(f"none of its joints ({other}, ...) is named as one of the rig's ({wanted}, ...); rename them")
    times = _times(clip)
    world = _transferred(target, source, matches, pose(source, clip, times)[0])
    channels = []
    for node in matches:
        parent = world[:, target.parents[node]] if target.parents[node] >= 0 else np.eye(4)
        channels += sampled_channels(node, times, np.linalg.pinv(parent @ target.fixed[node]) @ world[:, node])
    morphs = [(channel, source.morph_names[channel.target]) for channel in clip.channels if channel.path == MORPH]
    for channel, name in morphs:
        numbers = [number for number, morph_name in enumerate(target.morph_names) if name and morph_name == name]
        channels += [Channel(number, MORPH, channel.interpolation, channel.times, channel.values) for number in numbers]
    moving = {
        channel.target
        for channel in clip.channels
        if channel.path != MORPH and np.ptp(channel.values, axis=0).max() > 1e-5
    }
    for node in matches.values():
        while node >= 0:
            moving, node = moving - {node}, source.parents[node]
    unmatched = [source.names[node] for node in sorted(moving)] + [n for _, n in morphs if n not in target.morph_names]
    return Clip(clip.name, tuple(channels), clip.start), unmatched


def _times(clip: Clip) -> Floats:
    times = np.unique(np.concatenate([[0.0], *(channel.times for channel in clip.channels)]).round(6))
    if any(channel.interpolation != LINEAR for channel in clip.channels):
        times = np.union1d(times, (np.arange(clip.duration * RATE) / RATE).round(6))
    check_count(len(times), MOST_SAMPLES, "keys", "shorten the clip")
    return times


def _transferred(target: Rig, source: Rig, matches: dict[int, int], moving: Floats) -> Floats:
    """(times, the target's nodes, 4, 4) from the same of the source."""
    matched, other = np.array(list(matches.items())).T
    above = _matched_parents(target, matched)
    rest, other_rest, moving = target.default_matrices(), source.default_matrices()[other], moving[:, other]
    turns, other_turns = nearest_turns(rest[matched, :3, :3]), nearest_turns(other_rest[:, :3, :3])
    bones, other_bones = ((m[:, :3, 3] - m[above, :3, 3]) * (above >= 0)[:, None] for m in (rest[matched], other_rest))
    lengths, other_lengths = np.linalg.norm(bones, axis=1), np.linalg.norm(other_bones, axis=1)
    real = (lengths > 1e-3 * lengths.max()) & (other_lengths > 1e-3 * other_lengths.max())
    scale = float(np.median(lengths[real] / other_lengths[real])) if real.any() else 1.0

    def alike(these: Floats, other: Floats) -> bool:
        close = np.linalg.norm(these - scale * other, axis=1)[real] < ALIKE * lengths[real]
        return bool(close.sum() >= MOST_ALIKE * len(close))

    in_joints = (np.einsum("nij,ni->nj", m[above], v) for m, v in ((turns, bones), (other_turns, other_bones)))
    same_pose = alike(bones, other_bones)
    same, other_frames = alike(*in_joints) or same_pose, np.median(np.abs(turns - other_turns).max(axis=(1, 2))) > 0.1
    axes = np.eye(3) if same else _change_of_axes(rest[matched, :3, 3], other_rest[:, :3, 3])
    places = scale * moving[..., :3, 3] @ axes.T
    if same:
        stretch = other_turns.mT @ other_rest[:, :3, :3]
        linear = (
            moving[..., :3, :3]
            @ np.linalg.pinv(stretch)
            @ (other_turns if same_pose and other_frames else turns).mT
            @ rest[matched, :3, :3]
        )
    else:
        swings = axes @ nearest_turns(moving[..., :3, :3]) @ other_turns.mT @ axes.T
        linear = swings @ _alignments(above, bones * real[:, None], other_bones @ axes.T) @ rest[matched, :3, :3]
        slides = places - places[:, above] - scale * np.einsum("tnij,nj->tni", swings[:, above], other_bones @ axes.T)

    world, local = np.tile(rest, (len(moving), 1, 1, 1)), np.linalg.pinv(rest[target.parents]) @ rest
    for node, parent in enumerate(target.parents):
        if parent >= 0:
            world[:, node] = world[:, parent] @ local[node]
        for index in np.flatnonzero(matched == node):
            world[:, node, :3, :3] = linear[:, index]
            world[:, node, :3, 3] = (
                places[:, index] if same or above[index] < 0 else world[:, node, :3, 3] + slides[:, index]
            )
    return world


def _matched_parents(rig: Rig, matched: Ints) -> Ints:
    """As indices into `matched`, or -1."""
    nearest = dict(zip(matched.tolist(), range(len(matched)), strict=True)) | {-1: -1}
    for node, parent in enumerate(rig.parents):
        nearest.setdefault(node, nearest[parent])
    return np.array([nearest[parent] for parent in rig.parents[matched]])


def _change_of_axes(points: Floats, other: Floats) -> Floats:
    """The quarter turns that best take one rest pose to another; none unless they are clearly better."""
    turns, (points, other) = (
        Rotation.create_group("O").as_matrix().round(),
        (cloud - cloud.mean(axis=0) for cloud in (points, other)),
    )
    agreement = np.einsum("nij,pi,pj->n", turns, points, other) / (np.linalg.norm(points) * np.linalg.norm(other))
    return np.array(turns[np.argmax(agreement + 0.01 * np.einsum("nii->n", turns))])


def _alignments(above: Ints, bones: Floats, other_bones: Floats) -> Floats:
    """For each joint, the turn that lays its bones along the other's, as near as may be to its parent's."""
    turns = np.tile(np.eye(3), (len(above) + 1, 1, 1))
    for joint, parent in enumerate(above):
        children = (above == joint) & bones.any(axis=1)
        turns[joint] = turns[parent]
        if children.sum() == 1:  # the places of several tell more of the build than of the pose
            swing = Rotation.align_vectors(unit(other_bones[children]), unit(bones[children]) @ turns[parent].T)[0]
            turns[joint] = swing.as_matrix() @ turns[parent]
    return turns[:-1]
