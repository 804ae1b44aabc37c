"""What a rig says about the flesh: which joints carry it, where their bones run, and how each should behave."""

import re
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints
from warpsim.assets.patterns import fits_pattern
from warpsim.assets.rig import MORPH, Clip, Rig
from warpsim.errors import InputError, suggestion
from warpsim.geometry.segments import distance_to_segments
from warpsim.scene.rigging import Flesh

SOFT_WORDS = {"tail", "ear", "ears", "hair", "ponytail", "braid", "antenna", "whisker", "belly", "cape", "tentacle"}
SKULL_WORDS = {"head", "skull", "jaw"}
PAST_CENTROID = 1.5  # how far a last bone runs, in distances from its joint to the middle of its flesh


@dataclass(frozen=True)
class BoneSegment:
    """From a joint to a point that `end_node` carries: a child, or for a last bone the joint itself."""

    joint: int  # an index into `Anatomy.nodes`
    start: Floats
    end: Floats
    end_node: int


@dataclass(frozen=True)
class Anatomy:
    """Per joint that carries flesh, but for `weights` and `bones`."""

    nodes: Ints  # of the rig
    weights: sparse.csr_array  # surface samples by joints
    bones: list[BoneSegment]  # those with the most flesh first
    radius: Floats  # of the flesh round the joint's bones
    is_skull: Flags
    soft: Flags
    softness: Floats
    amount: Floats
    matches: list[Flags]  # for each of the body's `flesh` tables

    def distances(self, points: Floats, joint: int) -> Floats:
        return _distances(points, [bone for bone in self.bones if bone.joint == joint])


def study(
    rig: Rig, clip: Clip, tables: tuple[Flesh, ...], points: Floats, area: Floats, weights: sparse.csr_array
) -> Anatomy:
    """`weights` is of the surface's sample `points`, by the rig's nodes."""
    weights = weights @ merging(rig, clip)
    share = area @ weights
    nodes = np.flatnonzero(share > 1e-5 * share.sum())
    weights = sparse.csr_array(weights[:, nodes])
    places = rig.default_matrices()[:, :3, 3]
    bears = np.isin(np.arange(len(places)), nodes)
    for node in reversed(np.flatnonzero(rig.parents >= 0)):
        bears[rig.parents[node]] |= bears[node]

    bones, radius, columns = [], np.zeros(len(nodes)), sparse.csc_array(weights)
    for joint in np.argsort(-np.round(share[nodes] / share.sum(), 4), kind="stable"):
        node, column = nodes[joint], slice(*columns.indptr[joint : joint + 2])
        carried, mass = (
            points[columns.indices[column]],
            area[columns.indices[column]] * columns.data[column] ** 2 + 1e-300,
        )
        centroid = np.average(carried, axis=0, weights=mass)
        children = np.flatnonzero((rig.parents == node) & bears & rig.is_joint)
        found = [BoneSegment(joint, places[node], places[child], int(child)) for child in children]
        spread = np.sqrt(np.average(np.square(carried - centroid).sum(axis=1), weights=mass))
        if not found or _distances(centroid[None], found)[0] > 0.75 * spread:
            found.append(
                BoneSegment(joint, places[node], places[node] + PAST_CENTROID * (centroid - places[node]), node)
            )
        bones += found
        radius[joint] = np.sqrt(np.average(np.square(_distances(carried, found)), weights=mass))

    names = [rig.names[node] for node in nodes]
    soft, softness, amount = (
        called(names, SOFT_WORDS) | np.isin(nodes, rig.springs),
        np.ones(len(nodes)),
        np.ones(len(nodes)),
    )
    matches = [matching(rig, table, index)[nodes] for index, table in enumerate(tables)]
    for table, chosen in zip(tables, matches, strict=True):
        for column_of, value in ((soft, table.soft_bone), (softness, table.softness), (amount, table.amount)):
            column_of[chosen] = column_of[chosen] if value is None else value
    return Anatomy(nodes, weights, bones, radius, called(names, SKULL_WORDS), soft, softness, amount, matches)


def _distances(points: Floats, bones: list[BoneSegment]) -> Floats:
    return distance_to_segments(points, np.array([b.start for b in bones]), np.array([b.end for b in bones])).min(
        axis=1
    )


def merging(rig: Rig, clip: Clip) -> sparse.csr_array:
    """A rigid part that only rides on a joint counts as that joint's flesh."""
    moves, carrier = rig.is_joint.copy(), np.arange(len(rig.names))
    moves[[channel.target for channel in clip.channels if channel.path != MORPH]] = True
    for node, parent in enumerate(rig.parents):
        if not moves[node] and parent >= 0 and moves[carrier[parent]]:
            carrier[node] = carrier[parent]
    return sparse.csr_array((np.ones(len(carrier)), (np.arange(len(carrier)), carrier)), shape=(len(carrier),) * 2)


def called(names: list[str], words: set[str]) -> Flags:
    split = (re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name) for name in names)
    return np.array([any(word.lower() in words for word in parts) for parts in split])


def matching(rig: Rig, table: Flesh, index: int) -> Flags:
    chosen = np.zeros(len(rig.names), bool)
    for pattern in table.joints:
        found = [fits_pattern(name, pattern) for name in rig.names]
        if not any(found):
            joints = [name for name, is_joint in zip(rig.names, rig.is_joint, strict=True) if is_joint]
            raise InputError(f"flesh[{index}].joints: no joint is called '{pattern}'; {suggestion(pattern, joints)}")
        chosen |= found
    return chosen
