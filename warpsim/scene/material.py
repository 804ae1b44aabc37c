"""What a body, or a region of it, is made of."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from warpsim.scene.methods import METHODS
from warpsim.scene.rubber import RUBBERS, RubberLaw
from warpsim.scene.selections import PaintedSelection
from warpsim.scene.values import AnyCase, NonNegative, Number, Positive, Table, Whole

MaterialModel = Annotated[Literal["corotated", "neo-hookean", "arap", "yeoh", "mooney-rivlin", "ogden"], AnyCase]
Poisson = Annotated[Number, Field(ge=0, lt=0.5)]


def _rubber_law(model: str | None, coefficients: tuple[float, ...], **moduli: float | None) -> RubberLaw | None:
    """`moduli` are the other keys that would set the stiffness."""
    if model not in RUBBERS:
        if coefficients:
            raise ValueError(f"has 'coefficients', which are for rubber; give a 'model' among {', '.join(RUBBERS)}")
        return None
    for key, value in moduli.items():
        if value is not None:
            raise ValueError(
                f"has '{key}', but model '{model}' takes its stiffness from 'coefficients'; give only those"
            )
    return RubberLaw.of(model, coefficients)


class Material(Table):
    """With neither `young` nor `frequency`, a body is made stiff enough to keep its shape, yet wobble."""

    model: MaterialModel = "arap"
    """The elastic energy. `corotated` loses volume under large strain. The last three are [rubber](engineering.md)."""
    coefficients: tuple[Number, ...] = ()
    """Of rubber, as in Abaqus, Pa: `yeoh` C10, C20, C30; `mooney-rivlin` C10, C01; `ogden` mu1, alpha1, and so on."""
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

    @property
    def rubber(self) -> RubberLaw | None:
        return _rubber_law(self.model, self.coefficients, young=self.young, frequency=self.frequency)

    @property
    def modulus(self) -> float | None:
        """Young's modulus at small strain, if `young` or the `coefficients` give it."""
        return 2.0 * rubber.shear * (1.0 + self.poisson) if (rubber := self.rubber) else self.young

    def damping_in(self, method: str) -> float:
        return self.damping if self.damping is not None else METHODS[method].damping

    @model_validator(mode="after")
    def _one_stiffness(self) -> Self:
        if self.modulus is not None and self.frequency is not None:
            raise ValueError("has both 'young' and 'frequency'; keep one")
        return self


class RegionMaterial(Table):
    """What a region changes in the body's material."""

    model: MaterialModel | None = None
    """As in `material`."""
    coefficients: tuple[Number, ...] = ()
    """As in `material`, with a `model`. The body's material must give `young` or `coefficients` too."""
    young: Positive | None = None
    """Pa. The body's material must give `young` or `coefficients` too."""
    stiffness: Positive | None = None
    """A factor on Young's modulus, which also works with `frequency`."""
    poisson: Poisson | None = None
    """As in `material`."""
    density: Positive | None = None
    """As in `material`."""
    damping: NonNegative | None = None
    """As in `material`."""

    @property
    def rubber(self) -> RubberLaw | None:
        return _rubber_law(self.model, self.coefficients, young=self.young)

    @model_validator(mode="after")
    def _sound_rubber(self) -> Self:
        _ = self.rubber
        return self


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
