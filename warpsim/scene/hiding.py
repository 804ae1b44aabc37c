"""Leaving some of a file's meshes out of a body."""

from dataclasses import replace
from itertools import compress

import numpy as np

from warpsim.arrays import Flags, coordinate_rows
from warpsim.assets.model import Asset
from warpsim.assets.patterns import matching_meshes
from warpsim.errors import InputError


def without_hidden(asset: Asset, patterns: tuple[str, ...]) -> Asset:
    if not patterns:
        return asset
    if asset.tets is not None or asset.curves:
        raise InputError("hide: chooses among surface meshes, and this is one mesh of tetrahedra or curves; remove it")
    names = [mesh.name for mesh in asset.meshes]
    matched = matching_meshes("hide", patterns, names)
    hidden = np.array([name in matched for name in names])
    if hidden.all():
        raise InputError("hide: takes every mesh, and leaves no body; name fewer")
    return only_meshes(asset, ~hidden)


def only_meshes(asset: Asset, chosen: Flags) -> Asset:
    """The chosen meshes, with their share of the rig."""
    rig, kept = asset.rig, np.flatnonzero(np.repeat(chosen, [len(mesh.points) for mesh in asset.meshes]))
    if rig:
        rig = replace(
            rig,
            points=rig.points[kept],
            weights=rig.weights[kept],
            morphs=rig.morphs[coordinate_rows(kept)],
            dual=None if rig.dual is None else rig.dual[kept],
            caches=tuple(
                replace(cache, first_vertex=int(np.searchsorted(kept, cache.first_vertex)))
                for cache in rig.caches
                if cache.first_vertex in kept
            ),
        )
    return replace(asset, meshes=tuple(compress(asset.meshes, chosen)), rig=rig)
