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


def as_rigged(asset: Asset, settings: Rigged, scene_file: Path | str | None) -> Asset:
    named = clip_file(settings.clip, scene_file)
    if named and not (asset.rig and asset.rig.find_clip(settings.clip)):
        with about("clip"):
            asset = _with_clip(asset, *named, str(settings.clip))
    if settings.skinning and asset.rig:
        rig = replace(asset.rig, dual=np.ones(len(asset.points)) if settings.skinning != "linear" else None)
        points = np.split(default_blends(rig)[0], offsets([len(mesh.points) for mesh in asset.meshes])[1:-1])
        meshes = tuple(replace(mesh, points=own) for mesh, own in zip(asset.meshes, points, strict=True))
        asset = replace(asset, rig=rig, meshes=meshes)
    return asset


def _with_clip(asset: Asset, path: Path, choice: str | None, chosen_as: str) -> Asset:
    source = read_file(path).rig
    with about(path):
        if not (source and source.clips):
            raise InputError("has no clip; export it with its animation")
        if not asset.rig:
            raise InputError("the body's mesh has no skeleton to play it on; export that with its skin")
        clip, unmatched = retarget(asset.rig, source, source.clip(choice))
    left_out(path, [f"the motion of what the rig lacks ({', '.join(unmatched)})"] * bool(unmatched))
    name = clip.name if len(source.clips) > 1 else path.stem
    return replace(asset, rig=replace(asset.rig, clips=(replace(clip, name=name, chosen_as=chosen_as),)))
