"""What a method, or a set of mesh colliders, shows to the contact system."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints, offsets, sum_by
from warpsim.contact.carriers import Carriers
from warpsim.geometry.proxy import Proxy
from warpsim.scene.placement import PlacedBody, PlacedCollider
from warpsim.scene.touch import Touching

# A spring is this many times stiffer than the flesh under it, unless that would make it this many times stiffer than
# its part's whole inertia. Stiffer springs let a body sink in less, but they are not in any prefactored matrix, so
# they cost iterations.
OVER_FLESH = 5.0
OVER_INERTIA = 10.0


@dataclass(frozen=True)
class Piece:
    """A part as contact knows it."""

    settings: Touching
    names: tuple[str, ...]  # that `ignore` can call it by
    spacing: float  # the side of a cell, m; infinite for a collider
    touches_itself: bool = False
    spheres: int = 0  # that its method keeps round the larger nodes of its tree; see contact.trees

    @staticmethod
    def of_body(body: PlacedBody, spacing: float) -> "Piece":
        return Piece(body.settings, (body.name, body.original.name), spacing, body.settings.self_collision)

    @staticmethod
    def of_collider(collider: PlacedCollider) -> "Piece":
        return Piece(collider.settings, (collider.name,), np.inf)


@dataclass(frozen=True)
class Surface:
    """Proxies end to end."""

    pieces: list[Piece]
    part: Ints  # of each point
    points: Floats  # at rest
    triangles: Ints
    two_sided: Flags
    thickness: Floats
    reach: Floats  # the longest radius of a point that is the centre of an ellipsoid, else 0
    area: Floats  # that the wind sees of such a point

    def local_points(self) -> Floats:
        """From the middle of each one's part."""
        count = len(self.pieces)
        return self.points - sum_by(self.part, self.points, count)[self.part] / np.bincount(self.part)[self.part, None]

    @staticmethod
    def of(proxy: Proxy, piece: Piece, part: Ints | None = None, parts: int = 1) -> "Surface":
        """Of one object, whose parts are all alike."""
        part = np.zeros(len(proxy.points), np.int64) if part is None else part
        none = np.zeros(len(part))
        return Surface(
            [piece] * parts, part, proxy.points, proxy.triangles, proxy.two_sided, proxy.thickness, none, none
        )

    @staticmethod
    def join(surfaces: list["Surface"]) -> "Surface":
        first_part, first_point = offsets([len(s.pieces) for s in surfaces]), offsets([len(s.points) for s in surfaces])
        return Surface(
            [piece for surface in surfaces for piece in surface.pieces],
            np.concatenate([surface.part + first_part[index] for index, surface in enumerate(surfaces)]),
            np.concatenate([surface.points for surface in surfaces]),
            np.concatenate([surface.triangles + first_point[index] for index, surface in enumerate(surfaces)]),
            *(
                np.concatenate([getattr(s, name) for s in surfaces])
                for name in ("two_sided", "thickness", "reach", "area")
            ),
        )


@dataclass(frozen=True)
class Exposed:
    """One toucher's share of the arrays in kernels.proxies.Proxies, which it fills in every step."""

    centre: wp.array
    position: wp.array
    carried: wp.array
    shape: wp.array
    carried_turn: wp.array
    spheres: wp.array  # of its parts' sphere trees, from each part's centre


class Response(Protocol):
    """How a surface gives way: the contact system's view of solver.unknowns.Unknowns."""

    @property
    def part(self) -> Ints: ...
    @property
    def carriers(self) -> Carriers: ...
    @property
    def iterate(self) -> Any: ...
    @property
    def push(self) -> Callable[[wp.array], None] | None: ...

    def part_inertia(self) -> Floats: ...


class Toucher(Protocol):
    @property
    def surface(self) -> Surface: ...

    @property
    def unknowns(self) -> Response | None:
        """None for what moves regardless of contact."""

    def expose(self, exposed: Exposed) -> None: ...


def spring_compliance(response: Response, part: Ints) -> Floats:
    """Of each proxy point, whose parts are `part`. It is zero for a point that only held nodes carry."""
    carriers = response.carriers
    return carriers.movable * (carriers.give / OVER_FLESH + 1.0 / (OVER_INERTIA * response.part_inertia()[part]))
