"""A scene once it is resolved: the settings of each body and collider, joined with its loaded asset."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from warpsim.arrays import Floats, Made
from warpsim.assets.model import Asset, Mesh
from warpsim.assets.rig import Rig
from warpsim.errors import about
from warpsim.geometry.soup import clean_soup, is_open_sheet
from warpsim.scene.body import Body
from warpsim.scene.cloth import Garment
from warpsim.scene.colliders import AnyCollider, Box, Capsule, Plane, Sphere
from warpsim.scene.hair import Hair
from warpsim.scene.methods import METHODS, Declaration
from warpsim.scene.model import Scene
from warpsim.scene.placed import Placed


@dataclass(frozen=True, eq=False)
class PlacedBody:
    settings: Body
    asset: Asset  # as the file has it
    template: "PlacedBody | None" = None  # of a copy
    exact: bool = False  # whether it can touch anything, and does so by its visible surface
    squeezable: bool = False  # whether it can touch anything, so that its default modes must let it be squeezed
    world: int = 0
    garment: Garment | Hair | None = None  # if it is worn as one, by the rig in its asset
    wearer: str = ""  # the name of the body whose garment it is
    worn: bool = False  # whether it is cloth or hair on a rig, as a garment or by an attachment
    tied: bool = False  # whether an attachment holds it to something, and neither is cloth
    outweighed: bool = False  # whether a far heavier body of the scene is free to lie on it
    tied_vertices: tuple[int, ...] = ()  # of a sag-free body: those by which attachments hold it up
    fitting_rig: Rig | None = None  # of a wearer, in the pose that its garments from other files were modelled on
    pattern: Asset | None = (
        None  # of cloth that has been sewn shut: as the file has it, while `asset` is as it was sewn
    )
    sewn_nodes: Floats | None = None  # of that cloth's original
    detail: float = 1.0  # the share of the usual cells, particles or nodes that it has where it names no number

    @property
    def original(self) -> "PlacedBody":
        """The body as the scene states it, in whose place the selections are made."""
        return self.template or self

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def method(self) -> str:
        settings, rig = self.settings, self.asset.rig
        if settings.method:
            return settings.method
        if settings.fabric or settings.seam:
            return "cloth"
        if settings.soft_actuators:
            return "projective"
        if settings.domains or settings.domain:
            return "substructure"
        if settings.modes is not None or settings.modal.shape or settings.actuator:
            return "modal"
        if settings.particles or settings.sheet or self.asset.curves:
            return "particles"
        if settings.bone or settings.joint or settings.ragdoll or settings.strength:
            return "projective"
        if settings.skeleton or (rig and rig.is_joint.any() and rig.clips):
            return "lattice"
        return "skin" if settings.clip is not None or (rig and rig.caches) else "projective"

    @property
    def declaration(self) -> Declaration:
        """What its method can do."""
        return METHODS[self.method]

    @property
    def is_cloth(self) -> bool:
        return self.declaration.is_cloth

    @property
    def plays_a_clip(self) -> bool:
        rig = self.asset.rig
        return bool(rig and rig.clips and not self.settings.skeleton) and self.declaration.plays_clips

    @property
    def key(self) -> str:
        return f"body.{self.name}"

    def to_world(self, scaled: Floats) -> Floats:
        """Rotate and move points that are already scaled."""
        return scaled @ self.settings.turn.T + self.settings.position

    def to_original(self, points: Floats) -> Floats:
        return self.original.to_world((points - self.settings.position) @ self.settings.turn)

    def from_original(self, points: Floats) -> Floats:
        return self.to_world((points - self.original.settings.position) @ self.original.settings.turn)

    @property
    def turn_from_original(self) -> Floats:
        return self.settings.turn @ self.original.settings.turn.T

    @cached_property
    def points(self) -> Floats:
        """The visible vertices at rest, in world space."""
        return self.to_world(self.asset.points * self.settings.scale)

    @cached_property
    def _extent(self) -> Floats:
        """Of the scaled asset's own bounding box."""
        return np.ptp(self.asset.points[self.asset.triangles.ravel()] * self.settings.scale, axis=0)

    @property
    def size(self) -> float:
        return float(self._extent.max())

    @property
    def box_volume(self) -> float:
        return float(np.prod(self._extent))

    @property
    def diagonal(self) -> float:
        return float(np.linalg.norm(self._extent))

    @cached_property
    def meshes(self) -> tuple[Mesh, ...]:
        """At rest, in world space."""
        meshes = placed_meshes(self.settings, self.asset)
        return tuple(replace(mesh, double_sided=True) for mesh in meshes) if self.is_sheet else meshes

    @cached_property
    def is_sheet(self) -> bool:
        """Whether it is simulated as a surface, both of whose sides can be seen."""
        if self.template:
            return self.template.is_sheet
        if "sheet" not in self.declaration.keys or self.asset.curves:
            return self.is_cloth
        if self.settings.sheet is None and self.asset.tets is None:
            return is_open_sheet(clean_soup(self.points, self.asset.triangles))
        return bool(self.settings.sheet)


@dataclass(frozen=True, eq=False)
class MovingPoints:
    """Straight between samples, and held beyond them."""

    times: Floats
    points: Floats  # (times, n, 3)
    is_point_cache: bool = True  # or else it is made from a file's transforms and morph targets

    def at(self, time: float) -> Floats:
        index, share = divmod(float(np.interp(time, self.times, np.arange(len(self.times)))), 1.0)
        return (1.0 - share) * self.points[int(index)] + share * self.points[min(int(index) + 1, len(self.times) - 1)]


@dataclass(frozen=True, eq=False)
class PlacedCollider:
    settings: AnyCollider
    asset: Asset | None  # of a mesh collider, in world space at frame 0
    cache: MovingPoints | None = None
    world: int = 0

    @property
    def moves(self) -> bool:
        return bool(self.settings.keyframes or self.cache)

    def points_at(self, time: float, transform: tuple[Floats, Floats] | None = None) -> Floats:
        """Of a mesh collider. A `transform` takes the place of its keyframes'."""
        assert self.asset
        turn, shift = transform or self.settings.transform(time, self.pivot)
        return (self.cache.at(time) if self.cache else self.asset.points) @ turn.T + shift

    @property
    def name(self) -> str:
        return self.settings.name or self.settings.shape

    @property
    def pivot(self) -> Floats:
        return np.array(self.settings.pivot or self.middle)

    @cached_property
    def middle(self) -> Floats:
        match self.settings:
            case Plane():
                return np.array(self.settings.point)
            case Sphere() | Box():
                return np.array(self.settings.center)
            case Capsule():
                return np.mean([self.settings.start, self.settings.end], axis=0)
        assert self.asset
        return box_middle(self.asset.points)


@dataclass(frozen=True, eq=False)
class ResolvedScene:
    """A scene with its files read and its copies placed."""

    scene: Scene
    bodies: list[PlacedBody]
    colliders: list[PlacedCollider]
    implicit: bool = False  # whether it goes on from a release that had no small steps


def changed(
    bodies: list[PlacedBody], originals: Iterable[PlacedBody], change: Callable[[PlacedBody], PlacedBody]
) -> list[PlacedBody]:
    """The same list, with the change made to these originals and to all their copies."""
    new = {body: change(body) for body in originals}
    new |= {body: replace(change(body), template=new[body.original]) for body in bodies if body.template in new}
    return [new.get(body, body) for body in bodies]


def prepare_each(bodies: list[PlacedBody], prepare: Callable[[PlacedBody], Made]) -> list[Made]:
    """Copies share what is prepared of their original."""
    made = {}
    for body in dict.fromkeys(body.original for body in bodies):
        with about(body.key):
            made[body] = prepare(body)
    return [made[body.original] for body in bodies]


def box_middle(points: Floats) -> Floats:
    return 0.5 * (points.min(axis=0) + points.max(axis=0))


def placed_meshes(settings: Placed, asset: Asset) -> tuple[Mesh, ...]:
    meshes = [mesh.transformed(settings.turn * settings.scale, settings.position) for mesh in asset.meshes]
    return tuple(mesh.painted(settings.color) if settings.color else mesh for mesh in meshes)
