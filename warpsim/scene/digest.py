"""Telling whether two scenes are the same, wherever their files lie."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from warpsim.assets.files import read_bytes
from warpsim.assets.model import Asset
from warpsim.cache.codec import Encoder
from warpsim.errors import about
from warpsim.scene.model import Scene
from warpsim.scene.placement import place_bodies, place_colliders


def motion_digest(scene: Scene) -> str:
    """Of all but the number of frames and the looks. Checkpoints store it, so a new key must not change it."""
    unplaced: Any = {"__all__": {"mesh"}}
    keys = scene.model_dump(exclude_defaults=True, exclude={"frames": True, "body": unplaced, "collider": unplaced})
    digest = hashlib.sha256(json.dumps(keys, sort_keys=True, default=_file_digest).encode())
    for asset in _assets(scene):
        rig = Encoder(content_only=True)
        rig.encode(asset.rig)
        for array in (asset.points, asset.triangles, asset.tets, asset.regions, *rig.arrays):
            digest.update(b"" if array is None else np.asarray(array, np.float32).tobytes())
    return digest.hexdigest()


def export_digest(scene: Scene) -> str:
    """Of all that an export shows."""
    encoder = Encoder(content_only=True)
    return encoder.digest((scene, _assets(scene))) + "".join(map(_file_digest, encoder.paths))


def _assets(scene: Scene) -> list[Asset]:
    with about(scene.source):
        placed = [body.asset for body in place_bodies(scene)] + [collider.asset for collider in place_colliders(scene)]
    return list(dict.fromkeys(filter(None, placed)))


def _file_digest(path: Path) -> str:
    with about(path):
        return hashlib.sha256(read_bytes(path)).hexdigest()
