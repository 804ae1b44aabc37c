"""What a body, or a region of it, is made of."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from warpsim.scene.selections import PaintedSelection
from warpsim.scene.values import AnyCase, NonNegative, Number, Positive, Table, Whole

MaterialModel = Annotated[Literal["corotated", "neo-hookean", "arap"], AnyCase]
Poisson = Annotated[Number, Field(ge=0, lt=0.5)]


class Material(Table):
    """With neither `young` nor `frequency`, a body is made stiff enough to keep its shape, yet wobble."""

    model: MaterialModel = "arap"
    """The elastic energy. `corotated` loses volume under large strain; `neo-hookean` is the stable variant."""
    young: Positive | None = None
    """Young's modulus, Pa."""
    frequency: Positive | None = None
    """The frequency of the lowest mode, Hz, in place of `young`."""
    poisson: Poisson = 0.3
    """Poisson's ratio; 0.49 is as good as incompressible."""
    density: Positive = 1000.0
    """kg/m^3."""
    damping: NonNegative | None = None
    """The ratio to critical of the lowest mode; by default 0.05, or 0.25 on a rig. It never slows rigid motion."""

    def damping_in(self, method: str) -> float:
        return self.damping if self.damping is not None else 0.25 if method == "lattice" else 0.05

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


class Region(PaintedSelection):
    """Tetrahedra with a material of their own. Where regions overlap, the later one wins."""

    id: Whole | str | None = None
    """The number or name of a region in the mesh file."""
    material: RegionMaterial
    """The keys that differ from the body's material."""

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if self.id is None and not (self.box or self.sphere or self.map):
            raise ValueError("selects nothing; give it an 'id', a 'box', a 'sphere' or a 'map'")
        return self
