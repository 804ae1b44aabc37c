"""The scene file as validated values. The same values are the Python API."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from warpsim.assets.model import Asset
from warpsim.errors import suggestion
from warpsim.limits import MOST_FRAMES
from warpsim.scene.body import Body
from warpsim.scene.colliders import Collider
from warpsim.scene.placed import Placed
from warpsim.scene.values import ZERO, AnyCase, Count, NonNegative, NonNegativeWhole, Positive, Table, Vector, Whole

FORMAT_VERSION = 1
STEPS_PER_SECOND = 120


class Solver(Table):
    integrator: Annotated[Literal["bdf2", "euler"], AnyCase] = "bdf2"
    """`euler` is backward Euler, which damps motion strongly."""
    substeps: Annotated[Count, Field(le=100_000)] | None = None
    """Steps per frame. By default the fewest that make 120 steps a second."""
    iterations: Annotated[Count, Field(le=1_000_000)] = 10
    """The most L-BFGS iterations in a step."""
    linear: Annotated[Literal["cholesky", "cg"], AnyCase] | None = None
    """The global solve. By default `cholesky` on the CPU and `cg` on a GPU."""
    contacts: Annotated[Positive, Field(le=1000)] = 4.0
    """Room for this many contacts per proxy point. A run that needs more stops and says so."""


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
    skinned: bool = False
    """Write a `particles` body as a UsdSkel skin with a joint for each particle, in place of its points."""


class Scene(Table):
    version: Whole = FORMAT_VERSION
    """Of the scene format."""
    fps: Positive = 60.0
    """Frames per second."""
    frames: Annotated[Whole, Field(ge=0, le=MOST_FRAMES)] = 120
    """Frames after the start state."""
    gravity: Vector = (0.0, -9.81, 0.0)
    """m/s^2."""
    wind: Wind | None = None
    """`{ velocity = [8.0, 0.0, 0.0] }`. Without it there is no air."""
    solver: Solver = Solver()
    """Accuracy against speed."""
    export: Export = Export()
    """What the USD file holds."""
    body: tuple[Body, ...]
    """At least one."""
    collider: tuple[Collider, ...] = ()
    """A scene has no floor unless it lists one."""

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
        names = [name for body in bodies for name in body.names]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"two bodies are called '{twice}'; give each its own 'name'")
        return bodies

    @model_validator(mode="after")
    def _ignored_exist(self) -> Self:
        colliders = {collider.name or collider.shape: collider for collider in self.collider}
        things = [*self.body, *self.collider]
        known = [*(body.name for body in self.body), *colliders, *(thing.group for thing in things if thing.group)]
        known += [name for body in self.body for name in body.names]
        for thing in things:
            for name in set(thing.ignore) - set(known):
                key = f"body.{thing.name}" if isinstance(thing, Body) else f"collider.{thing.name or thing.shape}"
                raise ValueError(f"{key}.ignore: nothing is called '{name}'; {suggestion(name, dict.fromkeys(known))}")
        return self

    @property
    def substeps(self) -> int:
        return self.solver.substeps or max(math.ceil(STEPS_PER_SECOND / self.fps - 0.01), 1)

    @property
    def source(self) -> Path | str | None:
        """The file or bundled scene that this was loaded from, for messages."""
        return self._source

    @property
    def files(self) -> list[Path]:
        """The scene file and the mesh files."""
        named = [thing.mesh for thing in (*self.body, *self.collider) if isinstance(thing, Placed)]
        meshes = [mesh.source if isinstance(mesh, Asset) else mesh for mesh in named]
        return [Path(source) for source in (self._source, *meshes) if source and Path(source).is_file()]

    def loaded_from(self, source: Path | str | None) -> Self:
        copy = self.model_copy()
        copy._source = source
        return copy
