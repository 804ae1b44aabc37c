"""What a method, or a set of mesh colliders, shows to the contact system."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats, Ints, offsets, sum_by
from warpsim.contact.jacobians import ProxyJacobian
from warpsim.contact.stitches import Stitches
from warpsim.geometry.proxy import Details, Proxy
from warpsim.kernels.contact.contacts import MARGIN
from warpsim.kernels.contact.proxies import Chosen, Flow
from warpsim.kernels.core.vectors import Iterate
from warpsim.scene.resolved import PlacedBody, PlacedCollider
from warpsim.scene.touch import Touching

EXACT_TOLERANCE = 6e-4  # of a body's diagonal, so that what is left of a violation stays under 0.1%
COARSE_TOLERANCE = 0.04  # cells
ROLLING_FRICTION = 0.009  # the slope on which a ball stays; see kernels.contact.rolling


@dataclass(frozen=True)
class ContactPart:
    """A part as contact knows it."""

    settings: Touching
    names: tuple[str, ...]  # that `ignore` can call it by
    spacing: float  # the side of a cell, m; infinite for a collider
    size: float  # the diagonal of its body, m; infinite for a collider
    tolerance: float  # the violation of a contact that may be left, m; infinite for a collider
    exact: bool
    touches_itself: bool = False
    passive: bool = False  # whether nothing in it drives it
    world: int = 0
    cloth: bool = False
    unwatched: bool = False  # as in geometry.proxy.Proxy
    spheres: int = 0  # that its method keeps round the limbs of its tree; see contact.trees
    rolling_friction: float = ROLLING_FRICTION
    most_force: float = np.inf  # as in kernels.contact.proxies.ContactMaterial

    @staticmethod
    def of_body(body: PlacedBody, spacing: float, by_surface: bool = True) -> "ContactPart":
        exact, names = body.exact and by_surface, (body.name, body.original.name)
        tolerance = EXACT_TOLERANCE * body.original.diagonal if exact else COARSE_TOLERANCE * spacing
        settings = body.settings
        passive = not (
            settings.actuator
            or settings.soft_actuators
            or settings.bone
            or settings.joint
            or settings.skeleton
            or (body.asset.rig and ("clip" in body.declaration.keys or body.garment))
        )
        return ContactPart(
            settings,
            names,
            spacing,
            body.original.diagonal,
            tolerance,
            exact,
            settings.self_collision,
            passive,
            body.world,
        )

    @staticmethod
    def of_cloth(body: PlacedBody, spacing: float) -> "ContactPart":
        """It has no coarse form, and its margin is thinner than its edges are long."""
        tolerance = min(EXACT_TOLERANCE * body.original.diagonal, COARSE_TOLERANCE * spacing)
        tolerance = min(tolerance, (body.settings.thickness or np.inf) / MARGIN)
        return replace(
            ContactPart.of_body(body, spacing), tolerance=tolerance, exact=True, cloth=True, rolling_friction=0.0
        )

    def meets(self, other: "ContactPart") -> bool:
        return not any({*a.names, a.settings.group} & set(b.settings.ignore) for a, b in ((self, other), (other, self)))

    @staticmethod
    def of_collider(collider: PlacedCollider) -> "ContactPart":
        return ContactPart(collider.settings, (collider.name,), np.inf, np.inf, np.inf, True, world=collider.world)


@dataclass(frozen=True)
class Surface:
    """Proxies end to end."""

    parts: list[ContactPart]
    part: Ints  # of each point
    points: Floats  # at rest
    triangles: Ints
    two_sided: Flags
    thickness: Floats
    reach: Floats  # the longest radius of a point that is the centre of an ellipsoid, else 0
    area: Floats  # that the wind sees of such a point
    lining: Flags  # the triangles that double others
    details: Details
    watched: Details
    stitches: Stitches = field(default_factory=Stitches)

    def local_points(self) -> Floats:
        """Each point at rest, measured from the middle of its part."""
        count = len(self.parts)
        return self.points - sum_by(self.part, self.points, count)[self.part] / np.bincount(self.part)[self.part, None]

    @staticmethod
    def of(proxy: Proxy, kind: ContactPart, part: Ints | None = None, count: int = 1) -> "Surface":
        """The surface of one object, all of whose parts are of this `kind`."""
        kind = replace(kind, unwatched=proxy.unwatched)
        part = np.zeros(len(proxy.points), np.int64) if part is None else part
        none = np.zeros(len(part))
        lining = np.arange(len(proxy.triangles))[::-1] < proxy.lining
        columns = proxy.points, proxy.triangles, proxy.two_sided, proxy.thickness, none, none, lining
        return Surface([kind] * count, part, *columns, proxy.details, proxy.watched)

    @staticmethod
    def join(surfaces: list["Surface"]) -> "Surface":
        first_part, first_point = offsets([len(s.parts) for s in surfaces]), offsets([len(s.points) for s in surfaces])
        first_triangle = offsets([len(s.triangles) for s in surfaces])
        return Surface(
            [part for surface in surfaces for part in surface.parts],
            np.concatenate([surface.part + first_part[index] for index, surface in enumerate(surfaces)]),
            np.concatenate([surface.points for surface in surfaces]),
            np.concatenate([surface.triangles + first_point[index] for index, surface in enumerate(surfaces)]),
            details=Details.join([s.details for s in surfaces], first_triangle, first_point),
            watched=Details.join([s.watched for s in surfaces], first_triangle, first_point),
            stitches=Stitches.join([s.stitches for s in surfaces], first_point),
            **{
                name: np.concatenate([getattr(s, name) for s in surfaces])
                for name in ("two_sided", "thickness", "reach", "area", "lining")
            },
        )


@dataclass(frozen=True)
class ProxyViews:
    """One collidable's share of the arrays in kernels.contact.proxies.Proxies, which it fills in every step."""

    centre: wp.array
    position: wp.array
    carried: wp.array
    shape: wp.array
    carried_turn: wp.array
    spheres: wp.array  # of its parts' sphere trees, from each part's centre


@dataclass(frozen=True)
class Coupling:
    """How a method's nodes move its proxy, and take its forces."""

    jacobian: ProxyJacobian
    iterate: Iterate
    rectify: Callable[[Chosen, Flow], None] | None = None  # these are as in solver.unknowns.Unknowns
    brace: Callable[[Ints], Floats] | None = None


@dataclass(frozen=True)
class Collidable:
    surface: Surface
    place: Callable[[ProxyViews], None]
    coupling: Coupling | None = None  # None for what moves regardless of contact
