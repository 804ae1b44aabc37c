"""The settings of bodies and colliders joined with their loaded assets."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats, Made
from warpsim.assets import load_asset
from warpsim.assets.curves import tubes
from warpsim.assets.model import Asset, Mesh
from warpsim.assets.posing import blends, default_blends, pose
from warpsim.assets.rig import Rig
from warpsim.errors import InputError, about, check_type, notice
from warpsim.geometry.soup import clean_soup, is_open_sheet
from warpsim.limits import MOST_VERTICES, check_count
from warpsim.scene.body import Body
from warpsim.scene.clips import as_rigged
from warpsim.scene.cloth import Garment
from warpsim.scene.colliders import AnyCollider, Box, Capsule, MeshCollider, Plane, Sphere
from warpsim.scene.copies import Grid
from warpsim.scene.garments import undress
from warpsim.scene.method_keys import PLAYS_CLIPS, check_method_keys
from warpsim.scene.model import Scene
from warpsim.scene.painted import check_maps, with_painted_pins
from warpsim.scene.placed import BUILTIN, Placed
from warpsim.scene.wearing import dressed, marked
from warpsim.scenes import builtin_asset

SIZES = (1e-6, 1e7)  # m; what float32 squares and cubes can hold
DRAFT_DETAIL = 0.25
COLLIDER_SAMPLES, MOST_SAMPLED_POINTS = 120, 20_000_000  # a second, and in all, of one that its file moves


@dataclass(frozen=True, eq=False)
class PlacedBody:
    settings: Body
    asset: Asset  # as the file has it
    template: "PlacedBody | None" = None  # of a copy
    exact: bool = False  # whether it can touch anything, and does so by its visible surface
    squeezable: bool = False  # whether it can touch anything, so that its default modes must let it be squeezed
    world: int = 0
    garment: Garment | None = None  # if it is one, of the rig in its asset
    wearer: str = ""  # the name of the body whose garment it is
    worn: bool = False  # whether it is cloth on a rig, as a garment or by an attachment
    tied: bool = False  # whether an attachment holds it to something, and neither is cloth
    fitting_rig: Rig | None = None  # of a wearer, in the pose that its garments from other files were modelled on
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
        if settings.fabric:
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
    def plays_a_clip(self) -> bool:
        rig = self.asset.rig
        return bool(rig and rig.clips and not self.settings.skeleton) and self.method in PLAYS_CLIPS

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
    def diagonal(self) -> float:
        return float(np.linalg.norm(self._extent))

    @cached_property
    def meshes(self) -> tuple[Mesh, ...]:
        """At rest, in world space."""
        meshes = _placed_meshes(self.settings, self.asset)
        return tuple(replace(mesh, double_sided=True) for mesh in meshes) if self.is_sheet else meshes

    @cached_property
    def is_sheet(self) -> bool:
        """Whether it is simulated as a surface, both of whose sides can be seen."""
        if self.template:
            return self.template.is_sheet
        if self.method != "particles" or self.asset.curves:
            return self.method == "cloth"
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
        return _middle(self.asset.points)


@dataclass(frozen=True, eq=False)
class ResolvedScene:
    """A scene with its files read and its copies placed."""

    scene: Scene
    bodies: list[PlacedBody]
    colliders: list[PlacedCollider]
    implicit: bool = False  # whether it goes on from a release that had no small steps


def resolve(scene: Scene | ResolvedScene) -> ResolvedScene:
    if isinstance(scene, ResolvedScene):
        return scene
    check_type("scene", scene, Scene, "a Scene, such as load_scene returns")
    with about(scene.source):
        return ResolvedScene(*dressed(scene, _with_ties(scene, place_bodies(scene))), _place_colliders(scene))


def _with_ties(scene: Scene, bodies: list[PlacedBody]) -> list[PlacedBody]:
    cloth = {body.name for body in bodies if body.method == "cloth"}
    names = {name for own in scene.attachment if cloth.isdisjoint(own.bodies) for name in own.bodies}
    return marked(bodies, [body.original for body in bodies if body.name in names], tied=True)


def with_suction(resolved: ResolvedScene) -> ResolvedScene:
    """A body whose chamber is sucked collides with itself, unless it says otherwise, or its run began without."""

    def touching(body: PlacedBody, template: PlacedBody | None) -> PlacedBody:
        settings = body.settings.model_copy(update={"self_collision": True})
        return replace(body, settings=settings, template=template, exact=_is_exact(settings, resolved.scene))

    sucked = {
        body.original: touching(body.original, None)
        for body in resolved.bodies
        if any(value < 0.0 for own in body.settings.chamber for _, value in own.value)
        and not ("self_collision" in body.settings.model_fields_set or resolved.implicit)
    }
    sucked |= {body: touching(body, sucked[body.original]) for body in resolved.bodies if body.template in sucked}
    return replace(resolved, bodies=[sucked.get(body, body) for body in resolved.bodies]) if sucked else resolved


def prepare_each(bodies: list[PlacedBody], prepare: Callable[[PlacedBody], Made]) -> list[Made]:
    """Copies share what is prepared of their original."""
    made = {}
    for body in dict.fromkeys(body.original for body in bodies):
        with about(body.key):
            made[body] = prepare(body)
    return [made[body.original] for body in bodies]


def _middle(points: Floats) -> Floats:
    return 0.5 * (points.min(axis=0) + points.max(axis=0))


def _placed_meshes(settings: Placed, asset: Asset) -> tuple[Mesh, ...]:
    meshes = [mesh.transformed(settings.turn * settings.scale, settings.position) for mesh in asset.meshes]
    return tuple(mesh.painted(settings.color) if settings.color else mesh for mesh in meshes)


def place_bodies(scene: Scene) -> list[PlacedBody]:
    """Bodies that name the same file share one asset."""
    loaded: dict[str | Path | Asset, Asset] = {}
    placed: list[PlacedBody] = []
    vertices, detail = 0, DRAFT_DETAIL if scene.solver.quality == "draft" else 1.0
    for settings in (own.with_distinct_actuators(f"body.{own.name}") for own in scene.body):
        with about(f"body.{settings.name}.mesh"):
            if settings.mesh not in loaded:
                loaded[settings.mesh] = _load(settings.mesh)
            asset = loaded[settings.mesh]
            if asset.curves and settings.thickness:
                asset = tubes(
                    list(asset.curves), asset.meshes[0].name, settings.thickness / np.cbrt(np.prod(settings.scale))
                )
            asset = replace(asset, source=loaded[settings.mesh].source) if asset.curves else asset
        with about(f"body.{settings.name}"):
            outfit = undress(settings, as_rigged(asset, settings, scene.source), _load)
            check_maps(settings, outfit.wearer)
            body = PlacedBody(
                with_painted_pins(settings, outfit.wearer),
                outfit.wearer,
                exact=_is_exact(settings, scene),
                squeezable=_can_touch(settings, scene),
                fitting_rig=outfit.fitting_rig,
                detail=detail,
            )
        with about(f"body.{settings.name}.mesh"):
            if not SIZES[0] <= body.size <= SIZES[1]:
                raise InputError(f"is {body.size:g} m long; scale it to between {SIZES[0]:g} and {SIZES[1]:g} m")
        with about(body.key):
            vertices += len(body.points) * (settings.count or 1)
            check_count(vertices, MOST_VERTICES, "vertices, with its copies and the bodies before it", "lower 'count'")
            check_method_keys(settings, body.method, body.asset)
            wearers = _copies(body, [other for other in placed if other.template]) if settings.count else [body]
        placed += wearers
        for own, cloth, garment in outfit.garments:
            placed += _worn(PlacedBody(own, cloth, exact=True, garment=garment, detail=detail), wearers)
    return placed


def _worn(garment: PlacedBody, wearers: list[PlacedBody]) -> list[PlacedBody]:
    if not wearers[0].template:
        return [replace(garment, wearer=wearers[0].name)]
    changes = (
        {"name": f"{garment.name}_{index}", "rotation": own.settings.rotation, "position": own.settings.position}
        for index, own in enumerate(wearers)
    )
    return [
        replace(garment, settings=garment.settings.model_copy(update=own), template=garment, wearer=wearer.name)
        for own, wearer in zip(changes, wearers, strict=True)
    ]


def _can_touch(body: Body, scene: Scene) -> bool:
    return bool(scene.collider or len(scene.body) > 1 or (body.count or 1) > 1 or body.self_collision or body.garment)


def _is_exact(body: Body, scene: Scene) -> bool:
    given = "coarse" if "proxy" in body.modal.model_fields_set else None
    if scene.solver.quality == "draft" and "contact" not in scene.solver.model_fields_set:
        given = "coarse"
    return _can_touch(body, scene) and (body.contact or given or scene.solver.contact) == "exact"


def _copies(body: PlacedBody, earlier: list[PlacedBody]) -> list[PlacedBody]:
    settings, middle = body.settings, _middle(body.points)
    if settings.scatter:
        middles = [other.from_original(_middle(other.original.points)) for other in earlier]
        radii = [np.linalg.norm(other.points - own, axis=1).max() for other, own in zip(earlier, middles, strict=True)]
        taken = np.c_[np.reshape(middles, (-1, 3)) - middle, radii]
        turns, shifts = settings.scatter.motions(len(settings.names), body.points - middle, taken)
    else:
        turns, shifts = (settings.grid or Grid()).motions(len(settings.names), body.points - middle)
    with warnings.catch_warnings(action="ignore"):  # of gimbal lock, where any of the equal answers will do
        rotations = Rotation.from_matrix(turns @ settings.turn).as_euler("xyz", degrees=True)
    positions = middle + shifts + turns @ (settings.position - middle)
    changes = (
        {"name": name, "rotation": tuple(rotation), "position": tuple(position)}
        for name, rotation, position in zip(settings.names, rotations, positions, strict=True)
    )
    return [replace(body, settings=settings.model_copy(update=change), template=body) for change in changes]


def _place_colliders(scene: Scene) -> list[PlacedCollider]:
    placed = []
    for settings in scene.collider:
        asset = cache = None
        if isinstance(settings, MeshCollider):
            with about(f"collider.{settings.name}.mesh"):
                loaded = _load(settings.mesh)
                asset = Asset(_placed_meshes(settings, loaded))
                cache = _played(loaded.rig, settings) if loaded.rig and loaded.rig.clips else None
        placed.append(PlacedCollider(settings, asset, cache))
    return placed


def _played(rig: Rig, settings: Placed) -> MovingPoints | None:
    clip, key = rig.clip(None), f"collider.{settings.name}"
    if rig.is_joint.any() and not rig.caches:
        notice(f"{key}: stands in its default pose; to play its clip, make it a body of method 'skin'")
        return None
    if len(rig.clips) > 1:
        notice(f"{key}: plays its first clip, '{clip.name}'; to choose another, make it a body of method 'skin'")
    times = np.unique(np.concatenate([[0.0] * (not rig.caches), *(channel.times for channel in clip.channels)]))
    if not rig.caches:  # between far keys a point moves on an arc
        interval = max(1.0 / COLLIDER_SAMPLES, times[-1] * len(rig.points) / MOST_SAMPLED_POINTS)
        times = np.unique(np.r_[times, np.arange(0.0, times[-1], interval)].round(6))
    check_count(len(times) * len(rig.points), 4 * MOST_VERTICES, "points in its cache", "shorten or simplify it")
    points = np.array([blends(rig, *now)[0] for now in zip(*pose(rig, clip, times), strict=True)])
    if not rig.caches and np.allclose(points, default_blends(rig)[0], rtol=0.0, atol=1e-9):
        return None
    return MovingPoints(times, points * settings.scale @ settings.turn.T + settings.position, bool(rig.caches))


def _load(mesh: str | Path | Asset) -> Asset:
    if isinstance(mesh, Asset):
        return mesh
    if isinstance(mesh, str) and mesh.startswith(BUILTIN):
        return replace(builtin_asset(mesh.removeprefix(BUILTIN)), source=mesh)
    return load_asset(mesh)
