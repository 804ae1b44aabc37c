"""What the world asks of a method."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
import warp as wp

from warpsim.arrays import Floats, Ints, distinct_rows
from warpsim.assets.model import boundary_faces
from warpsim.contact.surface import ProxyViews, Surface
from warpsim.explicit.mechanics import Mechanics, Spectrum
from warpsim.fem.restiffening import Restiffening
from warpsim.forces.grab import Release
from warpsim.forces.reactions import PinLoads
from warpsim.geometry.graphs import ring_links
from warpsim.geometry.volume import Embedding
from warpsim.runtime.state import StateArray
from warpsim.scene.methods import Ability
from warpsim.scene.reduced import Domain
from warpsim.solver.unknowns import Unknowns

if TYPE_CHECKING:
    from warpsim.adjoint.linearised import Linearised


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
    # over the steps of the last frame
    iterations: int = 0  # the most
    residual: float = 0.0  # the largest
    converged: bool = True  # whether that is within `solver.tolerance`

    @property
    def energy(self) -> float:
        return self.kinetic + self.elastic + self.gravitational

    def __add__(self, other: "Measures") -> "Measures":
        joins: dict[str, Callable[..., object]] = {
            "penetration": max,
            "iterations": max,
            "residual": max,
            "converged": operator.and_,
        }
        return Measures(
            **{key: joins.get(key, operator.add)(value, vars(other)[key]) for key, value in vars(self).items()}
        )


@dataclass(frozen=True)
class ActuatorReading:
    """A cable or a chamber now. With several worlds each number is an array."""

    length: Any  # of a cable, m; None for a chamber
    volume: Any  # of a chamber, m^3; None for a cable
    force: Any  # the cable's tension, N, or the chamber's pressure, Pa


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
class SkeletonPose:
    """Simulated bones, parents first."""

    names: list[str]
    parents: Ints
    matrices: Floats  # (n, 4, 4), in world space


@dataclass(frozen=True)
class Binding:
    """A body as linear blend skinning."""

    joints: Embedding  # of each visible vertex
    rest: SkeletonPose
    pose: Callable[[], SkeletonPose]
    normals: Callable[[Ints, Floats], Floats]  # from vertices and their normals at rest, to those now


@runtime_checkable
class Skinned(Protocol):
    """A method whose bodies are nothing but skins on rigid joints."""

    def binding(self, body: int) -> Binding: ...


@runtime_checkable
class Boned(Protocol):
    def pose(self, body: int) -> SkeletonPose | None:
        """None if it simulates no bones."""


@runtime_checkable
class Coarse(Protocol):
    """A method whose state is so much smaller than its meshes that they are skinned only when they are read."""

    def failed_body(self) -> int | None:
        """The first that is no longer finite."""


@runtime_checkable
class Impulsive(Protocol):
    def set_velocity(self, body: int, vertex: int, velocity: Floats) -> Floats:
        """Give a visible vertex this velocity by an impulse there, and return the impulse."""


@runtime_checkable
class Settable(Protocol):
    def set_state(self, bodies: list[int], positions: Floats | None, velocities: Floats | None) -> None:
        """Move these bodies' visible vertices as near to these positions and velocities as its nodes allow."""


@runtime_checkable
class Tunable(Protocol):
    def tune(self, bodies: list[int], table: Domain) -> None:
        """Give the domains that it selects its frequency."""


@runtime_checkable
class Restiffenable(Protocol):
    def restiffen(self, changes: list[Restiffening]) -> None:
        """One for each body, relative to how it was prepared. Arrays are written in place, so graphs stay valid."""

    def spectra(self) -> list[Spectrum]:
        """The spectra of `mechanics`, for the present materials."""


@runtime_checkable
class Stressed(Protocol):
    def stress_obstacle(self, body: int) -> str | None:
        """Why this body has no stress to read, with the cure."""

    def stress(self, body: int) -> Floats:
        """Cauchy's tensor at each visible vertex."""

    def strain(self, body: int) -> Floats:
        """Hencky's, likewise."""


@runtime_checkable
class Driven(Protocol):
    """A method with cables and chambers."""

    def read_actuator(self, bodies: list[int], name: str) -> Floats:
        """(2, bodies): its length or volume, and its tension or pressure."""

    def servo_stiffness(self, body: int, name: str) -> float:
        """The stiffness of the spring that holds a cable's length or a chamber's volume."""


@runtime_checkable
class Reacting(Protocol):
    def pin_loads(self, on_surface: Floats, on_nodes: Floats) -> PinLoads:
        """What all its bodies put on their pins, given the outer forces on its surface and on its `Unknowns`."""


@runtime_checkable
class Jointed(Protocol):
    def joint_loads(self, bodies: list[int], joint: str) -> Floats:
        """The force and the torque on that joint's first bone in each."""


@runtime_checkable
class Played(Protocol):
    def joint_matrices(self, body: int) -> tuple[tuple[str, ...], Floats]:
        """The names of its rig's nodes, and where the clip has them."""


@runtime_checkable
class Explicit(Protocol):
    """A method that can take small steps."""

    def obstacle(self) -> str | None:
        """What its bodies have that small steps cannot do."""

    def mechanics(self) -> Mechanics: ...

    def restart_history(self) -> None:
        """Make up the past steps of the implicit integrator from the present motion, as small steps keep none."""


@runtime_checkable
class Sketched(Protocol):
    """A method whose state is in a basis that another machine would prepare otherwise."""

    def basis_sketch(self, each_domain: bool = False) -> Floats:
        """Bodies that share a basis have one sketch, unless it is wanted for `each_domain`."""

    def in_own_basis(self, state: dict[str, np.ndarray], sketch: Floats) -> dict[str, np.ndarray]:
        """Convert a `state` from the basis that has this sketch."""


@runtime_checkable
class Retimed(Protocol):
    """A method whose motion can pass to steps of another length."""

    def scale_history(self, ratio: float) -> None:
        """Adapt the integrator's history, which comes from steps that were 1 / `ratio` times as long."""

    def stop(self) -> None:
        """Set the velocities and the history as if it had always been at rest where it is."""


@runtime_checkable
class Differentiable(Protocol):
    def linearised(self) -> "Linearised":
        """For the kind of step that it has been set up to take."""


# What a method must implement for each ability that it declares, where `Method` itself does not suffice.
PROTOCOLS: dict[Ability, type] = {
    Ability.ACTUATE: Driven,
    Ability.SET_STATE: Settable,
    Ability.SET_VELOCITY: Impulsive,
    Ability.TUNE: Tunable,
    Ability.RESTIFFEN: Restiffenable,
    Ability.SETTLE: Retimed,
    Ability.STRESS: Stressed,
    Ability.PIN_REACTION: Reacting,
    Ability.JOINT_REACTION: Jointed,
    Ability.SMALL_STEPS: Explicit,
    Ability.GRADIENTS: Differentiable,
}


class Method(Protocol):
    """`body` is an index into the bodies that the method was prepared with.

    A substep is `predict`, `place_proxy`, the shared minimisation over `unknowns`, and `finish`. These are recorded
    in a graph, so they only launch kernels; and only `finish` changes what `state` holds.
    """

    info: list[BodyInfo]
    points: wp.array  # vec3d: the visible vertices of all its bodies, end to end
    surface: Surface  # by which they collide
    unknowns: Unknowns | None  # by which contact moves them; None if it cannot

    def predict(self) -> None:
        """Set up the substep, and guess the unknowns."""

    def place_proxy(self, views: ProxyViews) -> None:
        """Say where the surface is, and how it would move if the unknowns were zero."""

    def finish(self) -> None: ...

    def skin(self) -> None:
        """Bring `points` up to date."""

    def velocities(self) -> wp.array:
        """A new array with the velocity of each of `points`."""

    def measure(self) -> Measures: ...

    def structure(self, body: int) -> Structure: ...

    def grab(self, body: int, vertex: int, point: Floats) -> Release:
        """Tie the surface round a visible vertex, which is at `point`, to `Stepping.grab_goal`."""

    def state(self) -> dict[str, StateArray]:
        """The motion: all that another preparation of the same bodies, with other materials, needs to go on."""
