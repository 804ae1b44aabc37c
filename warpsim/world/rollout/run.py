"""One rollout's way forward and back.

The tapes of the last frames are kept, within a budget. Earlier frames are stepped again from a checkpoint, of which
there is one for every sqrt(frames), so beyond the budget memory grows only as that root.

A rollout takes over the memory of the last one's tapes, since to touch new memory can take longer than the steps. If
that one is still asked for a gradient, it steps all of its frames again.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from warpsim.adjoint.tape import TapedFrame
from warpsim.arrays import Floats
from warpsim.errors import SimulationError, notice
from warpsim.runtime.state import Saved
from warpsim.world.rollout.commands import FrameCommands
from warpsim.world.rollout.inputs import Input, InputKind
from warpsim.world.rollout.loads import KeptLoads, Load
from warpsim.world.rollout.loss import LossCotangents
from warpsim.world.rollout.makeup import Makeup
from warpsim.world.rollout.materials import MaterialSlopes, friction_of, friction_slopes
from warpsim.world.rollout.readings import KeptFrames
from warpsim.world.rollout.replica import Replica
from warpsim.world.rollout.start import StartState
from warpsim.world.rollout.stresses import KeptStresses

TAPE_BYTES = 512 * 2**20
WORST_SOLVE = 0.02  # the share of its right side that a linear solve may leave without a note


class TapedRun:
    """It begins at the frame `now` of a world whose state is `saved`."""

    def __init__(
        self, replica: Replica, makeup: Makeup, inputs: list[Input], frames: int, saved: Saved, now: int, is_batch: bool
    ) -> None:
        self._replica, self._makeup, self._inputs, self._frames, self._now = replica, makeup, inputs, frames, now
        self._friction, self._stride = friction_of(replica, inputs), math.isqrt(frames - 1) + 1
        self._commands = FrameCommands(replica, [given for given in inputs if given.meaning.is_timed], frames, is_batch)
        replica.take(makeup, self._friction)
        replica.restore(saved)
        replica.stepper.materials_changed()
        self._start = StartState(replica, self._of_kind(InputKind.START))
        self._start.apply()
        self.kept, self._has_missed = KeptFrames(replica, frames), False
        self._loads = KeptLoads(self.kept)
        self._checkpoints: dict[int, Saved] = {}  # by the frame that follows each
        spare = [tape for tapes in reversed(replica.last_tapes.values()) for tape in reversed(tapes)]
        replica.last_tapes.clear()
        self._tapes: dict[int, list[TapedFrame]] = {}  # of the frames from each checkpoint to the next
        replica.last_tapes = self._tapes
        for first in range(0, frames, self._stride):
            self._checkpoints[first] = replica.stepper.saved()
            while (
                self._tapes and sum(tape.words.capacity for each in self._tapes.values() for tape in each) > TAPE_BYTES
            ):
                spare += self._tapes.pop(min(self._tapes))
            self._tapes[first] = self._step_from(first, spare, self._keep)

    def _of_kind(self, kind: InputKind) -> list[Input]:
        return [given for given in self._inputs if given.meaning.kind == kind]

    def _step_from(self, first: int, spare: list[TapedFrame], after: Callable[[int], None]) -> list[TapedFrame]:
        """The replica must be at that checkpoint. It calls `after` with each frame up to the next, and returns their
        tapes.
        """
        replica, tapes = self._replica, []
        replica.adjoint.begin_run(strained=self._start.strains and not first)
        for frame in range(first, min(first + self._stride, self._frames)):
            now = replica.frame_after(self._now, frame)
            self._commands.give(frame, now)
            replica.advance(now)
            after(frame)
            if replica.taped.grow_tape_if_full():
                replica.restore(self._checkpoints[first])
                return self._step_from(first, spare, after)
            tapes.append(replica.adjoint.tape.take_off(spare))
        return tapes

    def _step_again(self, after: Callable[[int], None]) -> None:
        self.take_materials()
        spare: list[TapedFrame] = []
        for first, saved in self._checkpoints.items():
            self._replica.restore(saved)
            spare = self._step_from(first, spare, after)

    def take_materials(self) -> None:
        """A later rollout may have given the replica others."""
        self._replica.take(self._makeup, self._friction)

    def load(self, load: Load) -> Floats:
        return self._loads.values(load, self._step_again)

    def stresses(self, body: str) -> KeptStresses:
        self.take_materials()
        return KeptStresses(self.kept, body)

    def _keep(self, frame: int) -> None:
        now = self._replica.frame_after(self._now, frame + 1)
        if failed := self.kept.keep(frame):
            cure = "check the inputs, or raise solver.substeps; the world is as it was"
            raise SimulationError(f"in a rollout, body '{failed}' stopped being finite", now, cure, failed)
        self._loads.keep(frame)
        if not self._has_missed and self._replica.has_missed():
            self._has_missed = True
            notice(
                f"rollout: a step of frame {now} fell short, so it and its gradient are inexact; raise solver.substeps"
            )

    def gradient(self, is_batch: bool, cotangents: Mapping[str, Mapping | None]) -> dict[str, Floats]:
        replica, adjoint = self._replica, self._replica.adjoint
        self.take_materials()
        loss = LossCotangents(self.kept, self._loads, self.load, is_batch, cotangents)
        adjoint.clear()
        self._commands.begin_rewind()
        spare: list[TapedFrame] = []
        for first in reversed(self._checkpoints):
            if (tapes := self._tapes.get(first)) is None:
                replica.restore(self._checkpoints[first])
                tapes = self._step_from(first, spare, lambda _: None)
                spare = list(tapes)
            for frame, tape in reversed(list(enumerate(tapes, first))):
                loss.add(frame)
                replica.rewind(tape)
                self._commands.keep_cotangents(frame)
        slopes = self._slopes(loss)
        self._check(slopes)
        return {given.key: np.asarray(loss.scale * given.as_given(slopes[given.key])) for given in self._inputs}

    def _slopes(self, loss: LossCotangents) -> dict[str, Floats]:
        """For each world and frame."""
        materials = MaterialSlopes(self._replica, self._makeup, self._commands.servo_cotangents, loss.stress_terms)
        slopes = self._start.slopes() | self._commands.slopes()
        slopes |= {given.key: materials.of(given) for given in self._of_kind(InputKind.MATERIAL)}
        return slopes | {
            given.key: friction_slopes(given, self._replica) for given in self._of_kind(InputKind.FRICTION)
        }

    def _check(self, slopes: dict[str, Floats]) -> None:
        for key, values in slopes.items():
            if not np.isfinite(values).all():
                cure = "the motion is chaotic, so take fewer frames, or add damping"
                raise SimulationError(f"the gradient by '{key}' stopped being finite", self._now + self._frames, cure)
        if (left := self._replica.adjoint.shortfall()) > WORST_SOLVE:
            notice(
                f"gradient: a step's linear solve left {left:.0%} of its error, so it is inexact; raise solver.substeps"
            )
