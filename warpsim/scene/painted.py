"""A body's painted maps, at its vertices and at any point of its material."""

from collections.abc import Sequence

import numpy as np

from warpsim.arrays import Floats, Ints
from warpsim.assets.model import Asset
from warpsim.assets.painting import painted_weights
from warpsim.errors import InputError, about
from warpsim.geometry.exact_proxy import nearest_faces
from warpsim.geometry.proxy import Proxy
from warpsim.geometry.volume import Embedding, embed_nearest
from warpsim.scene.body import Body
from warpsim.scene.selections import Pin

SELECTED = 0.5 - 1e-6  # the weight from which a map selects, whatever rounding did to a half
LEAST_FACTOR = 0.01  # on a stiffness or a softness, neither of which can be 0


def painted_vertices(asset: Asset, source: str | Sequence[float]) -> Ints:
    chosen = np.flatnonzero((weights := painted_weights(asset, source)) >= SELECTED)
    if not len(chosen):
        raise InputError(f"selects nothing, since its greatest weight is {weights.max():.2g}; paint it 0.5 or more")
    return chosen


def check_maps(settings: Body, asset: Asset) -> None:
    for key, source in settings.maps.given.items():
        with about(f"maps.{key}"):
            (painted_vertices if key == "pin" else painted_weights)(asset, source)


def with_painted_pins(settings: Body, asset: Asset) -> Body:
    """With `maps.pin` as a last pin, and what each pin's map selects among its `vertices`."""
    pins = [*settings.pin, *([Pin(map=settings.maps.pin)] if settings.maps.pin else [])]
    for index, pin in enumerate(pins):
        if pin.map:
            with about(f"pin[{index}].map"):
                vertices = (*pin.vertices, *painted_vertices(asset, pin.map).tolist())
            pins[index] = pin.model_copy(update={"vertices": vertices})
    return settings.model_copy(update={"pin": tuple(pins)}) if any(pin.map for pin in pins) else settings


def weights_at(points: Floats, asset: Asset, vertices: Floats, source: str | Sequence[float] | None) -> Floats:
    """A map at `points`, which are in the same space and pose as the asset's `vertices`. No map is 1 everywhere.

    A point inside a surface takes the weight of the nearest place on it.
    """
    if source is None:
        return np.ones(len(points))
    if asset.tets is not None and not isinstance(source, str):  # only a list has weights for inner vertices too
        under = embed_nearest(points, vertices, asset.tets)
    else:
        surface = Proxy.of(vertices, asset.triangles)
        faces, shares = nearest_faces(surface, points, float(np.ptp(vertices, axis=0).max()))
        under = Embedding(surface.triangles[faces], shares / shares.sum(axis=1, keepdims=True))
    return under.of(painted_weights(asset, source)[:, None])[:, 0].clip(0.0)
