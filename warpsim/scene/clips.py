"""A body's rig as its keys ask for it: with a clip from another file, or skinned another way."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from warpsim.arrays import offsets
from warpsim.assets import WITH_CLIPS, read_file
from warpsim.assets.files import left_out, locate
from warpsim.assets.model import Asset
from warpsim.assets.posing import default_blends
from warpsim.assets.retargeting import retarget
from warpsim.assets.rig import Clip, ClipChoice
from warpsim.errors import InputError, about
from warpsim.scene.rigging import Rigged


def clip_file(clip: str | int | None, scene_file: Path | str | None) -> tuple[Path, str | None] | None:
    """The file that a `clip` could name, and what it chooses there after a #. It may be beside the scene, or here."""
    text = str(clip)
    name, _, choice = (text, "", "") if Path(text).suffix.lower() in WITH_CLIPS else text.rpartition("#")
    if Path(name).suffix.lower() not in WITH_CLIPS:
        return None
    here = locate(Path(), name)
    beside = locate(Path(scene_file).parent, name) if scene_file else here
    order = (beside, here) if str(scene_file).lower().endswith(".toml") else (here, beside)
    return next((path for path in order if path.is_file()), order[0]), choice or None


def each_choice(clip: ClipChoice) -> tuple[str | int | None, ...]:
    return clip if isinstance(clip, tuple) else (clip,)


def as_rigged(asset: Asset, settings: Rigged, scene_file: Path | str | None) -> Asset:
    borrowed, keeps_own = list[Clip](), False
    for choice in dict.fromkeys(each_choice(settings.clip)):
        if (named := clip_file(choice, scene_file)) and not (asset.rig and asset.rig.find_clip(choice)):
            with about("clip"):
                borrowed += _borrowed(asset, *named, str(choice))
        else:
            keeps_own = True
    if borrowed and asset.rig:
        asset = replace(asset, rig=replace(asset.rig, clips=(*asset.rig.clips * keeps_own, *borrowed)))
    if settings.skinning and asset.rig:
        rig = replace(asset.rig, dual=np.ones(len(asset.points)) if settings.skinning != "linear" else None)
        points = np.split(default_blends(rig)[0], offsets([len(mesh.points) for mesh in asset.meshes])[1:-1])
        meshes = tuple(replace(mesh, points=point) for mesh, point in zip(asset.meshes, points, strict=True))
        asset = replace(asset, rig=rig, meshes=meshes)
    return asset


def _borrowed(asset: Asset, path: Path, choice: str | None, chosen_as: str) -> list[Clip]:
    source = read_file(path).rig
    with about(path):
        if not (source and source.clips):
            raise InputError("has no clip; export it with its animation")
        if not asset.rig:
            raise InputError("the body's mesh has no skeleton to play it on; export that with its skin")
        found = [retarget(asset.rig, source, clip) for clip in source.chosen_clips(choice)]
    unmatched = dict.fromkeys(name for _, names in found for name in names)
    left_out(path, [f"the motion of what the rig lacks ({', '.join(unmatched)})"] * bool(unmatched))
    return [
        replace(clip, name=clip.name if len(source.clips) > 1 else path.stem, chosen_as=chosen_as) for clip, _ in found
    ]
