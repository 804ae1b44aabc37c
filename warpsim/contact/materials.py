"""Friction, restitution and who ignores whom, packed for the device."""

import warp as wp

from warpsim.contact.surface import ContactPart
from warpsim.errors import InputError
from warpsim.kernels.contact.contacts import MARGIN
from warpsim.kernels.contact.proxies import ContactMaterial
from warpsim.runtime.device import upload_records

MOST_IGNORED = 64  # the bits of a word
HUGE = 1e18  # its square still fits float32


def upload_materials(parts: list[ContactPart]) -> wp.array:
    ignored = list(dict.fromkeys(name for part in parts for name in part.settings.ignore))
    if len(ignored) > MOST_IGNORED:
        raise InputError(f"ignore: {len(ignored)} names are ignored, and the limit is {MOST_IGNORED}; use 'group's")

    def bits(*names: str | None) -> int:
        return sum(1 << bit for bit, name in enumerate(ignored) if name in names)

    return upload_records(
        ContactMaterial,
        friction=[-1.0 if part.settings.friction is None else part.settings.friction for part in parts],
        restitution=[part.settings.restitution for part in parts],
        spacing=[min(part.spacing, HUGE) for part in parts],
        size=[min(part.size, HUGE) for part in parts],
        tolerance=[min(part.tolerance, HUGE) for part in parts],
        exact=[part.exact for part in parts],
        shape_margin=[min(part.tolerance, HUGE) * (MARGIN if part.unwatched else part.exact) for part in parts],
        member=[bits(*part.names, part.settings.group) for part in parts],
        ignores=[bits(*part.settings.ignore) for part in parts],
        cloth=[part.cloth for part in parts],
        most_force=[min(part.most_force, HUGE) for part in parts],
        world=[part.world for part in parts],
        touches_itself=[part.touches_itself for part in parts],
    )
