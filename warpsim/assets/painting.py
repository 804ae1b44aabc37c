"""A weight for each vertex, from wherever a file keeps what an artist painted."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from warpsim.arrays import Floats, totals
from warpsim.assets.model import OPACITY, Asset, CornerValues, Mesh
from warpsim.errors import InputError

CHANNELS = ("red", "green", "blue")


def painted_weights(asset: Asset, source: str | Sequence[float]) -> Floats:
    """`source` is the weights themselves, or the name of an attribute, a colour channel or a joint."""
    maps, count = _named_maps(asset), len(asset.points)
    listed = f"the file has: {', '.join(maps)}" if maps else "the file has no attributes, vertex colours or joints"
    if not isinstance(source, str):
        if len(source) != count:
            raise InputError(f"has {len(source):,} weights for {count:,} vertices; give one each, or a name ({listed})")
        return np.array(source, float)
    names = [name for name in maps if name == source] or [name for name in maps if _plain(name) == _plain(source)]
    if not names:
        raise InputError(f"there is no map '{source}'; export the mesh with it, or name another ({listed})")
    weights = maps[names[0]]()
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"map '{source}' has a weight that is negative or no number; paint it from 0 up")
    return weights


def _plain(name: str) -> str:
    """glTF has custom attributes begin with an underscore, and Blender writes them in capitals."""
    return name.strip().lstrip("_").casefold()


def _named_maps(asset: Asset) -> dict[str, Callable[[], Floats]]:
    """An attribute comes before a colour channel of the same name, and that before a joint."""
    maps: dict[str, Callable[[], Floats]] = {}
    for name in dict.fromkeys(name for mesh in asset.meshes for name in mesh.primvars):
        data = [mesh.primvars[name].data if name in mesh.primvars else None for mesh in asset.meshes]
        if all(painted is None or painted.values.shape[1] == 1 for painted in data):
            maps["alpha" if name == OPACITY else name] = partial(_at_vertices, asset.meshes, data, 0)
    if any(mesh.colors for mesh in asset.meshes):
        colors = [mesh.colors for mesh in asset.meshes]
        for column, name in enumerate(CHANNELS):
            maps.setdefault(name, partial(_at_vertices, asset.meshes, colors, column))
    if rig := asset.rig:
        for joint in np.flatnonzero(rig.is_joint).tolist():
            maps.setdefault(rig.names[joint], partial(rig.weights_on, joint))
    return maps


def _at_vertices(meshes: Sequence[Mesh], data: Sequence[CornerValues | None], column: int) -> Floats:
    """The mean over a vertex's corners. A mesh that was not painted has 0."""
    weights = []
    for mesh, painted in zip(meshes, data, strict=True):
        at_corners = painted.values[painted.index, column] if painted else np.zeros(len(mesh.corners))
        uses = np.bincount(mesh.corners, minlength=len(mesh.points)).clip(1)
        weights.append(totals(mesh.corners, at_corners, len(mesh.points)) / uses)
    return np.concatenate(weights)
