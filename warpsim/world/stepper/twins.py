"""A world's bodies, prepared again for steps of another length, since that is part of every matrix and graph."""

from dataclasses import dataclass, replace
from functools import partial

import warp as wp

from warpsim.control.commands import Commands
from warpsim.errors import notices_withheld
from warpsim.runtime.threads import Team
from warpsim.scene.methods import Ability
from warpsim.scene.model import Solver
from warpsim.scene.resolved import ResolvedScene
from warpsim.solver.stepping import Stepping
from warpsim.world.roster import Roster
from warpsim.world.stepper.base import Stepper
from warpsim.world.stepper.choice import new_stepper

MOST_CUTS = 2  # so a step is taken in quarters at the least, and at most seven solves are spent on it


@dataclass(frozen=True)
class Twin:
    roster: Roster
    stepper: Stepper
    stepping: Stepping


@dataclass(frozen=True)
class Twins:
    single: ResolvedScene  # one world
    whole: ResolvedScene  # all of them
    stepping: Stepping
    threads: int
    graph: bool
    is_batch: bool

    def obstacle(self) -> str | None:
        """Something whose motion cannot pass to other steps."""
        found = [f"body '{body.name}' plays a clip" for body in self.single.bodies if body.plays_a_clip or body.worn]
        found += [f"collider '{collider.name}' plays a clip" for collider in self.single.colliders if collider.cache]
        found += [
            f"a body has method '{body.method}'"
            for body in self.single.bodies
            if not body.declaration.can(Ability.SETTLE)
        ]
        return next(iter(found), None)

    def _prepare(self, fps: float, solver: Solver, frozen: bool) -> tuple[Roster, ResolvedScene, Stepping]:
        scene = self.whole.scene.model_copy(update={"fps": fps, "solver": solver})
        resolved, worlds = replace(self.whole, scene=scene), self.stepping.commands.worlds
        stepping = Stepping.of(resolved, self.stepping.grab_goal, Commands(self.single, worlds, frozen))
        shared = {key: getattr(self.stepping, key) for key in ("touching", "tolerance", "taped")}
        stepping = replace(stepping, scene_h=self.stepping.h, **shared)
        return Roster(resolved.bodies, stepping, self.graph), resolved, stepping

    def make(self, fps: float, solver: Solver, cuts: int, frozen: bool = False) -> Twin:
        """An implicit twin in the start state. Its steps may be cut so many times, and `frozen` is as in `Commands`."""
        from warpsim.world.stepper.implicit import ImplicitStepper  # late, since defining kernels takes time

        with wp.ScopedDevice(self.stepping.time.device), notices_withheld():
            roster, resolved, stepping = self._prepare(fps, solver, frozen)
            stepper = ImplicitStepper(roster.methods, resolved, stepping, Team(self.threads), self.graph)
        if cuts:
            stepper.allow_cuts(partial(self._finer, fps, solver, resolved.scene.substeps, cuts, frozen))
        return Twin(roster, stepper, stepping)

    def make_frozen(self) -> Twin:
        """A twin with the scene's own steps, of either kind, whose keyframes stand still."""
        with wp.ScopedDevice(self.stepping.time.device), notices_withheld():
            roster, resolved, stepping = self._prepare(self.whole.scene.fps, self.whole.scene.solver, True)
            return Twin(
                roster, new_stepper(roster.methods, resolved, stepping, Team(self.threads), self.graph), stepping
            )

    def _finer(self, fps: float, solver: Solver, substeps: int, cuts: int, frozen: bool) -> Stepper:
        return self.make(fps, solver.model_copy(update={"substeps": 2 * substeps}), cuts - 1, frozen).stepper

    def allow_cuts(self, stepper: Stepper, allowed: bool = True) -> None:
        """Let the world's own steps be cut, unless the scene bounds their cost, or one world of a batch would cut
        another's.
        """
        scene = self.whole.scene
        allowed &= not (scene.solver.iterations or self.is_batch or self.obstacle())
        finer = partial(self._finer, scene.fps, scene.solver, scene.substeps, MOST_CUTS, False)
        stepper.allow_cuts(finer if allowed else None)
