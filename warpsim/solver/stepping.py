"""What every method is told about time."""

import math
from dataclasses import dataclass, replace

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.contact.tie_layout import has_ties
from warpsim.control.commands import Commands
from warpsim.kernels.solver.integration import Scheme
from warpsim.runtime.device import assemble
from warpsim.scene.model import Solver
from warpsim.scene.resolved import PlacedBody, ResolvedScene

# c of kernels.solver.integration. At 1/6 the spectral radius for stiff modes is 3/7, so they die within a few steps.
CARRYOVER = {"alpha": 1.0 / 6.0, "bdf2": 1.0 / 3.0, "euler": 0.0}
# Radians in h of a free body's lowest mode. Beyond this it is 90 times harder than any contact, so rigid to the eye,
# and float32's rounding of its elastic forces would swamp its inertia.
STIFFEST = 30.0
STIFFEST_OUTWEIGHED = 100.0  # a load makes it give in proportion to the ratio of the masses
STIFFEST_TIED = 1000.0  # a tied body may be part of a structure, whose sag is measured
# In a rollout a step's error must be far less than the change that a small change of an input makes.
TAPED_TOLERANCE = 1e-4
DEFAULT_ITERATIONS = 1500  # a hard impact takes many rounds of its multipliers, and so does a jerk on rubber


def kept_stiffness(frequencies: tuple[float, ...], h: float, body: PlacedBody) -> float:
    """The share of it that a free body is stepped with."""
    stiffest = STIFFEST_TIED if body.tied else STIFFEST_OUTWEIGHED if body.outweighed else STIFFEST
    return min(1.0, (stiffest / (2.0 * math.pi * frequencies[0] * h)) ** 2) if frequencies else 1.0


def scaled_past(now: Floats, past: Floats, ratio: float) -> Floats:
    """The history for steps that are `ratio` times as long, since to first order it lags in proportion to the step."""
    return now - ratio * (now - past)


def default_integrator(bodies: list[PlacedBody]) -> str:
    """The one that damps more, if any body's method asks for it."""
    return max((body.declaration.integrator for body in bodies), key=CARRYOVER.__getitem__)


@dataclass(frozen=True)
class Stepping:
    fps: float
    dt: float  # of one substep, s
    gravity: Floats
    solver: Solver
    integrator: str  # that implicit steps would take
    iterations: int
    tolerance: wp.array  # one float on the device: the solver's, but for steps that settle
    time: wp.array  # one float64 on the device: when the current substep ends
    grab_goal: wp.array  # one vec3d; see forces.grab
    touching: bool  # whether anything in the scene could collide
    commands: Commands
    rehearsing: bool = False  # whether it is the run-in before frame 0
    taped: bool = False  # whether these are the steps of a rollout
    # The small steps in a step of an earlier rollout. If they still serve they are kept, since another count would make
    # the result jump between two materials that hardly differ.
    usual_substeps: int = 0
    scene_h: float | None = None  # if these steps are longer or shorter than the scene's, the h of those

    @staticmethod
    def of(resolved: ResolvedScene, grab_goal: wp.array, commands: Commands) -> "Stepping":
        scene, bodies = resolved.scene, resolved.bodies
        touching = bool(
            resolved.colliders or len(bodies) > 1 or bodies[0].settings.self_collision or has_ties(resolved)
        )
        implicit = scene.solver.integrator if scene.solver.integrator in CARRYOVER else None
        return Stepping(
            fps=scene.fps,
            dt=1.0 / (scene.fps * scene.substeps),
            gravity=np.array(scene.gravity),
            solver=scene.solver,
            integrator=implicit or default_integrator(bodies),
            iterations=scene.solver.iterations or DEFAULT_ITERATIONS,
            tolerance=wp.full(1, scene.solver.tolerance, float),
            time=wp.zeros(1, wp.float64),
            grab_goal=grab_goal,
            touching=touching,
            commands=commands,
        )

    def for_rollouts(self, usual_substeps: int) -> "Stepping":
        tolerance = wp.full(1, min(TAPED_TOLERANCE, self.solver.tolerance), float)
        return replace(self, taped=True, usual_substeps=usual_substeps, tolerance=tolerance)

    @property
    def rests(self) -> bool:
        """Whether calm parts sleep, and rolling friction holds them. Either would hide a change from a rollout."""
        return not self.taped

    @property
    def is_unbroken(self) -> bool:
        """Whether a program sees only whole runs of these steps, and cannot save or restore one between them."""
        return self.taped or self.commands.frozen

    @property
    def carryover(self) -> float:
        return CARRYOVER[self.integrator]

    @property
    def h(self) -> float:
        return 0.5 * (1.0 + self.carryover) * self.dt if self.carryover else self.dt

    @property
    def usual_h(self) -> float:
        """The h of the scene's own steps. Stiffness is eased by it, so that steps of another length meet the same
        bodies.
        """
        return self.scene_h or self.h

    @property
    def lengthening(self) -> float:
        """How many times longer these steps are than the scene's, and at least 1."""
        return max(self.h / self.usual_h, 1.0)

    @property
    def impact_inertia(self) -> float:
        """The share of m / h^2 that an impact meets."""
        return (self.h / self.dt) ** 2

    @property
    def rewind(self) -> float:
        return (1.0 - 3.0 * self.carryover) / (self.carryover * (1.0 + self.carryover)) if self.carryover else 0.0

    @property
    def rate_carryover(self) -> float:
        """A rate of strain is a backward difference, (new - now - this (now - last)) / `rate_h`, which cannot ring."""
        return CARRYOVER["bdf2"] if self.carryover else 0.0

    @property
    def rate_h(self) -> float:
        return (1.0 - self.rate_carryover) * self.dt

    @property
    def history_span(self) -> float:
        """The time over which a value differs from its `past`, at a steady rate."""
        return self.dt + self.rewind * self.h

    def past(self, before: Floats, rate: Floats) -> Floats:
        """The integrator's history of what was at `before` a step ago, and now changes at `rate`."""
        return before - self.rewind * self.h * rate

    def scheme(self) -> Scheme:
        weights = {"carryover": self.carryover, "rewind": self.rewind, "h": self.h, "dt": self.dt}
        return assemble(Scheme, **weights, gravity=wp.vec3d(*self.gravity))
