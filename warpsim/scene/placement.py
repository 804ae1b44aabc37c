"""A body's settings joined with its loaded asset."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from warpsim.arrays import Floats
from warpsim.assets import load_asset
from warpsim.assets.model import Asset, Mesh
from warpsim.errors import InputError, about
from warpsim.scene.body import BUILTIN, Body
from warpsim.scene.model import Scene
from warpsim.scenes import builtin_asset

SIZES = (1e-6, 1e7)  # m; what float32 squares and cubes can hold


@dataclass(frozen=True, eq=False)
class PlacedBody:
    settings: Body
    asset: Asset  # as the file has it

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def key(self) -> str:
        return f"body.{self.name}"

    def to_world(self, scaled: Floats) -> Floats:
        """Rotate and move points that are already scaled."""
        return scaled @ self.settings.turn.T + self.settings.position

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
        linear = self.settings.turn * self.settings.scale
        meshes = [mesh.transformed(linear, self.settings.position) for mesh in self.asset.meshes]
        return tuple(mesh.painted(self.settings.color) if self.settings.color else mesh for mesh in meshes)


def place_bodies(scene: Scene) -> list[PlacedBody]:
    """Bodies that name the same file share one asset."""
    loaded: dict[str | Path | Asset, Asset] = {}
    placed = []
    for body in scene.body:
        with about(f"body.{body.name}.mesh"):
            if body.mesh not in loaded:
                loaded[body.mesh] = _load(body.mesh)
            placed.append(PlacedBody(body, loaded[body.mesh]))
            if not SIZES[0] <= placed[-1].size <= SIZES[1]:
                raise InputError(f"is {placed[-1].size:g} m long; scale it to between {SIZES[0]:g} and {SIZES[1]:g} m")
    return placed


def _load(mesh: str | Path | Asset) -> Asset:
    if isinstance(mesh, Asset):
        return mesh
    if isinstance(mesh, str) and mesh.startswith(BUILTIN):
        return replace(builtin_asset(mesh.removeprefix(BUILTIN)), source=mesh)
    return load_asset(mesh)
