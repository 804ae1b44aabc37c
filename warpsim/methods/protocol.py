"""What the world asks of a method."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints, distinct_rows
from warpsim.assets.model import boundary_faces
from warpsim.contact.surface import Exposed, Surface
from warpsim.device import assemble
from warpsim.geometry.graphs import ring_links
from warpsim.geometry.volume import Embedding
from warpsim.kernels.integration import Scheme
from warpsim.scene.model import Solver
from warpsim.solver.unknowns import Unknowns


@dataclass(frozen=True)
class Stepping:
    fps: float
    dt: float  # of one substep, s
    gravity: Floats
    solver: Solver
    time: wp.array  # one float64 on the device: when the current substep ends
    touching: bool  # whether anything in the scene could collide

    @property
    def blend(self) -> float:
        """See kernels.integration."""
        return 1.0 / 3.0 if self.solver.integrator == "bdf2" else 0.0

    @property
    def h(self) -> float:
        return (1.0 - self.blend) * self.dt

    def scheme(self) -> Any:
        return assemble(Scheme, blend=self.blend, h=self.h, gravity=wp.vec3d(*self.gravity))


@dataclass(frozen=True)
class BodyInfo:
    """What preparation made of a body."""

    method: str
    mass: float  # kg
    elements: int
    young: float  # Pa, outside any region
    frequencies_hz: tuple[float, ...] = ()  # the lowest, where they were needed


@dataclass(frozen=True)
class Measures:
    """Totals over bodies, in SI units. Gravity's potential and the angular momentum are about the world's origin."""

    kinetic: float = 0.0
    elastic: float = 0.0
    gravitational: float = 0.0
    momentum: Floats = field(default_factory=lambda: np.zeros(3))
    angular_momentum: Floats = field(default_factory=lambda: np.zeros(3))
    volume: float = 0.0
    penetration: float = 0.0  # the deepest

    @property
    def energy(self) -> float:
        return self.kinetic + self.elastic + self.gravitational

    def __add__(self, other: "Measures") -> "Measures":
        sums: dict[str, Any] = {name: value + getattr(other, name) for name, value in vars(self).items()}
        sums["penetration"] = max(self.penetration, other.penetration)
        return Measures(**sums)


@dataclass(frozen=True)
class Structure:
    """What is simulated in place of a body's visible mesh, as it stands now."""

    nodes: Floats
    tets: Ints
    pinned: Ints  # the nodes of pins and bones
    strain: Floats  # the norm of Green's strain at each visible vertex
    links: Ints | None = None  # the edges to draw, if not those on the outside of `tets`
    functions: int | None = None  # in use, of a basis that adapts

    def edges(self) -> Ints:
        if self.links is not None:
            return self.links
        links = np.sort(ring_links(boundary_faces(self.tets)), axis=1)
        return links[distinct_rows(links)[0]]


@dataclass(frozen=True)
class Posture:
    """Simulated bones, parents first."""

    names: list[str]
    parents: Ints
    matrices: Floats  # (n, 4, 4), in world space


@dataclass(frozen=True)
class Binding:
    """A body as linear blend skinning."""

    joints: Embedding  # of each visible vertex
    rest: Posture
    posture: Callable[[], Posture]
    normals: Callable[[Ints, Floats], Floats]  # from vertices and their normals at rest, to those now


@runtime_checkable
class Skinned(Protocol):
    """A method whose bodies are nothing but skins on rigid joints."""

    def binding(self, body: int) -> Binding: ...


@runtime_checkable
class Coarse(Protocol):
    """A method whose state is so much smaller than its meshes that they are skinned only when they are read."""

    def failed_body(self) -> int | None:
        """The first that is no longer finite."""


@runtime_checkable
class Impulsive(Protocol):
    def set_velocity(self, body: int, vertex: int, velocity: Floats) -> Floats:
        """By an impulse there, which it returns."""


class Method(Protocol):
    """`body` is an index into the bodies that the method was prepared with.

    A substep is `predict`, `expose`, the shared minimisation over `unknowns`, and `finish`. These are recorded in a
    graph, so they only launch kernels; and only `finish` changes what `state` holds.
    """

    capturable: bool
    info: list[BodyInfo]
    points: wp.array  # vec3d: the visible vertices of all its bodies, end to end
    surface: Surface  # by which they collide
    unknowns: Unknowns | None  # by which contact moves them; None if it cannot

    def predict(self) -> None:
        """Set up the substep, and guess the unknowns."""

    def expose(self, exposed: Exposed) -> None:
        """Say where the surface is, and how it would move if the unknowns were zero."""

    def finish(self) -> None: ...

    def skin(self) -> None:
        """Bring `points` up to date."""

    def velocities(self) -> wp.array:
        """Of `points`."""

    def measure(self) -> Measures: ...

    def structure(self, body: int) -> Structure: ...

    def posture(self, body: int) -> Posture | None:
        """None if it simulates no bones."""

    def grab(self, body: int, vertex: int) -> None:
        """Take hold of the surface around a visible vertex."""

    def drag(self, target: Floats) -> None:
        """Draw the held vertex toward a point."""

    def release(self) -> None: ...

    def state(self) -> dict[str, wp.array]:
        """The motion: all that another preparation of the same bodies, with other materials, needs to go on."""
