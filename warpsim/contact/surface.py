"""What a method, or a set of mesh colliders, shows to the contact system."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import warp as wp
from scipy import sparse

from warpsim.arrays import Flags, Floats, Ints, offsets, sum_by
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

    def local_points(self) -> Floats:
        """From the middle of each one's part."""
        count = len(self.pieces)
        return self.points - sum_by(self.part, self.points, count)[self.part] / np.bincount(self.part)[self.part, None]

    @staticmethod
    def of(proxy: Proxy, piece: Piece, part: Ints | None = None, parts: int = 1) -> "Surface":
        """Of one object, whose parts are all alike."""
        part = np.zeros(len(proxy.points), np.int64) if part is None else part
        return Surface([piece] * parts, part, proxy.points, proxy.triangles, proxy.two_sided, proxy.thickness)

    @staticmethod
    def join(surfaces: list["Surface"]) -> "Surface":
        first_part, first_point = offsets([len(s.pieces) for s in surfaces]), offsets([len(s.points) for s in surfaces])
        return Surface(
            [piece for surface in surfaces for piece in surface.pieces],
            np.concatenate([surface.part + first_part[index] for index, surface in enumerate(surfaces)]),
            np.concatenate([surface.points for surface in surfaces]),
            np.concatenate([surface.triangles + first_point[index] for index, surface in enumerate(surfaces)]),
            np.concatenate([surface.two_sided for surface in surfaces]),
            np.concatenate([surface.thickness for surface in surfaces]),
        )


@dataclass(frozen=True)
class Exposed:
    """One toucher's share of the arrays in kernels.proxies.Proxies, which it fills in every step."""

    centre: wp.array
    position: wp.array
    carried: wp.array


class Response(Protocol):
    """How a surface gives way: the contact system's view of solver.unknowns.Unknowns."""

    @property
    def part(self) -> Ints: ...
    @property
    def inertia(self) -> Floats: ...
    @property
    def stiffness(self) -> Floats: ...
    @property
    def free(self) -> Flags: ...
    @property
    def carriers(self) -> sparse.csr_array: ...
    @property
    def iterate(self) -> Any: ...


class Toucher(Protocol):
    @property
    def surface(self) -> Surface: ...

    @property
    def unknowns(self) -> Response | None:
        """None for what moves regardless of contact."""

    def expose(self, exposed: Exposed) -> None: ...


def spring_compliance(response: Response, part: Ints) -> Floats:
    """Of each proxy point, whose parts are `part`. It is zero for a point that only held nodes carry."""
    weights = abs(response.carriers)
    crowd = weights.sum(axis=0)  # points that share each node
    flesh = (response.inertia + response.stiffness) / np.sqrt(np.maximum(crowd, 1.0))
    whole = np.bincount(response.part, response.inertia)[part]
    return (weights @ response.free > 0) * (weights @ (1.0 / flesh) / OVER_FLESH + 1.0 / (OVER_INERTIA * whole))
