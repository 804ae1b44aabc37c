"""Static equilibrium, by steps of backward Euler while the scene's clock stands still.

Each step is Newton's method for the equilibrium, held back by the inertia m / h^2. That keeps a free body in hand and
lets contact follow the way. A mode of frequency w is left with 1 / sqrt(1 + w^2 h^2) of its swing. Slower ones are
stopped whenever the speed has peaked, which is as they pass their equilibrium (Cundall's kinetic damping).

Such steps do not converge on loose cloth that folds onto itself. That takes its own small steps, with kinetic damping
alone.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.errors import InputError, SimulationError
from warpsim.protocol import Method
from warpsim.runtime.state import Saved
from warpsim.scene.methods import METHODS
from warpsim.world.stepper.base import Stepper
from warpsim.world.stepper.twins import MOST_CUTS, Twins
from warpsim.world.stepper.way import WINDOW, Way, furthest

if TYPE_CHECKING:
    from warpsim.solver.convergence import Convergence

# Of its size: how far the smallest body falls in a step from rest. A loose body that may touch takes short steps, since
# its path decides where it comes to rest. All others take long ones.
FALL, LOOSE_FALL = 0.5, 0.02
# w h of the slowest mode, if that makes a long step longer. The second needs a tangent Hessian and no contact: the
# turned one would hide the error of so long a step from the stopping test.
REACH, FAR_REACH = 3.0, 10.0
ROUGH = 0.01  # the tolerance of a step while the load changes
# The error that a later one may leave, as a share of the deformation, and its least tolerance. L-BFGS sees only a part
# of the error in the soft modes of a body that is bent far. Friction is slow to settle any finer.
FINE, FINE_IN_CONTACT = (1e-4, 1e-5), (1e-2, 1e-3)
MOST_SHARE, LEAST_SHARE = 1 / 2, 1 / 40  # of a new command, that takes effect in one step
# Of its size: how far such a step may take a body that could touch, and one that does. Contact follows straight paths,
# and friction remembers them.
STRIDE, STRIDE_IN_CONTACT = 0.25, 0.02
MOST_STEPS, MOST_MISSES = 600, 4
MOST_REFINEMENTS, GAINING = 30, 0.8  # and the share of the last move below which a step still gains


class Settler:
    def __init__(self, twins: Twins, methods: list[Method], integrator: str) -> None:
        """`methods` and `integrator` are those of the world's own steps."""
        if obstacle := twins.obstacle():
            raise InputError(f"settle: {obstacle}, which has no rest; step the world instead")
        scene, bodies = twins.single.scene, twins.single.bodies
        touching, infos = twins.stepping.touching, [info for method in methods for info in method.info]
        free = [method for method in methods if _has_free_part(method)]
        self._is_loose = touching and bool(free or not all(info.frequencies_hz for info in infos))
        fall = LOOSE_FALL if self._is_loose else FALL
        h = math.sqrt(fall * min(body.size for body in bodies) / max(math.hypot(*scene.gravity), 9.81))
        slowest = min((hertz for info in infos for hertz in info.frequencies_hz), default=0.0)
        if slowest and not self._is_loose:
            is_exact = not touching and all(method.unknowns and method.unknowns.tangent for method in methods)
            h = max(h, (FAR_REACH if is_exact else REACH) / (2.0 * math.pi * slowest))
        solver = scene.solver.model_copy(update={"integrator": "euler", "substeps": 1})
        steady = scene.model_copy(update={"wind": scene.wind and scene.wind.model_copy(update={"gusts": 0.0})})
        stepping = replace(twins.stepping, tolerance=wp.clone(twins.stepping.tolerance))
        twins = replace(twins, whole=replace(twins.whole, scene=steady), stepping=stepping)
        drapes = any(METHODS[method.info[0].method].thin for method in free)
        self._is_explicit = drapes and touching and integrator == "explicit" and not stepping.taped
        self.twin = twins.make_frozen() if self._is_explicit else twins.make(1.0 / h, solver, MOST_CUTS, frozen=True)
        self._substeps = max(round(h / self.twin.stepping.dt), 1)  # the twin's own steps in one of these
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
        twin.clear_workspace()
        twin.stop()
        twin.wake()
        self.twin.roster.update()
        way = Way(self._positions(), self._bodies, self._middles)

        def take_step(loading: bool) -> None:
            if not self._is_explicit:
                self._choose_tolerance(loading)
            before_step()
            twin.advance(self._substeps, twin.steps_taken() + self._substeps)

        loaded = self._load(way, take_step, frame) if stepping.commands.rewind(frame) else 0
        calm = 0  # steps in a row in which it seemed to have ended
        for _ in range(loaded, MOST_STEPS):
            take_step(False)
            self._check(self.twin.roster.update(), frame)
            way.add(self._positions())
            if lost := way.lost_body():
                raise _no_equilibrium(lost, "moves off for ever", frame)
            calm = calm + 1 if way.has_ended(since=loaded) else 0
            if calm > WINDOW * self._is_explicit:  # cloth jitters, and so is stopped often enough to hide a slow slide
                return twin.saved()
            if not calm and (way.has_peaked() or way.drifts(1).all()):
                twin.stop()
        raise _no_equilibrium(way.restless_body(), f"still moves after {MOST_STEPS} steps", frame)

    def _load(self, way: Way, take_step: Callable[[bool], None], frame: int) -> int:
        """Let the new commands take effect by shares, and return the count of steps. One that strides too far, or falls
        short, is taken again with a smaller share. Only one with the least share is cut in time.
        """
        twin, stepping = self.twin.stepper, self.twin.stepping
        most = LEAST_SHARE if self._is_loose else MOST_SHARE
        done, share = 0.0, most
        while done < 1.0 - 1e-9:
            share, before = min(share, 1.0 - done), twin.saved()
            span = self._substeps * stepping.dt / share
            stepping.commands.spread(twin.steps_taken() * stepping.dt - done * span, span)
            with twin.without_cuts() if share > LEAST_SHARE else nullcontext():
                take_step(True)
            failed, positions, excess = self.twin.roster.update(), self._positions(), np.inf
            if not (failed or self._has_fallen_short()):
                excess = way.stride_to(positions) / self._longest_stride()
            if excess > 1.0 and share > LEAST_SHARE:
                twin.clear_workspace()
                twin.restore(before)
                most = most if np.isfinite(excess) else max(share / 2.0, LEAST_SHARE)
            else:
                self._check(failed, frame)
                way.add(positions)
                done += share
                if not self._is_loose:  # else the next first guess would go on along the tangents of the turns
                    twin.stop()
            share = float(np.clip(share / np.clip(2.0 * excess, 0.5, 4.0), LEAST_SHARE, most))
        return twin.steps_taken() // self._substeps

    def _has_fallen_short(self) -> bool:
        convergence = self.twin.stepper.convergence
        return bool(convergence and not convergence.last_frame()[2])

    def _longest_stride(self) -> float:
        if not (contact := self.twin.stepper.contact):
            return np.inf
        return STRIDE_IN_CONTACT if len(contact.pressing_points()) else STRIDE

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
                if not (move := furthest(self._positions(), before).max()) < GAINING * last_move:
                    break
                last_move = move
        twin.stop()
        return twin.saved()

    def _check(self, failed: str | None, frame: int) -> None:
        """`failed` names a body that is no longer finite."""
        twin = self.twin.stepper
        if failed:
            twin.clear_workspace()
            raise _no_equilibrium(failed, "gives way without end", frame)
        convergence = None if self._is_explicit else cast("Convergence | None", twin.convergence)
        if convergence and convergence.missed_steps().max() >= MOST_MISSES:
            raise _no_equilibrium(convergence.worst_body(), "does not converge under its load", frame)


def _has_free_part(method: Method) -> bool:
    return bool(method.unknowns and method.unknowns.part_columns()[0].any())


def _no_equilibrium(body: str, fault: str, frame: int) -> SimulationError:
    cure = "hold it with a pin or a collider, lessen its load, or step the world instead; the world is as it was"
    return SimulationError(f"settle found no equilibrium: body '{body}' {fault}", frame, cure, body)
