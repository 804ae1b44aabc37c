"""Parting a character's file into its garments and the rest."""

from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from warpsim.arrays import Flags
from warpsim.assets.model import Asset
from warpsim.errors import InputError, suggestion
from warpsim.scene.body import Body
from warpsim.scene.cloth import Garment

_SHARED = ("scale", "rotation", "position", "clip", "loop", "skinning", "friction", "group", "ignore")


def undress(body: Body, asset: Asset) -> tuple[Asset, list[tuple[Body, Asset, Garment]]]:
    if not body.garment:
        return asset, []
    if not asset.rig or body.skeleton or asset.rig.caches:
        raise InputError("garment: needs a rigged file; make the cloth a body of its own, and use an [[attachment]]")
    names, worn, garments = [mesh.name for mesh in asset.meshes], np.zeros(len(asset.meshes), bool), []
    for index, own in enumerate(body.garment):
        chosen = np.array([name == own.part or fnmatchcase(name.lower(), own.part.lower()) for name in names]) & ~worn
        if not chosen.any():
            raise InputError(f"garment[{index}].part: no mesh is called '{own.part}'; {suggestion(own.part, names)}")
        worn |= chosen
        keys = {key: getattr(body, key) for key in _SHARED}
        settings = Body(mesh=body.mesh, name=own.name or own.part, method="cloth", fabric=own.fabric, **keys)
        garments.append((settings, _only(asset, chosen), own))
    if worn.all():
        raise InputError("garment: takes every mesh, and leaves no body; name fewer")
    return _only(asset, ~worn), garments


def _only(asset: Asset, meshes: Flags) -> Asset:
    rig, kept = asset.rig, np.flatnonzero(np.repeat(meshes, [len(mesh.points) for mesh in asset.meshes]))
    assert rig
    rig = replace(
        rig,
        points=rig.points[kept],
        weights=rig.weights[kept],
        morphs=rig.morphs[(3 * kept[:, None] + np.arange(3)).ravel()],
        dual=None if rig.dual is None else rig.dual[kept],
    )
    return replace(asset, meshes=tuple(mesh for mesh, own in zip(asset.meshes, meshes, strict=True) if own), rig=rig)
