"""The scene file as validated values. The same values are the Python API."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from warpsim.assets.model import Asset
from warpsim.errors import suggestion
from warpsim.runtime.limits import MOST_FRAMES, MOST_STEPS, MOST_SUBSTEPS
from warpsim.scene.attachments import Attachment
from warpsim.scene.body import Body
from warpsim.scene.clips import clip_file, each_choice
from warpsim.scene.colliders import Collider
from warpsim.scene.placed import Placed
from warpsim.scene.values import (
    ZERO,
    AnyCase,
    Count,
    Names,
    NonNegative,
    NonNegativeWhole,
    Positive,
    Table,
    Vector,
    Whole,
)

FORMAT_VERSION = 1
STEPS_PER_SECOND, CLOTH_STEPS_PER_SECOND = 120, 240  # cloth whips, and then shorter steps are the quicker
MOST_JOINTS = 1024
TURN_PER_STEP, MOST_STEPS_PER_SECOND = 0.35, 2400  # radians; a free body is braked from 0.5


class Solver(Table):
    """How a frame is stepped."""

    quality: Annotated[Literal["final", "draft"], AnyCase] = "final"
    """`draft` is a quick look: a quarter of the default cells, particles and cloth nodes, and coarse contact."""
    integrator: Annotated[Literal["explicit", "alpha", "bdf2", "euler"], AnyCase] | None = None
    """`explicit` takes small steps, and the others implicit ones. By default the cheaper. `euler` damps strongly."""
    substeps: Annotated[Count, Field(le=MOST_SUBSTEPS)] | None = None
    """Steps per frame, which small steps divide. By default 120 a second; more with cloth or a fast spin."""
    tolerance: Annotated[Positive, Field(le=1)] = 0.05
    """An implicit step stops once the force left over is this share of the forces at work."""
    iterations: Annotated[Count, Field(le=1_000_000)] | None = None
    """The most L-BFGS iterations in a step. By default 1,500, and a step that falls short is cut in two."""
    hessian: Annotated[Literal["scalar", "turned"], AnyCase] | None = None
    """The matrix that L-BFGS starts from. By default whichever promises to be the quicker for each body."""
    linear: Annotated[Literal["cholesky", "cg"], AnyCase] | None = None
    """The global solve. By default `cholesky`, or `cg` for a part of over 250,000 nodes (30,000 on a GPU)."""
    contact: Annotated[Literal["exact", "coarse"], AnyCase] = "exact"
    """What collides: the visible surface, which is never crossed, or a proxy about as fine as the cells, for crowds."""
    contacts: Annotated[Positive, Field(le=1000)] = 0.5
    """The room to start with, in contacts per proxy point. It grows by itself."""


class Wind(Table):
    """Air that presses on every simulated surface. With no `velocity` it is still air, which only drags."""

    velocity: Vector = ZERO
    """m/s."""
    gusts: NonNegative = 0.3
    """The RMS change of speed, as a share of it."""
    gust_frequency: Positive = 0.3
    """Hz, about."""
    drag: NonNegative = 1.2
    """The drag coefficient of a flat plate."""
    density: Positive = 1.2
    """Of the air, kg/m^3."""
    seed: NonNegativeWhole = 0
    """The same seed gives the same gusts."""


class Export(Table):
    """What the exported file holds."""

    start_frame: Whole = 0
    """The time code of the start state."""
    up_axis: Annotated[Literal["y", "z"], AnyCase] = "y"
    """Of the exported stage; the scene itself is always Y up."""
    units: Annotated[Literal["m", "cm", "mm"], AnyCase] = "m"
    """Of the exported stage."""
    velocities: bool = False
    """Write point velocities, for motion blur."""
    tets: bool = False
    """Write each body's simulation mesh as a TetMesh."""
    stress: bool = False
    """Write the von Mises stress of the bodies that have one, Pa, as the primvar `stress`."""
    instanced: Names = ()
    """Meshes of like pieces, such as `["leaves"]`, to write as a PointInstancer. Each moves, but does not bend."""
    skinned: bool = False
    """Write each body to USD as a skin on joints, in place of its points. A GLB always does."""
    joints: Annotated[NonNegativeWhole, Field(le=MOST_JOINTS)] | None = None
    """The most that a skin may add to a body's own. By default 32, or 256 if `error` is given."""
    error: Annotated[Positive, Field(le=1)] | None = None
    """How far a skin may be from the simulation, as a share of the body's size. By default 0.005."""
    morphs: Annotated[NonNegativeWhole, Field(le=256)] | None = None
    """The most morph targets that a skin may add, for what its joints cannot do. By default 24, or 128 for cloth."""


class Scene(Table):
    """Bodies and colliders, and how they are stepped and exported."""

    version: Whole = FORMAT_VERSION
    """Of the scene format."""
    fps: Positive = 60.0
    """Frames per second."""
    frames: Annotated[Whole, Field(ge=0, le=MOST_FRAMES)] = 120
    """Frames after the start state."""
    gravity: Vector = (0.0, -9.81, 0.0)
    """m/s^2."""
    wind: Wind | None = None
    """`{ velocity = [8.0, 0.0, 0.0] }`. Without it there is no air, unless a rig wears cloth."""
    solver: Solver = Solver()
    """Accuracy against speed."""
    export: Export = Export()
    """What the exported file holds."""
    body: tuple[Body, ...]
    """At least one."""
    collider: tuple[Collider, ...] = ()
    """A scene has no floor unless it lists one."""
    attachment: tuple[Attachment, ...] = ()
    """`[{ bodies = ["cape", "knight"], box = [[-0.2, 1.4, -0.2], [0.2, 1.5, 0.0]] }]`."""

    _source: Path | str | None = PrivateAttr(None)

    @field_validator("version")
    @classmethod
    def _known_version(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(f"{version} is not known; this warpsim reads version {FORMAT_VERSION}, so upgrade it")
        return version

    @field_validator("body")
    @classmethod
    def _distinct_bodies(cls, bodies: tuple[Body, ...]) -> tuple[Body, ...]:
        if not bodies:
            raise ValueError("is empty; add a [[body]]")
        names = [name for body in bodies for name in (*body.names, *body.garment_names)]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"two bodies are called '{twice}'; give each its own 'name'")
        return bodies

    @model_validator(mode="after")
    def _ignored_exist(self) -> Self:
        colliders = {collider.name or collider.shape: collider for collider in self.collider}
        things = [*self.body, *self.collider]
        known = [*(body.name for body in self.body), *colliders, *(thing.group for thing in things if thing.group)]
        known += [name for body in self.body for name in (*body.names, *body.garment_names)]
        for thing in things:
            for name in set(thing.ignore) - set(known):
                key = f"body.{thing.name}" if isinstance(thing, Body) else f"collider.{thing.name or thing.shape}"
                raise ValueError(f"{key}.ignore: nothing is called '{name}'; {suggestion(name, dict.fromkeys(known))}")
        return self

    @model_validator(mode="after")
    def _attached_exist(self) -> Self:
        bodies = dict.fromkeys(name for body in self.body for name in (*body.names, *body.garment_names))
        things = [*bodies, *(collider.name or collider.shape for collider in self.collider)]
        for index, attachment in enumerate(self.attachment):
            first, second = attachment.bodies
            if first not in bodies:
                cure = "name the body first, and the collider second" if first in things else suggestion(first, bodies)
                raise ValueError(f"attachment[{index}].bodies: there is no body '{first}'; {cure}")
            if things.count(second) != 1:
                cure = "give each its own 'name'" if second in things else suggestion(second, things)
                raise ValueError(
                    f"attachment[{index}].bodies: {things.count(second)} things are called '{second}'; {cure}"
                )
            if attachment.name and any(attachment.name == other.name for other in self.attachment[:index]):
                raise ValueError(f"attachment[{index}].name: two are called '{attachment.name}'; rename one")
        return self

    @model_validator(mode="after")
    def _bounded_work(self) -> Self:
        if not self.solver.substeps and self.fps * MOST_SUBSTEPS < STEPS_PER_SECOND:
            raise ValueError(f"fps: {self.fps:g} makes over {MOST_SUBSTEPS:,} steps in a frame; raise it")
        if (steps := self.frames * self.substeps) > MOST_STEPS:
            raise ValueError(f"frames: they make {steps:,} steps, and the limit is {MOST_STEPS:,}; ask for fewer")
        return self

    @property
    def substeps(self) -> int:
        fastest = max((math.hypot(*body.angular_velocity) for body in self.body), default=0.0)
        least = CLOTH_STEPS_PER_SECOND if any(body.has_cloth for body in self.body) else STEPS_PER_SECOND
        rate = min(max(least, fastest / TURN_PER_STEP), MOST_STEPS_PER_SECOND)
        return self.solver.substeps or max(math.ceil(rate / self.fps - 0.01), 1)

    @property
    def source(self) -> Path | str | None:
        """The file or bundled scene that this was loaded from, for messages."""
        return self._source

    @property
    def files(self) -> list[Path]:
        """The scene file and the mesh files."""
        given = [thing.mesh for thing in (*self.body, *self.collider) if isinstance(thing, Placed)]
        given += [worn.mesh for body in self.body for worn in body.worn if worn.mesh]
        meshes = [mesh.source if isinstance(mesh, Asset) else mesh for mesh in given]
        choices = (choice for body in self.body for choice in each_choice(body.clip))
        clips = [named[0] for choice in choices if (named := clip_file(choice, self._source))]
        return [Path(source) for source in (self._source, *meshes, *clips) if source and Path(source).is_file()]

    def loaded_from(self, source: Path | str | None) -> Self:
        copy = self.model_copy()
        copy._source = source
        return copy
