"""A body of the scene: its mesh, placement, material and pins."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, PlainValidator, model_validator

from warpsim.arrays import Flags, Floats, euler_matrix
from warpsim.assets.model import Asset
from warpsim.scene.values import (
    ZERO,
    AnyCase,
    Color,
    Corners,
    Count,
    Factors,
    Indices,
    NonNegative,
    Number,
    Positive,
    Size,
    Table,
    Vector,
    Whole,
)

BUILTIN = "builtin:"

MaterialModel = Annotated[Literal["corotated", "neo-hookean", "arap"], AnyCase]
Poisson = Annotated[Number, Field(ge=0, lt=0.5)]


class Material(Table):
    """With neither `young` nor `frequency`, a body is made stiff enough to keep its shape under the scene's gravity."""

    model: MaterialModel = "corotated"
    """The elastic energy; `neo-hookean` is the stable variant."""
    young: Positive | None = None
    """Young's modulus, Pa."""
    frequency: Positive | None = None
    """The frequency of the lowest mode, Hz, in place of `young`."""
    poisson: Poisson = 0.3
    """Poisson's ratio; 0.49 is as good as incompressible."""
    density: Positive = 1000.0
    """kg/m^3."""
    damping: NonNegative = 0.05
    """The ratio to critical damping of the lowest mode. It never slows rigid motion."""

    @model_validator(mode="after")
    def _one_stiffness(self) -> Self:
        if self.young is not None and self.frequency is not None:
            raise ValueError("has both 'young' and 'frequency'; keep one")
        return self


class RegionMaterial(Table):
    """What a region changes in the body's material."""

    model: MaterialModel | None = None
    """As in `material`."""
    young: Positive | None = None
    """Pa. The body's material must give `young` too."""
    stiffness: Positive | None = None
    """A factor on Young's modulus, which also works with `frequency`."""
    poisson: Poisson | None = None
    """As in `material`."""
    density: Positive | None = None
    """As in `material`."""
    damping: NonNegative | None = None
    """As in `material`."""


class Ball(Table):
    center: Vector
    """m."""
    radius: Positive
    """m."""


class Selection(Table):
    box: Corners | None = None
    """Two opposite corners, in world space at frame 0."""
    sphere: Ball | None = None
    """`{ center, radius }`, in world space at frame 0."""

    def contains(self, points: Floats) -> Flags:
        """The bounds count as inside, whatever rounding did to a point on them."""
        slack = 1e-7 * np.ptp(points, axis=0).max() + 1e-12 * np.abs(points).max()
        inside = np.zeros(len(points), bool)
        if self.box:
            inside |= ((points + slack >= self.box[0]) & (points - slack <= self.box[1])).all(axis=1)
        if self.sphere:
            inside |= np.linalg.norm(points - self.sphere.center, axis=1) <= self.sphere.radius + slack
        return inside


class Region(Selection):
    """Tetrahedra with a material of their own. Where regions overlap, the later one wins."""

    id: Whole | str | None = None
    """The number or name of a region in the mesh file."""
    material: RegionMaterial
    """The keys that differ from the body's material."""

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if self.id is None and not self.box and not self.sphere:
            raise ValueError("selects nothing; give it an 'id', a 'box' or a 'sphere'")
        return self


class Keyframe(Table):
    time: NonNegative
    """s."""
    translation: Vector = ZERO
    """From the place at frame 0, m."""
    rotation: Vector = ZERO
    """XYZ Euler degrees about the pivot; 720 is two turns."""


class Keyframed(Table):
    keyframes: tuple[Keyframe, ...] = ()
    """The motion starts from rest at time 0, and the last keyframe holds."""
    pivot: Vector | None = None
    """The centre of rotation; by default the middle of what moves."""
    easing: Annotated[Literal["linear", "smooth"], AnyCase] = "linear"
    """`smooth` comes to rest at every keyframe."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(b.time <= a.time for a, b in pairwise(self.keyframes)):
            raise ValueError("has keyframes out of order; list them by rising 'time'")
        if any(key.time == 0 and any(key.translation + key.rotation) for key in self.keyframes):
            raise ValueError("has a keyframe that moves at time 0, which is the start state; give it a later 'time'")
        return self


class Pin(Keyframed, Selection):
    """Part of a body that is held still, or moved by keyframes. Where pins overlap, the later one wins."""

    vertices: Indices = ()
    """Indices of the mesh's own vertices, from 0."""

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if not (self.box or self.sphere or self.vertices):
            raise ValueError("selects nothing; give it a 'box', a 'sphere' or 'vertices'")
        return self


def _mesh_source(value: Any) -> str | Path | Asset:
    if not isinstance(value, str | Path | Asset) or value == "":
        raise ValueError("should be the path of a mesh file")
    return value


class Body(Table):
    mesh: Annotated[str | Path | InstanceOf[Asset], PlainValidator(_mesh_source)]
    """A surface or a tetrahedral mesh, relative to the scene file; or `builtin:NAME`; in Python also an `Asset`."""
    name: str = ""
    """By default the mesh file's name."""
    method: Annotated[Literal["projective"], AnyCase] = "projective"
    """How it deforms."""
    scale: Size = (1.0, 1.0, 1.0)
    """One factor or three, applied first."""
    rotation: Vector = ZERO
    """XYZ Euler degrees about the file's origin, applied second."""
    position: Vector = ZERO
    """m, applied last."""
    velocity: Vector = ZERO
    """m/s."""
    angular_velocity: Vector = ZERO
    """rad/s, about the centre of mass."""
    squash: Factors = (1.0, 1.0, 1.0)
    """Start scaled along the world's axes about the centre of mass, and spring back: 0 is flat, -1 inside out."""
    friction: NonNegative | None = None
    """Coulomb's coefficient. Two given values combine as their geometric mean; if neither side gives one it is 0.5."""
    color: Color | None = None
    """sRGB from 0 to 1, in place of the asset's colours and materials."""
    meshing: Annotated[Literal["lattice", "conforming"], AnyCase] | None = None
    """For a surface: embed it in a lattice (the default), or mesh it with fTetWild."""
    resolution: Count | None = None
    """For a surface: cells along its longest side. By default, what gives about 1,500 cells."""
    glue: NonNegative | None = None
    """For a surface: join loose parts nearer than this, m. By default touching parts and small near ones are joined."""
    material: Material = Material()
    """What it is made of."""
    region: tuple[Region, ...] = ()
    """Parts with another material: `[{ id = 2, material = { stiffness = 10.0 } }]`."""
    pin: tuple[Pin, ...] = ()
    """Parts that are held: `[{ box = [[-1.0, 0.9, -1.0], [1.0, 2.0, 1.0]] }]`."""

    @model_validator(mode="before")
    @classmethod
    def _named(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and not keys.get("name") and isinstance(keys.get("mesh"), str | Path | Asset):
            return {**keys, "name": default_name(keys["mesh"])}
        return keys

    @model_validator(mode="after")
    def _absolute_regions_need_young(self) -> Self:
        if self.material.young is None and any(region.material.young for region in self.region):
            raise ValueError(
                "a region gives 'young' but the body does not; give both, or use 'stiffness' in the region"
            )
        return self

    @property
    def turn(self) -> Floats:
        return euler_matrix(self.rotation)


def default_name(mesh: str | Path | Asset) -> str:
    source = (mesh.source or "body") if isinstance(mesh, Asset) else mesh
    return Path(str(source).removeprefix(BUILTIN).replace("\\", "/")).stem
