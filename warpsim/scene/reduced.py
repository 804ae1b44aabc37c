"""The keys of bodies that move by a few modes."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from warpsim.arrays import Flags, Floats
from warpsim.assets.patterns import fits_pattern
from warpsim.errors import InputError
from warpsim.scene.selections import Selection
from warpsim.scene.values import (
    AnyCase,
    Count,
    Names,
    NonNegative,
    NonNegativeWhole,
    Number,
    Positive,
    Table,
    Vector,
    Whole,
)

MOST_MODES, MOST_NONLINEAR_MODES, MOST_DOMAINS = 200, 30, 50_000


class Example(Table):
    """A shape that the body can take, beside or in place of its own modes."""

    file: Path
    """A copy of the mesh, sculpted; or a NumPy .npy of moves, (vertices, 3) or (shapes, vertices, 3), in its space."""
    frequency: Positive | None = None
    """Hz at which it springs back; by default the material decides."""


class Actuator(Table):
    """A muscle: a force on the middle point, and against it on the outer two. It adds no momentum."""

    points: tuple[Vector, Vector, Vector]
    """In world space at frame 0; each means the nearest vertex."""
    force: Vector
    """Its amplitude on the middle point, N. It turns with the body."""
    frequency: NonNegative = 1.0
    """Hz; the force is a sine of time."""
    phase: Number = 0.0
    """Degrees; with a frequency of 0, 90 is a constant force. Each copy of a body is further out of step."""


class Modal(Table):
    """Settings of the `modal` method."""

    shape: tuple[Example, ...] = ()
    """`[{ file = "dent.obj", frequency = 2.0 }]`. With any, `modes` is 0 by default."""
    bones: bool | None = None
    """Cut it into deformable bones. By default if it has a skin or a `skeleton`."""
    spread: NonNegative = 1.0
    """A factor on how far apart the three point joints between two bones are; 0 makes one ball joint."""
    proxy: Count = 12
    """Edges along the longest side of the coarse surface that collides. If it is given, `contact` is `coarse`."""
    bd_tree: bool | None = None
    """Cull that surface by spheres from the modes. By default if it has 4,000 triangles or more, and no bones."""
    mass_damping: NonNegative = 0.0
    """Rayleigh's other coefficient, per second. It acts on the modes alone."""
    correction: bool = True
    """Let the frame take up the modes' angular momentum. Turn it off only to see why."""


class Domain(Selection):
    """Settings of some domains: those whose centre of mass it contains, or that it names. The later one wins."""

    names: Names = ()
    """Of the asset's meshes or regions, in which * stands for anything."""
    id: Whole | None = None
    """The number of a region in the mesh file."""
    modes: Annotated[NonNegativeWhole, Field(le=MOST_NONLINEAR_MODES)] | None = None
    """For each; 0 makes it rigid."""
    frequency: Positive | None = None
    """Hz of each one's lowest mode, with all that it carries held rigid."""

    @model_validator(mode="after")
    def _selects(self) -> Self:
        if not (self.box or self.sphere or self.names) and self.id is None:
            raise ValueError("selects nothing; give it a 'box', a 'sphere', 'names' or an 'id'")
        return self

    def chooses(self, centres: Floats, names: list[tuple[str, ...]], regions: list[int | None]) -> Flags:
        """Of domains with these centres of mass at frame 0, names and regions."""
        named = [
            any(fits_pattern(name, pattern) for name in of_domain for pattern in self.names) for of_domain in names
        ]
        chosen = self.contains(centres) | named | [self.id is not None and region == self.id for region in regions]
        if not chosen.any():
            known = ", ".join(dict.fromkeys(name for of_domain in names for name in of_domain))
            raise InputError(
                "is empty; put it round the middle of a domain" + f", or name one of: {known}" * bool(known)
            )
        return chosen


class Reduced(Table):
    modes: NonNegativeWhole | None = None
    """For `modal` 16 by default (22 with contact), or 10 a bone; 0 is rigid. For `substructure`, the total."""
    actuator: tuple[Actuator, ...] = ()
    """`[{ points = [[-0.5, 0.0, 0.0], [0.0, 0.0, 0.0], [0.5, 0.0, 0.0]], force = [0.0, 0.0, 50.0] }]`."""
    modal: Modal = Modal()
    """Settings of the `modal` method."""
    domains: Annotated[Count, Field(le=MOST_DOMAINS)] | None = None
    """How many to cut it into. By default its regions or its separate parts, or else 8."""
    domain: tuple[Domain, ...] = ()
    """`[{ names = ["leaf*"], frequency = 3.0 }]`."""
    subtree: Annotated[Literal["articulated", "interface", "centre"], AnyCase] = "articulated"
    """The inertia that a domain feels of all that it carries: exact, or for comparison lumped at one point."""
