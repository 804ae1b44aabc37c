"""Going on from a checkpoint of version 2."""

from dataclasses import replace
from functools import cache

import numpy as np

from warpsim.scene.resolved import PlacedBody, ResolvedScene


def with_still_colliders(resolved: ResolvedScene) -> ResolvedScene:
    """Of what moves a collider in its file, only a point cache was played."""
    still = [
        collider if not collider.cache or collider.cache.is_point_cache else replace(collider, cache=None)
        for collider in resolved.colliders
    ]
    return replace(resolved, colliders=still)


def is_read_otherwise(resolved: ResolvedScene) -> bool:
    """Whether it has a rig from a kind of file whose keys may now be read as they were not, which its digest tells."""
    from_such = any(path.suffix.lower() in (".fbx", ".bvh") for path in resolved.scene.files)
    return from_such and any(body.asset.rig for body in resolved.bodies)


def with_second_defaults(resolved: ResolvedScene) -> ResolvedScene:
    """Those that the state depends on: the implicit step, and reduced bodies with no modes of squeezing."""

    @cache
    def convert(body: PlacedBody) -> PlacedBody:
        return replace(body, template=body.template and convert(body.template), squeezable=False)

    return replace(resolved, bodies=[convert(body) for body in resolved.bodies], implicit=True)


def with_contacts_that_fit(saved: dict[str, np.ndarray], start: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Dense modal and skinned bodies had finer proxies. Their contacts are found again, since those name its points."""
    if "contacts.sizes" in start and saved["contacts.sizes"][1] != start["contacts.sizes"][1]:
        return saved | {key: start[key] for key in ("contacts.kept", "contacts.sizes")}
    return saved
