"""The reactions and the actuators' forces along a rollout, and the derivatives of a loss through them.

They depend on more than the motion that a rollout keeps, and reading them costs about as much as a step. So the frames
are stepped again when one is first asked for. Later rollouts of that replica then read it on their way.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import warp as wp

from warpsim.adjoint.loads import LoadAdjoint
from warpsim.arrays import Floats
from warpsim.methods.projective.linearised import LinearisedFlesh
from warpsim.world.rollout.readings import KeptFrames

Load = tuple[str, str]  # "reactions" or "actuator_forces", and a name


@dataclass(frozen=True)
class Noted:
    """One load after one frame, for each world, and what passes its cotangent on."""

    value: Floats
    pull_back: Callable[[int, Floats], None]  # it takes the frame too


class KeptLoads:
    def __init__(self, kept: KeptFrames) -> None:
        self._kept, self._replica = kept, kept.replica
        self._reverse = LoadAdjoint(kept.replica.adjoint, kept.positions, kept.velocities)
        self._noted: dict[Load, dict[int, Noted]] = {load: {} for load in kept.replica.loads_in_use}
        self._moments: dict[int, list[wp.array]] = {}

    def keep(self, frame: int) -> None:
        """Once that frame has been taken."""
        if self._noted:
            self._moments[frame] = [wp.clone(array) for array in self._reverse.moment]
        for load, by_frame in self._noted.items():
            by_frame[frame] = self._note(load)

    def values(self, load: Load, step_again: Callable[[Callable[[int], None]], None]) -> Floats:
        """With axes for worlds and frames. `step_again` takes the rollout's frames once more, and calls what it is
        given after each.
        """
        if len(self._noted.get(load, ())) < self._kept.frames:
            self._note(load)  # which refuses a wrong name
            self._noted[load] = {}
            self._replica.loads_in_use.add(load)
            step_again(self.keep)
        return np.stack([self._noted[load][frame].value for frame in range(self._kept.frames)], axis=1)

    def pull_back(self, load: Load, frame: int, cotangents: Floats) -> None:
        """Before that frame is reversed."""
        for array, then in zip(self._reverse.moment, self._moments[frame], strict=True):
            wp.copy(array, then)
        self._noted[load][frame].pull_back(frame, cotangents)

    def _note(self, load: Load) -> Noted:
        what, name = load
        if what == "actuator_forces":
            return self._note_actuator(name)
        ties = self._replica.taped_sensors.ties_with(name)
        if not ties:
            return self._note_pin(name)
        loads = ties.loads()
        pull_back = partial(self._reverse.pull_ties, ties.layout, name, loads)
        return Noted(ties.layout.reaction(name, *loads), pull_back)

    def _note_pin(self, name: str) -> Noted:
        replica = self._replica
        body, loads, chosen = replica.taped_sensors.pin_loads(name)
        arms = loads.arms(replica.adjoint.stepping.time)
        pull_back = partial(self._reverse.pull_pins, replica.rows[body].method, loads, chosen, arms)
        return Noted(loads.about_pivots(chosen, arms, replica.worlds), pull_back)

    def _note_actuator(self, name: str) -> Noted:
        *_, force = self._replica.taped_sensors.actuator(name)
        handle = self._kept.actuator_handle(name)
        rows = self._replica.rows[handle.owner.name]
        assert isinstance(rows.method, LinearisedFlesh)
        reverse = partial(rows.method.reverse_actuator_force, rows.indices, handle.name)
        return Noted(force, partial(self._reverse.pull_actuator, rows.method, reverse))
