"""Wind acts on the proxies, and so on every method."""

import numpy as np
import warp as wp

from warpsim.arrays import unit
from warpsim.contact.state import CollisionState
from warpsim.device import assemble, upload
from warpsim.kernels.contact.proxies import MOVES
from warpsim.kernels.core.launches import launch
from warpsim.kernels.forces import loads, wind
from warpsim.scene.model import Wind
from warpsim.solver.unknowns import Unknowns
from warpsim.threads import launch_shared

WAVES = 5  # enough for no pattern to show
SPECTRUM = 0.5 * 1.62 ** np.arange(WAVES)  # over the gusts' frequency; no two are in step


class WindForce:
    def __init__(
        self, settings: Wind, collision: CollisionState, unknowns: list[Unknowns], time: wp.array, dt: float
    ) -> None:
        self._collision, self._time, surface = collision, time, collision.yielding
        self._unknowns = unknowns
        velocity, random = np.array(settings.velocity), np.random.default_rng(settings.seed)
        speed, along = float(np.linalg.norm(velocity)), unit(velocity)
        # Gusts ride on the mean wind, with fronts at random slants. They are strongest along it.
        hertz = settings.gust_frequency * SPECTRUM
        fronts = -(along + 0.5 * np.cross(along, random.normal(size=(WAVES, 3)))) * hertz[:, None] / (speed or 1.0)
        size = SPECTRUM**-0.5 * np.sqrt(2.0 / (1.0 / SPECTRUM).sum())
        swings = size[:, None] * (along + 0.5 * np.cross(along, unit(random.normal(size=(WAVES, 3)))))
        self._air = assemble(
            wind.Air,
            velocity=wp.vec3(*velocity),
            gust=settings.gusts * speed,
            pressure=0.5 * settings.density * settings.drag,
            dt=dt,
            waves=upload(np.c_[fronts, hertz], wp.vec4d),
            swings=upload(np.c_[swings, random.uniform(0.0, 2.0 * np.pi, WAVES)], wp.vec4),
            area=upload(surface.area, float),
            inertia=upload(np.concatenate([coupling.jacobian.inertia for coupling in collision.couplings]), float),
            resistance=wp.zeros(len(surface.points), wp.mat33),
        )
        cloth = np.array([own.cloth for own in surface.parts])[surface.part[surface.triangles[:, 0]]]
        kinds = np.select([cloth, surface.two_sided], [wind.CLOTH, wind.SHEET], wind.SOLID)
        self._faces = upload(surface.triangles[~surface.lining], wp.vec3i), upload(kinds[~surface.lining], int)

    def blow(self) -> None:
        """Once the collision state is up to date. The force is constant during the step."""
        collision, air, own = self._collision, self._air, self._collision.flow
        collision.follow(MOVES, collision.all_points)
        launch_shared(wind.blow, len(air.area), [air, self._time, collision.proxies, own], 6e-8)
        launch(wind.face_the_air, len(self._faces[0]), [*self._faces, own, air])
        launch(wind.drag, len(air.area), [air, own])
        for coupling in collision.couplings:
            coupling.iterate.gradient.zero_()
        collision.spread_forces(collision.all_points)
        for unknowns in self._unknowns:
            iterate = unknowns.iterate
            if unknowns.push:
                unknowns.push(iterate.gradient)
            else:
                launch(loads.shift_targets, len(iterate.target), [iterate.gradient, iterate.weight, iterate.target])
        own.force.zero_()
