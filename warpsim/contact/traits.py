"""Friction, restitution and who ignores whom, packed for the device."""

import warp as wp

from warpsim.contact.surface import Piece
from warpsim.device import upload_records
from warpsim.errors import InputError
from warpsim.kernels.proxies import Traits

MOST_IGNORED = 64
HUGE = 1e18


def ignored_names(pieces: list[Piece]) -> list[str]:
    names = list(dict.fromkeys(name for piece in pieces for name in piece.settings.ignore))
    if len(names) > MOST_IGNORED:
        raise InputError(f"ignore: {len(names)} names are ignored, and the limit is {MOST_IGNORED}; use 'group's")
    return names


def upload_traits(pieces: list[Piece], ignored: list[str]) -> wp.array:
    def bits(*names: str | None) -> int:
        return sum(1 << bit for bit, name in enumerate(ignored) if name in names)

    return upload_records(
        Traits,
        friction=[-1.0 if piece.settings.friction is None else piece.settings.friction for piece in pieces],
        restitution=[piece.settings.restitution for piece in pieces],
        spacing=[min(piece.spacing, HUGE) for piece in pieces],
        member=[bits(*piece.names, piece.settings.group) for piece in pieces],
        ignores=[bits(*piece.settings.ignore) for piece in pieces],
        touches_itself=[piece.touches_itself for piece in pieces],
    )
