"""What the exporter and the viewer see of a world beyond its public interface."""

from copy import copy

import numpy as np
import warp as wp

from warpsim.arrays import Floats
from warpsim.control.commands import Commands
from warpsim.protocol import Binding, Boned, SkeletonPose, Sketched, Skinned, Structure
from warpsim.runtime.state import Saved
from warpsim.scene.methods import Ability
from warpsim.scene.resolved import ResolvedScene
from warpsim.world.roster import Roster
from warpsim.world.stepper import Stepper

SKETCH = "basis_sketch"


class Inspector:
    def __init__(self, resolved: ResolvedScene, roster: Roster, stepper: Stepper, commands: Commands) -> None:
        self.index = 0  # of the world in a batch that it shows
        self.commands = commands
        self._roster, self._contact, self._device = roster, stepper.contact, wp.get_device()
        self.convergence = stepper.convergence
        self.tells_of_misses = True  # whether `World.step` is yet to; a whole run tells of them at its end
        self.steps = stepper.steps
        self.step_summary, self.step_reason = stepper.summary, stepper.reason
        self.bodies = resolved.bodies
        self.colliders = [collider for collider in resolved.colliders if collider.settings.visible]

    def of_world(self, index: int) -> "Inspector":
        other = copy(self)
        other.index = index
        return other

    def structure(self, body: str) -> Structure:
        member = self._roster.member(body)
        with wp.ScopedDevice(self._device):
            return member.method.structure(member.index_in(self.index))

    def pose(self, body: str) -> SkeletonPose | None:
        member = self._roster.member(body)
        return member.method.pose(member.index_in(self.index)) if isinstance(member.method, Boned) else None

    def binding(self, body: str) -> Binding | None:
        member = self._roster.member(body)
        return member.method.binding(member.index_in(self.index)) if isinstance(member.method, Skinned) else None

    def _sketched(self) -> list[tuple[str, Sketched]]:
        """The methods whose state is in a basis, each with the prefix of its saved keys."""
        return [
            (f"{index}.", method) for index, method in enumerate(self._roster.methods) if isinstance(method, Sketched)
        ]

    def basis_sketches(self, each_domain: bool = False) -> Saved:
        """The sketches to store beside a saved state, so that another preparation can go on from it."""
        return {prefix + SKETCH: method.basis_sketch(each_domain) for prefix, method in self._sketched()}

    def in_own_bases(self, saved: Saved) -> Saved:
        for prefix, method in self._sketched():
            of_method = {key.removeprefix(prefix): rows for key, rows in saved.items() if key.startswith(prefix)}
            if SKETCH in of_method:
                saved = saved | {
                    prefix + key: rows for key, rows in method.in_own_basis(of_method, of_method[SKETCH]).items()
                }
        return saved

    def has_stress(self, body: str) -> bool:
        member = self._roster.members[body]
        can = member.body.declaration.can(Ability.STRESS)
        return can and not member.able(Ability.STRESS).stress_obstacle(member.index)

    def contact_points(self) -> Floats:
        return self._contact.pressing_points() if self._contact else np.zeros((0, 3))
