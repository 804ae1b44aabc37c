"""Friction, restitution and who ignores whom, packed for the device."""

import warp as wp

from warpsim.contact.surface import ContactPart
from warpsim.errors import InputError
from warpsim.kernels.contact.contacts import SKIN
from warpsim.kernels.contact.proxies import ContactMaterial
from warpsim.runtime.device import upload_records

MOST_IGNORED = 64  # the bits of a word
HUGE = 1e18  # its square still fits float32


def upload_materials(parts: list[ContactPart]) -> wp.array:
    ignored = list(dict.fromkeys(name for own in parts for name in own.settings.ignore))
    if len(ignored) > MOST_IGNORED:
        raise InputError(f"ignore: {len(ignored)} names are ignored, and the limit is {MOST_IGNORED}; use 'group's")

    def bits(*names: str | None) -> int:
        return sum(1 << bit for bit, name in enumerate(ignored) if name in names)

    return upload_records(
        ContactMaterial,
        friction=[-1.0 if own.settings.friction is None else own.settings.friction for own in parts],
        restitution=[own.settings.restitution for own in parts],
        spacing=[min(own.spacing, HUGE) for own in parts],
        size=[min(own.size, HUGE) for own in parts],
        tolerance=[min(own.tolerance, HUGE) for own in parts],
        exact=[own.exact for own in parts],
        shape_skin=[min(own.tolerance, HUGE) * (SKIN if own.unwatched else own.exact) for own in parts],
        member=[bits(*own.names, own.settings.group) for own in parts],
        ignores=[bits(*own.settings.ignore) for own in parts],
        cloth=[own.cloth for own in parts],
        most_force=[min(own.most_force, HUGE) for own in parts],
        world=[own.world for own in parts],
        touches_itself=[own.touches_itself for own in parts],
    )
