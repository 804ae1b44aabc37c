"""Going on from a checkpoint of version 2."""

from dataclasses import replace
from functools import cache

import numpy as np

from warpsim.scene.placement import PlacedBody, ResolvedScene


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
