"""Wind acts on the proxies, and so on every method."""

import numpy as np
import warp as wp

from warpsim.contact.state import CollisionState
from warpsim.forces.air import new_air
from warpsim.forces.loads import add_outer_gradient
from warpsim.kernels.contact.proxies import MOVES
from warpsim.kernels.core.launches import launch
from warpsim.kernels.forces import wind
from warpsim.runtime.state import StateArray
from warpsim.runtime.threads import launch_shared
from warpsim.scene.model import Wind
from warpsim.solver.stepping import Stepping
from warpsim.solver.unknowns import Unknowns


class WindForce:
    def __init__(self, settings: Wind, collision: CollisionState, unknowns: list[Unknowns], stepping: Stepping) -> None:
        self._collision, self._time, surface = collision, stepping.time, collision.yielding
        self._unknowns = unknowns
        inertia = np.concatenate([coupling.jacobian.inertia for coupling in collision.couplings])
        # The drag is eased as in the scene's own steps, so that the long ones of `settle` meet the same force.
        self._air, self._faces = new_air(settings, surface, stepping.lengthening * inertia, stepping.dt)
        # Minus the drag on each point in the last step. Only the readings of pins need it.
        self.gradient = StateArray(wp.zeros(len(inertia), wp.vec3), surface.part)

    def blow(self) -> None:
        """Put the drag into the step, once the collision state is up to date. It is constant during the step."""
        collision, air, flow = self._collision, self._air, self._collision.flow
        collision.follow(MOVES, collision.all_points)
        launch_shared(wind.blow, len(air.area), [air, self._time, collision.proxies, flow], 6e-8)
        launch(wind.face_the_air, len(self._faces[0]), [*self._faces, flow.position, flow.direction, air])
        launch(wind.drag, len(air.area), [air, flow])
        wp.copy(self.gradient.array, flow.force, count=len(air.area))
        for coupling in collision.couplings:
            coupling.iterate.gradient.zero_()
        collision.spread_forces(collision.all_points)
        for unknowns in self._unknowns:
            add_outer_gradient(unknowns, unknowns.iterate.gradient)
        flow.force.zero_()
