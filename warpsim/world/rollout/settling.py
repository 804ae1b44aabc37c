"""A replica in which each frame is the static equilibrium under that frame's inputs.

An equilibrium is a fixed point of a step from rest. So its gradient is found by reversing that one step, and again with
whatever is left of the cotangent. The way to it plays no part, as it would with friction.
"""

import numpy as np

from warpsim.adjoint.tape import TapedFrame
from warpsim.errors import InputError
from warpsim.fem.restiffening import Restiffening
from warpsim.protocol import Restiffenable
from warpsim.scene.worlds import MaterialTable
from warpsim.world.model import Model
from warpsim.world.rollout.makeup import Makeup
from warpsim.world.rollout.replica import Replica
from warpsim.world.roster import Roster
from warpsim.world.stepper import Stepper
from warpsim.world.stepper.settling import GAINING

MOST_REVERSALS, LEFT = 30, 1e-4  # and the share of the cotangent at which they end


class SettlingReplica(Replica):
    """It serves only the materials that it was prepared with, as the twin that settles does."""

    def _taped(self) -> tuple[Stepper, Roster, int]:
        twin = self.model.settler().twin
        return twin.stepper, twin.roster, 1

    def _prepared(self, makeup: Makeup, start: Model | None) -> MaterialTable:
        return makeup.materials

    def can_take(self, makeup: Makeup) -> bool:
        return makeup.regions == self.regions and makeup.materials == self.model.prepared

    def _take_materials(self, makeup: Makeup) -> None:
        bodies = self.resolved.bodies
        for method in self.model.settler().twin.roster.methods:
            if isinstance(method, Restiffenable):
                columns = [column for column, body in enumerate(bodies) if body.method == method.info[0].method]
                places = [(world, column) for world in range(self.worlds) for column in columns]
                method.restiffen([Restiffening(tetrahedra=makeup.factors.get(place)) for place in places])

    def frame_after(self, now: int, frames: int) -> int:
        """No time passes."""
        return now

    def advance(self, now: int) -> None:
        settler = self.model.settler()
        settler.settle(self.stepper, now, self.adjoint.begin_run)
        self.stepper.take_rest(settler.refine(self.adjoint.begin_run))
        self.taped.clear_loads()
        if self.taped.contact and len(self.taped.contact.pressing_points()):
            cure = "leave out 'settle', and step damped bodies until they are still"
            raise InputError(
                f"rollout: something touches at rest, and with friction that depends on the way there; {cure}"
            )

    def has_missed(self) -> bool:
        """A settling that falls short raises an error."""
        return False

    def rewind(self, tape: TapedFrame) -> None:
        """A remainder that is not small is that of a free body's place, which no input moves."""
        remainder = self.adjoint.cotangents.position
        last = first = np.linalg.norm(remainder.numpy())
        for _ in range(MOST_REVERSALS):
            self.adjoint.rewind(tape, 1)
            if not LEFT * first < (size := np.linalg.norm(remainder.numpy())) < GAINING * last:
                break
            last = size
        remainder.zero_()
