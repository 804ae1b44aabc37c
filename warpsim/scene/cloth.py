"""The keys of cloth, and of the garments of a character."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from warpsim.errors import suggestion
from warpsim.runtime.limits import FINEST_RESOLUTION
from warpsim.scene.maps import Maps
from warpsim.scene.placed import MeshSource, default_name
from warpsim.scene.selections import Selection
from warpsim.scene.values import ZERO, AnyCase, Count, Indices, Listed, NonNegative, Positive, Size, Table, Vector

# Wang, O'Brien and Ramamoorthi (2011). `bend` is the mean of their three angles. Their hinge stores
# k angle^2 edge / (4 (h1 + h2)), which on a bent strip is a plate's energy with D = k / 4.
FABRICS = {
    "denim": {"density": 0.324, "stretch": (205.0, 1014.0), "shear": 53.0, "bend": 1.95e-5},
    "twill": {"density": 0.220, "stretch": (2017.0, 2035.0), "shear": 105.0, "bend": 3e-5},
    "knit": {"density": 0.187, "stretch": (17.0, 34.0), "shear": 37.0, "bend": 5.2e-6},
    "polyester": {"density": 0.113, "stretch": (43.0, 171.0), "shear": 14.0, "bend": 4.8e-6},
}


def _both_ways(value: object) -> object:
    return (value, value) if isinstance(value, int | float) else value


class Fabric(Table):
    """Or a name alone: `denim`, `twill`, `knit` or `polyester`."""

    like: str | None = None
    """One of those names, for the keys that are not given."""
    density: Positive = 0.2
    """kg/m^2."""
    stretch: Annotated[
        tuple[Positive, Positive], BeforeValidator(_both_ways, json_schema_input_type=float | list[float])
    ] = (500.0, 500.0)
    """N/m: one number, or two for along and across the weave, which are U and V."""
    shear: Positive | None = None
    """N/m. By default a tenth of the lesser `stretch`; half of it makes a sheet that is alike in all directions."""
    bend: Positive = 2e-5
    """A plate's bending stiffness D, N m."""
    limit: Positive | None = None
    """The strain, in any direction, past which it is far stiffer. By default 0.1, or 0.02 if a rig wears it."""
    damping: NonNegative = 0.02
    """The time in which a fold relaxes, s."""

    @model_validator(mode="before")
    @classmethod
    def _by_name(cls, keys: object) -> object:
        keys = {"like": keys} if isinstance(keys, str) else keys
        if not (isinstance(keys, dict) and isinstance(keys.get("like"), str)):
            return keys
        if (name := keys["like"].strip().lower()) not in FABRICS:
            raise ValueError(f"there is no fabric '{keys['like']}'; {suggestion(name, FABRICS)}")
        return FABRICS[name] | keys | {"like": name}


def _as_it_is(value: object) -> object:
    return value


AnyFabric = Annotated[Fabric, BeforeValidator(_as_it_is, json_schema_input_type=str | Fabric)]


class Reach(Selection):
    """How far part of a garment may be from its skinned pose. Where several overlap, the later one wins."""

    distance: NonNegative = 0.0
    """m; 0 holds it there."""

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if not (self.box or self.sphere):
            raise ValueError("selects nothing; give it a 'box' or a 'sphere'")
        return self


class Seam(Table):
    """Two lines of a cloth's vertices that are sewn together. One that starts open is drawn shut before frame 0."""

    name: str = ""
    """By which a program reads its reaction."""
    pairs: Annotated[tuple[Annotated[Indices, Field(min_length=2, max_length=2)], ...], Listed, Field(min_length=1)]
    """Indices of the mesh's own vertices, from 0, that meet: `[[0, 40], [1, 41]]`. The edges between them meet too."""
    strength: Positive | None = None
    """The pull at which a stitch rips, for good, in N for each metre of the seam. By default it never does."""


class Garment(Table):
    """A mesh that a rig wears, from the rig's file or another. It is simulated as cloth, as a body of its own."""

    part: str = ""
    """The mesh's name, in any case, in which * stands for anything. With `mesh`, by default all of that file."""
    name: str = ""
    """Of the body; by default `part`, or the file's name."""
    mesh: MeshSource | None = None
    """Its file, if that is not the rig's. It may be modelled with the limbs in another pose."""
    scale: Size = (1.0, 1.0, 1.0)
    """With `mesh`: one factor or three. It is applied first, and these three put it on the rig as its file has that."""
    rotation: Vector = ZERO
    """With `mesh`: XYZ Euler degrees."""
    position: Vector = ZERO
    """With `mesh`: m."""
    resolution: Annotated[Count, Field(le=FINEST_RESOLUTION)] | None = None
    """Edges along its longest side. By default its own triangles."""
    fabric: AnyFabric = Fabric()
    """What it is made of."""
    thickness: Positive | None = None
    """That it collides by, m."""
    reach: Positive | None = None
    """The furthest that it may be from its skinned pose, m. By default any distance, or if painted its own size."""
    paint: Annotated[Literal["red", "green", "blue"], AnyCase] | None = None
    """The channel of its vertex colours that scales `reach`; where that is 0 it is held."""
    hold: tuple[Reach, ...] = ()
    """Parts with a reach of their own, selected in the bind pose. Without these or paint, its top is held."""
    seam: tuple[Seam, ...] = ()
    """They sew its flat panels shut round the rig, as its file has that."""
    maps: Maps = Maps()
    """Its painted `pin`, `reach`, `stiffness` and `bend`."""
    run_in: Annotated[NonNegative, Field(le=60)] = 1.0
    """Seconds before frame 0, in which the rig goes from its bind pose to the clip's first. A loop also plays once."""

    @model_validator(mode="after")
    def _has_a_mesh(self) -> Self:
        if not (self.part or self.mesh):
            raise ValueError("names no cloth; give the 'part' of the rig's file that it is, or its own 'mesh'")
        if self.paint and self.maps.reach:
            raise ValueError("has both 'paint' and 'maps.reach'; keep one")
        for key in ("scale", "rotation", "position"):
            if not self.mesh and getattr(self, key) != Garment.model_fields[key].default:
                raise ValueError(f"has a '{key}', which is for a garment with its own 'mesh'; remove it")
        return self

    @property
    def body_name(self) -> str:
        return self.name or self.part or default_name(self.mesh or "")


class Clothed(Table):
    fabric: AnyFabric | None = None
    """For `cloth`: a name, or `{ density = 0.2, stretch = 2000.0, bend = 2e-5 }`."""
    seam: tuple[Seam, ...] = ()
    """For `cloth`: `[{ pairs = [[0, 40], [1, 41]], strength = 200.0 }]`."""
    garment: tuple[Garment, ...] = ()
    """Cloth that it wears: `[{ part = "cape", fabric = "denim" }]`."""
