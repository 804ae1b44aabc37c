"""Telling whether two scenes are the same, wherever their files lie."""

import hashlib
import json
from pathlib import Path

import numpy as np

from warpsim.arrays import Ints, offsets
from warpsim.assets.files import read_bytes
from warpsim.assets.model import Asset
from warpsim.assets.painting import painted_weights
from warpsim.assets.polygons import fans
from warpsim.cache.codec import Encoder
from warpsim.documents import Json
from warpsim.errors import about
from warpsim.scene.model import Scene
from warpsim.scene.resolved import ResolvedScene

RELEASED_MORPHS = 24  # a default of `export` when checkpoints of version 2 were written, and so not in their digests


def motion_keys(scene: Scene) -> Json:
    of_body = {"mesh": True, "garment": {"__all__": {"mesh"}}, "hair": {"__all__": {"mesh"}}}
    left_out: Json = {"frames": True, "body": {"__all__": of_body}, "collider": {"__all__": {"mesh"}}}
    if scene.export.morphs == RELEASED_MORPHS:
        scene = scene.model_copy(update={"export": scene.export.model_copy(update={"morphs": None})})
    return scene.model_dump(exclude_defaults=True, exclude=left_out)


def settings_digest(scene: Scene) -> bytes:
    """Of the keys that shape the motion, and of no file."""
    return hashlib.sha256(json.dumps(motion_keys(scene), sort_keys=True, default=lambda _: "").encode()).digest()


def motion_digest(resolved: ResolvedScene, keys: Json | None = None) -> str:
    """Of all but the number of frames and the looks. Checkpoints store it, so a new key must not change it."""
    keys = motion_keys(resolved.scene) if keys is None else keys
    digest = hashlib.sha256(json.dumps(keys, sort_keys=True, default=_file_digest).encode())
    for asset in _assets(resolved):
        rig = Encoder(content_only=True)
        rig.encode(asset.rig)
        for array in (asset.points, _fans(asset), asset.tets, asset.regions, *rig.arrays):
            digest.update(b"" if array is None else np.asarray(array, np.float32).tobytes())
    for cache in filter(None, (collider.cache for collider in resolved.colliders)):
        digest.update(cache.times.tobytes() + cache.points.astype(np.float32).tobytes())
    for body in dict.fromkeys(body.original for body in resolved.bodies):
        ties = [table for table in resolved.scene.attachment if table.bodies[0] in body.settings.names]
        selecting = [table.map for table in (*body.settings.pin, *body.settings.region, *ties) if table.map]
        for source in (*body.settings.maps.given.values(), *selecting):
            digest.update(painted_weights(body.asset, source).astype(np.float32).tobytes())
    return digest.hexdigest()


def export_digest(resolved: ResolvedScene) -> str:
    """Of all that an export shows."""
    encoder = Encoder(content_only=True)
    return encoder.digest(
        (resolved.scene, _assets(resolved), [collider.cache for collider in resolved.colliders])
    ) + "".join(map(_file_digest, encoder.paths))


def _fans(asset: Asset) -> Ints:
    first = offsets([len(mesh.points) for mesh in asset.meshes])
    return np.concatenate(
        [mesh.corners[fans(mesh.counts)] + start for mesh, start in zip(asset.meshes, first, strict=False)]
    )


def _assets(resolved: ResolvedScene) -> list[Asset]:
    placed = [body.asset for body in resolved.bodies] + [collider.asset for collider in resolved.colliders]
    return list(dict.fromkeys(filter(None, placed)))


def _file_digest(path: Path) -> str:
    with about(path):
        return hashlib.sha256(read_bytes(path)).hexdigest()
