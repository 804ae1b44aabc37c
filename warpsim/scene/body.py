"""A body of the scene."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, WithJsonSchema, model_validator

from warpsim.errors import suggestion
from warpsim.runtime.limits import FINEST_RESOLUTION
from warpsim.scene.actuation import Actuated
from warpsim.scene.articulation import Articulated
from warpsim.scene.cloth import Clothed, Garment
from warpsim.scene.copies import Grid, Scatter
from warpsim.scene.hair import Hair
from warpsim.scene.maps import Maps
from warpsim.scene.material import Material, Region
from warpsim.scene.methods import METHODS
from warpsim.scene.particles import Particulate
from warpsim.scene.placed import Placed
from warpsim.scene.reduced import Reduced
from warpsim.scene.rigging import Rigged
from warpsim.scene.selections import Pin
from warpsim.scene.touch import Touching
from warpsim.scene.values import ZERO, AnyCase, Count, Factors, Names, NonNegative, Vector

MOST_COPIES = 10_000


def _registered(name: str) -> str:
    if name not in METHODS:
        raise ValueError(f"'{name}' is not known; {suggestion(name, METHODS)}")
    return name


MethodName = Annotated[
    str, AnyCase, AfterValidator(_registered), WithJsonSchema({"enum": list(METHODS), "type": "string"})
]


def _is_cloth(method: object, has_cloth_keys: bool) -> bool:
    """From the keys as they were given."""
    declaration = METHODS.get(str(method).strip().lower())
    return bool(declaration and declaration.is_cloth) if method else has_cloth_keys


class Body(Touching, Clothed, Actuated, Reduced, Particulate, Articulated, Rigged, Placed):
    """A mesh that is simulated, or its copies."""

    method: MethodName | None = None
    """How it deforms. By default the method whose keys it has, `lattice` for an animated rig, or else `projective`."""
    hide: Names = ()
    """Meshes of its file that are left out, by their names, in which * stands for anything: `["*Shield*"]`."""
    velocity: Vector = ZERO
    """m/s."""
    angular_velocity: Vector = ZERO
    """rad/s, about the centre of mass."""
    squash: Factors = (1.0, 1.0, 1.0)
    """Start scaled along the world's axes about the centre of mass, and spring back: 0 is flat, -1 inside out."""
    self_collision: bool = False
    """Keep its surface from passing through itself. By default only `cloth` does, and a chamber under suction."""
    contact: Annotated[Literal["exact", "coarse"], AnyCase] | None = None
    """In place of `solver.contact`, for this body."""
    count: Annotated[Count, Field(le=MOST_COPIES)] | None = None
    """Copies of it, called NAME_0, NAME_1 and so on. Their pins and regions go with them."""
    grid: Grid | None = None
    """The copies in rows, which is the default: `{ spacing = 0.5, layer = [4, 4] }`."""
    scatter: Scatter | None = None
    """The copies at random: `{ box = [[-1.0, 0.0, -1.0], [1.0, 2.0, 1.0]], seed = 1 }`."""
    meshing: Annotated[Literal["lattice", "conforming"], AnyCase] | None = None
    """For a surface: embed it in a lattice (the default), or mesh it with fTetWild."""
    elements: Annotated[Literal["enhanced", "linear"], AnyCase] = "enhanced"
    """`linear` is plain tetrahedra, which are too stiff where thin or nearly incompressible."""
    resolution: Annotated[Count, Field(le=FINEST_RESOLUTION)] | None = None
    """Cells, or edges of `cloth`, along its longest side; segments of `hair`. By default about 1,500 cells."""
    glue: NonNegative | None = None
    """For a surface: join loose parts nearer than this, m. By default touching parts and small near ones are joined."""
    material: Material = Material()
    """What it is made of."""
    region: tuple[Region, ...] = ()
    """Parts with another material: `[{ id = 2, material = { stiffness = 10.0 } }]`."""
    pin: tuple[Pin, ...] = ()
    """Parts that are held: `[{ box = [[-1.0, 0.9, -1.0], [1.0, 2.0, 1.0]] }]`."""
    hair: tuple[Hair, ...] = ()
    """Guides that grow from its skin: `[{ mesh = "groom.usda" }]`."""
    sag_free: bool = False
    """The modelled shape is the one that it has under gravity: it starts with the stress that holds it up."""
    maps: Maps = Maps()
    """Settings that painted weights vary over it: `{ stiffness = "firm", pin = "hold" }`."""

    @model_validator(mode="before")
    @classmethod
    def _cloth_touches_itself(cls, keys: object) -> object:
        if isinstance(keys, dict) and _is_cloth(keys.get("method"), "fabric" in keys or bool(keys.get("seam"))):
            return {"self_collision": True} | keys
        return keys

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if self.grid and self.scatter:
            raise ValueError("has both 'grid' and 'scatter'; keep one")
        if (self.grid or self.scatter) and not self.count:
            raise ValueError("lays out copies but has no 'count'; add one")
        return self

    @model_validator(mode="after")
    def _absolute_regions_need_young(self) -> Self:
        if fault := self.fault_of_regions():
            raise ValueError(fault)
        return self

    def fault_of_regions(self) -> str | None:
        materials = [region.material for region in self.region] + [flesh.material for flesh in self.flesh]
        if self.material.modulus is None and any(material.young for material in materials):
            return "a region gives 'young' but the body does not; give both, or use 'stiffness' in the region"
        if self.material.modulus is None and any(material.coefficients for material in materials):
            return "a region is of rubber, but the body's material has no stiffness in Pa; give it 'young'"
        return None

    @property
    def names(self) -> list[str]:
        """Of the bodies that it stands for."""
        return [f"{self.name}_{index}" for index in range(self.count)] if self.count else [self.name]

    @property
    def worn(self) -> tuple[Garment | Hair, ...]:
        return (*self.garment, *self.hair)

    @property
    def garment_names(self) -> list[str]:
        """Of the bodies that its garments and its hair stand for."""
        endings = [name.removeprefix(self.name) for name in self.names]
        return [worn.body_name + ending for worn in self.worn for ending in endings]

    @property
    def has_cloth(self) -> bool:
        """Or hair."""
        return bool(self.worn) or (METHODS[self.method].thin if self.method else bool(self.fabric or self.seam))
