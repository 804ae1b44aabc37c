"""The scene that a bare asset implies: a rig plays its clip, and a mesh of any size drops briskly onto a floor."""

import math

import numpy as np

from warpsim.assets.rig import Clip
from warpsim.documents import Json
from warpsim.errors import notice
from warpsim.scene.model import Scene
from warpsim.scene.resolved import PlacedBody

DROP = 0.25  # of the body's size
EARTHLY_SIZES = (0.1, 3.0)  # m; beyond these, gravity is scaled with the size
SAG, SWAY = 0.006, 0.025  # g / (omega^2 size), of what falls and of what is rooted
ROOTS = 0.015  # of its size
BREEZE = 4.0  # over the root of g size


def shape_keeping_frequency(size: float, gravity: float) -> float:
    """Hz: the lowest mode of a body that sags by a percent or so of its size, yet visibly wobbles."""
    return math.sqrt((gravity or 9.81) / (SAG * size)) / (2.0 * math.pi)


def surroundings(copies: list[PlacedBody], scene: Scene, keep_gravity: bool) -> Json:
    """The keys to add to `scene`, which has no more than its body and its frame rate."""
    body, rig = copies[0].original, copies[0].asset.rig
    if body.declaration.plays_clips:
        if not rig or body.settings.skeleton:
            return {}
        clip = rig.clip(body.settings.clip)
        if body.settings.clip is None and len(rig.clips) > 1:
            notice(f"playing clip '{clip.name}'; --clip chooses from: {', '.join(clip.name for clip in rig.clips)}")
        return {"frames": clip_frames(clip, scene.fps, body.settings.loop)} if clip.duration else {}
    if body.declaration.rooted:
        gravity = _gravity(body, keep_gravity)
        return {
            "gravity": [0.0, -gravity, 0.0],
            "wind": {"velocity": [_rounded(BREEZE * math.sqrt(gravity * body.size)), 0.0, 0.0], "gusts": 0.4},
        }
    if rig and not body.settings.method:
        cure = "--method skin plays its clips" if rig.clips else "export it with an animation for secondary motion"
        notice(f"{body.name} has {'no skin' if rig.clips else 'a skin but no clip'}, so it is dropped; {cure}")
    return _floor(copies, keep_gravity, 0.0 if body.settings.clip is not None else DROP)


def clip_frames(clip: Clip, fps: float, loop: bool) -> int:
    """A loop is retimed to whole frames, so that its last is its first."""
    return max(round(clip.length(loop) * fps) if loop else math.ceil(clip.duration * fps - 1e-3), 1)


def rooted(body: PlacedBody, keys: Json) -> Json:
    """The keys of a bare asset's body. A `substructure` stands on its lowest points, and is soft enough to sway."""
    if not body.declaration.rooted:
        return keys
    low, high = body.points.min(axis=0) - 0.01 * body.size, body.points.max(axis=0) + 0.01 * body.size
    high[1] = low[1] + (0.01 + ROOTS) * body.size
    material = body.settings.material
    hertz = _rounded(shape_keeping_frequency(body.size, _gravity(body, quiet=True)) * math.sqrt(SAG / SWAY))
    stated = material.modulus or material.frequency
    soft = {} if stated else {"material": {**keys.get("material", {}), "frequency": hertz}}
    return {"pin": [{"box": [low.tolist(), high.tolist()]}]} | keys | soft


def _gravity(body: PlacedBody, quiet: bool) -> float:
    gravity = _rounded(9.81 * body.size / np.clip(body.size, *EARTHLY_SIZES))
    if gravity != 9.81 and not quiet:
        notice(
            f"{body.name} is {body.size:.3g} m long, so gravity is {gravity:g} m/s^2 for brisk motion; "
            "set the body's scale, or gravity, for real motion"
        )
    return gravity


def _floor(copies: list[PlacedBody], keep_gravity: bool, drop: float) -> Json:
    body, lowest = copies[0].original, min(copy.points[:, 1].min() for copy in copies)
    gravity = _gravity(body, keep_gravity)
    floor = round(float(lowest - drop * body.size), 2 - math.floor(math.log10(body.size)))
    return {
        "gravity": [0.0, -gravity, 0.0],
        "collider": [{"shape": "plane", "name": "floor", "point": [0.0, floor, 0.0]}],
    }


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
