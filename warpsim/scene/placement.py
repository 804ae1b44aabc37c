"""The settings of bodies and colliders joined with their loaded assets."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from warpsim.arrays import Floats
from warpsim.assets import load_asset
from warpsim.assets.curves import tubes
from warpsim.assets.model import Asset, Mesh
from warpsim.errors import InputError, about
from warpsim.limits import MOST_VERTICES, check_count
from warpsim.scene.body import Body
from warpsim.scene.colliders import AnyCollider, Box, Capsule, MeshCollider, Plane, Sphere
from warpsim.scene.copies import Grid
from warpsim.scene.method_keys import check_method_keys
from warpsim.scene.model import Scene
from warpsim.scene.placed import BUILTIN, Placed
from warpsim.scenes import builtin_asset

SIZES = (1e-6, 1e7)  # m; what float32 squares and cubes can hold


@dataclass(frozen=True, eq=False)
class PlacedBody:
    settings: Body
    asset: Asset  # as the file has it
    template: "PlacedBody | None" = None  # of a copy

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
        return "projective" if settings.clip is None else "skin"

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
    def size(self) -> float:
        """The longest side of the scaled asset's own bounding box."""
        return float(np.ptp(self.asset.points[self.asset.triangles.ravel()] * self.settings.scale, axis=0).max())

    @cached_property
    def meshes(self) -> tuple[Mesh, ...]:
        """At rest, in world space."""
        return _placed_meshes(self.settings, self.asset)


@dataclass(frozen=True, eq=False)
class PlacedCollider:
    settings: AnyCollider
    asset: Asset | None  # of a mesh collider, in world space at frame 0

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


def _middle(points: Floats) -> Floats:
    return 0.5 * (points.min(axis=0) + points.max(axis=0))


def _placed_meshes(settings: Placed, asset: Asset) -> tuple[Mesh, ...]:
    meshes = [mesh.transformed(settings.turn * settings.scale, settings.position) for mesh in asset.meshes]
    return tuple(mesh.painted(settings.color) if settings.color else mesh for mesh in meshes)


def place_bodies(scene: Scene) -> list[PlacedBody]:
    """Bodies that name the same file share one asset."""
    loaded: dict[str | Path | Asset, Asset] = {}
    placed: list[PlacedBody] = []
    vertices = 0
    for settings in scene.body:
        with about(f"body.{settings.name}.mesh"):
            if settings.mesh not in loaded:
                loaded[settings.mesh] = _load(settings.mesh)
            asset = loaded[settings.mesh]
            if asset.curves and settings.thickness:
                asset = tubes(
                    list(asset.curves), asset.meshes[0].name, settings.thickness / np.cbrt(np.prod(settings.scale))
                )
            body = PlacedBody(settings, replace(asset, source=loaded[settings.mesh].source) if asset.curves else asset)
            if not SIZES[0] <= body.size <= SIZES[1]:
                raise InputError(f"is {body.size:g} m long; scale it to between {SIZES[0]:g} and {SIZES[1]:g} m")
        with about(body.key):
            vertices += len(body.points) * (settings.count or 1)
            check_count(vertices, MOST_VERTICES, "vertices, with its copies and the bodies before it", "lower 'count'")
            check_method_keys(settings, body.method, body.asset)
            placed += _copies(body, [other for other in placed if other.template]) if settings.count else [body]
    return placed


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
    return [PlacedBody(settings.model_copy(update=change), body.asset, body) for change in changes]


def place_colliders(scene: Scene) -> list[PlacedCollider]:
    placed = []
    for settings in scene.collider:
        asset = None
        if isinstance(settings, MeshCollider):
            with about(f"collider.{settings.name}.mesh"):
                asset = Asset(_placed_meshes(settings, _load(settings.mesh)))
        placed.append(PlacedCollider(settings, asset))
    return placed


def _load(mesh: str | Path | Asset) -> Asset:
    if isinstance(mesh, Asset):
        return mesh
    if isinstance(mesh, str) and mesh.startswith(BUILTIN):
        return replace(builtin_asset(mesh.removeprefix(BUILTIN)), source=mesh)
    return load_asset(mesh)
