"""Wind during small steps."""

import warp as wp

from warpsim.contact.surface import Surface
from warpsim.explicit.bodies import ExplicitBodies
from warpsim.forces.air import new_air
from warpsim.kernels.core.launches import launch
from warpsim.kernels.explicit import wind as kernels
from warpsim.kernels.forces.wind import face_the_air
from warpsim.runtime.device import assemble, upload, zeros
from warpsim.runtime.threads import launch_shared
from warpsim.scene.model import Wind
from warpsim.solver.stepping import Stepping

POINT = 6e-8  # s, to find the gusts at one


class NodalWind:
    def __init__(self, settings: Wind, stepping: Stepping, bodies: ExplicitBodies, surface: Surface) -> None:
        """`surface` is that of the dynamic parts."""
        self._bodies, self._time = bodies, stepping.time
        inertia = bodies.point_mass[: len(surface.part)] / stepping.dt**2
        self._air, self._faces = new_air(settings, surface, inertia, stepping.dt)
        self._blown = assemble(
            kernels.BlownPoints,
            part=upload(surface.part, int),
            rest_shape=upload(bodies.ellipsoids, wp.mat33),
            **zeros(len(surface.part), wp.vec3, "position", "past"),
        )

    def blow(self) -> None:
        """Add the step's drag to the nodes' accelerations, once the bodies are loaded."""
        air, blown, bodies = self._air, self._blown, self._bodies
        launch_shared(kernels.blow, len(blown.part), [air, self._time, bodies.parts, bodies.points, blown], POINT)
        launch(face_the_air, len(self._faces[0]), [*self._faces, blown.position, blown.past, air])
        launch(kernels.drag, len(blown.part), [air, blown, bodies.points])
