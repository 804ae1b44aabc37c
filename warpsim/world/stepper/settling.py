"""Static equilibrium, by steps of backward Euler while the scene's clock stands still.

Each step is Newton's method for the equilibrium, held back by the inertia m / h^2. That keeps a free body in hand and
lets contact follow the way. A mode of frequency w is left with 1 / sqrt(1 + w^2 h^2) of its swing. Slower ones are
stopped whenever the speed has peaked, which is as they pass their equilibrium (Cundall's kinetic damping).
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import warp as wp

from warpsim.arrays import Flags, Floats
from warpsim.errors import InputError, SimulationError
from warpsim.protocol import Method
from warpsim.runtime.state import Saved
from warpsim.scene.resolved import PlacedBody
from warpsim.world.stepper.base import Stepper
from warpsim.world.stepper.twins import MOST_CUTS, Twins

# Of its size: how far the smallest body falls in a step from rest. With contact the turned Hessian is not fitted again
# within a step, so a long one would hide its error from the stopping test.
FALL, FALL_IN_CONTACT = 0.5, 0.02
REACH = 3.0  # w h of the slowest mode, if nothing can touch and that makes the step longer
ROUGH = 0.01  # the tolerance of a step while the load changes
# The error that a later one may leave, as a share of the deformation, and its least tolerance. L-BFGS sees only a part
# of the error in the soft modes of a body that is bent far. Friction is slow to settle any finer.
FINE, FINE_IN_CONTACT = (1e-4, 1e-5), (1e-2, 1e-3)
LOAD_STEPS, LOAD_STEPS_IN_CONTACT = 2, 40  # over which a new command takes effect
ACCURACY, NOISE = 1e-3, 5e-7  # the move that may be left, over the displacement and over the size
SLOWEST = 0.98  # that a move is taken to shrink in each step
WINDOW, TREMBLE = 10, 3.0  # it only trembles if in so many steps it has got no further than this times the accuracy
MOST_STEPS, MOST_MISSES = 600, 4
MOST_REFINEMENTS, GAINING = 30, 0.8  # and the share of the last move below which a step still gains
DRIFT = 2e-5  # of its size: rounding alone can push a free body so far in a step
FAR_AWAY = 10.0  # times the extent of the scene


class Settler:
    def __init__(self, twins: Twins, methods: list[Method]) -> None:
        if obstacle := twins.obstacle():
            raise InputError(f"settle: {obstacle}, which has no rest; step the world instead")
        scene, bodies = twins.single.scene, twins.single.bodies
        fall = FALL_IN_CONTACT if twins.stepping.touching else FALL
        h = math.sqrt(fall * min(body.size for body in bodies) / max(math.hypot(*scene.gravity), 9.81))
        slowest = min(
            (hertz for method in methods for info in method.info for hertz in info.frequencies_hz), default=0.0
        )
        if slowest and not twins.stepping.touching:
            h = max(h, REACH / (2.0 * math.pi * slowest))
        solver = scene.solver.model_copy(update={"integrator": "euler", "substeps": 1})
        steady = scene.model_copy(update={"wind": scene.wind and scene.wind.model_copy(update={"gusts": 0.0})})
        stepping = replace(twins.stepping, tolerance=wp.clone(twins.stepping.tolerance))
        twins = replace(twins, whole=replace(twins.whole, scene=steady), stepping=stepping)
        self.twin = twins.make(1.0 / h, solver, MOST_CUTS, frozen=True)
        self._load_steps = LOAD_STEPS_IN_CONTACT if twins.stepping.touching else LOAD_STEPS
        self._middles = [collider.middle for collider in twins.single.colliders]
        self._bodies = bodies

    def _positions(self) -> list[Floats]:
        members = (self.twin.roster.member(body.name) for body in self._bodies)
        return [np.array(member.among(member.method.points.numpy())) for member in members]

    def _choose_tolerance(self, loading: bool) -> None:
        """A step's forces at work are those that hold up the weight, m g^2 h^2, however little the bodies bend."""
        methods, stepping = self.twin.roster.methods, self.twin.stepping
        weight = (
            sum(info.mass for method in methods for info in method.info)
            * np.square(stepping.gravity * stepping.h).sum()
        )
        elastic, tolerance = sum(method.measure().elastic for method in methods), min(ROUGH, stepping.solver.tolerance)
        fine, least = FINE_IN_CONTACT if stepping.touching else FINE
        if weight > 0.0 and elastic > 0.0 and not loading:
            tolerance = min(max(fine * math.sqrt(elastic / weight), least), tolerance)
        stepping.tolerance.fill_(tolerance)

    def settle(self, stepper: Stepper, frame: int, before_step: Callable[[], None] = lambda: None) -> Saved:
        """The state at rest, from that of `stepper`, which is left as it is."""
        twin, stepping = self.twin.stepper, self.twin.stepping
        twin.restore(stepper.saved() | {"time": np.zeros(1), **twin.fresh_counts()})
        twin.stop()
        twin.wake()
        self.twin.roster.update()
        loading = self._load_steps * stepping.commands.spread(frame, self._load_steps * stepping.dt)
        way = _Way(self._positions(), self._bodies, self._middles)
        for step in range(1, MOST_STEPS + 1):
            self._choose_tolerance(step < loading)
            before_step()
            twin.advance(1, step)
            self._check(frame)
            way.add(self._positions())
            if lost := way.lost_body():
                raise _no_equilibrium(lost, "moves off for ever", frame)
            if way.has_ended(since=loading):
                return twin.saved()
            if step > loading and (way.has_peaked() or way.drifts(1).all()):
                twin.stop()
        raise _no_equilibrium(way.restless_body(), f"still moves after {MOST_STEPS} steps", frame)

    def refine(self, before_step: Callable[[], None]) -> Saved:
        """Go on from a settled state with fine steps, each whole and from rest, for as long as they gain much."""
        twin, last_move = self.twin.stepper, np.inf
        self.twin.stepping.tolerance.fill_(FINE[1])
        with twin.without_cuts():
            for _ in range(MOST_REFINEMENTS):
                before = self._positions()
                twin.stop()
                before_step()
                twin.advance(1, twin.steps_taken() + 1)
                self.twin.roster.update()
                if not (move := _furthest(self._positions(), before).max()) < GAINING * last_move:
                    break
                last_move = move
        twin.stop()
        return twin.saved()

    def _check(self, frame: int) -> None:
        twin = self.twin.stepper
        if failed := self.twin.roster.update():
            twin.clear_workspace()
            raise _no_equilibrium(failed, "gives way without end", frame)
        if twin.convergence and twin.convergence.missed_steps().max() >= MOST_MISSES:
            raise _no_equilibrium(twin.convergence.worst_body(), "does not converge under its load", frame)


class _Way:
    """Where each body's vertices were after the last few steps."""

    def __init__(self, start: list[Floats], bodies: list[PlacedBody], collider_middles: list[Floats]) -> None:
        self._start, self._bodies, self._sizes = start, bodies, np.array([body.size for body in bodies])
        places = np.concatenate([points.reshape(-1, 3) for points in (*start, *collider_middles)])
        self._extent = np.ptp(places, axis=0).max()
        self._recent, self._moves = deque([start], WINDOW + 1), [np.full(len(bodies), np.inf)]

    def add(self, positions: list[Floats]) -> None:
        self._moves.append(_furthest(positions, self._recent[-1]))
        self._recent.append(positions)

    def has_peaked(self) -> bool:
        """Whether the step before the last made a longer move than those beside it."""
        moves = [move.max() for move in self._moves[-3:]]
        return len(moves) == 3 and moves[0] < moves[1] > moves[2]

    def drifts(self, steps: int) -> Flags:
        """Whether each body has moved no more than rounding can explain, in each of so many steps."""
        return (np.array(self._moves[-steps:]) < DRIFT * self._sizes).all(axis=0)

    def lost_body(self) -> str | None:
        travel = _furthest(self._recent[-1], self._start)
        return self._bodies[travel.argmax()].name if travel.max() > FAR_AWAY * self._extent else None

    def restless_body(self) -> str:
        return self._bodies[(self._moves[-1] / self._sizes).argmax()].name

    def has_ended(self, since: int) -> bool:
        """Twice the moves that are left have summed to little, as a geometric series; or they only tremble or drift."""
        steps = len(self._moves) - 1 - since
        if steps < 2:
            return False
        displacement = _furthest(self._recent[-1], [body.points for body in self._bodies])
        enough = np.maximum(ACCURACY * np.minimum(displacement, self._sizes), NOISE * self._sizes)
        moves = np.array(self._moves[-3:])
        left = moves[1:] / (1.0 - (moves[1:] / moves[:-1].clip(1e-300)).clip(max=SLOWEST))
        idle = (_furthest(self._recent[-1], self._recent[0]) <= TREMBLE * enough) | self.drifts(WINDOW)
        return bool(((left <= enough).all(axis=0) | (idle & (steps >= WINDOW))).all())


def _furthest(these: list[Floats], those: list[Floats]) -> Floats:
    """The largest distance between the vertices of each body."""
    return np.array([np.linalg.norm(a - b, axis=-1).max() for a, b in zip(these, those, strict=True)])


def _no_equilibrium(body: str, fault: str, frame: int) -> SimulationError:
    cure = "hold it with a pin or a collider, lessen its load, or step the world instead; the world is as it was"
    return SimulationError(f"settle found no equilibrium: body '{body}' {fault}", frame, cure, body)
