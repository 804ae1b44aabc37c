"""A plump dog with a rig and a gallop. It stands on y = 0 and faces +Z."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.assets.model import Asset, Mesh
from warpsim.assets.primitives import quad_grid
from warpsim.assets.rig import LINEAR, ROTATION, TRANSLATION, Channel, Clip
from warpsim.scenes.sculpting import INK, Sculpture, rgb
from warpsim.scenes.skeletons import Bones, bone_weights, rigged, with_both_sides

FUR, DARK, CREAM = "#d99a52", "#7a4526", "#fff1dc"
STRIDE = 0.5  # s

_AXIS: Bones = {
    "hips": (None, (0, 0.3, -0.17), (0, 0.3, 0.0), 0.115),
    "chest": ("hips", (0, 0.3, 0.0), (0, 0.32, 0.16), 0.125),
    "head": ("chest", (0, 0.37, 0.2), (0, 0.47, 0.3), 0.085),
    "tail_1": ("hips", (0, 0.35, -0.26), (0, 0.42, -0.35), 0.028),
    "tail_2": ("tail_1", (0, 0.42, -0.35), (0, 0.54, -0.38), 0.026),
}
_SIDE: Bones = {
    "ear": ("head", (0.075, 0.53, 0.255), (0.24, 0.46, 0.21), 0.025),
    "arm": ("chest", (0.075, 0.24, 0.13), (0.08, 0.13, 0.125), 0.042),
    "paw": ("arm", (0.08, 0.13, 0.125), (0.08, 0.035, 0.135), 0.033),
    "thigh": ("hips", (0.075, 0.25, -0.18), (0.082, 0.135, -0.19), 0.05),
    "foot": ("thigh", (0.082, 0.135, -0.19), (0.082, 0.035, -0.185), 0.033),
}
_BONES = with_both_sides(_AXIS, _SIDE)
# name: degrees about X as mean + swing sin(2 pi (time / STRIDE - lag)); the right side comes a little later
_GALLOP = {
    "hips": (0, 9, 0.1),
    "chest": (0, -8, 0.0),
    "head": (0, -7, 0.2),
    "tail_1": (-10, 10, 0.2),
    "arm": (-8, 42, 0.0),
    "paw": (25, 28, 0.2),
    "thigh": (8, 38, 0.42),
    "foot": (18, 22, 0.62),
}


def _sculpted() -> Asset:
    clay = Sculpture(0.011)
    clay.limb([(0, 0.3, -0.16, 0.11), (0, 0.29, -0.01, 0.125), (0, 0.31, 0.11, 0.115)], FUR)
    clay.blob((0, 0.225, -0.02), (0.105, 0.085, 0.125), CREAM)
    clay.blob((0, 0.46, 0.27), (0.098, 0.095, 0.1), FUR, blend=0.045)
    clay.blob((0, 0.43, 0.37), (0.056, 0.046, 0.068), CREAM, blend=0.015)
    clay.blob((0, 0.385, 0.39), (0.022, 0.03, 0.012), "#ee7b8b", blend=0.005, turn=(-25, 0, 0))
    clay.bead((0, 0.455, 0.43), (0.023, 0.017, 0.016), INK)
    clay.paint((0, 0.42, -0.06), (0.11, 0.07, 0.12), DARK, blend=0.012)
    clay.paint((0, 0.29, 0.23), (0.06, 0.09, 0.06), CREAM, blend=0.015)
    clay.limb([(0, 0.34, -0.24, 0.03), (0, 0.42, -0.35, 0.028), (0, 0.54, -0.38, 0.018)], FUR, blend=0.02)
    clay.paint((0, 0.55, -0.38), 0.05, CREAM)
    for side, x in (("l", 1.0), ("r", -1.0)):
        for upper, lower in (
            (_BONES[f"{a}_{side}"], _BONES[f"{b}_{side}"]) for a, b in (("arm", "paw"), ("thigh", "foot"))
        ):
            clay.limb(
                [(*upper[1], upper[3] + 0.008), (*lower[1], lower[3]), (*lower[2], lower[3] - 0.003)], FUR, blend=0.02
            )
            clay.blob(np.add(lower[2], (0, -0.005, 0.012)).tolist(), (0.037, 0.03, 0.047), CREAM, blend=0.01)
        clay.blob((0.165 * x, 0.495, 0.232), (0.108, 0.02, 0.05), DARK, blend=0.008, turn=(35, 15 * x, -22 * x))
        clay.eye((0.043 * x, 0.495, 0.342), 0.023, (0.25 * x, 0.1, 1))
    return clay.asset("pup")


def _gallop() -> Clip:
    times, channels = np.linspace(0.0, STRIDE, 31), []
    for node, name in enumerate(_BONES):
        mean, swing, lag = _GALLOP.get(name.removesuffix("_l").removesuffix("_r"), (0, 0, 0))
        angles = mean + swing * np.sin(2.0 * np.pi * (times / STRIDE - lag - 0.07 * name.endswith("_r")))
        turns = Rotation.from_rotvec(np.outer(angles, [1, 0, 0]), degrees=True).as_quat()
        channels.append(Channel(node, ROTATION, LINEAR, times, turns))
    bounce = 0.035 + 0.035 * np.cos(2.0 * np.pi * (times / STRIDE - 0.72))
    return Clip("run", (*channels, Channel(0, TRANSLATION, LINEAR, times, np.outer(bounce, [0, 1, 0, 0]))))


def _cape() -> Mesh:
    """It flares from the neck over the back."""
    back, across = np.mgrid[0.0:1.0:27j, -1.0:1.0:31j]
    radius, angle = 0.14 + 0.16 * back, across * (1.25 - 0.3 * back)
    points = np.stack([radius * np.sin(angle), 0.31 - 0.1 * back + radius * np.cos(angle), 0.13 - 0.41 * back], axis=2)
    hem = np.maximum(back[1:, 1:] > 0.93, back[1:, 1:] < 0.05)[..., None]
    return quad_grid("cape", points, np.where(hem, rgb("#ffd24d"), rgb("#d9293d")))


def pup(caped: bool = False) -> Asset:
    asset = _sculpted()
    asset = replace(asset, meshes=(*asset.meshes, _cape())) if caped else asset
    weights = bone_weights(_BONES, asset.points, 0.012)
    if caped:
        weights[-len(asset.meshes[-1].points) :] = np.array(list(_BONES)) == "chest"
    return rigged(asset, _BONES, weights, [_gallop()])
