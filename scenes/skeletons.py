"""Rigs for the sculpted characters, from a table of bones."""

from dataclasses import replace

import numpy as np

from warpsim.arrays import Floats
from warpsim.assets.model import Asset
from warpsim.assets.rig import Clip, RigBuilder, affine

Point = tuple[float, ...]
Bones = dict[str, tuple[str | None, Point, Point, float]]  # parent, the joint's point, and the bone's end and radius


def with_both_sides(axis: Bones, left: Bones) -> Bones:
    """The bones on the axis, and then those of the left side and their mirror images, named with _l and _r."""
    return axis | {
        f"{name}_{side}": (
            parent if parent in axis else f"{parent}_{side}",
            (x * a[0], *a[1:]),
            (x * b[0], *b[1:]),
            radius,
        )
        for side, x in (("l", 1), ("r", -1))
        for name, (parent, a, b, radius) in left.items()
    }


def bone_weights(bones: Bones, points: Floats, falloff: float) -> Floats:
    """By how far each point is outside each bone's sausage."""
    outside = []
    for _, start, end, radius in bones.values():
        arms, along = points - start, np.subtract(end, start)
        outside.append(
            np.linalg.norm(arms - (arms @ along / (along @ along)).clip(0, 1)[:, None] * along, axis=1) - radius
        )
    weights = np.exp((np.min(outside, axis=0) - outside).T / falloff)
    return weights * (weights > 0.01)


def rigged(asset: Asset, bones: Bones, weights: Floats, clips: list[Clip]) -> Asset:
    builder, names = RigBuilder(), list(bones)
    for name, (parent, point, _, _) in bones.items():
        offset = np.subtract(point, bones[parent][1] if parent else 0.0)
        builder.add_node(name, names.index(parent) if parent else -1, affine(np.eye(3), offset))
    builder.add_skin(list(range(len(names))), np.array([affine(np.eye(3), -np.array(b[1])) for b in bones.values()]))
    builder.add_mesh(asset.points, np.broadcast_to(np.arange(len(names)), weights.shape), weights, [])
    return replace(asset, rig=builder.build(clips))
