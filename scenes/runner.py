"""A figure with a rig, a walk and a run; and a T-shirt and hair for it. It stands on y = 0, and faces +Z."""

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import unit
from warpsim.assets.curves import curve_asset
from warpsim.assets.model import Asset
from warpsim.assets.primitives import quad_grid
from warpsim.assets.rig import LINEAR, ROTATION, TRANSLATION, Channel, Clip
from warpsim.scenes.sculpting import Sculpture, rgb
from warpsim.scenes.skeletons import Bones, bone_weights, rigged, with_both_sides

SKIN, VEST, SHORTS, SHOES = "#e3a880", "#2fa58f", "#35508c", "#f2f0ea"
HEAD, HEAD_RADIUS = np.array([0.0, 1.14, 0.0]), 0.115
GUIDES, GUIDE_POINTS = 200, 16

_AXIS: Bones = {
    "hips": (None, (0, 0.62, 0), (0, 0.72, 0), 0.11),
    "chest": ("hips", (0, 0.74, 0), (0, 0.88, 0), 0.11),
    "head": ("chest", (0, 1.02, 0), (0, 1.14, 0), 0.07),
}
_SIDE: Bones = {
    "arm": ("chest", (0.15, 0.92, 0), (0.33, 0.92, 0), 0.04),
    "forearm": ("arm", (0.33, 0.92, 0), (0.52, 0.92, 0), 0.034),
    "thigh": ("hips", (0.065, 0.56, 0), (0.07, 0.32, 0), 0.058),
    "shin": ("thigh", (0.07, 0.32, 0), (0.07, 0.05, 0), 0.044),
}
_BONES = with_both_sides(_AXIS, _SIDE)


def _sculpted() -> Asset:
    clay = Sculpture(0.016)
    clay.blob((0, 0.84, 0), (0.12, 0.14, 0.082), SKIN)
    clay.blob((0, 0.66, 0), (0.112, 0.13, 0.082), SKIN)
    clay.limb([(0, 0.93, 0, 0.042), (0, 1.0, 0, 0.038), (0, 1.06, 0, 0.04)], SKIN, blend=0.015)
    clay.blob(HEAD.tolist(), HEAD_RADIUS, SKIN, blend=0.01)
    clay.blob((0, 1.115, 0.113), 0.016, SKIN, blend=0.008)
    for side, x in (("l", 1.0), ("r", -1.0)):
        for upper, lower in (("arm", "forearm"), ("thigh", "shin")):
            (_, start, joint, wide), (_, _, end, narrow) = _BONES[f"{upper}_{side}"], _BONES[f"{lower}_{side}"]
            start = (0.08 * x, *start[1:]) if upper == "arm" else start
            clay.limb([(*start, wide), (*joint, narrow), (*end, 0.8 * narrow)], SKIN, blend=0.02)
        clay.blob((0.54 * x, 0.92, 0), (0.045, 0.03, 0.038), SKIN, blend=0.01)
        clay.blob((0.07 * x, 0.035, 0.03), (0.045, 0.035, 0.085), SHOES, blend=0.01)
        clay.eye((0.042 * x, 1.15, 0.093), 0.021, (0.2 * x, 0, 1))
    clay.paint((0, 0.76, 0), (0.165, 0.21, 0.4), VEST)
    clay.paint((0, 0.54, 0), (0.3, 0.12, 0.3), SHORTS)
    return clay.asset("runner")


def _gait(name: str, stride: float, vigour: float) -> Clip:
    """A `vigour` of 1 is a run."""
    times, channels = np.linspace(0.0, stride, 33), []
    phase, still = 2.0 * np.pi * times / stride, 0.0 * times
    for node, bone in enumerate(_BONES):
        x = -1.0 if bone.endswith("_r") else 1.0
        swing, lift = vigour * x * np.sin(phase), vigour * (1.0 - x * np.cos(phase + 0.5))
        degrees = {  # about Z, then Y, then X
            "hips": (still, -5.0 * swing, still + 7.0 * vigour),
            "chest": (still, 10.0 * swing, still),
            "head": (4.0 * swing, -12.0 * swing, 3.0 * vigour * np.cos(2.0 * phase) - 5.0 * vigour),
            "arm": (still - 58.0 * x, still, 35.0 * swing),
            "forearm": (still, still - x * (10.0 + 65.0 * vigour), still),
            "thigh": (still, still, -42.0 * swing - 14.0 * vigour),
            "shin": (still, still, 4.0 + 80.0 * vigour - 38.0 * lift),
        }[bone.removesuffix("_l").removesuffix("_r")]
        turns = Rotation.from_euler("zyx", np.transpose(degrees), degrees=True).as_quat()
        channels.append(Channel(node, ROTATION, LINEAR, times, turns))
    bounce = 0.03 * vigour**2 * (0.7 - np.cos(2.0 * phase))
    return Clip(name, (*channels, Channel(0, TRANSLATION, LINEAR, times, np.outer(bounce, [0, 1, 0, 0]))))


def runner() -> Asset:
    asset, clips = _sculpted(), [_gait("run", 2.0 / 3.0, 1.0), _gait("walk", 1.0, 0.5)]
    return rigged(asset, _BONES, bone_weights(_BONES, asset.points, 0.014), clips)


def t_shirt() -> Asset:
    """Two flat panels, before and behind the runner, whose vertices are numbered alike."""
    row, column = np.mgrid[0:18, -12:13]
    scoop = np.exp(-((column / 2.6) ** 2)) * (row / 17.0) ** 4
    cells = (np.abs(column[1:, 1:] - 0.5) < 8) | (row[1:, 1:] > 10)
    colors = np.where((row[1:, 1:, None] % 4 < 2), rgb("#e8483f"), rgb("#fff4e0"))
    panels = []
    for name, z, neck in (("front", 0.13, 0.05), ("back", -0.13, 0.015)):
        points = np.stack([0.024 * column, 0.585 + 0.025 * row - neck * scoop, z + 0.0 * row], axis=2)
        whole = quad_grid(name, points, colors)
        used = np.unique(whole.corners.reshape(-1, 4)[cells.ravel()])
        panel = whole.piece(used, np.flatnonzero(cells))
        panels.append(panel.reversed() if z < 0 else panel)
    return Asset(tuple(panels))


def groom() -> Asset:
    """Guides that rise from the runner's scalp, and fall back to its shoulders."""
    count = 2 * GUIDES
    height, turn = 1.0 - (np.arange(count) + 0.5) * 2.0 / count, np.pi * (3.0 - np.sqrt(5.0)) * np.arange(count)
    normals = np.c_[np.sqrt(1.0 - height**2) * np.sin(turn), height, np.sqrt(1.0 - height**2) * np.cos(turn)]
    normals = normals[np.argsort(normals @ [0.0, -0.75, 0.66], kind="stable")[:GUIDES]]
    noise = np.random.default_rng(0).uniform(-1.0, 1.0, (GUIDES, 3))
    step = (0.3 + 0.1 * normals[:, 1:2] + 0.02 * noise[:, :1]) / (GUIDE_POINTS - 1)
    clearance = HEAD_RADIUS + 0.012 + 0.008 * (1.0 + normals[:, 1:2])
    points, direction = [HEAD + HEAD_RADIUS * normals], normals
    for _ in range(GUIDE_POINTS - 1):
        above = (points[-1][:, 1:2] - HEAD[1] + 0.05).clip(0.0) / HEAD_RADIUS
        comb = np.c_[above * (0.6 * normals[:, :1]), -np.ones(GUIDES), -0.25 - 1.2 * above] + 0.1 * noise
        direction = unit(direction + 0.8 * unit(comb))
        arm = points[-1] + step * direction - HEAD
        arm *= np.maximum(clearance / np.linalg.norm(arm, axis=1, keepdims=True), 1.0)
        direction = unit(HEAD + arm - points[-1])
        points.append(points[-1] + step * direction)
    return curve_asset(list(np.stack(points, axis=1)), "groom", 0.005)
